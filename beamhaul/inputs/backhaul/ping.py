"""The output of `ping` on Linux, macOS and Windows. Several runs of it may follow each other."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from beamhaul.inputs import limits
from beamhaul.inputs.backhaul.delay_table import DelayTable
from beamhaul.inputs.text import bad_line, content_lines
from protocol.arrays import Reals

_INTERVAL_MS = 1000.0
_SEQUENCES = 1 << 16
_HEAD_CHARACTERS = 1 << 16

_TIME = re.compile(r"([=<]) ?(\d+(?:[.,]\d+)?) ?ms\b")
_SEQUENCE = re.compile(r"[sr]eq[= ](\d+)")
_STAMP = re.compile(r"\[(\d+[.,]\d+)\]|(\d\d):(\d\d):(\d\d\.\d+) ")
_HEADING = re.compile(r"\s*ping(ing|6)?\b(?!:)", re.I)
_SUMMARY = re.compile(r"statisti|estad.stica|统计", re.I)
_TOTALS = re.compile(r"(\d+) packets transmitted, \d+ (packets )?received(?:.*time (\d+) ?ms)?")
_LOSS = re.compile(
    r"timed? ?out|unreachable|fail(ure|ed)|expired|exceeded|no answer|prohibited|(?-i:From) .*seq"
    r"|berschreitung|nicht erreichbar|attente|agotado|esgotado|scaduta|超时",
    re.I,
)
# Ctrl-C, warnings, Linux's totals so far, and the IP header that macOS prints after an error.
_ASIDE = re.compile(
    r"\s*(\^C|Control-|ping6?:|warning|\d+/\d+ packets|Vr HL TOS|4 +5 +\w\w )|.*Redirect", re.I
)
_ANY_REPLY = re.compile(
    r"bytes from|Reply from|icmp_[sr]eq[= ]\d|\bttl=\d|(time|zeit|temps)[=<]\d|Request timed out",
    re.I,
)


def is_ping(text: str) -> bool:
    head = [line for _, line in content_lines(text[:_HEAD_CHARACTERS])]
    return any(_ANY_REPLY.search(line) or _TOTALS.search(line) for line in head)


@dataclass
class _Run:
    """Of the program, from its heading to its summary."""

    has_heading: bool = False
    has_ended: bool = False
    round_trips_ms: dict[int, float] = field(default_factory=dict)
    """By the probe's number, which goes on where `icmp_seq` wraps around."""
    latest: int | None = None
    first_number: int = 1
    sent: int = 0

    def number_of(self, sequence: int | None) -> int:
        """Windows prints no number, but a line for every probe."""
        if self.latest is None:
            return self.first_number if sequence is None else sequence
        if sequence is None:
            return self.latest + 1
        half = _SEQUENCES // 2
        return self.latest + (sequence - self.latest + half) % _SEQUENCES - half

    def has_answer(self, number: int) -> bool:
        return not math.isnan(self.round_trips_ms.get(number, math.nan))

    def note(self, number: int, round_trip_ms: float) -> None:
        """A duplicate changes nothing, and a late answer undoes a timeout."""
        self.latest = number
        if not self.has_answer(number):
            self.round_trips_ms[number] = round_trip_ms

    def numbers(self) -> range:
        """Of all its probes. Those that left no line were lost."""
        first, last = min(self.round_trips_ms), max(self.round_trips_ms)
        from_the_start = min(first, self.first_number)
        if self.has_heading or self.sent < _SEQUENCES:
            last = max(last, from_the_start + self.sent - 1)
        return range(from_the_start if self.has_heading else first, last + 1)


class _Reader:
    def __init__(self, is_numbered: bool) -> None:
        self.runs = [_Run()]
        self.stamped_intervals_ms: list[float] = []
        self.summary_interval_ms: float | None = None
        self._is_numbered = is_numbered
        self._last_stamp: tuple[int, float] | None = None

    def read(self, line: str) -> bool:
        """False if it makes no sense where it stands."""
        run = self.runs[-1]
        if " = " not in line and (time := _TIME.search(line)):
            self._note_reply(line, time)
        elif totals := _TOTALS.search(line):
            self._note_totals(run, totals)
        elif _SUMMARY.search(line):
            run.has_ended = True
        elif _HEADING.match(line):
            self.runs.append(_Run(has_heading=True))
        elif _LOSS.search(line):
            sequence = _sequence_in(line)
            if sequence is not None or not self._is_numbered:
                run = self._open_run()
                run.note(run.number_of(sequence), math.nan)
        elif not _ASIDE.match(line):
            is_under_way = run.round_trips_ms and not run.has_ended
            return not (is_under_way or _ANY_REPLY.search(line))
        return True

    def _open_run(self) -> _Run:
        if self.runs[-1].has_ended:
            self.runs.append(_Run())
        return self.runs[-1]

    def _note_reply(self, line: str, time: re.Match[str]) -> None:
        if "DUP!" in line:
            return
        round_trip_ms = float(time[2].replace(",", "."))
        if time[1] == "<":
            round_trip_ms /= 2
        run, sequence = self._open_run(), _sequence_in(line)
        number = run.number_of(sequence)
        if number <= 1 and run.has_answer(number):  # Another run, whose heading was filtered out.
            self.runs.append(run := _Run())
        run.note(number, round_trip_ms)
        if stamp := _STAMP.match(line):
            self._note_stamp(number, _stamp_ms(stamp) - round_trip_ms)

    def _note_stamp(self, number: int, sent_ms: float) -> None:
        if self._last_stamp and number > self._last_stamp[0]:
            earlier, earlier_ms = self._last_stamp
            self.stamped_intervals_ms.append((sent_ms - earlier_ms) / (number - earlier))
        self._last_stamp = number, sent_ms

    def _note_totals(self, run: _Run, totals: re.Match[str]) -> None:
        run.sent, run.has_ended = int(totals[1]), True
        if totals[2]:  # As macOS and BusyBox word it, which count from 0.
            run.first_number = 0
        if totals[3] and run.sent > 1:
            self.summary_interval_ms = int(totals[3]) / (run.sent - 1)


def read_ping(text: str) -> DelayTable:
    reader = _Reader(is_numbered=bool(_SEQUENCE.search(text)))
    cut_short = "" if text.endswith(("\n", "\r")) else text.rpartition("\n")[2]
    for number, line in content_lines(text):
        if not reader.read(line) and line != cut_short:
            raise bad_line(number, line, "is neither a reply of ping nor a loss")
    delays_ms = _in_order([run for run in reader.runs if run.round_trips_ms])
    how, times_ms = "ping's output", None
    stamped_ms = float(np.median(reader.stamped_intervals_ms or [0.0]))
    if stamped_ms > 0:
        times_ms = float(f"{stamped_ms:.3g}") * np.arange(len(delays_ms), dtype=np.float64)
    elif reader.summary_interval_ms and abs(reader.summary_interval_ms / _INTERVAL_MS - 1) > 0.1:
        how += f" (its summary suggests trace_interval_ms = {reader.summary_interval_ms:.3g})"
    return DelayTable(delays_ms, True, times_ms, _INTERVAL_MS, how)


def _in_order(runs: Iterable[_Run]) -> Reals:
    delays_ms: list[float] = []
    for run in runs:
        numbers = run.numbers()
        limits.check_trace_samples(len(delays_ms) + numbers.stop - numbers.start)
        delays_ms += [run.round_trips_ms.get(number, math.nan) for number in numbers]
    return np.array(delays_ms)


def _sequence_in(line: str) -> int | None:
    found = _SEQUENCE.search(line)
    return int(found[1][:20]) if found else None


def _stamp_ms(stamp: re.Match[str]) -> float:
    """As Linux's -D or macOS's --apple-time writes it."""
    if stamp[1]:
        return 1e3 * float(stamp[1].replace(",", "."))
    return 1e3 * (3600 * int(stamp[2]) + 60 * int(stamp[3]) + float(stamp[4]))
