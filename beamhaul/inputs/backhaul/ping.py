"""The output of `ping` on Linux, macOS and Windows. Several runs of it may follow each other.

Lines are known by their numbers and punctuation, which no translation or code page changes.
"""

import math
import re
from dataclasses import dataclass, field

import numpy as np

from beamhaul.inputs import limits
from beamhaul.inputs.backhaul.delay_table import DelayTable
from beamhaul.inputs.headings import MS_IN, unit_of
from beamhaul.inputs.text import bad_line, content_lines
from protocol.arrays import Reals

_INTERVAL_MS = 1000.0
_INTERVALS_IN_A_TIMEOUT = 4
_SEQUENCES = 1 << 16
_HEAD_CHARACTERS = 1 << 16
_LINE_CHARACTERS = 1000

_SEQUENCE = re.compile(r"[sr]eq[= ](\d+)|=(\d+)(?= ttl=\d+ \S+=)", re.I)
# A value with a unit, which only the TTL or a remark may follow.
_TIME = re.compile(
    r"(?<! (?== ))([=<]) ?(\d+(?:[.,]\d+)?) ?(ms\b|[^\s\d=<(.,]+(?=\.?( TTL=| \(|$)))", re.A
)
_STAMP = re.compile(r"\[(\d+[.,]\d+)\]|(\d\d):(\d\d):(\d\d\.\d+) ")
_HEADING = re.compile(r"ping(ing|6)?\b(?!:)", re.I)
# How many were sent and received, before the share that was lost or, on Windows, the number.
_TOTALS = re.compile(r"(?<![\w.:/])(\d+)\D+[^\w.:](\d+)(?=\D.*%| received|\D+ = \d+,?$)", re.A)
_DURATION = re.compile(r"%.*\D(\d+) ?[^\d\s]+$", re.A)
_SENTENCE = re.compile(r"^[^(].*(\.|[^ -~].?)$|timed out|unreachable")
_WORD = re.compile(r"[^\d\s.:/-]{3}")
_SIGN_OF_PING = re.compile(
    r"icmp_[sr]eq[= ]\d|\bttl=\d|(time|zeit|temps)[=<]\d|Request timed out|packets transmitted"
    r"|( = \d+\D+){3}|:.*: [^=<,;:]+[=<]\d+ ?[^\s\d,;)]+$",  # Windows' totals; its reply over IPv6.
    re.I,
)


def _plain(line: str) -> str:
    """Without a terminal's colours, and with one kind of space."""
    return re.sub(r"\x1b\[[\d;]*[mK]", "", line[:_LINE_CHARACTERS]).replace("\xa0", " ").strip()


def is_ping(text: str) -> bool:
    head = [_plain(line) for _, line in content_lines(text[:_HEAD_CHARACTERS])]
    is_irtt = any(" ipdv=" in line for line in head)
    return not is_irtt and any(map(_SIGN_OF_PING.search, head))


@dataclass
class _Run:
    """Of the program, from its heading to its summary. Probes are known by their numbers."""

    has_heading: bool = False
    has_ended: bool = False
    has_reply: bool = False
    round_trips_ms: dict[int, float] = field(default_factory=dict)
    sent_ms: dict[int, float] = field(default_factory=dict)
    timeouts: set[int] = field(default_factory=set)
    latest: int | None = None
    first_number: int = 1
    sent: int = 0
    received: int = 0

    def number_of(self, sequence: int | None) -> int:
        """It goes on where `icmp_seq` wraps. Windows prints none, but a line for every probe."""
        if self.latest is None:
            return self.first_number if sequence is None else sequence
        if sequence is None:
            return self.latest + 1
        half = _SEQUENCES // 2
        return self.latest + (sequence - self.latest + half) % _SEQUENCES - half

    def has_answer(self, number: int) -> bool:
        return not math.isnan(self.round_trips_ms.get(number, math.nan))

    def note(self, sequence: int | None, round_trip_ms: float) -> int:
        """A duplicate changes nothing, and a late answer undoes a timeout."""
        self.latest = self.number_of(sequence)
        if not self.has_answer(self.latest):
            self.round_trips_ms[self.latest] = round_trip_ms
        return self.latest

    def numbers(self) -> range:
        """Of all its probes. Only the summary tells of losses after the last line."""
        start = min([self.first_number, *self.round_trips_ms])
        first = start if self.has_heading else min(self.round_trips_ms)
        stop = max(self.round_trips_ms, default=start - 1) + 1
        if self.has_heading or self.sent < _SEQUENCES:
            lost = stop - first - sum(map(self.has_answer, self.round_trips_ms))
            stop += max(min(start + self.sent - stop, self.sent - self.received - lost), 0)
        return range(first, stop)

    def steps_ms(self, numbers: range) -> Reals:
        """From each probe to the next; 0 where no stamps tell."""
        stamps = sorted(self.sent_ms.items()) or [(0, 0.0)]
        times_ms = np.interp(numbers, *np.transpose(stamps))
        steps_ms: Reals = np.diff(times_ms, append=times_ms[-1:]).round(3)
        return steps_ms


class _Reader:
    def __init__(self, is_numbered: bool) -> None:
        self.runs = [_Run()]
        self.summary_interval_ms: float | None = None
        self._is_numbered = is_numbered

    def read(self, line: str) -> bool:
        """False if it makes no sense where it stands."""
        found = _SEQUENCE.search(line)
        sequence = int((found[1] or found[2])[:20]) if found else None
        rest = _SEQUENCE.sub("", line)
        if time := _TIME.search(rest):
            self._note_reply(line, sequence, time)
        elif sequence is not None:
            if re.search("(?i)ttl=|time=", rest):
                return False
            self._open_run().note(sequence, math.nan)
        elif totals := _TOTALS.search(line):
            self._note_totals(line, int(totals[1]), int(totals[2]))
        elif _HEADING.match(line):
            self.runs.append(_Run(has_heading=True))
        elif not self._is_numbered and _WORD.search(line):
            return self._read_unnumbered(line)
        return True

    def _read_unnumbered(self, line: str) -> bool:
        """Windows' titles end in a colon, and its losses in a full stop, however garbled."""
        if line.endswith(":"):
            if re.search("[0-9]", line):
                self.runs.append(_Run(has_heading=True))
        elif _SENTENCE.search(line) and " = " not in line:
            run = self._open_run()
            number = run.note(None, math.nan)
            if not re.search(r":(?!\d)|failure", line):  # An error names who reports it.
                run.timeouts.add(number)
        elif not line.startswith("Control-"):
            return self.runs[-1].has_ended or not self.runs[-1].has_reply
        return True

    def _open_run(self) -> _Run:
        if self.runs[-1].has_ended:
            self.runs.append(_Run())
        return self.runs[-1]

    def _note_reply(self, line: str, sequence: int | None, time: re.Match[str]) -> None:
        round_trip_ms = float(time[2].replace(",", ".")) * MS_IN[unit_of(time[3]) or "ms"]
        if time[1] == "<":
            round_trip_ms /= 2
        run = self._open_run()
        number = run.number_of(sequence)
        if number <= 1 and run.has_answer(number) and "!)" not in line:  # As in "(DUP!)".
            self.runs.append(run := _Run())  # Its heading was filtered out.
        number, run.has_reply = run.note(sequence, round_trip_ms), True
        if stamp := _STAMP.match(line):
            run.sent_ms.setdefault(number, _stamp_ms(stamp) - round_trip_ms)

    def _note_totals(self, line: str, sent: int, received: int) -> None:
        if not self._is_numbered and len(self.runs) > 1 and not self.runs[-1].round_trips_ms:
            self.runs.pop()  # That was the summary's title.
        run = self.runs[-1]
        run.has_ended = True
        if self._is_numbered or run.has_heading:
            run.sent, run.received = sent, received
        if "packets received" in line:  # As macOS and BusyBox word it, which count from 0.
            run.first_number = 0
        if self._is_numbered and sent > 1 and (duration := _DURATION.search(line)):
            self.summary_interval_ms = int(duration[1][:20]) / (sent - 1)


def read_ping(text: str) -> DelayTable:
    reader = _Reader(is_numbered=bool(_SEQUENCE.search(text)))
    cut_short = "" if text.endswith(("\n", "\r")) else text.rpartition("\n")[2]
    for number, line in content_lines(text):
        if not reader.read(_plain(line)) and line != cut_short:
            raise bad_line(number, line, "is neither a reply of ping nor a loss")
    delays_ms: list[float] = []
    steps_ms: list[float] = []
    repeats: list[int] = []
    for run in (run for run in reader.runs if run.has_heading or run.has_reply):
        numbers = run.numbers()
        count = len(delays_ms) + numbers.stop - numbers.start
        limits.check_count("", count, limits.TRACE_SAMPLES, "samples")
        delays_ms += [run.round_trips_ms.get(number, math.nan) for number in numbers]
        steps_ms += run.steps_ms(numbers).tolist()
        repeats += [_INTERVALS_IN_A_TIMEOUT if number in run.timeouts else 1 for number in numbers]
    table = DelayTable(np.array(delays_ms), True, None, _INTERVAL_MS, "ping's output")
    if known_ms := [step for step in steps_ms if step > 0]:
        lasting_ms = np.where(np.array(steps_ms) > 0, steps_ms, np.median(known_ms))
        return table._replace(times_ms=np.append(0, lasting_ms[:-1].cumsum()))
    if _INTERVALS_IN_A_TIMEOUT in repeats:
        remark = f"a timeout lasts as long as {_INTERVALS_IN_A_TIMEOUT} replies"
        return table._replace(how=f"{table.how} ({remark})", repeats=repeats)
    if reader.summary_interval_ms and abs(reader.summary_interval_ms / _INTERVAL_MS - 1) > 0.1:
        remark = f"its summary suggests trace_interval_ms = {reader.summary_interval_ms:.3g}"
        return table._replace(how=f"{table.how} ({remark})")
    return table


def _stamp_ms(stamp: re.Match[str]) -> float:
    """As Linux's -D or macOS's --apple-time writes it."""
    if stamp[1]:
        return 1e3 * float(stamp[1].replace(",", "."))
    return 1e3 * (3600 * int(stamp[2]) + 60 * int(stamp[3]) + float(stamp[4]))
