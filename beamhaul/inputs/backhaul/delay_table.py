"""Delays as a table: one a line, or with their times."""

import math
import re
from array import array
from typing import NamedTuple

import numpy as np

from beamhaul.inputs.headings import MS_IN, TIME, Times, places_of, unit_of, words_of
from beamhaul.inputs.tables import Row, Table
from protocol.arrays import Reals
from protocol.errors import InputError

_ROUND_TRIP = r"\bs?rtts?|\brtd|\bping( time)?|round ?trip( time)?|(two|2) ?way"
DELAY = (
    r"(?!.*\b(jitter|var|std|dev))"
    rf".*(delays?|laten(cy|z)|\bowd|one ?way|{_ROUND_TRIP})( avg| mean| median| min| max)?"
)
_COUNTER = r"|.*(seq|sequence|index|sample)|n|no|i|id|packet"
_INTERVAL_MS = 10.0
_LOSSES = {"", "nan", "na", "n/a", "#n/a", "null", "none", "lost", "loss", "timeout", "-", "*"}
_MOST_ROUNDED_TO_0_MS = 2.0
_ADVICE = (
    "A table has one delay a line, or columns headed time_ms,delay_ms or time_ms,rtt_ms, with nan "
    "for a loss. Convert the output of fping, irtt or mtr to that."
)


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


def table_of_delays(text: str) -> Table:
    # Losses before the first number would pass for a title.
    first = text.lstrip().partition("\n")[0].strip().lower()
    heading = "delay_ms\n" if first and first in _LOSSES else ""
    return Table(heading + text, lambda headings: bool(places_of(DELAY, headings)))


def read_delay_table(text: str) -> DelayTable:
    try:
        return _read(table_of_delays(text))
    except InputError as error:
        raise InputError(f"{str(error).rstrip('.')}. {_ADVICE}") from None


def _read(table: Table) -> DelayTable:
    headings = table.headings or ["delay_ms"]
    if not table.headings and any((first := next(table.rows())).cells[1:]):
        raise table.refusal(first, "needs a heading above it, which says what it holds")
    if unit_of(table.title, "s") not in (None, "ms") or "rtt" in words_of(table.title).split():
        raise table.wrong_headings("a heading that is only a name and a unit")
    of_delays, of_times = places_of(DELAY, headings), places_of(TIME, headings)
    unknown = len(headings) - len(of_delays) - len(places_of(_COUNTER, headings))
    if len(of_delays) != 1 or (unknown and not of_times):
        raise table.wrong_headings("one column of delays, and beside any other one of times")
    times = Times(table, of_times[0], headings[of_times[0]]) if of_times else None
    delays, times_ms = array("d"), array("d")
    for row in table.rows_of(len(headings), needed=max(of_delays + of_times[:1]) + 1):
        delays.append(_delay(table, row, of_delays[0]))
        if times:
            times_ms.append(times.ms(row))
            if times_ms[-1] < times_ms[-2:][0]:
                raise table.refusal(row, "goes back in time")
    name = headings[of_delays[0]]
    unit = unit_of(name, longest="s") or "ms"
    how, since_first_ms = f"a list of delays in {unit}", None
    if times and len(times_ms) > 1:
        if times_ms[-1] == times_ms[0]:
            raise InputError(": its times never advance")
        how = f"a table of times in {times.unit} and delays in {unit}"
        since_first_ms = np.array(times_ms) - times_ms[0]
    delays_ms = np.array(delays) * MS_IN[unit]
    are_round_trips, how = bool(re.search(_ROUND_TRIP, words_of(name))), f"{how} ({table.how})"
    positive_ms = delays_ms[delays_ms > 0]
    if 0 in delays_ms and len(positive_ms) and positive_ms.min() > _MOST_ROUNDED_TO_0_MS:
        how += f" (0 is {'a loss' if are_round_trips else 'NO LOSS but a delay; a loss is nan'})"
        delays_ms[delays_ms == 0] = math.nan if are_round_trips else 0
    return DelayTable(delays_ms, are_round_trips, since_first_ms, _INTERVAL_MS, how)


def _delay(table: Table, row: Row, place: int) -> float:
    delay = table.number(row.cells[place])
    if delay == -1 or row.cells[place].lower() in _LOSSES:
        return math.nan
    if delay is None or delay.imag or not 0 <= delay.real < math.inf:
        raise table.refusal(row, "is not a delay of 0 or more, nor a loss")
    return delay.real
