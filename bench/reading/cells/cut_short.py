"""Noticing a last line that a failed copy or a full disk has cut short."""

import re
from collections.abc import Sequence
from dataclasses import replace

from bench.reading.cells.numbers import NUMBER, cell_kind
from bench.reading.cells.sheets import Sheet

_ROWS_COMPARED = 6
_NUMBER = re.compile(r"([+-]?\d+)(?:[.,](\d*))?(e[+-]?\d*)?", re.IGNORECASE)


def without_cut_line(sheet: Sheet) -> Sheet:
    """Many whole files lack the last line break, so the row must also be unlike those above."""
    rows = [row for row in sheet.rows[-3 * _ROWS_COMPARED :] if row][-_ROWS_COMPARED - 1 :]
    if not sheet.ends_in_mid_line or len(rows) <= _ROWS_COMPARED:
        return sheet
    *above, last = rows
    if any(NUMBER not in map(cell_kind, row) for row in above):
        return sheet
    fewer_cells = len(last) < min(map(len, above)) and cell_kind(last[0]) == NUMBER
    place = len(last) - 1
    cells = [row[place] if place < len(row) else "" for row in rows]
    if not fewer_cells and not _lost_digits(cells):
        return sheet
    note = (
        f"Left out line {len(sheet.rows)}, which seems to be cut short. "
        "If it is whole, end it with a line break."
    )
    return replace(sheet, rows=sheet.rows[:-1], notes=(*sheet.notes, note))


def _lost_digits(cells: Sequence[str]) -> bool:
    """Whether the last cell lacks the exponent of the others, or their decimals and their trend."""
    *above, last = numbers = [_NUMBER.findall(cell) for cell in cells]
    if not all(numbers):
        return False
    if len(last) < min(map(len, above)):
        return True
    if len(last[-1][2]) < min(len(found[-1][2]) for found in above):
        return len({len(found[-1][2]) for found in above}) == 1
    if last[-1][2] or len(last[-1][1]) >= min(3, *(len(found[-1][1]) for found in above)):
        return False
    older, old, new = (float(f"{found[-1][0]}.{found[-1][1]}0") for found in numbers[-3:])
    return abs(new) < abs(old) / 2 and abs(new - old) > 2 * abs(old - older)
