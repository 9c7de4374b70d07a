"""Finding the tables on a sheet: under preambles, above footers, stacked and side by side."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from bench.reading import limits
from bench.reading.cells.numbers import EMPTY, NUMBER, TEXT, cell_kind
from bench.reading.cells.separators import SPACES
from bench.reading.cells.sheets import Sheet
from bench.reading.options import DecimalMark
from bench.reading.tables.columns import build_columns
from bench.reading.tables.header import find_header
from bench.reading.tables.headings import parse_heading
from bench.reading.tables.ragged_rows import misaligned_rows, refuse_commas_in_numbers
from bench.reading.tables.table import Table
from bench.reading.wording import lines as name_lines

Rows = Sequence[Sequence[str]]

_COMMENT = re.compile(r"[#%!;]|//")
_PREAMBLE_ROWS = 200


@dataclass
class _Block:
    rows: list[int]
    numeric: list[int]
    titles: dict[int, str]
    preamble: range
    labels: dict[int, str] = field(default_factory=dict)
    skipped: list[int] = field(default_factory=list)


def find_tables(sheet: Sheet, decimal: DecimalMark) -> list[Table]:
    tables = []
    shapes = _shapes(sheet.rows)
    for rows, strip_shapes in _strips(sheet.rows, shapes):
        if turned := _turned(rows, strip_shapes):
            rows, strip_shapes = turned, _shapes(turned)
        blocks = _blocks(rows, strip_shapes)
        longest = max((len(block.rows) for block in blocks), default=0)
        # A row or two of numbers beside a real table are settings or results.
        tables += [
            _table(sheet, rows, strip_shapes, block, decimal)
            for block in blocks
            if len(block.rows) >= min(3, longest)
        ]
    return tables


def _shapes(rows: Rows) -> list[str]:
    """For each row, one letter for each cell's kind."""
    return ["".join(map(cell_kind, row)).rstrip() for row in rows]


def _strips(rows: Rows, shapes: list[str]) -> Iterator[tuple[Rows, list[str]]]:
    """Cut at empty columns that have a frequency heading on either side."""
    used = {i for shape in set(shapes) for i, kind in enumerate(shape) if kind != EMPTY}
    starts = [i for i in sorted(used) if i - 1 not in used]
    cuts = []
    if len(starts) > 1:
        headed = {
            i
            for row, shape in itertools.islice(zip(rows, shapes, strict=True), _PREAMBLE_ROWS)
            for i, kind in enumerate(shape)
            if kind == TEXT and parse_heading(row[i]).quantity == "frequency"
        }
        cuts = sorted({max(start for start in starts if start <= i) for i in headed})[1:]
    if not cuts:
        yield rows, shapes
        return
    for start, stop in itertools.pairwise([0, *cuts, max(used) + 1]):
        yield [row[start:stop] for row in rows], [shape[start:stop].rstrip() for shape in shapes]


def _turned(rows: Rows, shapes: list[str]) -> Rows | None:
    """A table typed with the frequencies along a row, turned upright."""
    across = [i for i, shape in enumerate(shapes) if re.match(r" *t{1,2}[nm ]{4,}$", shape)]
    if len(across) < 2 or len(across) < sum(shape.count(NUMBER) > 1 for shape in shapes):
        return None
    names = [rows[i][shapes[i].index(TEXT)] for i in across[:20]]
    if all(parse_heading(name).quantity != "frequency" for name in names):
        return None
    return list(itertools.zip_longest(*(rows[i] for i in across), fillvalue=""))


def _stretches(rows: Rows, shapes: list[str]) -> Iterator[list[int]]:
    """Rows of numbers that no line of text interrupts."""
    stretch: list[int] = []
    for index, shape in enumerate(shapes):
        numbers = shape.count(NUMBER)
        if not numbers and TEXT not in shape:
            continue
        first = len(shape) - len(shape.lstrip())
        comment = shape[first] == TEXT and _COMMENT.match(rows[index][first])
        if not comment and (numbers > 1 or (stretch and shape[first] == NUMBER)):
            stretch.append(index)
        elif stretch:
            yield stretch
            stretch = []
    if stretch:
        yield stretch


def _blocks(rows: Rows, shapes: list[str]) -> list[_Block]:
    blocks: list[_Block] = []
    for stretch in _stretches(rows, shapes):
        numeric = _positions(shapes, stretch, NUMBER, share=0.5)
        stretch, footer = _trimmed(stretch, shapes, numeric)
        if not stretch:
            continue
        last = blocks[-1] if blocks else None
        above = range(last.rows[-1] + 1 if last else 0, stretch[0])
        filled = _positions(shapes, stretch, NUMBER + TEXT, share=0.5)
        header = find_header(rows, above, filled, numeric)
        if last and header and not header.has_axis and sum(map(bool, rows[header.first_row])) == 1:
            header = None  # A remark that happens to split into as many pieces.
        if last and (header.titles == last.titles if header else _continues(last, numeric)):
            block = last
        else:
            top = header.first_row if header else stretch[0]
            preamble = range(max(0, top - _PREAMBLE_ROWS), top)
            block = _Block([], numeric, header.titles if header else {}, preamble)
            blocks.append(block)
            limits.check_limit(len(blocks), limits.MAX_TRACES, "tables or more")
        block.labels[len(block.rows)] = _label(rows, above, header.first_row if header else None)
        slips = header.skipped_rows if header else _nearly_rows(shapes, above[-1:], numeric)
        block.skipped += [*slips, *footer]
        block.rows += stretch
    return blocks


def _nearly_rows(shapes: list[str], rows: range, numeric: list[int]) -> list[int]:
    """Those that would belong to the table but for one cell."""
    return [i for i in rows if sum(shapes[i][j : j + 1] != NUMBER for j in numeric) == 1]


def _continues(block: _Block, numeric: list[int]) -> bool:
    return numeric[0] == block.numeric[0] and set(numeric) <= set(block.numeric)


def _positions(shapes: list[str], stretch: list[int], kinds: str, share: float) -> list[int]:
    """The columns where at least this share of the rows, and at least one, has these kinds."""
    counts: Counter[int] = Counter()
    for shape, times in Counter(shapes[index] for index in stretch).items():
        counts.update({i: times for i, kind in enumerate(shape) if kind in kinds})
    return sorted(i for i, count in counts.items() if count >= share * len(stretch))


def _trimmed(
    stretch: list[int], shapes: list[str], numeric: list[int]
) -> tuple[list[int], list[int]]:
    """Without headings and settings that hold numbers, and apart from totals at the foot."""
    if not numeric or (len(stretch) <= 2 and all(shapes[i].lstrip()[0] == TEXT for i in stretch)):
        return [], []
    rows = list(itertools.dropwhile(lambda i: shapes[i][numeric[0] :][:1] == TEXT, stretch))
    labelled = [i for i in rows if TEXT in shapes[i][: numeric[0] + 1]]
    footer = labelled if labelled == rows[-len(labelled) :] and len(labelled) < len(rows) else []
    return rows[: len(rows) - len(footer)], footer


def _label(rows: Rows, above: range, header_row: int | None) -> str:
    """The line of text that introduces a stretch, such as "Step Information: R=1K"."""
    for index in reversed(above[-4:]):
        cells = list(filter(None, rows[index]))
        in_header = header_row is not None and (
            index == header_row or (index > header_row and len(cells) > 1)
        )
        if not in_header and any(map(str.isalpha, "".join(cells))):
            return " ".join(cells)
    return ""


def _table(
    sheet: Sheet, rows: Rows, shapes: list[str], block: _Block, decimal: DecimalMark
) -> Table:
    body = {i: rows[i] for i in block.rows}
    widths = {i: len(shapes[i].rstrip(TEXT + EMPTY)) for i in block.rows}
    notes: tuple[str, ...] = ()
    if sheet.separator == ",":
        refuse_commas_in_numbers(body, widths, block.titles, decimal)
    elif sheet.separator == SPACES:
        odd, notes = misaligned_rows(body, widths)
        body |= dict.fromkeys(odd, ())
    kept = [i for i in block.rows if body[i]]
    if block.skipped:
        notes += (f"Skipped {name_lines([i + 1 for i in block.skipped])}, outside the table.",)
    positions = sorted({*_positions(shapes, kept, NUMBER + TEXT, share=0), *block.titles})
    lines = [i + 1 for i in block.rows]
    columns = build_columns(
        [
            (block.titles.get(i, ""), [row[i] if i < len(row) else "" for row in body.values()])
            for i in positions
        ],
        lines,
        decimal,
        sheet.separator,
    )
    # Settings may sit in the header's own rows, as Rigol's sample interval does.
    preamble = rows[block.preamble.start : block.rows[0]][: 2 * _PREAMBLE_ROWS]
    return Table(columns, lines, sheet.name, preamble, block.labels, sheet.notes + notes)
