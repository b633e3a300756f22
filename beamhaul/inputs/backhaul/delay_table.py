"""Delays as a table: one a line, or with their times. A heading may name columns and units."""

import math
import re
from contextlib import suppress
from datetime import UTC, datetime
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from beamhaul.inputs.text import bad_line, content_lines, split_line
from protocol.arrays import Reals
from protocol.errors import InputError

_INTERVAL_MS = 10.0
_MOST_WORDS_IN_A_HEADING = 4
_LOSSES = {"", "nan", "na", "n/a", "#n/a", "null", "none", "lost", "loss", "timeout", "-", "*"}
_MS_IN = {"s": 1e3, "ms": 1.0, "us": 1e-3, "ns": 1e-6}
_UNITS = {
    "ms": r"m(illi)?s(ec(ond)?s?)?",
    "us": r"(u|μ|micro)s(ec(ond)?s?)?",
    "ns": r"n(ano)?s(ec(ond)?s?)?",
    "s": r"s(ec(ond)?s?)?",
}
_UNIX_TIMES = {"ns": 1e18, "us": 1e15, "ms": 1e12, "s": 1e9}
_ROUND_TRIP = re.compile(r"\brtt|\bping|round ?trip")
_DELAY = re.compile(rf"delay|latenc|\bowd|one ?way|{_ROUND_TRIP.pattern}")
_TIME = re.compile(r"time|date|epoch|elapsed|^(t|ts|s|sec|seconds|ms)\b")
_COUNTER = re.compile(r"^$|seq|index|sample|^(n|no|i|id|packet)$")
_STARTS_A_NUMBER = re.compile(r"""["' ]*[-+.]?\d""")


class DelayTable(NamedTuple):
    delays_ms: Reals
    """As in the file. NaN is a loss."""
    are_round_trips: bool
    times_ms: Reals | None
    """From 0, if the file has times."""
    default_interval_ms: float
    how: str
    """What kind of file it was taken for."""


class _Layout(NamedTuple):
    delimiter: str | None
    """None for spaces."""
    headings: list[str]
    """In lower-case words, one for each column; empty without a heading."""
    width: int
    delay: int
    time: int | None


def read_delay_table(text: str) -> DelayTable:
    lines = (each for each in content_lines(text) if not each[1].startswith("sep="))
    first = list(islice(lines, 2))
    if not first:
        raise InputError(" is empty")
    heading = None
    if not _STARTS_A_NUMBER.match(first[0][1]) and first[0][1].strip().lower() not in _LOSSES:
        heading = first.pop(0)[1]
        if not first:
            raise bad_line(1, heading, "is not a delay")
    layout = _layout(heading, _comment_above(text, first[0][0]), *first[0])
    delays, times = [], [-math.inf]
    for number, line in chain(first, lines):
        cells = _cells(line, layout.delimiter)
        if layout.time is not None and not any(cells):
            continue  # A spreadsheet's empty row.
        if len(cells) > layout.width and any(cells[layout.width :]):
            raise bad_line(number, line, f"has {len(cells)} columns, not {layout.width}")
        if len(cells) < layout.width:
            raise bad_line(number, line, f"has {len(cells)} of {layout.width} columns")
        try:
            delays.append(_delay(cells[layout.delay]))
        except ValueError:
            raise bad_line(number, line, "is not a delay of 0 or more, nor a loss") from None
        if layout.time is not None:
            times.append(_time(number, line, cells[layout.time], times[-1]))
    return _samples(layout, np.array(delays), np.array(times[1:]))


def _samples(layout: _Layout, delays: Reals, times: Reals) -> DelayTable:
    name = layout.headings[layout.delay] if layout.headings else ""
    delay_unit = _unit_in(name) or "ms"
    how, times_ms = f"a list of delays in {delay_unit}", None
    if layout.time is not None and len(times) > 1:
        if times[-1] == times[0]:
            raise InputError(": its times never advance. For decimals, write a point, not a comma.")
        named = _unit_in(layout.headings[layout.time]) if layout.headings else None
        unit = named or _likely_unit(times)
        times_ms = (times - times[0]) * _MS_IN[unit]
        how = f"a table of times in {unit} and delays in {delay_unit}"
    are_round_trips = bool(_ROUND_TRIP.search(name))
    return DelayTable(delays * _MS_IN[delay_unit], are_round_trips, times_ms, _INTERVAL_MS, how)


def _likely_unit(times: Reals) -> str:
    """Milliseconds, unless they are Unix times or less than 1 apart."""
    for unit, earliest in _UNIX_TIMES.items():
        if times[0] >= earliest:
            return unit
    steps = np.diff(times)
    return "s" if np.median(steps[steps > 0]) < 0.999 else "ms"


def _layout(heading: str | None, comment: str, number: int, line: str) -> _Layout:
    delimiter = next((mark for mark in "\t;," if mark in line.strip(" ")), None)
    if delimiter == "," and heading and "," not in heading:
        delimiter = None  # The commas are decimal ones.
    cells = _cells(line, delimiter)
    # A unit in brackets belongs to the name before it.
    names = _cells(re.sub(r" +(?=[(\[])", "", heading or comment), delimiter)
    while len(cells) > max(len(names), 1) and not cells[-1]:
        cells.pop()
    if len(cells) == 1:
        names = [" ".join(names)]
    if len(names) != len(cells) and heading:
        raise bad_line(number, line, f"has {len(cells)} columns, but the heading {len(names)}")
    headings = list(map(_words, names)) if len(names) == len(cells) else []
    is_a_sentence = any(len(name.split()) > _MOST_WORDS_IN_A_HEADING for name in headings)
    if not heading and (is_a_sentence or not any(map(_DELAY.search, headings))):
        headings = []  # The comment is about something else.
    named = [place for place, name in enumerate(headings) if _DELAY.search(name)]
    if len(cells) > 2 and len(named) != 1:
        problem = f"has {len(cells)} columns; head just one of them delay_ms, and one time_ms"
        raise bad_line(number, line, problem)
    delay = named[0] if len(named) == 1 else len(cells) - 1
    others = [place for place in range(len(cells)) if place != delay]
    return _Layout(delimiter, headings, len(cells), delay, _time_column(headings, others))


def _time_column(headings: list[str], others: list[int]) -> int | None:
    if headings:
        named = [place for place in others if _TIME.search(headings[place])]
        others = named[:1] or [place for place in others if not _COUNTER.search(headings[place])]
        if not named and len(headings) > 2:
            return None
    return others[0] if others else None


def _comment_above(text: str, number: int) -> str:
    """NumPy writes a heading as a comment."""
    above = text[: 1 << 16].splitlines()[: number - 1]
    return next((line.lstrip("#% ") for line in reversed(above) if line.strip()), "")


def _cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        cells = line.replace(" ms", "ms").split()
        return [cell.strip('"') for cell in cells] if '"' in line else cells
    return split_line(line, delimiter)


def _words(heading: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower()))


def _unit_in(heading: str) -> str | None:
    return next((unit for unit, name in _UNITS.items() if re.search(rf"\b{name}\b", heading)), None)


def _delay(cell: str) -> float:
    if cell.lower() in _LOSSES:
        return math.nan
    delay = float(cell.removesuffix("ms").replace(",", "."))
    if not 0 <= delay < math.inf:
        raise ValueError(cell)
    return delay


def _time(number: int, line: str, cell: str, last: float) -> float:
    try:
        time = float(cell.replace(",", "."))
    except ValueError:
        time = math.nan
        with suppress(ValueError):
            date = datetime.fromisoformat(cell)
            time = date.replace(tzinfo=date.tzinfo or UTC).timestamp()
    if not math.isfinite(time):
        raise bad_line(number, line, "has no time: a number, or an ISO date")
    if time < last:
        raise bad_line(number, line, "goes back in time. For decimals, write a point, not a comma.")
    return time
