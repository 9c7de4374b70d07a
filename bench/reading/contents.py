"""What one file holds: the traces of a sweep, or the waveforms of a capture."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bench.reading import limits
from bench.reading.captures.waveforms import Waveform, find_waveforms, is_capture
from bench.reading.cells.cut_short import without_cut_line
from bench.reading.cells.sheets import Sheet, split_sheets
from bench.reading.cells.workbook import is_workbook
from bench.reading.options import ReadingOptions
from bench.reading.sweeps.table_traces import sweep_traces
from bench.reading.tables.blocks import find_tables
from bench.reading.tables.formats import apply_format_rules
from bench.reading.tables.headings import parse_heading
from bench.reading.tables.named_columns import apply_named_columns
from bench.reading.tables.table import Table
from bench.reading.tables.touchstone import from_touchstone
from bench.reading.traces import Trace, join_halves
from bench.reading.wording import quoted
from designs.arrays import Floats
from designs.errors import InputError
from designs.files.text import read_bytes

_HEAD_BYTES = 400_000


@dataclass(frozen=True)
class Contents:
    traces: list[Trace]
    waveforms: list[Waveform]


def read_contents(path: Path, options: ReadingOptions) -> Contents:
    data = read_bytes(path, limits.MAX_FILE_BYTES)
    with naming(path):
        _refuse_long_sweep(data, options)
        tables = _tables(data, options)
        longest = max(tables, key=lambda table: len(table.lines))
        if is_capture(labelled := _labelled(longest, options)):
            return Contents([], find_waveforms(labelled))
        return Contents(join_halves(_traces(tables, longest, options)), [])


@contextlib.contextmanager
def naming(path: Path) -> Iterator[None]:
    """Say which file a complaint is about."""
    try:
        # Wild numbers overflow to infinity, which every later step treats as not known.
        with np.errstate(all="ignore"):
            yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _tables(data: bytes, options: ReadingOptions) -> list[Table]:
    sheets = [without_cut_line(sheet) for sheet in split_sheets(data)]
    tables = [t for s in sheets for t in find_tables(from_touchstone(s) or s, options.decimal)]
    if not tables:
        raise InputError(_why_no_table(sheets))
    return tables


def _why_no_table(sheets: list[Sheet]) -> str:
    if not any(any(row) for sheet in sheets for row in sheet.rows):
        return "It is empty. Export the data again."
    notes = dict.fromkeys(note for sheet in sheets for note in sheet.notes)
    return " ".join(
        ["It has no rows of numbers. A sweep needs frequency beside gain or phase.", *notes]
    )


def _labelled(table: Table, options: ReadingOptions) -> Table:
    table = apply_format_rules(table)
    return apply_named_columns(table, options.columns) if options.columns else table


def _traces(tables: list[Table], longest: Table, options: ReadingOptions) -> list[Trace]:
    """Of every table that is a sweep, with those titled as theory last."""
    headed = [table for table in tables if apply_format_rules(table).holding("frequency")]
    main = max(headed, key=lambda table: len(table.lines), default=longest)
    traces: list[Trace] = []
    skipped = []
    for table in tables:
        where = f"line {table.lines[0]}"
        if table.name:
            where += f" of {quoted(table.name)}"
        if headed and table not in headed:
            skipped.append(f"Skipped the table at {where}: it has no frequency heading.")
            continue
        try:
            traces += sweep_traces(_labelled(table, options), options)
        except InputError as error:
            if table is main:
                raise
            skipped.append(f"Skipped the table at {where}. {error}")
        limits.check_limit(len(traces), limits.MAX_TRACES, "traces")
    traces.sort(key=lambda trace: parse_heading(" ".join(trace.names[:2])).modelled)
    return [trace.noting(*skipped[:5]) for trace in traces]


def _refuse_long_sweep(data: bytes, options: ReadingOptions) -> None:
    """Only a capture may be this long, and the start of the file shows whether it is one."""
    count = data.count(b"\n") or data.count(b"\r")
    if count <= limits.MAX_POINTS + 1_000 or is_workbook(data):
        return
    limits.check_limit(count, limits.MAX_ROWS, "lines")
    try:
        head = _labelled(_tables(data[:_HEAD_BYTES], options)[0], options)
    except InputError:
        return
    if head.holding("frequency") or not (
        head.holding("time") or _may_be_time(head.columns[0].known)
    ):
        rows_per_line = len(head.lines) / head.lines[-1]
        limits.check_limit(int(round(count * rows_per_line, -2)), limits.MAX_POINTS, "points or so")


def _may_be_time(values: Floats) -> bool:
    """Seconds or sample numbers: they start near zero, or go on in small, even steps."""
    if len(values) < 100 or values.min() <= 1:
        return True
    values = values[:-1]  # The last line is cut.
    bow = np.abs(values - np.linspace(values[0], values[-1], len(values))).max()
    return bool(0 < np.diff(values).mean() < 0.01 and bow < 0.004 * np.ptp(values))
