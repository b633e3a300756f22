"""Making output folders and writing into them without ever losing what was there."""

import fcntl
import json
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import BinaryIO, NamedTuple

from beamhaul.disk import write_whole, writing
from beamhaul.inputs.arrivals import ARRIVALS_COPY
from beamhaul.inputs.backhaul.model import GRAPH_COPY, TRACE_COPY
from beamhaul.inputs.scenario.model import FORMAT_VERSION
from beamhaul.results.columns import METRICS, PLOTS
from beamhaul.results.histories import HISTORIES
from beamhaul.results.result import Comparison
from beamhaul.results.run_folder import CAPTURE, DISSECTOR, FILES, folder_name
from beamhaul.results.sweep import TRACEBACKS
from bs_agent.algorithms.registry import plain_name
from protocol.errors import BeamhaulError, InputError

RUN, COMPARISON, SWEEP = "result.json", "comparison.json", "sweep.json"
"""Each kind of folder, by the file that marks it."""

SWEPT_ARRAYS = "swept-channels.npz"
"""A sweep's copy of channels that a script gave it."""
UNFINISHED = ".unfinished"
"""A coordinator's note of its work, locked for as long as it lives."""

LOGS = ("logs/station-*.log", "logs/supervisor.log", "logs/relay.log")
_PLOTTED = *PLOTS, "ratio", "ladder", "ladder_edge", "against_time", "against_bytes", f"{METRICS}*"
_FILES = {
    RUN: (
        *("scenario.toml", "channels.npz", "beams.npz", "trace.jsonl", "report.html"),
        *(GRAPH_COPY, TRACE_COPY.format("[0-9]*"), CAPTURE, DISSECTOR),
        *(ARRIVALS_COPY, UNFINISHED, *LOGS),
    ),
    COMPARISON: ("report.html", UNFINISHED, *LOGS),
    SWEEP: (
        *("scenario.toml", "results.csv", "summary.csv", "savings.csv", "report.html"),
        *(SWEPT_ARRAYS, HISTORIES, "curves.csv", "ladder.csv", TRACEBACKS),
        *(f"plots/{name}.{ending}" for name in _PLOTTED for ending in ("png", "pdf")),
    ),
}


class DatedFolder(NamedTuple):
    """As `out`: a new folder in `parent`, made only once the input has passed every check."""

    parent: Path


Output = str | os.PathLike[str] | DatedFolder


def check_output(out: Output, names: Sequence[str], compared: bool, overwrite: bool) -> set[Path]:
    """The earlier files that runs of these algorithms would replace."""
    if isinstance(out, DatedFolder):
        return set()
    kind, runs = (COMPARISON, list(map(folder_name, names))) if compared else (RUN, ())
    return replaced_files(Path(out).expanduser(), kind, overwrite, runs)


class Destination(NamedTuple):
    """What is written to `draft` ends up in `final`. They differ only while a run is replaced."""

    draft: Path
    final: Path
    comparison: Comparison
    """To add the runs' results to."""


@contextmanager
def run_output(
    out: Output, names: Sequence[str], compared: bool, overwrite: bool
) -> Iterator[Destination]:
    """After the block, the results point to where their files have gone."""
    final = folder_for(out, "compare" if compared else plain_name(names[0]))
    with replacing(final, check_output(final, names, compared, overwrite)) as draft:
        if compared:
            index = {"format_version": FORMAT_VERSION, "algorithms": names}
            write_whole(draft / COMPARISON, json.dumps(index, indent=1) + "\n")
        comparison = Comparison([], draft)
        yield Destination(draft, final, comparison)
    comparison.folder = final
    for result in comparison:
        result.folder = result.folder and final / result.folder.relative_to(draft)


def folder_for(out: Output, label: str) -> Path:
    """A dated folder is made here, and its name ends in `label`."""
    if not isinstance(out, DatedFolder):
        return Path(out).expanduser()
    stem = f"{datetime.now():%Y%m%d-%H%M%S}-{label}"
    with _making(out.parent):
        out.parent.mkdir(parents=True, exist_ok=True)
        path, attempts = out.parent / stem, count(2)
        while True:
            with suppress(FileExistsError):
                path.mkdir()
                return path
            path = out.parent / f"{stem}-{next(attempts)}"


def replaced_files(path: Path, kind: str, overwrite: bool, runs: Sequence[str] = ()) -> set[Path]:
    """The earlier output that must go if `path` is to hold this kind, with `runs` as subfolders.

    Raises `InputError` if that was not asked for, or if a file that is not ours is in the way.
    """
    refuse_running_sweep(path)
    with _making(path):
        earlier = _own_files(path).union(*(_own_files(path / run) for run in runs))
        needed = _files_of(path, kind).union(*(_files_of(path / run, RUN) for run in runs))
        for folder in [path] if kind == RUN else [path / run for run in runs]:
            needed.update(folder.glob(FILES))
    if foreign := sorted(needed - earlier):
        advice = "choose another folder"
        raise InputError(f"{foreign[0]} is not an earlier run's, so it stays; {advice}")
    if earlier and not overwrite:
        advice = "Choose another folder, or add --overwrite (in Python, overwrite=True)."
        raise InputError(f"{path} holds an earlier run. {advice}")
    return earlier


def lock_results(file: BinaryIO, folder: Path) -> None:
    """Held on `results.csv` for as long as a sweep writes to it."""
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(f"another sweep is writing to {folder}") from None


def refuse_running_sweep(folder: Path) -> None:
    if (folder / SWEEP).is_file():
        with suppress(OSError), (folder / "results.csv").open("r+b") as file:
            lock_results(file, folder)


@contextmanager
def replacing(path: Path, earlier: set[Path]) -> Iterator[Path]:
    """Yields the folder to write to. The `earlier` files go only once the block has ended well.

    Until then their replacement grows in a folder of its own, which an interruption leaves there.
    """
    with _making(path):
        path.mkdir(parents=True, exist_ok=True)
        (probe := path / ".part-probe").touch()
        probe.unlink()
    if not earlier:
        yield path
        return
    draft = folder_for(DatedFolder(path), "replacement")
    try:
        yield draft
    except BeamhaulError:
        shutil.rmtree(draft, ignore_errors=True)
        raise
    with writing(path):
        made = [file for file in draft.rglob("*") if file.is_file()]
        moves = {path / file.relative_to(draft): file for file in made}
        for target, file in moves.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.move(file, target)
        for file in earlier - moves.keys():
            file.unlink(missing_ok=True)
        shutil.rmtree(draft)
    subfolders = {parent for file in earlier for parent in file.parents if path in parent.parents}
    for folder in sorted(subfolders, reverse=True):
        with suppress(OSError):  # Only if it is empty.
            folder.rmdir()


@contextmanager
def _making(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot write to the folder {path}: {cause}") from None


def _files_of(path: Path, kind: str) -> set[Path]:
    return {file for pattern in (kind, *_FILES[kind]) for file in path.glob(pattern)}


def _own_files(path: Path) -> set[Path]:
    """Those of a run, a comparison or a sweep that Beamhaul wrote here."""
    own: set[Path] = set()
    for kind in _FILES:
        try:
            mark = json.loads((path / kind).read_bytes())
            names = mark["format_version"] and mark["algorithm" if kind == RUN else "algorithms"]
        except (FileNotFoundError, NotADirectoryError, ValueError, TypeError, KeyError):
            continue
        own |= _files_of(path, kind)
        if kind == RUN and mark.get("throughput"):  # Else it may be the user's own arrivals.
            own.update(path.glob(FILES))
        if kind == COMPARISON:
            ours = {folder_name(str(name)) for name in names}
            runs = [run for run in path.iterdir() if run.name in ours and not run.is_symlink()]
            own = own.union(*map(_own_files, runs))
    return own
