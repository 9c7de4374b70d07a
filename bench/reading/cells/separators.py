"""Finding a text file's separator, and splitting its lines at it."""

import csv
import re
from collections import Counter
from collections.abc import Sequence

from bench.reading.cells.numbers import NUMBER, TEXT, cell_kind, count_numbers, is_suffix

SPACES = " "
"""As a separator: any run of spaces and tabs."""

# In order of preference. The comma comes last since it is also a decimal mark.
_FOR_NUMBERS = ("\t", ";", "|", "&", "，", "；", SPACES, ",")
_FOR_TEXT = ("\t", ";", ",", "|")
_SAMPLE_LINES = 120
_WORD = re.compile(r'"[^"]*"|[^ \t]+')
_LATEX_ROW_END = re.compile(r"\\\\.*|\\hline|\$")


def number_separator(lines: Sequence[str]) -> str:
    """The separator that makes most lines into rows of numbers."""
    sample = _sample(lines)
    best = max(_FOR_NUMBERS, key=lambda separator: _score(sample, separator))
    return SPACES if best == "\t" and _padded_with_tabs(sample) else best


def text_separator(lines: Sequence[str]) -> str:
    """The separator that gives most lines the same number of cells."""
    sample = _sample(lines)

    def agreeing(separator: str) -> int:
        widths = Counter(len(_split_line(line, separator)) for line in sample)
        return max((count for width, count in widths.items() if width > 1), default=0)

    return max(_FOR_TEXT, key=agreeing)


def split_lines(lines: Sequence[str], separator: str) -> list[list[str]]:
    """One row of trimmed cells for each line, so that messages can name lines."""
    if separator not in (SPACES, "&"):
        rows: list[list[str]] = []
        reader = csv.reader(
            (f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True, strict=True
        )
        try:
            for cells in reader:
                rows.append([cell.strip() for cell in cells])
                while len(rows) < reader.line_num:
                    rows.append([])
        except csv.Error:
            pass  # A stray quote must not swallow the lines after it.
        else:
            return rows
    return [_split_line(line, separator) for line in lines]


def _split_line(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return _split_at_spaces(line)
    if separator == "&":
        line = _LATEX_ROW_END.sub("", line)
    cells = line.split(separator)
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _split_at_spaces(line: str) -> list[str]:
    cells: list[str] = []
    for word in _WORD.findall(line):
        if cells and not word[-1].isdigit() and cells[-1][-1:].isdigit() and is_suffix(word):
            cells[-1] += word
        else:
            cells.append(word.strip('"'))
    if cells and cell_kind(cells[0]) == TEXT and 2 * count_numbers(cells) <= len(cells):
        # Headings hold spaces of their own; they are split once the columns are known.
        return [line.strip()]
    return cells


def _sample(lines: Sequence[str]) -> list[str]:
    filled = [line for line in lines if line and not line.isspace()]
    return [line[:4000] for line in filled[:: len(filled) // _SAMPLE_LINES + 1]]


def _score(sample: Sequence[str], separator: str) -> int:
    score = 0.0
    for line in sample:
        if separator == SPACES or separator in line:
            kinds = [cell_kind(cell) for cell in _split_line(line, separator)]
            numbers = kinds.count(NUMBER)
            if numbers >= 2:
                # A remark beside the numbers is no fault; numbers left unsplit are.
                unsplit = sum(
                    kind == TEXT and sum(map(str.isalpha, cell)) < sum(map(str.isdigit, cell))
                    for kind, cell in zip(kinds, _split_line(line, separator), strict=True)
                )
                score += numbers / (numbers + unsplit)
    # Spaces split preambles and remarks too, so they must win clearly against real separators.
    return round(score * (90 if separator == SPACES else 100))


def _padded_with_tabs(sample: Sequence[str]) -> bool:
    """Typed tables line their columns up with one tab here and two there."""
    rows = [_split_line(line.rstrip(), "\t") for line in sample]
    rows = [row for row in rows if count_numbers(row) >= 2]
    filled = {sum(map(bool, row)) for row in rows}
    return len(filled) == 1 and len({len(row) for row in rows}) > 1
