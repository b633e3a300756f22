"""A sweep's `results.csv` while the sweep writes to it. A user's own cells stay as they are."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from itertools import islice
from pathlib import Path

from beamhaul.disk import drafting
from beamhaul.results.columns import ROW_COLUMNS, metric_columns
from beamhaul.results.csv_rows import cells_of, csv_line, read_cells
from beamhaul.results.grid import Grid, Place
from beamhaul.results.result import Row
from beamhaul.results.storage import lock_results


class ResultsFile(ExitStack):
    """It is locked until the `with` block ends. Rows that failed count as not done."""

    def __init__(self, path: Path, grid: Grid) -> None:
        super().__init__()
        self.done: dict[Place, str] = {}
        """Each row's status, in the order of the file."""
        self._path = path
        self._grid = grid
        self._has_appended = False

    def open(self) -> None:
        self._file = self.enter_context(self._path.open("a+b"))
        lock_results(self._file, self._path.parent)
        present = next(read_cells(self._path, self._grid.points[0]), [])
        ours = [*self._grid.points[0], ROW_COLUMNS[0], "draw", *ROW_COLUMNS[1:]]
        self._columns = present + [column for column in ours if column not in present]
        for place, row in self._grid.read(self._path):
            if row["status"] != "failed":
                self.done[place] = row["status"]

    def append(self, rows: Sequence[tuple[Place, Row]]) -> None:
        metrics = [
            name for name in metric_columns(row for _, row in rows) if name not in self._columns
        ]
        if metrics or not self._has_appended:
            # This drops the failed rows and a cut last line, and ends every line in our way.
            at = self._columns.index(ROW_COLUMNS[-1])  # Which must stay behind all of ours.
            self._columns[at:at] = metrics
            kept = (cells for place, cells in self._lines() if place in self.done)
            self._rewrite(
                self._line(cells[:at] + [""] * len(metrics) + cells[at:]) for cells in kept
            )
            self._has_appended = True
        for place, row in rows:
            self._file.write(self._line(cells_of(self._columns, row)))
            self.done[place] = row["status"]
        self._file.flush()

    def put_in_order(self) -> None:
        """So that an extended or mended sweep gives the same file as one run in one go."""
        if self._has_appended and list(self.done) != sorted(self.done):
            lines = sorted((place, self._line(cells)) for place, cells in self._lines())
            self._rewrite(line for _, line in lines)

    def _lines(self) -> Iterator[tuple[Place, list[str]]]:
        places = (place for place, _ in self._grid.read(self._path))
        return zip(places, islice(read_cells(self._path), 1, None), strict=True)

    def _rewrite(self, lines: Iterable[bytes]) -> None:
        """The new file is whole, and locked, before it takes the old one's place."""
        with drafting(self._path) as draft:
            self._file = self.enter_context(draft.open("w+b"))
            lock_results(self._file, self._path.parent)
            self._file.write(self._line(self._columns))
            self._file.writelines(lines)
            self._file.flush()

    def _line(self, cells: list[str]) -> bytes:
        padded = cells + [""] * (len(self._columns) - len(cells))
        return csv_line(padded).encode(errors="replace")
