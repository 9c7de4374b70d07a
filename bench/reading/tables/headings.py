"""What a column's heading says that it holds."""

import functools
import re
from dataclasses import dataclass, replace
from typing import Literal

from bench.reading.cells.units import DB, DEGREE, RAD_PER_S, VOLT, Unit, UnitKind, find_unit
from bench.reading.tables import vocabulary as known
from bench.reading.tables.heading_words import Words, split_heading
from bench.reading.tables.vocabulary import Side

Quantity = Literal[
    "frequency", "time", "period", "delay", "magnitude", "phase", "real", "imaginary",
    "gain_std", "phase_std", "ignored", "unknown",
]  # fmt: skip

UNIT_KINDS: dict[Quantity, tuple[UnitKind, ...]] = {
    "frequency": ("hz", "log_hz"),
    "phase": ("deg",),
    "magnitude": ("db", "dbv", "ratio", "v"),
    "time": ("s",),
    "period": ("s",),
    "delay": ("s",),
    "phase_std": ("deg",),
}

_OHMS = re.compile(r"(?:[(\[/]|in) ?[kM]?(?:Ω|Ω|[Oo]hms?\b)")
# A current, an error bar, a function of the quantity, or a factor that could go either way.
_SOMETHING_ELSE = re.compile(
    r"^\W*(i[a-z]?\(|(sin|cos|ln|sqrt)\b|tan ?(\(|φ|phi|θ))|±|10\^|[x×*/] ?1000\b"
)
_AMPLITUDE_MEASURE = re.compile(r"(pp|rms|eff|peak|pk|(?<![a-z]{3})ss)(?![a-z])|(?<=[vu])(pp|rms)")


@dataclass(frozen=True)
class Heading:
    quantity: Quantity = "unknown"
    unit: Unit | None = None
    absolute: bool = False
    """A level, to be divided by the input's, rather than a gain."""
    side: Side = ""
    channel: str = ""
    """What the columns of one trace have in common."""
    inverted: bool = False
    """An attenuation, or a lag."""
    quotient: bool = False
    """Written as one voltage over another."""
    modelled: bool = False
    """Theory, typed beside the measurement."""
    guessed: bool = False
    """Worked out from the numbers, not read from a title."""


@functools.lru_cache(maxsize=4096)
def parse_heading(title: str) -> Heading:
    words = split_heading(title)
    voltages = [known.side_of([node]) for node in words.nodes] or [
        known.voltage_side(name) for name in words.names if known.is_voltage(name)
    ]
    divided = "/" in words.text.replace("v/v", "") and len(words.channels) == 2
    quotient = divided or (len(voltages) == 2 and "|" not in words.text.strip("|"))
    quantity = "ignored" if _OHMS.search(title) else _quantity(words)
    unit = _unit(quantity, words)
    side = voltages[0] if voltages and voltages[0] else known.side_of(words.names)
    heading = Heading(
        quantity,
        unit,
        side="" if quotient else side,
        channel=" ".join(words.nodes + words.channels)
        or " ".join(name for name in words.names if not known.is_general(name)),
        inverted=words.has(known.LAG if quantity == "phase" else known.LOSS)
        or (quotient and voltages[:1] == ["input"])
        or bool(re.search(r"[(\[]-db", words.text)),
        quotient=quotient,
        modelled=words.has(known.MODELLED),
    )
    kind = unit.kind if unit else ""
    if quantity not in ("magnitude", "real", "imaginary") or quotient:
        # Volts over volts leave no unit.
        return replace(heading, unit=None) if kind == "v" else heading
    if words.has(known.GAIN, known.LOSS):
        return replace(heading, side="", absolute=kind == "v")
    bare_level = unit is None and (
        words.has(known.LEVEL) or (bool(words.channels) and not words.has(known.MAGNITUDE))
    )
    return replace(heading, absolute=kind in ("v", "dbv") or bool(voltages or side) or bare_level)


def is_unit(text: str) -> bool:
    """Whether a cell holds a unit alone, as in the row below the names."""
    return find_unit(text.strip("()[]{}/ ").removeprefix("in ")) is not None


def _quantity(words: Words) -> Quantity:
    kinds = {unit.kind for unit in words.units}
    in_db = bool(kinds & {"db", "dbv"})
    squared = words.has(known.POWER) or "^2" in words.text
    if words.has(known.UNRELATED) or _SOMETHING_ELSE.search(words.text) or (squared and not in_db):
        return "ignored"
    angle = words.has(known.PHASE, known.LAG) or "deg" in kinds or "∠" in words.text
    if words.has(known.STANDARD_UNCERTAINTY):
        if angle and "s" not in kinds:
            return "phase_std"
        return "gain_std" if DB in words.units else "ignored"
    if words.has(known.DELAY) or (angle and "s" in kinds):
        return "phase" if "deg" in kinds else "delay"
    if angle:
        return "phase"
    if words.has(known.IMAGINARY):
        return "imaginary"
    if words.has(known.REAL) and not in_db and "hz" not in kinds:
        return "real"
    if in_db or "v" in kinds or words.has(known.GAIN, known.MAGNITUDE, known.LOSS):
        return "magnitude"
    return _axis_or_level(words, kinds)


def _axis_or_level(words: Words, kinds: set[UnitKind]) -> Quantity:
    # In H(f) and V(t), the letter in brackets is not what the column holds.
    first = next((name for name in words.names if not known.LOGARITHM.fullmatch(name)), "-")
    function = bool(known.GAIN_SYMBOL.fullmatch(first) or known.is_voltage(first))
    if not function and (words.has(known.FREQUENCY, known.ANGULAR) or "hz" in kinds):
        relative = words.has(known.NORMALISED) or re.search(r"/ ?[fwω]_?[0cgr]", words.text)
        return "ignored" if relative else "frequency"
    if words.has(known.PERIOD):
        return "period"
    if "s" in kinds or (words.has(known.TIME) and not function and "|" not in words.text):
        return "time"
    named = words.nodes or words.channels or any(map(known.is_voltage, words.names))
    level = named or words.has(known.LEVEL) or known.side_of(words.names)
    if function or level or "ratio" in kinds:
        return "ignored" if "sa" in words.names else "magnitude"
    return "ignored" if words.text.strip() == "#" or words.has(known.INDEX) else "unknown"


def _unit(quantity: Quantity, words: Words) -> Unit | None:
    # By preference, so that "Gain V/V (dB)" is in dB; and the last, for "Vpp (mV)".
    kinds = UNIT_KINDS.get(quantity, ())
    unit = next((u for kind in kinds for u in reversed(words.units) if u.kind == kind), None)
    if quantity == "frequency":
        unit = unit or (RAD_PER_S if words.has(known.ANGULAR) else None)
        return Unit("log_hz", unit.scale if unit else 1.0) if words.has(known.LOGARITHM) else unit
    if quantity == "magnitude":
        if words.has(known.LOGARITHM) and "20" in words.names:
            return DB
        return unit if words.has(known.GAIN) else _with_amplitude_measure(unit, words)
    return DEGREE if quantity == "phase" and unit is None and "(*)" in words.text else unit


def _with_amplitude_measure(unit: Unit | None, words: Words) -> Unit | None:
    """Peak, peak to peak or rms, where the heading says so outside its unit."""
    said = _AMPLITUDE_MEASURE.search(words.text)
    measure = find_unit(f"v{said[0]}") if said else None
    if measure and (unit is None or (unit.kind == "v" and unit.peak_to_peak is None)):
        return replace(unit or VOLT, peak_to_peak=measure.peak_to_peak)
    return unit
