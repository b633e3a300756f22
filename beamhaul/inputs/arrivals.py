"""A table of the files that arrive: when, for which user, and how large."""

import math
import re
from array import array
from functools import lru_cache

import numpy as np

from beamhaul.inputs import limits
from beamhaul.inputs.headings import Times, places_of, unit_of, words_of
from beamhaul.inputs.tables import Row, Table
from beamhaul.inputs.text import FileState, naming, text_of
from coordinator.plan import FileList

ARRIVALS_COPY = "demand-arrivals.csv"
_COLUMNS = {
    "t_ms": "ts?|time(stamp)?|date|epoch|(arrived|arrival|start)( time)?",
    "user": "user( ?id)?|ue",
    "bytes": "(size ?)?bytes",
}
_IN_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


@lru_cache(maxsize=4)  # It spares a sweep a read for every draw.
def read_arrivals(file: FileState, users: int) -> tuple[FileList, str]:
    """With how the table was read."""
    content, numbers = file.read(limits.TRACE_BYTES), array("d")
    with naming(file.path):
        table = Table(text_of(content, limits.FILES), lambda names: all(_places(names)))
        if len({"t", "time", "user", "size", "bytes"} & set(words_of(table.title).split())) > 1:
            raise table.wrong_headings("one word for each column, as in t_ms user bytes")
        headings = table.headings or list(_COLUMNS)
        if any(len(found) != 1 for found in _places(headings)):
            raise table.wrong_headings(f"just one column each of {', '.join(_COLUMNS)}")
        (time,), (user,), (size,) = _places(headings)
        times = Times(table, time, headings[time])
        for row in table.rows_of(len(headings), needed=max(time, user, size) + 1):
            if not (numbers or table.headings) and row.cells == ["0", "1", "2"]:
                raise table.refusal(row, "may number the columns; write t_ms,user,bytes there")
            if (time_ms := times.ms(row)) < 0 and not times.are_dates:
                raise table.refusal(row, "needs a time of at least 0")
            numbers.extend((time_ms, _user(table, row, user, users), _size(table, row, size)))
    rows = np.reshape(numbers, (-1, 3))
    times_ms, owners, sizes = rows[rows[:, 0].argsort(kind="stable")].T
    how = f"{table.how}, with times in {times.unit or 'ms'}"
    if times.are_dates:
        times_ms, how = times_ms - times_ms[0], f"{how}, counted from the earliest"
    return FileList(times_ms, owners.astype(np.int64), sizes.astype(np.int64)), how


def _places(headings: list[str]) -> list[list[int]]:
    """Of several columns of times, the one that names its unit is meant."""
    times, users, sizes = (places_of(names, headings) for names in _COLUMNS.values())
    return [[place for place in times if unit_of(headings[place])] or times, users, sizes]


def _user(table: Table, row: Row, place: int, users: int) -> float:
    user = table.number(row.cells[place])
    if user is None or user.imag or not (user.real.is_integer() and 0 <= user.real < users):
        raise table.refusal(row, f"names an unknown user; they are 0 to {users - 1}")
    return user.real


def _size(table: Table, row: Row, place: int) -> int:
    size = table.number(row.cells[place])
    if size is None or size.imag or not 0 <= size.real <= limits.FILE_BYTES:
        raise table.refusal(row, "needs a size from 0 to 10¹² bytes")
    if _IN_THOUSANDS.fullmatch(row.cells[place]):
        raise table.refusal(row, "has a size with a mark between its thousands; remove it")
    return math.ceil(size.real)
