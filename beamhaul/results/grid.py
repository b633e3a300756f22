"""The runs that a sweep consists of, and which of them a row of `results.csv` is.

Rows are known by their keys, never by their order, since users sort the file in spreadsheets.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple, get_args

from beamhaul.inputs.upgrade import upgraded_row
from beamhaul.results.csv_rows import read_rows
from beamhaul.results.result import Row
from coordinator.progress.stop_rule import Status
from protocol.errors import InputError


class Place(NamedTuple):
    """One run, by its numbers from 0. A point is one combination of the varied keys' values."""

    point: int
    draw: int
    algorithm: int


class Grid:
    def __init__(
        self, vary: Mapping[str, Sequence[Any]], draws: int, algorithms: Sequence[str]
    ) -> None:
        self.points = [dict(zip(vary, each, strict=True)) for each in product(*vary.values())]
        self.draws = draws
        self.algorithms = algorithms
        self._keys = list(vary)
        self._numbers = {as_saved(list(point.values())): n for n, point in enumerate(self.points)}

    def __len__(self) -> int:
        return len(self.points) * self.draws * len(self.algorithms)

    def _place_of(self, row: Row) -> Place | None:
        point = self._numbers.get(as_saved([row[key] for key in self._keys]))
        draw, name = row["draw"], row["algorithm"]
        if point is None or name not in self.algorithms:
            return None
        if not isinstance(draw, int | float) or draw != int(draw) or not 0 <= draw < self.draws:
            return None
        return Place(point, int(draw), self.algorithms.index(name))

    def read(self, path: Path) -> Iterator[tuple[Place, Row]]:
        """Raises `InputError` at a row that is not one of this sweep's, or that comes twice."""
        seen: set[Place] = set()
        needed = (*self._keys, "algorithm", "draw", "status")
        for line, row in enumerate(read_rows(path, self._keys), start=2):
            if absent := next((key for key in needed if key not in row), None):
                raise InputError(f"{path} has no column {absent}; was it edited?")
            place = self._place_of(row)
            if place is None or row["status"] not in get_args(Status):
                raise InputError(f"{path}, line {line}, is not a run of this sweep; was it edited?")
            if place in seen:
                raise InputError(f"{path}, line {line}, repeats an earlier row")
            seen.add(place)
            yield place, upgraded_row(row)


def as_saved(value: Any) -> Any:
    """What is left of a varied value after a spreadsheet has saved it, in a form that hashes."""
    if isinstance(value, list):
        return tuple(map(as_saved, value))
    if isinstance(value, dict):
        return tuple((key, as_saved(item)) for key, item in value.items())
    if isinstance(value, str):
        return " ".join(value.split()) or None
    if isinstance(value, bool):
        return ("boolean", value)
    return float(f"{value:.14g}") if isinstance(value, float) else value
