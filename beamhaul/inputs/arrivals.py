"""A table of the files that arrive: when, for which user, and how large."""

import io
import math
import re
from functools import lru_cache

import numpy as np

from beamhaul.inputs import limits
from beamhaul.inputs.text import FileState, bad_line, content_lines, naming, plain_text, split_line
from coordinator.plan import FileList
from protocol.errors import InputError

ARRIVALS_COPY = "demand-arrivals.csv"
_COLUMNS = ("t_ms", "user", "bytes")
_HEADINGS = ({"tms", "timems", "arrivedms"}, {"user", "userid", "ue"}, {"bytes", "sizebytes"})
_IN_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


@lru_cache(maxsize=4)  # It spares a sweep a read for every draw.
def read_arrivals(file: FileState, users: int) -> FileList:
    content = file.read(limits.TRACE_BYTES)
    with naming(file.path):
        text = plain_text(content)
        rows = _rows(text, users)
    times_ms, numbers, sizes = np.array(sorted(rows, key=lambda row: row[0])).reshape(-1, 3).T
    return FileList(times_ms, numbers.astype(np.int64), sizes.astype(np.int64))


def _rows(text: str, users: int) -> list[tuple[float, float, int]]:
    lines = [each for each in content_lines(text) if not each[1].lower().startswith("sep=")]
    limits.check_count("", len(lines) - 1, limits.FILES, "files")
    if not lines:
        raise InputError(f" is empty; it needs the columns {', '.join(_COLUMNS)}")
    first_number, first_line = lines[0]
    delimiter = next((each for each in "\t;," if each in first_line), "")
    headings = _cells(first_line, delimiter)
    if any(math.isfinite(_number(cell)) for cell in headings):
        headings = _headings_in_comment(text, first_number, len(headings)) or list(_COLUMNS)
    else:
        del lines[0]
    places = [_place(headings, *each) for each in zip(_COLUMNS, _HEADINGS, strict=True)]
    rows = []
    for number, line in lines:
        if not any(cells := _cells(line, delimiter)):
            continue
        if len(cells) <= max(places) or any(cells[len(headings) :]):
            raise bad_line(number, line, f"does not have the columns {', '.join(headings):.80}")
        time_ms, user, size = (_number(cells[place]) for place in places)
        if not 0 <= time_ms < math.inf:
            raise bad_line(number, line, "needs a time of at least 0 ms")
        if not (user.is_integer() and 0 <= user < users):
            raise bad_line(number, line, f"names an unknown user; they are 0 to {users - 1}")
        if not 0 <= size <= limits.FILE_BYTES:
            raise bad_line(number, line, "needs a size from 0 to 10¹² bytes")
        if _IN_THOUSANDS.fullmatch(cells[places[2]]):
            raise bad_line(number, line, "has a size with a mark between its thousands; remove it")
        rows.append((time_ms, user, math.ceil(size)))
    return rows


def _headings_in_comment(text: str, first_number: int, columns: int) -> list[str] | None:
    """NumPy writes them so, on the line before the first numbers."""
    comment = io.StringIO(text, newline=None).readlines()[max(first_number - 2, 0)]
    words = re.split(r"[\s,;]+", comment.strip("#% \n"))
    is_known = any(_plain(word) in names for word in words for names in _HEADINGS)
    return words if is_known and len(words) == columns else None


def _cells(line: str, delimiter: str) -> list[str]:
    return split_line(line, delimiter) if delimiter else [cell.strip('"') for cell in line.split()]


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return math.nan


def _plain(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.lower())


def _place(headings: list[str], column: str, names: set[str]) -> int:
    places = [place for place, heading in enumerate(headings) if _plain(heading) in names]
    if len(places) != 1:
        raise InputError(
            f" needs one column {column}, but its headings are {', '.join(headings)!r:.80}"
        )
    return places[0]
