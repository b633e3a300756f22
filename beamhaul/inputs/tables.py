"""The one reader of tables, as spreadsheets, NumPy, MATLAB and pandas save them.

Its errors go on from the file's name, for use within `naming`.
"""

import csv
import re
import unicodedata
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

from beamhaul.inputs.text import bad_line, is_comment, lines_of
from beamhaul.wording import counted
from protocol.errors import InputError

_SPACES = " "
_DELIMITERS = "\t;|,"
"""The first of these that a row holds separates its cells."""
_LINES_SAMPLED = 50
_STARTS_A_NUMBER = re.compile(r"[-+(.]*\d")
_MAY_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
# Such a gap belongs to its cell: before a unit, or within a complex number.
_GAP = re.compile(r"(?<=[A-Za-z]) +(?=[(\[][^\d+-])|(?<=[A-Za-z]), (?=[mμµun]?s$)|(?<=\d) (?=ms\b)")
_SPACED_SIGN = re.compile(r"(?<=[\d.]) +([+-]) +(?=[\d.]+(?:[eE][+-]?\d+)?\*?[ijIJ])")
_AS_PYTHON_WRITES_IT = str.maketrans(",iI−–", ".jj--", "*()' \u200b")


class Row(NamedTuple):
    line: int
    cells: list[str]


class Table:
    """Its heading is the line nearest its rows that `is_heading` knows, in a comment or not.

    Without one, its rows begin at the first line of numbers. The line above those is then its
    heading, if it has as many cells. Whatever stands higher is a title.
    """

    def __init__(self, text: str, is_heading: Callable[[list[str]], bool] | None = None) -> None:
        self.headings: list[str] = []
        self.title = ""
        """Without a heading: the line above its rows."""
        self.rows_read = self.empty_rows = 0
        self._text, self._first_line = text, 0
        self._doubtful: str | None = None
        self._has_points = self._has_decimal_commas = False
        lines = (each for each in lines_of(text) if each[1].strip(_DELIMITERS + _SPACES))
        head = list(islice(lines, _LINES_SAMPLED))
        if not (content := [each for each in head if not is_comment(each[1])]):
            raise InputError(" is empty")
        if "\0" in content[0][1]:
            raise InputError(" is not text that can be read; save it as UTF-8")
        self._delimiter = _delimiters_in(content[-1][1])[0]
        last, is_known = self.split(content[-1][1]), False
        for number, line in head:
            below = next((text for later, text in content if later > number), "")
            if is_heading and self._take_heading(line, below, is_heading):
                self._first_line, is_known = number + 1, True
            elif is_comment(line):
                pass
            elif is_known:
                return
            elif _is_a_row(cells := self.split(line), last):
                self._first_line = number
                self._take_unknown_heading(cells)
                return
            self.title = "" if is_known else line
        if not is_known:
            raise bad_line(*content[0], "is not a known heading, and no numbers follow")

    def split(self, line: str) -> list[str]:
        return _split(line, self._delimiter)

    def rows(self) -> Iterator[Row]:
        self.rows_read = self.empty_rows = 0
        lines = islice(lines_of(self._text), self._first_line - 1, None)
        for number, line in lines:
            if is_comment(line):
                continue
            while line.count('"') % 2:  # A cell of several lines.
                if not (more := next(lines, None)) or len(line) > csv.field_size_limit():
                    raise bad_line(number, line, "has a quotation mark that is never closed")
                line = f"{line}\n{more[1]}"
            # pandas writes a lone value that is missing as two quotation marks.
            if any(cells := self.split(line)) or line == '""':
                self.rows_read += 1
                yield Row(number, cells)
            else:
                self.empty_rows += 1

    def rows_of(self, width: int, needed: int) -> Iterator[Row]:
        """The cells after the first `needed` may be left off."""
        for row in self.rows():
            if any(row.cells[width:]) or len(row.cells) < needed:
                raise self.refusal(row, f"has {counted(len(row.cells), 'column')}, not {width}")
            yield Row(row.line, (row.cells + [""] * width)[:width])
        self.check_commas()

    def number(self, cell: str) -> complex | None:
        if (value := _number(cell)) is None:
            return None
        if "," not in cell:
            self._has_points |= "." in cell
        elif _MAY_BE_THOUSANDS.fullmatch(cell):
            self._doubtful = cell
        else:
            self._has_decimal_commas = True
        return value

    def check_commas(self) -> None:
        """Once all numbers are read: "1,250" is 1.25 only where others show the decimal comma."""
        if self._doubtful and (self._has_points or not self._has_decimal_commas):
            problem = f": the comma in {self._doubtful!r} may mark decimals or thousands"
            advice = "Save the numbers with decimal points, and without separators of thousands."
            raise InputError(f"{problem}. {advice}")

    def refusal(self, row: Row, problem: str) -> InputError:
        return bad_line(row.line, self._delimiter.join(row.cells), problem)

    def wrong_headings(self, needed: str) -> InputError:
        found = ", ".join(self.headings) or self.title
        return InputError(f" has the headings {found!r:.200}, but it needs {needed}")

    @property
    def how(self) -> str:
        """After its rows have been read."""
        text = f"{counted(self.rows_read, 'row')} from line {self._first_line}"
        return f"{text}, without {self.empty_rows:,} empty" if self.empty_rows else text

    def _take_unknown_heading(self, first_row: list[str]) -> None:
        cells = self.split(self.title.lstrip("#%"))
        is_a_remark = is_comment(self.title) and len(first_row) == 1
        if _fit(cells, first_row) and not (is_a_remark or any(map(_STARTS_A_NUMBER.match, cells))):
            self.headings, self.title = cells, ""

    def _take_heading(self, line: str, below: str, is_heading: Callable[[list[str]], bool]) -> bool:
        text = line.strip(_SPACES).lstrip("#%")
        for headings in (_split(text, _delimiters_in(text)[0]), [text.strip()]):
            # Under a comment of one name, "12,5" may as well be two columns.
            if not is_heading(headings) or (is_comment(line) and "," in below and not headings[1:]):
                continue
            own = _delimiters_in(text)[:1] if headings[1:] else [_SPACES]
            # NumPy writes a heading as it is given, whatever separates the numbers.
            for delimiter in _delimiters_in(below or text) if is_comment(line) else own:
                cells = _split(below, delimiter)
                if not below or (_fit(headings, cells) and not is_heading(cells)):
                    self.headings, self._delimiter = headings, delimiter
                    return True
            if headings[1:] and any(each in text for each in _DELIMITERS) and not is_comment(line):
                self.headings = headings  # The rows that do not fit it will be named.
                return not is_heading(self.split(below))
        return False


def _delimiters_in(line: str) -> list[str]:
    unquoted = re.sub(r'"[^"]*"', "", _GAP.sub("", line)).strip(_SPACES)
    if len(unquoted.split()) == 1 < len(unquoted.strip().split(",")):
        unquoted = unquoted.strip()  # A stray tab after a row of commas.
    return [each for each in _DELIMITERS if each in unquoted] + [_SPACES]


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == _SPACES:
        line = _SPACES.join(_SPACED_SIGN.sub(r"\1", _GAP.sub("", line)).split())
    elif delimiter == "," and line.endswith("s"):
        line = _GAP.sub(" ", line)
    cells = line.split(delimiter)
    if '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f" is damaged: {error}") from None
    return list(map(str.strip, cells))


def _fit(headings: list[str], cells: list[str]) -> bool:
    """Either may end in empty cells."""
    return any(headings) and not any(cells[len(headings) :] + headings[len(cells) :])


def _is_a_row(cells: list[str], last: list[str]) -> bool:
    """One that holds a bad cell must not pass for a title. `i` and `j` alone are headings."""
    are_numbers = [each.lower() not in "ij" and _number(each) is not None for each in cells if each]
    if _fit(cells, last):
        return any(are_numbers) or any(map(_STARTS_A_NUMBER.match, cells))
    return any(are_numbers) and all(are_numbers[1:-1])


def _number(cell: str) -> complex | None:
    try:
        return None if "_" in cell else float(cell)
    except ValueError:
        text = unicodedata.normalize("NFKC", _SPACED_SIGN.sub(r"\1", cell))
    if re.search(r"\d +[\d.]|\([^ijIJ]*\)", text):  # To an accountant, (2) is −2.
        return None
    try:
        return complex(text.removesuffix("ms").translate(_AS_PYTHON_WRITES_IT).replace("+-", "-"))
    except ValueError:
        return None
