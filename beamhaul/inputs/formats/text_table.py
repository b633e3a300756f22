"""A matrix as text: CSV and its kin, as MATLAB, NumPy, pandas and spreadsheets save it.

NumPy's `loadtxt` knows neither `i`, decimal commas nor headings, so the cells are read here.
"""

import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamhaul.inputs import limits
from beamhaul.inputs.formats.container import Container
from beamhaul.inputs.formats.tree import loaded, struct_of
from beamhaul.inputs.text import (
    MAY_BE_THOUSANDS,
    content_lines,
    decode_leniently,
    naming,
    plain_text,
    read_unpacked,
    split_line,
)
from protocol.errors import InputError

_SPACE = " "
_DELIMITERS = ("\t", ";", "|", ",", _SPACE)
_LINES_SAMPLED = 50
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")
_SPACED_SIGN = re.compile(r"(?<=[\d.]) +([+-]) +(?=[\d.]+(?:[eE][+-]?\d+)?\*?[ijIJ])")
_SPACE_AT_SIGN = re.compile(r"\s*([+-])\s*")


class _Row(NamedTuple):
    line: int
    cells: list[str]


def is_text(head: bytes) -> bool:
    return not _CONTROL.search(decode_leniently(head))


def read_table(path: Path) -> Container:
    text = plain_text(read_unpacked(path, limits.TABLE_BYTES))
    sample = list(islice(content_lines(text), _LINES_SAMPLED))
    rows = _rows(content_lines(text), _delimiter(sample))
    with naming(path):
        table = _Table(rows)
        values = table.values()
    return Container(
        path.name, "a text table", struct_of({"array": loaded(values)}), notes=table.notes
    )


def _delimiter(sample: list[tuple[int, str]]) -> str:
    """The one that makes the most lines into rows of numbers, but for a label in front."""

    def fit(delimiter: str) -> tuple[int, int]:
        rows = [row.cells[:_LINES_SAMPLED] for row in _rows(iter(sample), delimiter)]
        numbers = [[_number(cell) is not None for cell in cells if cell] for cells in rows]
        whole_rows = sum(any(row) and all(row[1:]) for row in numbers)
        return whole_rows, sum(map(sum, numbers))

    return max(_DELIMITERS, key=fit)


def _rows(lines: Iterator[tuple[int, str]], delimiter: str) -> Iterator[_Row]:
    for number, line in lines:
        if delimiter == _SPACE:
            line = _SPACE.join(_SPACED_SIGN.sub(r"\1", line).split())
        cells = split_line(line, delimiter)
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield _Row(number, cells)


def _number(cell: str) -> complex | None:
    text = cell.strip("()' ").replace(",", ".").replace("+-", "-")
    if " " in text:
        text = _SPACE_AT_SIGN.sub(r"\1", text)
    if text.endswith(tuple("ijIJ")):
        text = text[:-1].removesuffix("*") + "j"
    try:
        return None if "_" in text else complex(text)
    except ValueError:
        return None


class _Table:
    """Sets the headings and the labels apart. Errors go on from the file's name."""

    def __init__(self, rows: Iterator[_Row]) -> None:
        self.notes: tuple[str, ...] = ()
        first = list(islice(rows, _LINES_SAMPLED))
        start = next((place for place, row in enumerate(first) if _has_numbers(row)), None)
        if start is None:
            raise InputError(" is not a table of numbers, nor a NumPy, MATLAB, Octave or HDF5 file")
        if _numbers_the_columns(first[start], first[start + 1 :]):
            start += 1
        if start:
            self.notes += (f"numbers from line {first[start].line}",)
        self._rows = first[start:] + list(rows)
        self._drop_remarks()
        self._margin = min(_leading_blanks(row) for row in self._rows)
        if self._has_labels(first[start - 1] if start else None):
            self._margin += 1
            self.notes += (f"column {self._margin} taken as labels",)

    def values(self) -> NDArray[Any]:
        first = self._rows[0]
        values = np.empty((len(self._rows), len(first.cells) - self._margin), complex)
        for place, row in enumerate(self._rows):
            numbers = list(map(_number, row.cells[self._margin :]))
            if None in numbers:
                column = self._margin + numbers.index(None)
                cell = row.cells[column]
                problem = f"{cell!r:.40} is not a number" if cell else "empty; no path is 0"
                raise InputError(f", line {row.line}, column {column + 1}: {problem}")
            if len(row.cells) != len(first.cells):
                raise InputError(
                    f": line {row.line} has {len(row.cells)} columns, but line {first.line} has "
                    f"{len(first.cells)}"
                )
            values[place] = numbers
        self._check_commas()
        return values if values.imag.any() else values.real.copy()

    def _drop_remarks(self) -> None:
        """A column of words, to the right of rows that are all as long without it."""
        widths = {len(row.cells) - _is_a_word(row.cells[-1]) for row in self._rows}
        width = widths.pop()
        if not widths and width and len(self._rows) > 1:
            if any(len(row.cells) > width for row in self._rows):
                self.notes += (f"column {width + 1} taken as remarks",)
            self._rows = [_Row(row.line, row.cells[:width]) for row in self._rows]

    def _has_labels(self, heading: _Row | None) -> bool:
        """Names, or the row numbers that pandas writes."""
        margin = self._margin
        if any(len(row.cells) < margin + 2 for row in self._rows):
            return False
        labels = [row.cells[margin] for row in self._rows]
        if all(map(_is_a_word, labels)):
            return True
        if heading and _has_a_corner(heading, self._rows[0]) and all(map(str.isdecimal, labels)):
            return True
        others = [cell for row in self._rows[:_LINES_SAMPLED] for cell in row.cells[margin + 1 :]]
        return _is_a_count(labels, 2 if heading else 3, others)

    def _check_commas(self) -> None:
        """A comma in a number is a decimal comma, unless it may as well set off thousands."""
        cells = [(row.line, cell) for row in self._rows for cell in row.cells if "," in cell]
        if not cells:
            return
        others = chain.from_iterable(row.cells[self._margin :] for row in self._rows)
        cells = [(line, cell) for line, cell in cells if _number(cell) is not None]
        if cells and (
            any("." in cell for cell in others)
            or all(MAY_BE_THOUSANDS.fullmatch(cell) for _, cell in cells)
        ):
            line, cell = cells[0]
            raise InputError(
                f", line {line}: the comma in {cell!r:.40} may mark decimals or thousands. Save "
                "the numbers with decimal points, and without separators of thousands."
            )


def _leading_blanks(row: _Row) -> int:
    return next(place for place, cell in enumerate(row.cells) if cell)


def _is_a_word(cell: str) -> bool:
    return cell[:1].isalpha() and _number(cell) is None


def _has_numbers(row: _Row) -> bool:
    """`i` and `j` alone are headings more often than they are numbers."""
    return any(cell.lower() not in "ij" and _number(cell) is not None for cell in row.cells)


def _has_a_corner(heading: _Row, below: _Row) -> bool:
    """Whether it is blank above the first column, or names that one and numbers the others."""
    first, *others = heading.cells[_leading_blanks(heading) :]
    if len(heading.cells) != len(below.cells):
        return False
    if _leading_blanks(heading) == _leading_blanks(below) + 1:
        return True
    return _is_a_word(first) and all(map(str.isdecimal, others))


def _numbers_the_columns(row: _Row, below: list[_Row]) -> bool:
    if not below:
        return False
    margin = _leading_blanks(below[0])
    others = [cell for other in below for cell in other.cells[margin + 1 :]]
    if _has_a_corner(row, below[0]):
        return _is_a_count(row.cells[margin + 1 :], 1, others)
    return _is_a_count(row.cells[margin:], 3, others)


def _is_a_count(cells: list[str], fewest: int, others: list[str]) -> bool:
    """Whether `cells` run 0, 1, 2 or 1, 2, 3, and `others` are not whole numbers like them."""
    if cells not in [[str(base + place) for place in range(len(cells))] for base in (0, 1)]:
        return False
    values = [_number(cell) or 0j for cell in others]
    if any(value.imag for value in values):
        return len(cells) >= min(fewest, 2)
    return len(cells) >= fewest and not all(value.real.is_integer() for value in values)
