"""A sweep's results, as read from its folder."""

import tomllib
from collections.abc import Iterator
from functools import cached_property, partial
from pathlib import Path
from tempfile import TemporaryDirectory

from beamhaul.inputs.scenario.errors import suggestion
from beamhaul.inputs.scenario.section import match_spelling
from beamhaul.inputs.upgrade import upgraded_description
from beamhaul.results.csv_rows import read_rows, write_csv
from beamhaul.results.grid import Grid
from beamhaul.results.histories import HISTORIES, mean_curves
from beamhaul.results.result import Row
from beamhaul.results.run_folder import read_versioned
from beamhaul.results.summary import Summary
from protocol.errors import InputError
from protocol.radio.utility import UTILITIES

TRACEBACKS = "tracebacks.txt"
"""Each ends with a form feed."""


class Sweep(Summary):
    """A finished or a partial sweep. pandas takes it, and each of its tables, as it is."""

    def __init__(
        self, folder: Path, scratch: TemporaryDirectory[str] | None = None, reused_rows: int = 0
    ) -> None:
        self.folder = folder
        self.reused_rows = reused_rows
        """How many were already in the folder when `sweep` was called."""
        self._scratch = scratch  # Keeps a temporary folder alive for as long as this object.
        description = upgraded_description(read_versioned(folder / "sweep.json"))
        try:
            self.name = str(description["name"])
            algorithms = [str(name) for name in description["algorithms"]]
            self.vary = {str(key): list(values) for key, values in description["vary"].items()}
            grid = Grid(self.vary, int(description["draws"]), algorithms)
            self.runtime = str(description["runtime"])
            self.scenario_text = str(description["scenario"])
            self.beamhaul_version = str(description["beamhaul_version"])
            self.files_read = [str(note) for note in description.get("files_read", ())]
            self.own_backhaul: list[int] | None = description.get("own_backhaul")
            """None unless it is a ladder: the points at which the backhaul is the scenario's."""
            self.is_ladder = self.own_backhaul is not None
            utility = tomllib.loads(self.scenario_text).get("utility", "sum-rate")
            typed = self.vary.get("utility", [utility])
            utilities = [UTILITIES[match_spelling(name, UTILITIES)].name for name in typed]
        except (KeyError, TypeError, ValueError, AttributeError):
            raise InputError(f"{folder / 'sweep.json'} is damaged") from None
        super().__init__(grid, utilities, partial(grid.read, folder / "results.csv"))

    def rows(self) -> list[Row]:
        """One for each draw and algorithm, as in `results.csv`."""
        return list(self)

    def __iter__(self) -> Iterator[Row]:
        """As a generator, it keeps a temporary folder alive."""
        yield from read_rows(self.folder / "results.csv", self.vary)

    def ratios(self, column: str | None = None, over: str | None = None) -> list[Row]:
        """Each algorithm's mean of a column over another's, paired draw by draw.

        By default, `main_rate` over the `yardstick`.
        """
        column = column or self.main_rate
        over = match_spelling(over or self.yardstick, self.algorithms)
        if over not in self.algorithms:
            raise InputError(f"this sweep has no {over!r}, only {', '.join(self.algorithms)}")
        if column not in self.averaged:
            raise InputError(f"a sweep averages no {column!r}.{suggestion(column, self.averaged)}")
        rows = []
        for point, name in self.cases(apart_from=over):
            labels = {"algorithm": name, "over": over, "draws": point.draws(name, over, column)}
            rows.append(point.values | labels | point.ratio(name, over, column).columns("ratio"))
        return rows

    def curves(self) -> list[Row]:
        """The mean `objective_rate` with its interval, against `time_ms` and against `ip_bytes`."""
        if not self.has_histories:
            raise InputError(
                "this sweep has kept no run's history, so it has no curves. They need a run that "
                'did not fail, in the sim or the processes runtime: add runtime="sim".'
            )
        return self._curves

    def tracebacks(self) -> list[str]:
        """Of the algorithms' exceptions, if they raised any: one for each line that did."""
        path = self.folder / TRACEBACKS
        return path.read_text("utf-8", "replace").split("\f\n")[:-1] if path.is_file() else []

    @property
    def has_histories(self) -> bool:
        return (self.folder / HISTORIES).is_file()

    @property
    def failures(self) -> int:
        return sum(row["failed"] for row in self.summary())

    def write_statistics(self) -> None:
        write_csv(self.folder / "summary.csv", self.summary())
        write_csv(self.folder / "savings.csv", self.savings())
        if self.has_histories:
            write_csv(self.folder / "curves.csv", self.curves())

    def __repr__(self) -> str:
        over = "".join(f" × {len(values)} {key}" for key, values in self.vary.items())
        reused = f", {self.reused_rows} rows reused" if self.reused_rows else ""
        return f"<Sweep of {', '.join(self.algorithms)}: {self.draws} draws{over}{reused}>"

    @cached_property
    def _curves(self) -> list[Row]:
        try:
            return mean_curves(self.folder, self.grid)
        except (KeyError, IndexError, TypeError):
            raise InputError(f"{self.folder / HISTORIES} is damaged") from None
