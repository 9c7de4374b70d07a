"""A block's cells as columns of numbers, with the doubts about each."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bench.reading.cells import numbers as cell
from bench.reading.cells.numbers import Numbers, groups_thousands, parse_numbers
from bench.reading.cells.units import DB, DEGREE, RATIO, Unit
from bench.reading.options import DecimalMark
from bench.reading.tables.headings import UNIT_KINDS, Heading, parse_heading
from bench.reading.tables.table import Column
from bench.reading.wording import lines as name_lines
from bench.reading.wording import quoted

_Titled = tuple[str, Sequence[str]]

_ANY_PAIR = re.compile(r"\(?([^,]+), ?([^,]+?)\)?")


def build_columns(
    titled: Sequence[_Titled],
    lines: Sequence[int],
    decimal: DecimalMark,
    separator: str,
) -> tuple[Column, ...]:
    parts = [
        part for title, cells in _with_unit_cells(titled) for part in _split_pairs(title, cells)
    ]
    parsed = [parse_numbers(cells) for _, _, cells in parts]
    marks = frozenset().union(*(numbers.decimal_marks for numbers in parsed))
    columns = []
    for number, ((title, heading, cells), numbers) in enumerate(zip(parts, parsed, strict=True), 1):
        column = Column(number, title, _with_cell_unit(heading, numbers.unit), cells, numbers)
        for mark in numbers.doubtful:
            # A workbook's numbers are written here, with a decimal point.
            if mark == "," or separator not in ("", ",") or (separator and decimal == "comma"):
                column = _settle_mark(column, mark, marks, decimal, lines, separator)
        columns.append(_with_unreadable(column, lines))
    return tuple(columns)


def _with_unit_cells(titled: Sequence[_Titled]) -> Iterator[_Titled]:
    """A column of units alone, such as Hz and kHz, belongs to the numbers on its left."""
    for (title, cells), (_, right) in itertools.pairwise([*titled, ("", ())]):
        filled = set(right) - {""}
        if filled and filled != {"x"} and all(map(cell.is_suffix, filled)):
            cells = [
                text and f"{text} {unit}".strip() for text, unit in zip(cells, right, strict=True)
            ]
        yield title, cells


def _split_pairs(title: str, cells: Sequence[str]) -> Iterator[tuple[str, Heading, Sequence[str]]]:
    """Simulators write a complex value in one cell; it becomes two columns."""
    heading = parse_heading(title)
    sample = cells[:: len(cells) // 8 + 1]
    patterns = cell.POLAR, cell.CARTESIAN, cell.COMPLEX
    found = next((p for p in patterns if any(len(c) < 80 and p.fullmatch(c) for c in sample)), None)
    if found is None:
        yield title, heading, cells
        return
    pattern = _ANY_PAIR if found is cell.CARTESIAN else found
    pairs = [m.groups() if (m := pattern.fullmatch(text[:80])) else (text, "") for text in cells]
    first, second = ([pair[i].replace(" ", "") for pair in pairs] for i in (0, 1))
    if heading.quantity == "ignored":
        yield from ((title, heading, first), (title, heading, second))
    elif found is cell.POLAR:
        both = replace(heading, channel=title or str(id(cells)))
        yield title, replace(both, quantity="magnitude", unit=DB), first
        yield title, replace(both, quantity="phase", unit=DEGREE), second
    else:
        both = replace(heading, channel=title or str(id(cells)), unit=RATIO)
        yield title, replace(both, quantity="real"), first
        yield title, replace(both, quantity="imaginary"), second


def _with_cell_unit(heading: Heading, unit: Unit | None) -> Heading:
    if unit is None or (heading.unit and heading.unit.kind in (unit.kind, "log_hz")):
        return heading
    if heading.quantity == "unknown":
        quantity = next(name for name, kinds in UNIT_KINDS.items() if unit.kind in kinds)
        heading = replace(heading, quantity=quantity)
    if heading.quantity == "phase" and unit.kind == "s":
        heading = replace(heading, quantity="delay")
    if unit.kind not in UNIT_KINDS.get(heading.quantity, ()):
        return heading
    absolute = unit.kind in ("v", "dbv") or bool(heading.side)
    return replace(heading, unit=unit, absolute=absolute)


def _settle_mark(
    column: Column,
    mark: str,
    marks: frozenset[str],
    decimal: DecimalMark,
    lines: Sequence[int],
    separator: str,
) -> Column:
    grouped = replace(column, numbers=column.numbers.grouped(mark))
    name, other = ("point", "comma") if mark == "." else ("comma", "point")
    if decimal != "auto":
        return column if decimal == name else grouped
    first = column.numbers.doubtful[mark][0]
    example = f"{name} in {quoted(column.cells[first])} on line {lines[first]}"
    verdict = groups_thousands(column.numbers, mark, marks)
    if verdict:
        note = f"Took the {example} to group thousands. If it is decimal, use --decimal {name}."
        return grouped.read_as(column.heading, note)
    if verdict is not None:
        return column
    # Semicolons come from the countries where a point groups thousands.
    if mark == "." and separator != ";":
        note = f"Took the {example} as decimal. If it groups thousands, use --decimal {other}."
        return column.read_as(column.heading, note)
    problem = (
        f"The {example} could be a decimal mark or could group thousands. "
        "Say which is the decimal mark: --decimal comma or --decimal point."
    )
    return replace(column, problem=problem)


def _with_unreadable(column: Column, lines: Sequence[int]) -> Column:
    numbers: Numbers = column.numbers
    if not numbers.unreadable:
        return column
    first = numbers.unreadable[0]
    example = f"{quoted(column.cells[first])} under {column.name}"
    if len(numbers.unreadable) > max(2, np.isfinite(numbers.values).sum() / 10):
        problem = (
            f"Line {lines[first]}: {example} is not a number, nor are "
            f"{len(numbers.unreadable) - 1} more cells there. Write them like -12.5."
        )
        return replace(column, problem=problem)
    where = name_lines([lines[index] for index in numbers.unreadable])
    return column.read_as(column.heading, f"Left out what is not a number on {where}: {example}.")
