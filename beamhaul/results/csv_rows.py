"""CSV files whose cells come back as they went in, and are never formulas to a spreadsheet."""

import csv
import io
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from beamhaul.disk import reading, write_whole
from beamhaul.inputs.tables import Table
from beamhaul.inputs.text import naming, text_of
from beamhaul.results.columns import OWN_ENCODING, ROW_COLUMNS
from beamhaul.results.result import Row
from protocol.errors import InputError
from protocol.wire.prices import BYTES_PER_PRICE

_FORMULA_STARTS = ("=", "+", "-", "@", "'", "#", "%")
"""With the last two, a line would be a comment."""
_TEXT_COLUMNS = ("algorithm", "reference", "baseline", "status", "reason", "metric", "encoding")
_FLAG_COLUMNS = ("stopped_short", "lost_a_station")
_TRUE = ("TRUE", "True", "WAHR", "VRAI", "VERDADERO", "VERO")
_FALSE = ("FALSE", "False", "FALSCH", "FAUX", "FALSO")
_MISSING = ("", "NaN", "nan", "NA", "N/A", "#N/A")
_DECIMAL_COMMA = re.compile(r"-?\d+,\d+([eE][+-]?\d+)?")


def write_csv(path: Path, rows: Sequence[Row]) -> None:
    """With the first row's columns. Without a row, there is no file."""
    if rows:
        write_whole(path, csv_text(list(rows[0]), rows))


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


def read_rows(path: Path, varied: Iterable[str] = ()) -> Iterator[Row]:
    lines = read_cells(path, varied)
    columns = next(lines, [])
    for cells in lines:
        yield ({key: _value(key, cell) for key, cell in zip(columns, cells, strict=True)})


def read_cells(path: Path, varied: Iterable[str] = ()) -> Iterator[list[str]]:
    """The header, then each row, with decimal points.

    A last line without its end was cut short by a crash, and is passed over, unless its last
    column shows it to be whole: some editors save files so.
    """
    with reading(str(path)):
        text = text_of(path.read_bytes())
    ended = text[: max(text.rfind("\n"), text.rfind("\r")) + 1]
    if not ended.strip():
        return
    with naming(path):
        table = Table(ended, _is_heading)
        if _is_whole(table.headings, table.split(text[len(ended) :])):
            table = Table(text, _is_heading)
        ours = {name.lower(): name for name in (*ROW_COLUMNS, "draw", *varied)}
        yield [ours.get(name.lower(), name) for name in table.headings]
        needed = len(list(filter(None, table.headings)))
        for _, cells in table.rows_of(len(table.headings), needed=needed):
            yield [_with_a_point(table, cell) if "," in cell else cell for cell in cells]


def _is_heading(cells: list[str]) -> bool:
    return "algorithm" in map(str.lower, cells)


def _with_a_point(table: Table, cell: str) -> str:
    is_a_number = _DECIMAL_COMMA.fullmatch(cell) and table.number(cell) is not None
    return cell.replace(",", ".") if is_a_number else cell


def _is_whole(columns: list[str], cells: list[str]) -> bool:
    """A sweep writes the encoding last, and no part of an encoding's name is another's."""
    row = dict(zip(map(str.lower, columns), cells, strict=False))
    return len(cells) == len(columns) and row.get("encoding") in (*BYTES_PER_PRICE, OWN_ENCODING)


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
        return None if cell in _MISSING else json.loads(cell)
    except ValueError:
        return cell
