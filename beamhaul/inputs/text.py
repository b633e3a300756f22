"""Text files as people save them: in any Unicode encoding, and perhaps compressed with gzip."""

import codecs
import csv
import gzip
import io
import re
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from protocol.errors import InputError

_GZIP_MARK = b"\x1f\x8b"
# UTF-32's little-endian mark begins with UTF-16's, so it goes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


_ONE_SPELLING = str.maketrans({"−": "-", "–": "-", "\u200b": None, "\ufeff": None, "\x1a": None})
MAY_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A")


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


def encoding_of(data: bytes) -> str:
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if marked is None and b"\0" in data[:2]:  # Text holds no NUL: this is UTF-16 unmarked.
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return marked or "utf-8"


def decode_leniently(data: bytes) -> str:
    """For files of numbers, in which a legacy code page can only garble a heading."""
    return data.decode(encoding_of(data), errors="replace")


def plain_text(data: bytes) -> str:
    """With one spelling for each digit, sign and space, and without a terminal's colours."""
    text = re.sub(r"\x1b\[[\d;]*[mK]", "", decode_leniently(data))
    return unicodedata.normalize("NFKC", text).translate(_ONE_SPELLING)


def content_lines(text: str) -> Iterator[tuple[int, str]]:
    """Each with its number. Blank lines, comments and code fences are left out."""
    for number, line in enumerate(io.StringIO(text, newline=None), start=1):
        content = line.strip()
        is_comment = content.startswith(("#", "%", "```")) and not _SPREADSHEET_ERROR.match(content)
        if content and not is_comment:
            yield number, line.rstrip("\n")


def split_line(line: str, delimiter: str) -> list[str]:
    """Its cells, which may be in quotes."""
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return list(map(str.strip, cells))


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
    raise InputError(
        f"{path.name} is over the limit of {most_bytes >> 20} MiB for such a text file, unpacked"
    )
