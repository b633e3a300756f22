"""Starting or resuming a sweep's folder, and adding rows to its `results.csv`."""

import json
import signal
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path

import numpy as np

from beamhaul import __version__
from beamhaul.disk import Content, drafting, write_together, write_whole, writing
from beamhaul.experiments.sweeps.design import Design
from beamhaul.experiments.sweeps.workers import Progress, Workers
from beamhaul.results import storage
from beamhaul.results.columns import ROW_COLUMNS, metric_columns
from beamhaul.results.csv_rows import cells_of, csv_line, read_cells
from beamhaul.results.grid import Grid, Place
from beamhaul.results.histories import append_histories
from beamhaul.results.result import Row
from beamhaul.results.run_folder import VERSIONS, read_versioned
from beamhaul.results.sweep import TRACEBACKS
from beamhaul.wording import warn
from bs_agent.algorithms.registry import is_built_in
from protocol.errors import InputError

_MOST_TRACEBACKS = 10
_IN_WORDS = {
    "draws": "draws, which may only become more",
    "healthy": "use of --healthy",
    "own_backhaul": "use as a ladder",
}


@contextmanager
def resumable(folder: Path) -> Iterator[None]:
    """Turns Ctrl-C and SIGTERM into word of how to go on."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if in_main_thread else ()
    previous = {number: signal.signal(number, signal.default_int_handler) for number in numbers}
    try:
        yield
    except KeyboardInterrupt:
        how = f"the same command with --out {folder} resumes, if it has no --overwrite"
        raise KeyboardInterrupt(f"interrupted; {how}") from None
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


@contextmanager
def sweep_folder(design: Design, folder: Path, overwrite: bool) -> Iterator[Path]:
    """Yields the folder to fill. If it holds this sweep, or fewer draws of it, that goes on."""
    if (folder / storage.SWEEP).exists() and not overwrite:
        _resume(design, folder)
        yield folder
        return
    earlier = storage.replaced_files(folder, storage.SWEEP, overwrite)
    if lost := {file.resolve() for file in earlier} & design.input_files:
        raise InputError(f"overwriting {folder} would remove {lost.pop()}, which this sweep reads")
    with storage.replacing(folder, earlier) as draft:
        _describe(design, draft)
        yield draft


def _resume(design: Design, folder: Path) -> None:
    storage.refuse_running_sweep(folder)
    description, earlier = design.description(), read_versioned(folder / storage.SWEEP)
    if earlier.get("beamhaul_version") != __version__:  # Releases correct results.
        raise InputError(
            f"{folder} holds a sweep of another release, whose rows must not share a mean with "
            f"those of {__version__}. `beamhaul report` opens it; to run it anew, choose another "
            "folder, or add --overwrite."
        )
    if isinstance(earlier.get("draws"), int):
        earlier["draws"] = max(earlier["draws"], design.grid.draws)
    # As text, since the order of the varied keys is the order of the columns.
    differing = {k for k, v in description.items() if json.dumps(earlier.get(k)) != json.dumps(v)}
    if differing := differing - {*VERSIONS, "files_read"}:
        named = ", ".join(_IN_WORDS.get(key, key) for key in sorted(differing))
        raise InputError(
            f"{folder} holds a sweep that differs in its {named}, so it cannot resume. "
            "Choose another folder, or add --overwrite."
        )
    write_whole(folder / storage.SWEEP, json.dumps(description, indent=1) + "\n")


def _describe(design: Design, folder: Path) -> None:
    description = design.description()
    files: dict[str, Content] = {
        storage.SWEEP: f"{json.dumps(description, indent=1)}\n".encode(),
        "scenario.toml": description["scenario"].encode(),
    }
    if design.arrays is not None:
        numeric = {name: a for name, a in design.arrays.items() if not a.dtype.hasobject}
        files[storage.SWEPT_ARRAYS] = lambda path: np.savez(path, **numeric)
    write_together(folder, files)


def fill_folder(design: Design, folder: Path, workers: Workers, progress: Progress) -> int:
    """Add the rows that are missing, and try those that failed again. Returns how many stayed."""
    path, grid = folder / "results.csv", design.grid
    with writing(path), ExitStack() as held:
        results = _ResultsFile(path, grid, held)
        reused = len(results.done)
        for algorithm in design.algorithms:
            if reused and not is_built_in(algorithm) and not algorithm.data_files:
                warn(
                    f"{reused:,} rows are reused. If {algorithm.name} reads files, name them in "
                    "its data_files, so that a change in them is noticed"
                )
        progress(reused, len(grid))
        tasks = (task for task in design.tasks() if not design.places(task) <= results.done.keys())
        tracebacks: dict[str, str] = {}
        (folder / TRACEBACKS).unlink(missing_ok=True)  # Every failed row is tried again.
        for task, rows in workers.map(tasks):
            new = [(at, row) for at, row in design.labelled(task, rows) if at not in results.done]
            histories = [(at, row["history"]) for at, row in new if row.get("history")]
            append_histories(folder, histories)
            _keep_tracebacks(folder, [row for _, row in new], tracebacks)
            results.append(new)
            progress(len(results.done), len(grid))
        results.put_in_order()
    return reused


def _keep_tracebacks(folder: Path, rows: list[Row], kept: dict[str, str]) -> None:
    """`kept` has the first from each line of code. Messages often differ from draw to draw."""
    for row in rows:
        if traceback := row.get("traceback"):
            place = row["reason"].rpartition(" (")[2]
            if place not in kept and len(kept) < _MOST_TRACEBACKS:
                kept[place] = f"{row['algorithm']}, seed {row['seed']}:\n{traceback}\f\n"
                write_whole(folder / TRACEBACKS, "".join(kept.values()))


class _ResultsFile:
    """`results.csv` while a sweep writes to it. A user's own cells stay as they are."""

    def __init__(self, path: Path, grid: Grid, held: ExitStack) -> None:
        """It is locked for as long as `held` lasts. Rows that had failed count as not done."""
        self._path, self._grid, self._held = path, grid, held
        self._has_appended = False
        self._file = held.enter_context(path.open("a+b"))
        storage.lock_results(self._file, path.parent)
        present = next(read_cells(path, grid.points[0]), [])
        ours = [*grid.points[0], ROW_COLUMNS[0], "draw", *ROW_COLUMNS[1:]]
        self._columns = present + [column for column in ours if column not in present]
        self.done = dict.fromkeys(at for at, row in grid.read(path) if row["status"] != "failed")
        """The places that have a row, in the order of the file."""

    def append(self, rows: Sequence[tuple[Place, Row]]) -> None:
        named = metric_columns(row for _, row in rows)
        metrics = [name for name in named if name not in self._columns]
        if metrics or not self._has_appended:
            # This drops the failed rows and a cut last line, and ends every line in our way.
            at = self._columns.index(ROW_COLUMNS[-1])  # Which must stay behind all of ours.
            self._columns[at:at] = metrics
            kept = (cells for place, cells in self._lines() if place in self.done)
            gap = [""] * len(metrics)
            self._rewrite(self._line(cells[:at] + gap + cells[at:]) for cells in kept)
            self._has_appended = True
        for place, row in rows:
            self._file.write(self._line(cells_of(self._columns, row)))
            self.done[place] = None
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
            self._file = self._held.enter_context(draft.open("w+b"))
            storage.lock_results(self._file, self._path.parent)
            self._file.write(self._line(self._columns))
            self._file.writelines(lines)
            self._file.flush()

    def _line(self, cells: list[str]) -> bytes:
        padded = cells + [""] * (len(self._columns) - len(cells))
        return csv_line(padded).encode(errors="replace")
