"""A matrix as text, with the headings, labels and remarks around it set apart."""

import re
from pathlib import Path

import numpy as np

from beamhaul.inputs import limits
from beamhaul.inputs.formats.container import Container
from beamhaul.inputs.formats.tree import loaded, struct_of
from beamhaul.inputs.tables import Row, Table
from beamhaul.inputs.text import naming, read_unpacked, text_of
from protocol.errors import InputError

_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")


def is_text(head: bytes) -> bool:
    return not _CONTROL.search(text_of(head))


def read_table(path: Path) -> Container:
    content = read_unpacked(path, limits.TABLE_BYTES)
    with naming(path):
        table = Table(text_of(content, limits.TABLE_ROWS))
        rows = [Row(row.line, _without_remarks(table, row.cells)) for row in table.rows()]
        margin = min(next(n for n, cell in enumerate([*row.cells, "."]) if cell) for row in rows)
        notes, corner = [table.how], table.headings[margin:][:1] == [""]
        first, *below = (row.cells[margin:] for row in rows)
        has_a_count = below and _is_a_count(first[1:])
        if has_a_count and not (first[0] and table.number(first[0]) is not None):
            corner, rows = True, rows[1:]  # As pandas writes it, with a number for each column.
        elif _numbers_the(first, [cell for cells in below for cell in cells]):
            rows = rows[1:]
        if len(rows) < table.rows_read:
            notes.append("the first taken as headings")
        labels = ["".join(row.cells[margin : margin + 1]) for row in rows]
        others = [cell for row in rows for cell in row.cells[margin + 1 :]]
        are_words = all(label and table.number(label) is None for label in labels)
        are_numbered = (corner and all(map(str.isdecimal, labels))) or _numbers_the(labels, others)
        if others and (are_words or are_numbered):
            margin += 1
            notes.append(f"column {margin} taken as labels")
        values = np.array([_numbers(table, row, margin, rows[0]) for row in rows], complex)
        table.check_commas()
    array = loaded(values if values.imag.any() else values.real.copy())
    return Container(path.name, "a text table", struct_of({"array": array}), notes=tuple(notes))


def _without_remarks(table: Table, cells: list[str]) -> list[str]:
    while cells and (not cells[-1] or (cells[-1][0].isalpha() and table.number(cells[-1]) is None)):
        cells.pop()
    return cells


def _numbers(table: Table, row: Row, margin: int, first: Row) -> list[complex | None]:
    numbers = list(map(table.number, row.cells[margin:]))
    if None in numbers:
        cell = row.cells[column := margin + numbers.index(None)]
        problem = f"{cell!r:.40} is not a number" if cell else "empty; no path is 0"
        raise InputError(f", line {row.line}, column {column + 1}: {problem}")
    if len(row.cells) != len(first.cells):
        problem = f"has {len(row.cells)} columns, but line {first.line} has {len(first.cells)}"
        raise InputError(f": line {row.line} {problem}")
    return numbers


def _is_a_count(cells: list[str]) -> bool:
    counts = ([str(base + place) for place in range(len(cells))] for base in (0, 1))
    return bool(cells) and cells in counts


def _numbers_the(cells: list[str], others: list[str]) -> bool:
    """Whether `cells` run 0, 1, 2 or 1, 2, 3, and `others` are not whole numbers like them."""
    return len(cells) > 1 and _is_a_count(cells) and not all(map(str.isdecimal, others))
