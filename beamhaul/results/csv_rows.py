"""CSV files whose cells come back as they went in, and are never formulas to a spreadsheet."""

import csv
import io
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

from beamhaul.inputs.text import MAY_BE_THOUSANDS, encoding_of
from beamhaul.results.columns import OWN_ENCODING
from beamhaul.results.result import Row
from protocol.errors import InputError
from protocol.wire.prices import BYTES_PER_PRICE

_FORMULA_STARTS = ("=", "+", "-", "@", "'")
_TEXT_COLUMNS = ("algorithm", "reference", "baseline", "status", "reason", "metric", "encoding")
_FLAG_COLUMNS = ("stopped_short", "lost_a_station")
_TRUE = ("TRUE", "True", "WAHR", "VRAI", "VERDADERO", "VERO")
_FALSE = ("FALSE", "False", "FALSCH", "FAUX", "FALSO")
_DECIMAL_COMMA = re.compile(r"-?\d+,\d+([eE][+-]?\d+)?")


def csv_text(columns: Sequence[str], rows: Iterable[Row]) -> str:
    """One line a row, whatever the text holds."""
    header = list(map(_cell, columns))
    return "".join(map(csv_line, [header, *(cells_of(columns, row) for row in rows)]))


def cells_of(columns: Sequence[str], row: Row) -> list[str]:
    return [_cell(row.get(column)) for column in columns]


def csv_line(cells: Sequence[str]) -> str:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerow(cells)
    return buffer.getvalue()


def read_rows(path: Path) -> Iterator[Row]:
    lines = read_cells(path)
    columns = next(lines, [])
    for cells in lines:
        yield {column: _value(column, cell) for column, cell in zip(columns, cells, strict=True)}


def read_cells(path: Path) -> Iterator[list[str]]:
    """The header, then each row, with decimal points. Bytes that are not UTF-8 become surrogates.

    A last line without its end was cut short by a crash, and is passed over, unless its last
    column shows it to be whole: some editors save files so.
    """
    try:
        with path.open("rb") as raw:
            encoding = encoding_of(raw.peek(4))
            file = io.TextIOWrapper(raw, encoding, "surrogateescape", newline="")
            last_line = next((line for line in file if line.strip(",;\t\r\n")), "")
            delimiter = max(",;\t", key=last_line.count)
            source = file if last_line.startswith("sep=") else chain([last_line], file)
            columns: list[str] = []
            lines = csv.reader(((last_line := line) for line in source), delimiter=delimiter)
            for cells in filter(any, lines):
                if not last_line.endswith(("\n", "\r")) and not _is_whole(columns, cells):
                    return
                columns = columns or cells
                if len(cells) != len(columns):
                    raise InputError(
                        f"{path}, line {lines.line_num}, does not have {len(columns)} cells"
                    )
                yield cells if delimiter == "," else _with_points(cells)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (csv.Error, UnicodeError) as error:
        raise InputError(f"{path} is damaged: {error}") from None


def _with_points(cells: list[str]) -> list[str]:
    """Where commas mark no decimals, one such as in 4,300 sets off thousands, and stays."""
    numbers = {cell for cell in cells if _DECIMAL_COMMA.fullmatch(cell)}
    if all(map(MAY_BE_THOUSANDS.fullmatch, numbers)) and re.search(r"\d\.\d", " ".join(cells)):
        return cells
    return [cell.replace(",", ".") if cell in numbers else cell for cell in cells]


def _is_whole(columns: list[str], cells: list[str]) -> bool:
    """A sweep writes the encoding last, and no part of an encoding's name is another's."""
    if len(cells) != len(columns) or "encoding" not in columns:
        return False
    return cells[columns.index("encoding")] in (*BYTES_PER_PRICE, OWN_ENCODING)


def _cell(value: Any) -> str:
    if isinstance(value, str):
        text = " ".join(value.split())
        # A leading apostrophe marks text to a spreadsheet, and to `read_rows`.
        needs_mark = text.startswith(_FORMULA_STARTS) or _parse(text) != (text or None)
        return "'" + text if needs_mark else text
    if isinstance(value, float):
        return float.__repr__(value)
    return "" if value is None else json.dumps(value)


def _value(column: str, cell: str) -> Any:
    if column in _TEXT_COLUMNS or cell.startswith("'"):
        return cell.removeprefix("'")
    value = _parse(cell)
    if column in _FLAG_COLUMNS and isinstance(value, str):
        raise InputError(f"results.csv has {cell!r:.40} as a {column}; write true or false")
    return value


def _parse(cell: str) -> Any:
    if cell in _TRUE + _FALSE:  # As spreadsheets and pandas save them.
        return cell in _TRUE
    try:
        return json.loads(cell) if cell else None
    except ValueError:
        return cell
