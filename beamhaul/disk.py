"""Reading and writing files so that a failure is named, and leaves no half of one."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from protocol.errors import BeamhaulError, InputError

Content = bytes | Callable[[Path], object]
"""A file's bytes, or what writes it to a given path."""


class OutputError(BeamhaulError, OSError):
    """A folder or file could not be written: the disk is full, say."""


@contextmanager
def reading(what: str | Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot read {what}: {error.strerror}") from None


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OutputError:
        raise
    except OSError as error:
        raise OutputError(f"cannot write {path}: {error.strerror or error}") from None


@contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """Yields a file to write, which then takes the place of `path`. No reader sees a part."""
    draft = path.with_name(f".part-{path.name}")
    with writing(path):
        try:
            yield draft
            draft.replace(path)
        except BaseException:  # After a success, that name may already be another thread's draft.
            draft.unlink(missing_ok=True)
            raise


def write_together(folder: Path, files: Mapping[str, Content]) -> None:
    """By their paths within `folder`. None takes its place until all have been written."""
    with writing(folder), ExitStack() as drafts:
        for name, content in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            draft = drafts.enter_context(drafting(folder / name))
            if isinstance(content, bytes):
                draft.write_bytes(content)
            else:
                content(draft)


def write_whole(path: Path, text: str) -> None:
    with drafting(path) as draft:
        draft.write_text(text, encoding="utf-8")
