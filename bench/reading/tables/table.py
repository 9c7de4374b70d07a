"""A table of numbers, as found in a file."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bench.reading.cells.numbers import Numbers
from bench.reading.tables.headings import Heading, Quantity
from bench.reading.wording import listed, quoted
from designs.arrays import Floats
from designs.errors import InputError


@dataclass(frozen=True, eq=False)
class Column:
    number: int
    """From 1, among the table's columns."""
    title: str
    heading: Heading
    cells: Sequence[str]
    numbers: Numbers
    notes: tuple[str, ...] = ()
    """To be said if the column is used."""
    problem: str = ""
    """Why the column must not be used."""
    confirmed: bool = False
    """Named by the user."""

    @property
    def name(self) -> str:
        return quoted(self.title) if self.title else f"column {self.number}"

    @property
    def raw(self) -> Floats:
        return self.numbers.values

    @property
    def known(self) -> Floats:
        return np.asarray(self.raw[np.isfinite(self.raw)])

    @property
    def values(self) -> Floats:
        """Scaled to the plain unit: hertz, seconds, volts, degrees, dB or a ratio."""
        if self.problem:
            raise InputError(self.problem)
        unit = self.heading.unit
        if unit is None:
            return self.raw
        if unit.kind == "log_hz":
            return np.asarray(unit.scale * 10 ** np.minimum(self.raw, 30))
        if unit.kind == "dbv":
            return np.asarray(self.raw + 20 * np.log10(unit.scale))
        return np.where(self.numbers.has_unit, self.raw, self.raw * unit.scale)

    def read_as(self, heading: Heading, *notes: str) -> "Column":
        return replace(self, heading=heading, notes=self.notes + notes)


@dataclass(frozen=True, eq=False)
class Table:
    columns: tuple[Column, ...]
    lines: Sequence[int]
    """Each row's line in the file."""
    name: str = ""
    preamble: Sequence[Sequence[str]] = ()
    labels: Mapping[int, str] = field(default_factory=dict)
    """Text that interrupts the table, by the row that follows it."""
    notes: tuple[str, ...] = ()
    from_program: bool = False
    """Written by a known program, whose units and sign of phase are not in doubt."""
    from_simulator: bool = False

    def holding(self, *quantities: Quantity) -> list[Column]:
        """The columns of these quantities that have any numbers."""
        return [c for c in self.columns if c.heading.quantity in quantities and len(c.known)]

    def updated(self, columns: Iterable[Column], *notes: str) -> "Table":
        """With these columns in place of those of the same numbers."""
        new = {column.number: column for column in columns}
        kept = tuple(new.get(column.number, column) for column in self.columns)
        return replace(self, columns=kept, notes=self.notes + notes)

    @property
    def simulated(self) -> bool:
        """From a circuit simulator, or marked as the simulated bench marks its files."""
        marks = [" ".join(row).strip("# ") for row in self.preamble]
        marks += [c.cells[0] for c in self.columns if c.title.casefold() == "origin"]
        return self.from_simulator or "simulated" in map(str.casefold, marks)

    def setting(self, key: str) -> str:
        """The value on the preamble's line for this key."""
        for row in self.preamble:
            line = " ".join(filter(None, row)).lstrip("#%; ")
            if line.casefold().startswith(key.casefold()):
                return line[len(key) :].strip(":=,; \t")
        return ""

    def describe_columns(self) -> str:
        return listed(
            [
                f"{c.number} {quoted(c.title)}"
                if c.title
                else f"{c.number} ({c.known[0]:.4g} to {c.known[-1]:.4g})"
                for c in self.columns
                if len(c.known)
            ],
            most=9,
        )
