"""Rows whose cells may not lie in their own columns.

`rows` and `widths` are by index in the sheet. A row's width runs to its last number.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

from bench.reading.options import DecimalMark
from bench.reading.wording import lines
from designs.errors import InputError

_SPLIT_NUMBER = re.compile(r";0\d+(;|$)|;-0;|;-\d+;\d+;-?\d+;\d+$|;\d+;\d+;-\d+;\d+$")
"""In a row joined by semicolons: 05 or -0 as a cell, or two signed numbers in four cells."""
_USE_SEMICOLONS = (
    "If some of its commas are decimal marks or group thousands, separate the cells with "
    "semicolons."
)


def refuse_commas_in_numbers(
    rows: Mapping[int, Sequence[str]],
    widths: Mapping[int, int],
    titles: Mapping[int, str],
    decimal: DecimalMark,
) -> None:
    room = max(titles) + 1 if titles else min(map(len, rows.values()))
    longer = [index for index, width in widths.items() if width > room]
    usual = _commonest(widths)
    # One more cell in every row is a column without a title.
    if longer and (usual <= room or len(set(widths.values())) > 1 or usual >= 2 * room - 1):
        raise InputError(
            f"Line {longer[0] + 1} has more cells than the table has columns. {_USE_SEMICOLONS}"
        )
    if titles or decimal == "point" or any("." in cell for row in rows.values() for cell in row):
        return
    for index, row in rows.items():
        if _SPLIT_NUMBER.search(";".join(row)):
            raise InputError(
                f"Line {index + 1} seems to have numbers cut in two. {_USE_SEMICOLONS} "
                "If none do, use --decimal point."
            )


def misaligned_rows(
    rows: Mapping[int, Sequence[str]], widths: Mapping[int, int]
) -> tuple[list[int], tuple[str, ...]]:
    """The rows to leave out of a table that spaces separate, and the note that says so."""
    usual = _commonest(widths)
    odd = [index for index, row in rows.items() if widths[index] > usual or len(row) < usual]
    if not odd:
        return [], ()
    where = lines([index + 1 for index in odd])
    if len(odd) > max(2, len(rows) / 5):
        raise InputError(
            f"Most rows have {usual} values, but not {where}, and spaces do not show which is "
            "missing. Write - for a missing value, and no space inside a number."
        )
    note = f"Left out {where}: the other rows have {usual} values. Write - for a missing one."
    return odd, (note,)


def _commonest(widths: Mapping[int, int]) -> int:
    return Counter(widths.values()).most_common(1)[0][0]
