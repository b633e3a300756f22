"""Delays as a table: one a line, or with their times. A heading may name columns and units."""

import math
import re
from contextlib import suppress
from datetime import UTC, datetime
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from beamhaul.inputs.backhaul.headings import (
    MS_IN,
    ROUND_TRIP,
    names_a_delay,
    names_another_quantity,
    unit_in,
    words_of,
)
from beamhaul.inputs.text import MAY_BE_THOUSANDS, bad_line, content_lines, split_line
from protocol.arrays import Reals
from protocol.errors import InputError

_INTERVAL_MS = 10.0
_MOST_WORDS_IN_A_HEADING = 4
_LOSSES = {"", "nan", "na", "n/a", "#n/a", "null", "none", "lost", "loss", "timeout", "-", "*"}
_MOST_ROUNDED_TO_0_MS = 2.0
_UNIX_TIMES = {"ns": 1e18, "us": 1e15, "ms": 1e12, "s": 1e9}
_TIME = re.compile(r"time|date|epoch|elapsed|^(t|ts|s|sec|seconds|ms)\b")
_COUNTER = re.compile(r"^$|seq|index|sample|^(n|no|i|id|packet)$")
_STARTS_A_NUMBER = re.compile(r"""["' ]*[-+.]?\d""")
_SPACED_NUMBERS = re.compile(r"\s*\d+(,\d+)?( +-?\d+(,\d+)?)+\s*")
_ADVICE = (
    "A table needs two columns, headed time_ms,delay_ms or time_ms,rtt_ms, with decimal points "
    "and nan for a loss. Convert the output of fping, irtt or mtr to that."
)
_COMMAS = "If its commas mark decimals, write a point, or put the heading delay_ms above"


class DelayTable(NamedTuple):
    delays_ms: Reals
    """As in the file. NaN is a loss."""
    are_round_trips: bool
    times_ms: Reals | None
    """From 0, if the file has times."""
    default_interval_ms: float
    how: str
    """What kind of file it was taken for."""
    repeats: list[int] | int = 1
    """For how many intervals each sample lasts."""


class _Layout(NamedTuple):
    delimiter: str | None
    """None for spaces."""
    headings: list[str]
    """In lower-case words, one for each column; empty without a heading."""
    width: int
    delay: int
    time: int | None


def read_delay_table(text: str) -> DelayTable:
    try:
        return _read(text)
    except InputError as error:
        raise InputError(f"{error}. {_ADVICE}") from None


def _read(text: str) -> DelayTable:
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
    delays, times, has_points, grouped = [], [-math.inf], False, None
    may_be_decimals = layout.delimiter == "," and not layout.headings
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
        has_points |= "." in cells[layout.delay]
        if MAY_BE_THOUSANDS.fullmatch(cells[layout.delay]):
            grouped = number, line
        if has_points and grouped:
            raise bad_line(*grouped, "has a comma that may mark decimals or thousands")
        if layout.time is not None:
            times.append(_time(number, line, cells[layout.time]))
            is_odd = times[-1] == times[-2] < times[1] + 10 or re.search(r",0\d", line)
            if may_be_decimals and is_odd and re.fullmatch(r"\d{1,3},\d+", line.strip()):
                raise bad_line(number, line, f"may be one number or two. {_COMMAS}")
            if times[-1] < times[-2]:
                raise bad_line(number, line, "goes back in time" + f". {_COMMAS}" * may_be_decimals)
    return _samples(layout, np.array(delays), np.array(times[1:]))


def _samples(layout: _Layout, delays: Reals, times: Reals) -> DelayTable:
    name = layout.headings[layout.delay] if layout.headings else ""
    delay_unit = unit_in(name) or "ms"
    how, times_ms = f"a list of delays in {delay_unit}", None
    if layout.time is not None and len(times) > 1:
        if times[-1] == times[0]:
            raise InputError(": its times never advance")
        unit = _time_unit(layout.headings[layout.time] if layout.headings else "", times)
        times_ms = (times - times[0]) * MS_IN[unit]
        how = f"a table of times in {unit} and delays in {delay_unit}"
    if name and not names_a_delay(name):
        how += f" (although their heading is {name!r:.40})"
    delays_ms, are_round_trips = delays * MS_IN[delay_unit], bool(ROUND_TRIP.search(name))
    positive_ms = delays_ms[delays_ms > 0]
    if 0 in delays_ms and len(positive_ms) and positive_ms.min() > _MOST_ROUNDED_TO_0_MS:
        how += f" (0 is {'a loss' if are_round_trips else 'NO LOSS but a delay; a loss is nan'})"
        delays_ms[delays_ms == 0] = math.nan if are_round_trips else 0
    return DelayTable(delays_ms, are_round_trips, times_ms, _INTERVAL_MS, how)


def _time_unit(heading: str, times: Reals) -> str:
    """If none is named: ms, unless they are Unix times, a spreadsheet's dates or under 1 apart."""
    unix = next((unit for unit, earliest in _UNIX_TIMES.items() if times[0] >= earliest), None)
    if unit := unit_in(heading, "s" if unix else "days") or unix:
        return unit
    if re.search("date|stamp", heading) and 36_526 < times[0] <= times[-1] < times[0] + 1 < 73_051:
        return "days"  # From 2000 to 2100.
    steps = np.diff(times)
    return "s" if np.median(steps[steps > 0]) < 0.999 else "ms"


def _layout(heading: str | None, comment: str, number: int, line: str) -> _Layout:
    delimiter = next((mark for mark in "\t;," if mark in line.strip(" ")), None)
    # A unit in brackets, or after a lone delay's comma, belongs to the name before it.
    title = re.sub(r" +(?=[(\[])|(?:(?<=[yY])|(?<=RTT)), (?=[mμun]?s$)", "_", heading or comment)
    names_one_column = heading and "," not in title
    if delimiter == "," and (names_one_column or _SPACED_NUMBERS.fullmatch(line)):
        delimiter = None  # The commas are decimal ones.
    cells, names = _cells(line, delimiter), _cells(title, delimiter)
    while len(cells) > max(len(names), 1) and not cells[-1]:
        cells.pop()
    if len(cells) == 1:
        names = [" ".join(names)]
    if len(names) != len(cells) and heading:
        raise bad_line(number, line, f"has {len(cells)} columns, but the heading {len(names)}")
    headings = list(map(words_of, names)) if len(names) == len(cells) else []
    is_a_sentence = any(len(name.split()) > _MOST_WORDS_IN_A_HEADING for name in headings)
    named = [place for place, name in enumerate(headings) if names_a_delay(name)]
    is_telling = named or (len(cells) > 1 and any(map(_TIME.search, headings[:1])))
    if not heading and (is_a_sentence or not is_telling):
        headings, named = [], []  # The comment is about something else.
    if len(cells) > 2 and len(named) != 1:
        raise bad_line(number, line, f"has {len(cells)} columns, and {len(named)} named as a delay")
    delay = named[0] if len(named) == 1 else len(cells) - 1
    if headings and names_another_quantity(headings[delay]):
        raise InputError(f": the column {names[delay]!r:.60} is no delay")
    others = [place for place in range(len(cells)) if place != delay]
    return _Layout(delimiter, headings, len(cells), delay, _time_column(headings, others))


def _time_column(headings: list[str], others: list[int]) -> int | None:
    if headings:
        others = [place for place in others if not names_another_quantity(headings[place])]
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


def _delay(cell: str) -> float:
    if cell.lower() in _LOSSES:
        return math.nan
    delay = float(cell.removesuffix("ms").replace(",", "."))
    if delay == -1:
        return math.nan
    if not 0 <= delay < math.inf:
        raise ValueError(cell)
    return delay


def _time(number: int, line: str, cell: str) -> float:
    try:
        time = float(cell.replace(",", "."))
    except ValueError:
        time = math.nan
        with suppress(ValueError):
            date = datetime.fromisoformat(cell)
            time = date.replace(tzinfo=date.tzinfo or UTC).timestamp()
    if not math.isfinite(time):
        raise bad_line(number, line, "has no time: a number, or an ISO date")
    return time
