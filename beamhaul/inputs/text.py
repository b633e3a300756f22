"""Text files as people save them: in any common encoding, and perhaps compressed with gzip."""

import gzip
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from protocol.errors import InputError

_GZIP_MARK = b"\x1f\x8b"
_WITHOUT_A_MARK = ["utf-8", "windows-1252", "latin-1"]
"""The first that fits is taken. A table has too few letters for a guess at its code page."""
_LINE = re.compile(r"([^\r\n]*)(?:\r*\n|\r|$)")
_COMMENT = re.compile(r"""\s*(%|```|"?sep=|#(?![A-Z/0]+[!?]|N/A))""", re.I)
"""A spreadsheet's errors, such as #NUM!, are no comments."""


class FileState(NamedTuple):
    """It changes with the file, so it can key a cache."""

    path: Path
    modified_ns: int
    size: int

    @classmethod
    def of(cls, name: str) -> "FileState":
        try:
            status = Path(name).stat()
        except (OSError, ValueError) as error:
            raise _unreadable(name, error) from None
        return cls(Path(name).absolute(), status.st_mtime_ns, status.st_size)

    def read(self, most_bytes: int) -> bytes:
        try:
            return read_unpacked(self.path, most_bytes)
        except (OSError, EOFError, zlib.error) as error:
            raise _unreadable(self.path, error) from None


def _unreadable(path: str | Path, error: Exception) -> InputError:
    return InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}")


def text_of(content: bytes, most_rows: int | None = None) -> str:
    """With `most_rows`, it is for use within `naming`."""
    if most_rows and max(content.count(b"\n"), content.count(b"\r")) > most_rows + 1:
        raise InputError(f" is over the limit of {most_rows:,} rows")
    from bs4.dammit import UnicodeDammit  # Slow to load.

    text = content and UnicodeDammit(content, user_encodings=_WITHOUT_A_MARK).unicode_markup
    return (text or "").strip("\ufeff\x1a")


def lines_of(text: str) -> Iterator[tuple[int, str]]:
    """Each with its number."""
    found = (line[1] for line in _LINE.finditer(text) if line[0])
    return enumerate(found, start=1)


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def content_lines(text: str) -> Iterator[tuple[int, str]]:
    return (each for each in lines_of(text) if each[1].strip() and not is_comment(each[1]))


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Puts the file's name in front of an error whose message goes on from it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path.name}{error}") from None


def bad_line(number: int, line: str, problem: str) -> InputError:
    """For use within `naming`."""
    return InputError(f", line {number}: {line.strip()!r:.80} {problem}")


def text_head(path: Path, length: int) -> bytes:
    """The first bytes, unpacked."""
    with path.open("rb") as file:
        if not file.peek(2).startswith(_GZIP_MARK):
            return file.read(length)
        with gzip.open(file) as unpacked:
            return unpacked.read(length)


def read_unpacked(path: Path, most_bytes: int) -> bytes:
    if path.stat().st_size <= most_bytes:
        data = text_head(path, most_bytes + 1)
        if len(data) <= most_bytes:
            return data
    raise InputError(f"{path.name} is over the limit of {most_bytes >> 20} MiB of text, unpacked")
