"""The folder of a coordinator that was killed, so that the next one can carry on in it."""

import fcntl
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from beamhaul.disk import writing
from beamhaul.results import storage


def marks_in(out: storage.Output) -> list[Path]:
    """The newest comes first."""
    if isinstance(out, storage.DatedFolder):
        return sorted(out.parent.glob(f"*/{storage.UNFINISHED}"), reverse=True)
    return list(Path(out).expanduser().glob(storage.UNFINISHED)) if out else []


@contextmanager
def output_for(
    work: str, out: storage.Output, names: Sequence[str], overwrite: bool
) -> Iterator[tuple[storage.Destination, bool]]:
    """Where to write, and whether an earlier coordinator has left the same `work` there."""
    with ExitStack() as stack:
        left = next((mark for mark in marks_in(out) if _is_left(mark, work)), None)
        if left:
            destination = storage.Destination(left.parent, left.parent)
        else:
            made = stack.enter_context(storage.run_output(out, names, len(names) > 1, overwrite))
            assert made is not None
            destination = made
        mark = destination.draft / storage.UNFINISHED
        with writing(mark):
            file = stack.enter_context(mark.open("w"))
            fcntl.flock(file, fcntl.LOCK_EX)
            print(work, end="", file=file, flush=True)
        stack.callback(mark.unlink, missing_ok=True)
        yield destination, left is not None


def _is_left(mark: Path, work: str) -> bool:
    with suppress(OSError), mark.open("r+b") as file:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return file.read() == work.encode()
    return False
