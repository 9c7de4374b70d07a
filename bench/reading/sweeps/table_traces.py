"""From one table to its traces."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bench.reading import limits, response_table
from bench.reading.cells.units import fold
from bench.reading.channels import Channel
from bench.reading.options import ReadingOptions
from bench.reading.sweeps.frequency import find_runs, frequency_groups, with_frequency
from bench.reading.sweeps.gathering import gather_gains
from bench.reading.sweeps.guessing import guess_columns
from bench.reading.sweeps.missing_units import with_units
from bench.reading.tables.table import Column, Table
from bench.reading.traces import TRACE_COLUMN, Trace
from bench.reading.wording import lines, listed
from bench.response import Response
from designs.arrays import Floats
from designs.errors import InputError


def sweep_traces(table: Table, options: ReadingOptions) -> list[Trace]:
    limits.check_limit(len(table.lines), limits.MAX_POINTS, "points")
    named = {"_".join(fold(column.title).split()): column for column in table.columns}
    ours = len(named) == len(table.columns) and named.keys() >= set(response_table.REQUIRED)
    if ours and options.columns is None:
        return _stored_traces(table, named)
    table = with_frequency(table)
    groups = frequency_groups(table)
    traces: list[Trace] = []
    for axis, parts in groups:
        columns = _explained(table, axis, parts)
        gains = gather_gains(table, with_units(axis.values, columns), options)
        runs = _numbered_runs(table) or find_runs(axis.values, table.labels)
        limits.check_limit(len(traces) + len(gains) * len(runs), limits.MAX_TRACES, "traces")
        for gain in gains:
            gain = replace(
                gain, notes=(*table.notes, *axis.notes, *gain.notes, *_unused(columns, gain))
            )
            for number, (label, rows) in enumerate(runs, 1):
                run = label or f"run {number}" * (len(runs) > 1)
                response = _response(axis, gain, np.arange(len(table.lines))[rows], table.lines)
                if len(response):
                    numbered = gain.number if len(runs) == len(groups) == 1 else 0
                    names = (table.name, run, gain.title)
                    traces.append(Trace(names, numbered, response, table.signed_phase))
    if not traces:
        raise _unexplained(table)
    return traces


def _explained(table: Table, axis: Column, parts: list[list[Column]]) -> list[Column]:
    if all(len(part) <= 1 for part in parts):
        parts = [[column for part in parts for column in part]]
    guesses = [
        guess_columns(axis, part, f"part{i}" * (len(parts) > 1)) for i, part in enumerate(parts)
    ]
    if not any(guesses):
        raise _unexplained(table)
    return [c for guess, part in zip(guesses, parts, strict=True) for c in guess or part]


def _unexplained(table: Table) -> InputError:
    for column in table.columns:
        if column.problem and column.heading.quantity in ("magnitude", "phase"):
            return InputError(column.problem)
    return InputError(
        f"Cannot tell which columns hold gain and phase. They are {table.describe_columns()}. "
        "Name them, such as --columns frequency_hz,gain_db,phase_deg or frequency_hz,vin,vout."
    )


def _unused(columns: Sequence[Column], gain: Channel) -> Iterator[str]:
    """Columns that may hold the half of the response that is missing."""
    if np.isfinite(gain.level_db).any() and np.isfinite(gain.phase_deg).any():
        return
    unused = [
        c.name
        for c in columns
        if (c.heading.quantity in ("unknown", "time", "real", "imaginary") and len(c.known))
        or (c.heading.quantity in ("magnitude", "phase") and not len(c.known))
    ]
    if unused:
        yield f"Did not use {listed(unused)}. If it holds gain or phase, name it with --columns."


def _numbered_runs(table: Table) -> list[tuple[str, slice | np.ndarray]]:
    """Runs that a column tells apart, as `convert --trace all` writes them."""
    for column in table.columns:
        if fold(column.title) in (TRACE_COLUMN, "run"):
            values, which = np.unique(np.array(column.cells), return_inverse=True)
            if 1 < len(values) <= min(len(which) / 2, limits.MAX_TRACES):
                order = np.argsort(np.unique(which, return_index=True)[1])
                return [(f"{column.title} {values[i]}", np.flatnonzero(which == i)) for i in order]
    return []


def _response(axis: Column, gain: Channel, rows: np.ndarray, numbers: Sequence[int]) -> Response:
    frequency_hz, level_db, phase_deg = axis.values[rows], gain.level_db[rows], gain.phase_deg[rows]
    kept, notes = _usable(frequency_hz, level_db, phase_deg, np.asarray(numbers)[rows])
    columns = axis.values, gain.level_db, gain.phase_deg, gain.std_db, gain.std_deg
    response = Response.from_arrays(*(column[rows[kept]] for column in columns))
    return replace(response, notes=gain.notes + notes)


def _usable(
    frequency_hz: Floats, gain_db: Floats, phase_deg: Floats, numbers: np.ndarray
) -> tuple[np.ndarray, tuple[str, ...]]:
    """The rows that make a point, and what must be said of the others."""
    if (frequency_hz < 0).any():
        where = lines(numbers[frequency_hz < 0].tolist())
        raise InputError(f"The frequency is negative on {where}. Correct it, or use --columns.")
    if (np.abs(gain_db) > 1000).any():
        where = lines(numbers[np.abs(gain_db) > 1000].tolist())
        raise InputError(f"The gain is beyond ±1000 dB on {where}. Correct it, or use --columns.")
    has_gain, has_phase = np.isfinite(gain_db), np.isfinite(phase_deg)
    kept = (frequency_hz > 0) & (has_gain | has_phase)
    gaps = {
        "Left out {}: the frequency is zero or missing.": ~(frequency_hz > 0)
        & (has_gain | has_phase),
        "Left out {}: there is no gain or phase.": (frequency_hz > 0) & ~kept,
        "There is no gain on {}.": kept & ~has_gain & has_gain.any(),
        "There is no phase on {}.": kept & ~has_phase & has_phase.any(),
    }
    notes = [say.format(lines(numbers[rows].tolist())) for say, rows in gaps.items() if rows.any()]
    steps = np.diff(frequency_hz[kept])
    if (steps > 0).any() and (steps < 0).any():
        back = numbers[kept][1:][steps < 0 if np.median(steps) >= 0 else steps > 0]
        notes.append(f"The frequency turns back on {lines(back.tolist())}; the rows were sorted.")
    if (repeats := kept.sum() - len(np.unique(frequency_hz[kept]))) > 0.2 * kept.sum():
        notes.append(f"{repeats} rows repeat a frequency. All were kept, as one sweep.")
    return np.flatnonzero(kept), tuple(notes)


def _stored_traces(table: Table, named: dict[str, Column]) -> list[Trace]:
    """The response table, perhaps saved again by a spreadsheet. It needs no guessing."""
    fixed = response_table.REQUIRED + response_table.UNCERTAINTIES
    if problem := next(
        (named[name].problem for name in fixed if name in named and named[name].problem), ""
    ):
        raise InputError(problem)
    texts = {name: named[name].cells for name in response_table.TEXT_COLUMNS if name in named}
    numbers = {
        name if name in fixed else column.title: column.raw
        for name, column in named.items()
        if name in fixed or (name and len(column.known) and name not in (*texts, TRACE_COLUMN))
    }
    said = tuple(note for name in fixed if name in named for note in named[name].notes)
    frequency_hz, gain_db, phase_deg = (numbers[name] for name in response_table.REQUIRED)
    runs = _numbered_runs(table) or find_runs(frequency_hz, table.labels)
    limits.check_limit(len(runs), limits.MAX_TRACES, "traces")
    traces = []
    for number, (label, which) in enumerate(runs, 1):
        rows = np.arange(len(table.lines))[which]
        kept, notes = _usable(
            frequency_hz[rows], gain_db[rows], phase_deg[rows], np.asarray(table.lines)[rows]
        )
        response = response_table.build_response(
            {name: values[rows[kept]] for name, values in numbers.items()},
            {name: [cells[i] for i in rows[kept]] for name, cells in texts.items()},
        )
        response = replace(response, notes=table.notes + said + notes)
        if len(response):
            traces.append(Trace((table.name, label or f"run {number}", ""), 0, response, True))
    if not traces:
        raise InputError("The table has no row with a frequency and a gain or phase.")
    return traces
