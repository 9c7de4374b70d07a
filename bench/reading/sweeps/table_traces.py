"""From one table to its traces."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bench.reading import limits, physics
from bench.reading.channels import Channel
from bench.reading.options import ReadingOptions
from bench.reading.sweeps.contradictions import reconciled, refuse_changing_prefix
from bench.reading.sweeps.frequency import frequency_groups, with_frequency
from bench.reading.sweeps.gathering import gather_gains
from bench.reading.sweeps.guessing import guess_columns
from bench.reading.sweeps.missing_units import with_units
from bench.reading.sweeps.rows import Indices, find_runs, usable_rows
from bench.reading.sweeps.stored import is_response_table, stored_traces
from bench.reading.tables.table import Column, Table
from bench.reading.traces import Trace
from bench.reading.wording import listed
from bench.response import Response
from designs.errors import InputError


def sweep_traces(table: Table, options: ReadingOptions) -> list[Trace]:
    limits.check_limit(len(table.lines), limits.MAX_POINTS, "points")
    if is_response_table(table) and not (options.columns or options.reference):
        return stored_traces(table)
    table = with_frequency(table)
    groups = frequency_groups(table)
    traces: list[Trace] = []
    for axis, parts in groups:
        gains = _gains(table, axis, parts, options)
        runs = find_runs(table, axis.values)
        limits.check_limit(len(traces) + len(gains) * len(runs), limits.MAX_TRACES, "traces")
        for gain, (run, rows) in itertools.product(gains, runs):
            response = _response(table, axis, gain, rows)
            if len(response):
                number = gain.number if len(runs) == len(groups) == 1 else 0
                names = table.name, run, gain.title
                traces.append(Trace(names, number, response, table.from_program))
    if not traces:
        raise _unexplained(table)
    return traces


def _gains(
    table: Table, axis: Column, parts: list[list[Column]], options: ReadingOptions
) -> list[Channel]:
    """Each with all that was assumed on the way to it."""
    columns = with_units(axis.values, _explained(table, axis, parts))
    if not table.from_program:
        refuse_changing_prefix(axis, table.lines)
        columns = reconciled(axis.values, columns)
    gains = []
    for gain in gather_gains(table, columns, options):
        doubts = *_unused(table, columns, gain), *_upside_down(table, axis, gain)
        gains.append(replace(gain, notes=(*table.notes, *axis.notes, *gain.notes, *doubts)))
    return gains


def _explained(table: Table, axis: Column, parts: list[list[Column]]) -> list[Column]:
    if all(len(part) <= 1 for part in parts):
        parts = [[column for part in parts for column in part]]
    guesses = [
        guess_columns(axis, part, f"part{i}" if len(parts) > 1 else "")
        for i, part in enumerate(parts)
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


def _unused(table: Table, columns: Sequence[Column], gain: Channel) -> Iterator[str]:
    """Columns that may hold the half of the response that is missing."""
    if np.isfinite(gain.level_db).any() and np.isfinite(gain.phase_deg).any():
        return
    unused = [
        c.name for c in columns if c.heading.quantity in ("unknown", "time", "real", "imaginary")
    ]
    unused += [
        c.name
        for c in table.columns
        if c.heading.quantity in ("magnitude", "phase") and not len(c.known)
    ]
    if unused:
        yield f"Did not use {listed(unused)}. If it holds gain or phase, name it with --columns."


def _upside_down(table: Table, axis: Column, gain: Channel) -> Iterator[str]:
    if table.from_program or table.columns[gain.column - 1].confirmed:
        return
    if physics.looks_upside_down(axis.values, gain.level_db):
        yield (
            f"The gain from {gain.name} is still climbing where the sweep ends. If it is an "
            "attenuation, or input and output are swapped, use --columns with attenuation_db, or "
            "with vin and vout."
        )


def _response(table: Table, axis: Column, gain: Channel, rows: Indices) -> Response:
    columns = axis.values, gain.level_db, gain.phase_deg, gain.std_db, gain.std_deg
    kept, notes = usable_rows(table, rows, *columns[:3])
    response = Response.from_arrays(*(column[kept] for column in columns))
    return replace(response, notes=gain.notes + notes, simulated=table.simulated)
