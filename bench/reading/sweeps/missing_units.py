"""Units that a heading leaves out, and phase that is given as a delay."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bench.reading import physics
from bench.reading.cells.units import DB, DEGREE, RADIAN, RATIO, Unit
from bench.reading.physics import GOOD_FIT, LARGEST_RADIANS, decibels, either_sign_misfit, spread
from bench.reading.tables.headings import Heading
from bench.reading.tables.table import Column
from designs.arrays import Floats
from designs.errors import InputError

_LOGARITHM = re.compile(r"^\W*(log(10)?|lg)\b(?!.*mag)", re.IGNORECASE)


def with_units(frequency_hz: Floats, columns: Sequence[Column]) -> list[Column]:
    columns = _delay_as_phase(frequency_hz, [column for column in columns if len(column.known)])
    columns = [
        _with_gain_unit(frequency_hz, c, columns) if _lacks_unit(c, "magnitude") else c
        for c in columns
    ]
    return [
        _with_phase_unit(frequency_hz, c, columns) if _lacks_unit(c, "phase") else c
        for c in columns
    ]


def level_db(column: Column) -> Floats:
    unit = column.heading.unit
    values = column.values if unit and unit.kind in ("db", "dbv") else decibels(column.values)
    return -values if column.heading.inverted else values


def _lacks_unit(column: Column, quantity: str) -> bool:
    return column.heading.quantity == quantity and column.heading.unit is None


def partner(column: Column, columns: Sequence[Column], quantity: str) -> Column | None:
    """The phase that goes with a gain, or the gain with a phase."""
    return min(
        (c for c in columns if c.heading.quantity == quantity and c.heading.side != "input"),
        key=lambda c: (
            c.heading.channel != column.heading.channel,
            c.heading.absolute and -spread(level_db(c)),
            abs(c.number - column.number - (0.1 if quantity == "phase" else -0.1)),
        ),
        default=None,
    )


def _with_gain_unit(frequency_hz: Floats, column: Column, columns: Sequence[Column]) -> Column:
    def read_as(unit: Unit, why: str = "") -> Column:
        said, other = ("dB", "ratio") if unit == DB else ("a linear ratio", "gain_db")
        note = (
            f"Took {column.name} as {said}: {why}. If not, use --columns {other}={column.number}."
        )
        heading = column.heading
        # A level in dB with nothing to refer it to is a gain.
        absolute = heading.absolute and (unit != DB or bool(heading.side or heading.channel))
        heading = replace(heading, unit=unit, absolute=absolute)
        return column.read_as(heading, note) if why else column.read_as(heading)

    known = column.known
    if column.heading.absolute:
        levels = [c for c in columns if c.heading.absolute and _lacks_unit(c, "magnitude")]
        # One stray minus sign is a slip or noise.
        if not any(np.mean(level.known < 0) > 0.1 for level in levels):
            return read_as(RATIO)
        return read_as(DB, "the levels have negative values")
    if _LOGARITHM.search(column.title) and np.abs(known).max() < 8:
        note = (
            f"Took {column.name} as the logarithm of the gain. "
            f"If it is in dB, use --columns gain_db={column.number}."
        )
        return column.read_as(replace(column.heading, unit=Unit("db", 20)), note)
    for other_db in _other_gains(column, columns):
        for unit, gain_db in (DB, column.raw), (RATIO, decibels(column.raw)):
            if spread(other_db) > 1 and physics.same_curve(other_db, gain_db):
                return read_as(unit)
    if known.min() < 0:
        return read_as(DB, "it has negative values")
    sign = -1 if column.heading.inverted else 1
    if phase := partner(column, columns, "phase"):
        as_db, as_ratio = (
            min(either_sign_misfit(frequency_hz, sign * gain, deg) for deg in _in_degrees(phase))
            for gain in (column.raw, decibels(column.raw))
        )
        if min(as_db, as_ratio) < min(GOOD_FIT, 0.6 * max(as_db, as_ratio)):
            return read_as(DB if as_db < as_ratio else RATIO, "its slope then matches the phase")
    if column.heading.inverted:
        return read_as(DB, "attenuation usually is")
    # Gain in dB passes through zero; a ratio only draws near it.
    if known.max() <= 3 or known.max() > 150 or np.mean(known < 1) > 0.1 or column.heading.quotient:
        return read_as(RATIO, "it has no negative values")
    if physics.looks_like_db(frequency_hz, column.raw):
        return read_as(DB, "it falls in a straight line")
    raise InputError(
        f"{column.name} ({known.min():.4g} to {known.max():.4g}) could be in dB or a linear ratio. "
        f"Use --columns gain_db={column.number} or --columns ratio={column.number}."
    )


def _other_gains(column: Column, columns: Sequence[Column]) -> list[Floats]:
    """The gains that the table's other columns state or imply."""
    others = [c for c in columns if c is not column and c.heading.quantity == "magnitude"]
    inputs = [level_db(c) for c in others if c.heading.side == "input"]
    outputs = [level_db(c) for c in others if c.heading.side == "output"]
    ratios = [c for c in others if not c.heading.absolute]
    stated = [level_db(c) for c in ratios if c.heading.unit or c.known.min() >= 0]
    stated += [c.raw for c in ratios if not c.heading.unit and c.known.min() < 0]
    if column.known.min() >= 0:
        # Two bare positive columns that are equal prove nothing.
        stated = [gain for gain in stated if not np.array_equal(gain, decibels(column.raw))]
    return stated[:8] + [output - source for output in outputs[:2] for source in inputs[:2]]


def _in_degrees(phase: Column) -> list[Floats]:
    """The readings that the phase allows: as labelled, or degrees and perhaps radians."""
    if phase.heading.unit or np.abs(phase.known).max() > LARGEST_RADIANS:
        return [phase.values]
    return [phase.values, np.degrees(phase.values)]


def _with_phase_unit(frequency_hz: Floats, column: Column, columns: Sequence[Column]) -> Column:
    readings = _in_degrees(column)
    if len(readings) == 1 or not column.known.any():
        return column.read_as(replace(column.heading, unit=DEGREE))
    # Without a gain to go by: a swing of a right angle that stays within a turn.
    radians = np.ptp(column.known) > 1.3 and np.abs(column.known).max() <= math.tau
    radians = radians and bool((column.known % 1).any())
    why = "by its size alone"
    if gain := partner(column, columns, "magnitude"):
        as_deg, as_rad = (either_sign_misfit(frequency_hz, level_db(gain), r) for r in readings)
        if min(as_deg, as_rad) < 0.7 * max(as_deg, as_rad) and spread(level_db(gain)) > 1:
            radians, why = as_rad < as_deg, "as it then matches the gain's slope"
    said, other = ("radians", "phase_deg") if radians else ("degrees", "phase_rad")
    note = f"Took {column.name} as {said}, {why}. If not, use --columns {other}={column.number}."
    return column.read_as(replace(column.heading, unit=RADIAN if radians else DEGREE), note)


def _delay_as_phase(frequency_hz: Floats, columns: list[Column]) -> list[Column]:
    """The lag is 360° times the delay over the period."""
    if any(column.heading.quantity == "phase" for column in columns):
        return columns
    times = [c for c in columns if c.heading.quantity in ("delay", "period", "time")]
    period = next((c for c in times if _is_period(c, frequency_hz)), None)
    for delay in sorted(times, key=lambda column: column.heading.quantity != "delay"):
        if delay is period or delay.heading.quantity == "period":
            continue
        by_period = period is not None and bool(period.heading.unit) == bool(delay.heading.unit)
        turns = delay.values * frequency_hz
        if period and by_period:
            turns = delay.values / np.where(period.values > 0, period.values, np.nan)
        elif delay.heading.unit is None and delay.heading.quantity == "delay":
            raise InputError(
                f"{delay.name} has no unit. Give it: --columns delay_us={delay.number}."
            )
        if not np.isfinite(turns).any() or np.nanmax(np.abs(turns)) > 3:
            if delay.heading.quantity != "delay":
                continue  # A time stamp.
            raise InputError(
                f"The delay in {delay.name} is many periods long. Check its unit and the "
                f"frequency's; or leave it out with --columns skip={delay.number}."
            )
        over = (
            f" over the period in {period.name}" if period and by_period else " times the frequency"
        )
        note = f"Took the phase as a lag of 360° times the delay in {delay.name}{over}."
        numbers = replace(delay.numbers, values=-360 * turns)
        phase = replace(delay, numbers=numbers).read_as(Heading("phase", DEGREE), note)
        return [phase if column is delay else column for column in columns if column is not period]
    return columns


def _is_period(column: Column, frequency_hz: Floats) -> bool:
    cycles = (column.values * frequency_hz)[column.values * frequency_hz > 0]
    if column.heading.quantity == "period" or not len(cycles):
        return column.heading.quantity == "period"
    decades = np.log10(cycles)
    # With no unit, it may be in milliseconds or microseconds.
    offset = 0 if column.heading.unit else 3 * np.round(np.median(decades) / 3)
    return bool(np.percentile(np.abs(decades - offset), 80) < 0.04)
