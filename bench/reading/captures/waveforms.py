"""Telling a scope capture from a sweep, and finding its channels."""

import itertools
import re
from dataclasses import dataclass, replace

import numpy as np

from bench.reading import limits
from bench.reading.sine import find_frequency, fit_sine
from bench.reading.tables.headings import Heading, parse_heading
from bench.reading.tables.table import Column, Table
from designs.arrays import Floats
from designs.errors import InputError

FEWEST_SAMPLES = 12

_NUMBER_STARTS = frozenset("(+-−.,0123456789")
_EXTREME = re.compile(r"(?<![a-z])(min|max)[a-z]*|最[小大]", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Waveform:
    title: str
    heading: Heading
    time_s: Floats
    volts: Floats
    notes: tuple[str, ...] = ()
    simulated: bool = False


def is_capture(table: Table) -> bool:
    if table.holding("frequency", "phase", "period"):
        return False
    times = [column for column in table.holding("time") if _is_rising(column)]
    if times:
        return not table.holding("magnitude") or any(
            column.heading.absolute for column in table.holding("magnitude")
        )
    columns = _full_columns(table)
    if len(columns) < 2 or not _is_clock(columns[0]):
        return False
    # No frequency is negative; otherwise it takes a sine to tell.
    return columns[0].known[0] < 0 or any(_is_sine(columns[0], c) for c in columns[1:4])


def find_waveforms(table: Table) -> list[Waveform]:
    limits.check_limit(len(table.lines), limits.MAX_SAMPLES, "samples")
    columns = _full_columns(table)
    named = [column for column in columns if column.heading.quantity == "time"]
    first = (named or columns)[0]
    clocks = named or [c for c in columns if c is first or _runs_beside(c, first)]
    notes = table.notes + _time_unit_notes(first)
    if len(clocks) > 1 and not table.preamble and table.columns[0] is first and not first.title:
        notes += (
            "If these channels were sampled in turn, as many data-acquisition cards do, the phase "
            "has a false shift that grows with frequency.",
        )
    waveforms = []
    for column in columns:
        if column in clocks or column.number < first.number - len(columns) * bool(named):
            continue
        if _is_clock(column):
            continue  # A sample number.
        clock = next((c for c in reversed(clocks) if c.number < column.number), first)
        known = np.isfinite(clock.raw + column.raw)
        title = column.title or _source_beside(table, clock)
        heading = column.heading if column.heading.quantity == "magnitude" else parse_heading(title)
        if re.match(r"\d\b", title):
            title, heading = f"CH{title}", replace(heading, channel=f"ch{title[0]}")
        time_s, volts = clock.values[known], column.values[known]
        if len(time_s) < FEWEST_SAMPLES or (np.diff(time_s) < 0).any() or not np.ptp(time_s):
            raise InputError(
                f"A capture needs {FEWEST_SAMPLES} samples or more, in order of time. "
                "Export it again."
            )
        said = notes + clock.notes + column.notes
        waveforms.append(Waveform(title, heading, _unrounded(time_s), volts, said, table.simulated))
    return _without_envelopes(waveforms)


def _unrounded(time_s: Floats) -> Floats:
    """Times written with too few digits repeat; the samples were evenly spaced all the same."""
    steps = np.diff(time_s)
    if np.mean(steps == 0) < 0.05:
        return time_s
    index = np.arange(len(time_s))
    even = np.polyval(np.polyfit(index, time_s, 1), index)
    return np.asarray(even if np.abs(even - time_s).max() < 0.7 * steps.max() else time_s)


def _full_columns(table: Table) -> list[Column]:
    """Not the settings and meter readings that some scopes write beside the samples."""
    columns = table.holding("time", "magnitude", "unknown")
    filled = [sum(cell[:1] in _NUMBER_STARTS for cell in column.cells) for column in columns]
    return [c for c, count in zip(columns, filled, strict=True) if count > 0.6 * max(filled)]


def _is_rising(column: Column) -> bool:
    return len(column.known) > 1 and bool(np.mean(np.diff(column.known) >= 0) > 0.95)


def _is_clock(column: Column) -> bool:
    """Rising in even steps, as far as rounding allows."""
    known = column.known
    if len(known) < FEWEST_SAMPLES or known[-1] <= known[0]:
        return False
    error = np.abs(known - np.linspace(known[0], known[-1], len(known))).max()
    return bool(
        error < 0.004 * (known[-1] - known[0])
        or error < 1.1 * np.diff(known).mean() < 0.02 * np.ptp(known)
    )


def _runs_beside(column: Column, clock: Column) -> bool:
    return _is_clock(column) and bool(abs(np.ptp(column.known) / np.ptp(clock.known) - 1) < 0.05)


def _is_sine(clock: Column, column: Column) -> bool:
    known = np.isfinite(clock.raw + column.raw)
    if known.sum() < FEWEST_SAMPLES or _is_clock(column):
        return False
    time, volts = clock.raw[known], column.raw[known]
    sine = fit_sine(time, volts, find_frequency(time, volts))
    return sine.explained > 0.9 and sine.frequency_hz * float(np.ptp(time)) > 1.4


def _time_unit_notes(clock: Column) -> tuple[str, ...]:
    if clock.heading.unit or clock.numbers.has_unit.any():
        return ()
    if np.median(np.diff(clock.known)) >= 0.5:
        raise InputError(
            f"The time in {clock.name} has no unit and is too coarse for seconds. "
            f"Give its unit, such as --columns time_us={clock.number}."
        )
    return (f"Took {clock.name} as time in seconds. If not, use --columns time_ms={clock.number}.",)


def _source_beside(table: Table, clock: Column) -> str:
    """Tektronix names the channel among the settings to the left of its samples."""
    left = table.columns[max(0, clock.number - 4) : clock.number - 1]
    for keys, values in itertools.pairwise(left):
        if "Source" in keys.cells[:30]:
            return values.cells[keys.cells.index("Source")]
    return ""


def _without_envelopes(waveforms: list[Waveform]) -> list[Waveform]:
    """Peak detection gives each channel a minimum and a maximum; their mean is the signal."""
    pairs = list(zip(waveforms[::2], waveforms[1::2], strict=False))
    named = all(_EXTREME.search(waveform.title) for waveform in waveforms)
    if not pairs or len(waveforms) % 2 or not (named or len(pairs) > 1):
        return waveforms
    if not all(
        len(a.volts) == len(b.volts) and (named or (a.volts <= b.volts).all()) for a, b in pairs
    ):
        return waveforms
    note = "Each channel has a minimum and a maximum column (peak detection); their mean was used."
    return [
        replace(
            low,
            title=_EXTREME.sub("", low.title).strip(),
            volts=(low.volts + high.volts) / 2,
            notes=(*low.notes, note),
        )
        for low, high in pairs
    ]
