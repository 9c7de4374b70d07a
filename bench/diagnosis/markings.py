"""What is printed on a part, and how it is misread."""

import math

import numpy as np

from designs.circuit.netlist import Part, PartKind
from designs.files.values import format_value
from designs.parts.stock import Stock

_COLOURS = ("black", "brown", "red", "orange", "yellow", "green", "blue", "violet", "grey", "white")
_MULTIPLIERS = {-2: "silver", -1: "gold"} | dict(enumerate(_COLOURS))
_CODE_UNITS = {"R": 1.0, "C": 1e-12, "L": 1e-6}


def likely_value(part: Part, value: float, std: float) -> float:
    """The value that is probably printed on a part that measures `value`; `std` is relative."""
    decades = round(math.log10(value / part.value))
    misread = part.value * 10.0**decades
    if decades and abs(math.log(value / misread)) < 3 * std:
        return misread
    for series in ("E6", "E12", "E24")[: 3 if part.kind == "R" else 2]:
        standard = nearest_standard(part.kind, value, series)
        if abs(math.log(value / standard)) < min(2 * std, 0.06):
            return standard
    return float(f"{value:.2g}")


def nearest_standard(kind: PartKind, value: float, series: str) -> float:
    values = Stock(series, series, series).singles(kind)
    return float(values[np.abs(np.log(values / value)).argmin()])


def marking(kind: PartKind, value: float) -> str | None:
    """'104' for 100 nF, 'yellow-violet-red' for 4.7 kΩ; None for a value that is not sold."""
    for digits, series in ((2, "E24"), (3, "E96"))[: 2 if kind == "R" else 1]:
        if math.isclose(value, nearest_standard(kind, value, series), rel_tol=1e-6):
            mantissa, exponent = f"{value / _CODE_UNITS[kind]:.{digits - 1}e}".split("e")
            figures, zeros = mantissa.replace(".", ""), int(exponent) - digits + 1
            if kind == "R":
                return "-".join([*(_COLOURS[int(d)] for d in figures), _MULTIPLIERS[zeros]])
            return f"{figures}{zeros}" if 0 <= zeros <= 7 else None
    return None


def marking_advice(part: Part, found: float | None) -> str:
    if part.made_of:
        pieces = " and ".join(format_value(value, part.unit) for value in part.made_of)
        joined = "parallel" if part.kind == "C" else "series"
        return f"It is made of {pieces} in {joined}. Check both, and how they are joined."
    right, wrong = marking(part.kind, part.value), found and marking(part.kind, found)
    label = "colour bands" if part.kind == "R" else "marking"
    if right and wrong and part.kind == "R":
        return f"Check its colour bands: they should be {right}, not {wrong}."
    if right and wrong:
        return f"Check its marking: {wrong} against {right}."
    if right:
        return f"Check its {label}, which should read {right}, or measure it out of the circuit."
    return "Measure it out of the circuit."


def misreading(part: Part, found: float) -> str:
    """How such a mistake usually comes about, if it is a usual one."""
    decades = math.log10(found / part.value)
    if round(decades) and math.isclose(decades, round(decades), abs_tol=1e-6):
        size = f"{10 ** abs(round(decades))} times too {'large' if decades > 0 else 'small'}"
        return (
            f"That is {size}, as from a misread {'prefix' if abs(decades) > 2.5 else 'multiplier'}."
        )
    for series in ("E12", "E24", "E6"):
        values = Stock(series, series, series).singles(part.kind)
        places = np.flatnonzero(
            np.isclose(values[:, None], [part.value, found], atol=0).any(axis=1)
        )
        if len(places) == 2 and places[1] - places[0] == 1:
            return "That is the neighbouring standard value, as from the next drawer."
    return ""
