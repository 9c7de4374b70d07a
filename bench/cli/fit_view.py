"""A fit as text, within 80 columns."""

from collections.abc import Iterator
from itertools import zip_longest

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from bench.fitting.describing.kind import KIND_NAMES
from bench.fitting.result import Fit, FittedSection
from bench.reporting.fit_facts import difference_text, fit_facts, measured_texts, plain_value
from designs.design import Design
from designs.transfer import Section


def print_fit(console: Console, fit: Fit, design: Design | None = None) -> None:
    """Sections, then gain, zeros and derived values, then warnings. Give the guiding design."""
    console.print(Text(_headline(fit), style="bold"))
    if fit.sections:
        console.print(
            _against(fit, design) if design and design.sections else _alone(fit, console.width)
        )
    facts = Table.grid(padding=(0, 2))
    facts.add_column(style="dim", no_wrap=True)
    facts.add_column()
    for label, text in fit_facts(fit):
        facts.add_row(label, text)
    console.print(facts)
    notes = Table.grid(padding=(0, 1))
    for warning in fit.warnings:
        notes.add_row(Text("Note:", style="yellow"), warning)
    if fit.warnings:
        console.print()
        console.print(notes)


def _headline(fit: Fit) -> str:
    origin = f"{fit.used.sum()} {'simulated ' if fit.data.simulated else ''}points"
    if not fit.good:
        return f"A model of order {fit.order} does not fit these {origin}"
    if not fit.sections:
        return f"No poles in these {origin}"
    name = KIND_NAMES.get(fit.kind or "", "response")
    if fit.inverting:
        name = f"inverting {name}"
    return f"{name.capitalize()} of order {fit.order}, from {origin} (± one standard deviation)"


def _table(*headings: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for heading in headings:
        table.add_column(heading, justify="right" if heading else "left", overflow="fold")
    return table


def _measured(section: FittedSection) -> list[Text]:
    style = "" if section.determined else "yellow"
    return [Text(text, style=style) for text in measured_texts(section)]


def _alone(fit: Fit, width: int) -> Table:
    rows = [_measured(section) for section in fit.sections]
    columns = zip_longest(*rows, fillvalue=Text())
    if 12 + sum(max(map(len, column)) + 2 for column in columns) > width:
        return _stacked(rows)
    table = _table("Section", "f0", "ω0", "Q")
    for number, cells in enumerate(rows, 1):
        f0, w0, *q = cells
        table.add_row(str(number), f0, w0, q[0] if q else "one pole")
    return table


def _stacked(rows: list[list[Text]]) -> Table:
    """For values with so many digits that they do not fit side by side."""
    table = _table("Section", "", "Measured")
    for number, cells in enumerate(rows, 1):
        for name, cell in zip(("f0", "ω0", "Q"), cells, strict=False):
            table.add_row(str(number) if name == "f0" else "", name, cell)
    return table


def _against(fit: Fit, design: Design) -> Table:
    table = _table("Section", "", "Designed", "Measured", "Difference")
    for number, (wanted, found) in enumerate(zip(design.sections, fit.sections, strict=True), 1):
        cells = _measured(found)
        for row, (name, unit, designed, value) in enumerate(_compared(wanted, found)):
            if found.determined:
                difference = "" if name == "ω0" else difference_text(value / designed)
            else:
                difference = "" if row else "not determined"
            table.add_row(
                "" if row else str(number),
                name,
                plain_value(designed, unit),
                cells[row],
                difference,
            )
    return table


def _compared(wanted: Section, found: FittedSection) -> Iterator[tuple[str, str, float, float]]:
    yield "f0", "Hz", wanted.f0_hz, found.f0_hz
    yield "ω0", "rad/s", wanted.w0_rad_s, found.w0_rad_s
    if wanted.q is not None and found.q is not None:
        yield "Q", "", wanted.q, found.q
