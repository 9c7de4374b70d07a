"""The response table, perhaps edited and saved again by a spreadsheet. It needs no guessing."""

import re
from dataclasses import replace

import numpy as np

from bench.reading.response_table import REQUIRED, TEXT_COLUMNS, UNCERTAINTIES, build_response
from bench.reading.sweeps.rows import find_runs, usable_rows
from bench.reading.tables.table import Column, Table
from bench.reading.traces import TRACE_COLUMN, Trace
from designs.errors import InputError

_FIXED = REQUIRED + UNCERTAINTIES


def is_response_table(table: Table) -> bool:
    names = _by_name(table).keys()
    whole = names >= set(REQUIRED) or names >= {"frequency_hz", "gain_db", "flags"}
    return whole and len(names) == len(table.columns)


def stored_traces(table: Table) -> list[Trace]:
    named = _by_name(table)
    fixed = {name: named.pop(name) for name in _FIXED if name in named}
    if problem := next((column.problem for column in fixed.values() if column.problem), ""):
        raise InputError(problem)
    texts = {name: named.pop(name).cells for name in TEXT_COLUMNS if name in named}
    named.pop(TRACE_COLUMN, None)
    numbers = {"phase_deg": np.full(len(table.lines), np.nan)}
    numbers |= {name: column.raw for name, column in fixed.items()}
    numbers |= {c.title: c.raw for c in named.values() if c.title and len(c.known)}
    said = table.notes + tuple(note for column in fixed.values() for note in column.notes)
    traces = []
    for run, rows in find_runs(table, numbers["frequency_hz"]):
        kept, notes = usable_rows(table, rows, *(numbers[name] for name in REQUIRED))
        if len(kept):
            response = build_response(
                {name: values[kept] for name, values in numbers.items()},
                {name: [cells[i] for i in kept] for name, cells in texts.items()},
            )
            simulated = response.simulated or table.simulated
            response = replace(response, notes=said + notes, simulated=simulated)
            traces.append(Trace((table.name, run, ""), 0, response, signed_phase=True))
    if not traces:
        raise InputError("The table has no row with a frequency and a gain or phase.")
    return traces


def _by_name(table: Table) -> dict[str, Column]:
    """Other case, spaces for underscores and a unit said twice do not change a name."""
    titles = (re.sub(r"(?i)(hz|db|deg) \((\1|°)\)$", r"\1", c.title) for c in table.columns)
    names = ("_".join(title.casefold().split()) for title in titles)
    return dict(zip(names, table.columns, strict=True))
