"""Finding a table's frequency columns."""

from dataclasses import replace

import numpy as np

from bench.reading.cells.units import HZ
from bench.reading.tables.headings import Heading
from bench.reading.tables.table import Column, Table
from designs.arrays import Floats
from designs.errors import InputError


def with_frequency(table: Table) -> Table:
    """With at least one frequency column, and a unit for each."""
    if not table.holding("frequency"):
        table = _from_period(table) or _guess_frequency(table)
    return table.updated(_with_unit(c) for c in table.holding("frequency") if not c.heading.unit)


def frequency_groups(table: Table) -> list[tuple[Column, list[list[Column]]]]:
    """Each distinct frequency column, with the columns that follow each of its copies."""
    axes = table.holding("frequency")
    others = [c for c in table.columns if c.heading.quantity not in ("frequency", "ignored")]
    axes = _one_for_each_table(axes, others)
    groups: list[tuple[Column, list[list[Column]]]] = []
    # Frequency comes first in each table, or last in each.
    last = bool(others) and others[-1].number < axes[-1].number
    for i, axis in enumerate(axes):
        before = axes[i - 1].number if i else 0
        after = axes[i + 1].number if i + 1 < len(axes) else np.inf
        low, high = (before, axis.number) if last else (axis.number if i else 0, after)
        members = [c for c in others if low < c.number < high]
        if groups and _is_copy(axis, groups[-1][0]):
            groups[-1][1].append(members)
        else:
            groups.append((axis, [members]))
    return groups


def _is_copy(column: Column, other: Column) -> bool:
    """Equal, but for a blank or two."""
    differences = column.raw - other.raw
    blanks = np.isfinite(column.raw) != np.isfinite(other.raw)
    return not np.nan_to_num(differences).any() and blanks.sum() <= len(differences) // 20


def _one_for_each_table(axes: list[Column], others: list[Column]) -> list[Column]:
    """Of neighbours, such as f and ω or f and log f, keep the plainest."""
    numbers = [column.number for column in others]
    rivals: dict[int, list[Column]] = {}
    for axis in axes:
        rivals.setdefault(int(np.searchsorted(numbers, axis.number)), []).append(axis)
    kept = [min(group, key=lambda c: c.heading.unit != HZ) for group in rivals.values()]
    # ω or log f may also stand further right, among the columns worked out from the rest.
    return [kept[0]] + [
        axis
        for axis in kept[1:]
        if axis.heading.unit == kept[0].heading.unit
        or not np.allclose(axis.values, kept[0].values, rtol=0.02, equal_nan=True)
    ]


def _from_period(table: Table) -> Table | None:
    periods = table.holding("period") or (table.holding("magnitude") and table.holding("time"))
    if not periods or not periods[0].heading.unit or periods[0].known.min() <= 0:
        return None
    period = periods[0]
    if period.heading.quantity == "time" and not period.title.startswith("T"):
        return None
    inverse = replace(period, numbers=replace(period.numbers, values=1 / period.values))
    note = f"Took the frequency as one over the period in {period.name}."
    return table.updated([inverse.read_as(Heading("frequency", HZ), note)])


def _guess_frequency(table: Table) -> Table:
    unknown = table.holding("unknown")
    counters = [c for c in unknown[:1] if _counts_rows(c, unknown[1:])]
    candidates = [c for c in unknown if c not in counters and c.known.min() >= 0]
    # Under a title that does not say frequency, only a sweep that never pauses is taken for one.
    candidates = [c for c in candidates if not c.title or len(set(c.known)) > 0.8 * len(c.known)]
    rising = [column for column in candidates if _share_rising(column) >= 0.7]
    wide = [column for column in rising if column.known.max() > 10 * column.known.min() > 0]
    widest = max(wide, key=lambda column: column.known.max(), default=None)
    first = next((c for c in candidates[:1] if c is unknown[len(counters)]), None)
    if first and (
        first in rising
        or _is_even(first.known)
        or widest is None
        or first.known.max() > widest.known.max()
    ):
        found = first
    elif widest:
        found = widest
    else:
        raise InputError(
            f"No column reads as frequency. The columns are {table.describe_columns()}. "
            "Name them, such as --columns frequency_hz,gain_db,phase_deg."
        )
    copies = [c for c in unknown if _is_copy(c, found)]
    return table.updated(
        [c.read_as(Heading("ignored")) for c in counters]
        + [c.read_as(Heading("frequency", guessed=True)) for c in copies]
    )


def _counts_rows(column: Column, others: list[Column]) -> bool:
    """1, 2, 3 may be kilohertz too, so a likelier frequency must follow it."""
    if len(others) < 2 or column.known[0] not in (0, 1) or len(column.known) < 3:
        return False
    following = others[0]
    likelier = following.known.min() > 0 and _share_rising(following) > 0.9
    counting = np.mean(np.diff(column.known) == 1) > 0.9
    return bool(
        counting and likelier and (following.known.max() > 100 or _is_even(following.known))
    )


def _share_rising(column: Column) -> float:
    return float(np.mean(np.diff(column.known) > 0)) if len(column.known) > 1 else 1.0


def _is_even(values: Floats, *, linear_only: bool = False) -> bool:
    """Whether the steps are equal, on a linear or a logarithmic scale."""
    scales = [values] if linear_only or values.min() <= 0 else [values, np.log(values)]
    return len(values) > 4 and any(
        np.ptp(np.diff(scale)) < 0.1 * abs(np.diff(scale).mean()) for scale in scales
    )


def _with_unit(column: Column) -> Column:
    number = column.number
    if (
        column.known.max() <= 9
        and len(column.known) > 15
        and _is_even(column.known, linear_only=True)
    ):
        raise InputError(
            f"{column.name} runs evenly from {column.known[0]:.4g} to {column.known[-1]:.4g} "
            f"and has no unit. Say what it is: --columns log10_frequency={number}, "
            f"frequency_khz={number} or frequency_hz={number}."
        )
    note = (
        f"Took {column.name} as frequency in hertz. "
        f"For another unit use, for example, --columns frequency_khz={number}."
    )
    return column.read_as(replace(column.heading, unit=HZ), note)
