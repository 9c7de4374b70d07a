"""Slips in typed tables: numbers that contradict their heading, or change unit part-way.

What the user has named with --columns, or a known program has written, is not questioned.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bench.reading import physics
from bench.reading.cells.units import DB, RADIAN, RATIO, VOLT, Unit
from bench.reading.physics import decibels, either_sign_misfit
from bench.reading.sweeps.missing_units import level_db, partner
from bench.reading.tables.table import Column
from designs.arrays import Floats
from designs.errors import InputError

_POOR_FIT, _CLOSE_FIT = 0.5, 0.2
_MOST_VOLTS = 50
_UNLIKELY_GAIN = 100
_MILLIVOLT, _PERCENT = Unit("v", 1e-3), Unit("ratio", 1e-2)


def refuse_changing_prefix(frequency: Column, lines: Sequence[int]) -> None:
    """200, 500, 1, 2, 5: the typist went over to kilohertz."""
    rows = np.flatnonzero(frequency.values > 0)
    values = frequency.values[rows]
    if frequency.confirmed or len(values) < 4:
        return
    values, rows = (values, rows) if np.median(np.diff(values)) >= 0 else (values[::-1], rows[::-1])
    step = 1e3 * values[1:] / values[:-1]
    # A sweep that starts over goes back no further than it began.
    drops = np.flatnonzero((step > 1) & (step < 10.5) & (values[1:] < 0.9 * values[0]))
    if len(drops) and (values[drops[0] + 1 :] < 1e3).all():
        before, after = rows[drops[0]], rows[drops[0] + 1]
        raise InputError(
            f"{frequency.name} goes from {frequency.cells[before]} to {frequency.cells[after]} on "
            f"line {lines[after]}, as if its unit changed. Give each cell its prefix, as in 2.2k; "
            f"or, if all are hertz, use --columns frequency_hz={frequency.number}."
        )


def reconciled(frequency_hz: Floats, columns: Sequence[Column]) -> list[Column]:
    """The columns, mended where only one reading is possible. Refuses where there are two."""
    levels = [c for c in columns if c.heading.quantity == "magnitude" and _is_linear_level(c)]
    mended = []
    for column in columns:
        if column.confirmed:
            pass
        elif column in levels:
            column = _checked_level(column, levels)
        elif column.heading.quantity == "magnitude" and not column.heading.absolute:
            column = _checked_gain(frequency_hz, column)
        mended.append(column)
    for phase in [column for column in mended if column.heading.quantity == "phase"][:4]:
        if gain := partner(phase, mended, "magnitude"):
            _refuse_mismatch(frequency_hz, gain, phase)
    return mended


def _is_linear_level(column: Column) -> bool:
    unit = column.heading.unit
    return column.heading.absolute and unit is not None and unit.kind in ("v", "ratio")


def _checked_level(column: Column, levels: Sequence[Column]) -> Column:
    """Millivolts that are not marked as such would put the gain out by 60 dB."""
    volts = np.abs(column.values[np.isfinite(column.values) & (column.values != 0)])
    if not len(volts):
        return column
    role = "vin" if column.heading.side == "input" else "vout"
    as_volts = f"--columns {role}_v={column.number}"
    higher, lower = np.maximum(volts[1:], volts[:-1]), np.minimum(volts[1:], volts[:-1])
    if ((higher > _MOST_VOLTS) & (higher > 200 * lower) & (lower > 0.3)).any():
        raise InputError(
            f"{column.name} seems to mix volts and millivolts. Give each cell its prefix, as in "
            f"850m; or, if all are volts, use {as_volts}."
        )
    others = [np.nanmax(np.abs(level.values)) for level in levels if level is not column]
    lone_output = not others and column.heading.side == "output"
    if volts.max() <= _UNLIKELY_GAIN * min(others, default=1 if lone_output else np.inf):
        return column
    bare = column.heading.unit == RATIO
    if volts.max() > _MOST_VOLTS and not bare:
        raise InputError(
            f"{column.name} reaches {volts.max():.4g} V. Confirm that with {as_volts}, or use "
            f"--columns {role}_mv={column.number}."
        )
    if volts.max() > _MOST_VOLTS:
        note = f"Took {column.name} as millivolts, by its size. If it is volts, use {as_volts}."
        return column.read_as(replace(column.heading, unit=_MILLIVOLT), note)
    if bare and any(level.heading.unit not in (RATIO, VOLT) for level in levels):
        note = f"Took {column.name} as volts. If not, use --columns {role}_mv={column.number}."
        return column.read_as(column.heading, note)
    return column


def _checked_gain(frequency_hz: Floats, column: Column) -> Column:
    heading, known, number = column.heading, column.known, column.number
    if heading.unit == RATIO and np.mean(known < 0) > 0.3:
        raise InputError(
            f"{column.name} is a linear ratio by its heading, but has negative values. Use "
            f"--columns gain_db={number} if it is in dB, or --columns ratio={number} to drop the "
            "signs."
        )
    if heading.unit == _PERCENT and known.max() < 5 and not column.numbers.has_unit.any():
        note = (
            f"Took {column.name} as a ratio that a spreadsheet shows in percent. "
            f"If it is percent, use --columns gain_percent={number}."
        )
        return column.read_as(replace(heading, unit=RATIO), note)
    if heading.unit == DB and 0 < 5 * known.min() < known.max() < 1.5:
        note = (
            f"{column.name} stays between 0 and {known.max():.2g}, as a ratio would; it was read "
            f"as dB. If it is a ratio, use --columns ratio={number}."
        )
        return column.read_as(heading, note)
    if heading.inverted and physics.looks_upside_down(frequency_hz, level_db(column)):
        role = "attenuation_db" if heading.unit == DB else "vin/vout"
        note = (
            f"Took {column.name} as a gain, since it is lowest in the stop band. "
            f"If not, use --columns {role}={number}."
        )
        return column.read_as(replace(heading, inverted=False), note)
    return column


def _refuse_mismatch(frequency_hz: Floats, gain: Column, phase: Column) -> None:
    """Gain and phase that disagree as headed, but obey Bode's relation in another reading."""
    if gain.confirmed or phase.confirmed or gain.heading.guessed or phase.heading.guessed:
        return
    if either_sign_misfit(frequency_hz, level_db(gain), phase.values) < _POOR_FIT:
        return
    for roles, gain_db, phase_deg in _other_readings(gain, phase):
        if either_sign_misfit(frequency_hz, gain_db, phase_deg) < _CLOSE_FIT:
            unit = "rad" if phase.heading.unit == RADIAN else "deg"
            raise InputError(
                f"{gain.name} and {phase.name} do not fit each other as headed, but do with "
                f"--columns {roles}. Give that, or --columns phase_{unit}={phase.number} to read "
                "them as headed."
            )


def _other_readings(gain: Column, phase: Column) -> Iterator[tuple[str, Floats, Floats]]:
    if phase.heading.unit == RADIAN:
        yield f"phase_deg={phase.number}", level_db(gain), phase.raw
    elif np.abs(phase.known).max() < physics.LARGEST_RADIANS:
        yield f"phase_rad={phase.number}", level_db(gain), np.degrees(phase.raw)
    if gain.heading.absolute:
        return
    if gain.heading.unit == RATIO:
        yield f"gain_db={gain.number}", gain.raw, phase.values
    elif gain.known.min() >= 0:
        yield f"ratio={gain.number}", decibels(gain.raw), phase.values
    yield f"gain_db={phase.number},phase_deg={gain.number}", phase.raw, gain.raw
