"""What a column's heading says that it holds."""

import re
from dataclasses import dataclass, replace
from typing import Literal

from bench.reading.cells.units import DB, DEGREE, RAD_PER_S, Unit, UnitKind, find_unit, fold
from bench.reading.tables import vocabulary as words

Quantity = Literal[
    "frequency", "time", "period", "delay", "magnitude", "phase", "real", "imaginary",
    "gain_std", "phase_std", "ignored", "unknown",
]  # fmt: skip
Side = Literal["input", "output", ""]

UNIT_KINDS: dict[Quantity, tuple[UnitKind, ...]] = {
    "frequency": ("hz", "log_hz"),
    "phase": ("deg",),
    "magnitude": ("db", "dbv", "ratio", "v"),
    "time": ("s",),
    "period": ("s",),
    "delay": ("s",),
    "phase_std": ("deg",),
}

_WORD = re.compile(r"k?rad/s(?:ec)?|m?v/v(?![^\W_]| ?_)|[^\W_]+|[°%]")
_GLUED_UNIT = re.compile(r"(.+?)(dbv|db|[kmg]?hz|deg|(?<=phase)rad|(?<=[nt])mv)")
_GLUED_FIRST = re.compile(r"(db|log10|log)(\D.*)")
_NODE = re.compile(r"(?<![a-z])v(db|p|m|r|i)?\(([^()]+)\)")
_NODE_FUNCTIONS = {"db": "db", "p": "phase", "m": "", "r": "real", "i": "imag", "": ""}
_CHANNEL = re.compile(
    r"(?<![a-z])(?:ch|chan|channel|kanal|canal|canale|voie|trace|tr|c(?=\d))"
    r"[ _]?(\d+|[a-d])(?![a-z])"
)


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


def parse_heading(title: str) -> Heading:
    text = fold(title[:200]).replace("rad_s", "rad/s").replace("rad s", "rad/s")
    text = re.sub(r"\b(d|k|m) (b|bm|bv|hz)\b", r"\1\2", text)
    text = re.sub(r"\b(p|pk)-(p|pk)\b|(?<=v)p-p|peak.to.peak", "pp", text)
    nodes = [match for match in _NODE.finditer(text) if not _is_qualifier(match[2])]
    for node in nodes:
        text = text.replace(node[0], f" {_NODE_FUNCTIONS[node[1] or '']} ")
    channels = list(_CHANNEL.finditer(text))
    tokens = _tokens(_CHANNEL.sub(" ", text))
    units = [unit for i, token in enumerate(tokens) if (unit := _unit_at(i, token, channels))]
    names = [token for i, token in enumerate(tokens) if not _unit_at(i, token, channels)]
    voltages = [_side([node[2]]) for node in nodes] or [
        _voltage_side(name) for name in names if _is_voltage(name)
    ]
    divided = "/" in text.replace("v/v", "") and len(channels) == 2
    quotient = divided or (len(voltages) == 2 and "|" not in text.strip("|"))
    quantity = _quantity(names, units, text, named_level=bool(voltages or channels))
    unit = _unit(quantity, units, names, title)
    side = voltages[0] if voltages and voltages[0] else _side(names)
    heading = Heading(
        quantity,
        unit,
        side="" if quotient else side,
        channel=" ".join([m[2] for m in nodes] + [f"ch{m[1]}" for m in channels])
        or " ".join(name for name in names if not _is_vocabulary(name)),
        inverted=_has(words.LAG if quantity == "phase" else words.LOSS, names)
        or (quotient and voltages[:1] == ["input"]),
        quotient=quotient,
        modelled=_has(words.MODELLED, names),
    )
    if quantity not in ("magnitude", "real", "imaginary") or quotient:
        # Volts over volts leave no unit.
        return replace(heading, unit=None) if unit and unit.kind == "v" else heading
    in_volts = unit is not None and unit.kind in ("v", "dbv")
    if _has(words.GAIN, names) or _has(words.LOSS, names):
        return replace(heading, side="", absolute=in_volts and bool(unit and unit.kind == "v"))
    unitless_level = unit is None and (
        _has(words.LEVEL, names) or (bool(channels) and not _has(words.MAGNITUDE, names))
    )
    return replace(heading, absolute=in_volts or bool(voltages or side) or unitless_level)


def is_unit(text: str) -> bool:
    """Whether a cell holds a unit alone, as in the row below the names."""
    return find_unit(text.strip("()[]{}/ ").removeprefix("in ")) is not None


def _tokens(text: str) -> list[str]:
    # "Gain in dB" and "U in V", but not "V in (V)" or "V_in_mV".
    text = re.sub(r"(?<=\S) (?:in|en|em) (\S+)$", _drop_before_unit, text.strip())
    tokens: list[str] = []
    for token in _WORD.findall(text):
        glued = _GLUED_UNIT.fullmatch(token) or _GLUED_FIRST.fullmatch(token)
        if glued and not find_unit(token) and any(map(_is_vocabulary, glued.groups())):
            tokens += glued.groups()
        elif token.startswith("20log"):
            tokens.append("db")
        elif tokens and _joins(tokens, token):
            tokens[-1] += token
        else:
            tokens.append(token)
    return tokens


def _drop_before_unit(match: re.Match[str]) -> str:
    return f" {match[1]}" if find_unit(match[1]) else match[0]


def _joins(tokens: list[str], token: str) -> bool:
    """V_in, U a and delta t are one word each."""
    if tokens[-1] in ("delta", "δ"):
        return token == "t"
    if tokens[-1] == "20":
        return False
    subscript = token == "s" or not find_unit(token)
    return tokens[-1] in ("v", "u") and subscript and _is_voltage(tokens[-1] + token)


def _unit_at(index: int, token: str, channels: list[re.Match[str]]) -> Unit | None:
    if index == 0 and not channels and token in ("v", "x", "s", "с", "в"):
        return None
    return find_unit(token)


def _quantity(names: list[str], units: list[Unit], text: str, *, named_level: bool) -> Quantity:
    kinds = {unit.kind for unit in units}
    angle = _has(words.PHASE, names) or "deg" in kinds or ("∠" in text)
    if _has(words.UNRELATED, names) or "±" in text or re.match(r"\W*i[a-z]?\(", text):
        return "ignored"
    if _has(words.STANDARD_UNCERTAINTY, names):
        return (
            "phase_std" if angle and "s" not in kinds else "gain_std" if DB in units else "ignored"
        )
    if _has(words.DELAY, names) or ((angle or _has(words.LAG, names)) and "s" in kinds):
        return "phase" if "deg" in kinds else "delay"
    if angle or _has(words.LAG, names):
        return "phase"
    if _has(words.IMAGINARY, names):
        return "imaginary"
    if _has(words.REAL, names) and not kinds & {"db", "dbv", "hz"}:
        return "real"
    gain = any(_has(pattern, names) for pattern in (words.GAIN, words.MAGNITUDE, words.LOSS))
    of_frequency = bool(names) and (words.GAIN_SYMBOL.fullmatch(names[0]) or _is_voltage(names[0]))
    if gain or kinds & {"db", "dbv", "v"}:
        return "magnitude"
    if not of_frequency and (_has(words.FREQUENCY, names) or _has(words.ANGULAR, names)):
        # f/f0 is no frequency in hertz.
        return "ignored" if re.search(r"/ ?[fwω]_?[0cgr]", text) else "frequency"
    if "hz" in kinds and not of_frequency:
        return "frequency"
    if _has(words.PERIOD, names):
        return "period"
    if "s" in kinds or (_has(words.TIME, names) and not of_frequency and "|" not in text):
        return "time"
    if of_frequency or named_level or _has(words.LEVEL, names) or _side(names) or "ratio" in kinds:
        return "magnitude" if "sa" not in names else "ignored"
    return "ignored" if text.strip() == "#" or _has(words.INDEX, names) else "unknown"


def _unit(quantity: Quantity, units: list[Unit], names: list[str], title: str) -> Unit | None:
    # By preference, so that "Gain V/V (dB)" is in dB; and the last, for "Vpp (mV)".
    kinds = UNIT_KINDS.get(quantity, ())
    unit = next((u for kind in kinds for u in reversed(units) if u.kind == kind), None)
    logarithm = bool({"log", "log10", "lg"} & set(names))
    if quantity == "frequency":
        if "mHz" in title:
            return find_unit("mHz")
        unit = unit or (RAD_PER_S if _has(words.ANGULAR, names) else None)
        return Unit("log_hz", unit.scale if unit else 1.0) if logarithm else unit
    if quantity == "magnitude":
        if logarithm and "20" in names:
            return DB
        # Vpp over Vrms needs a correction.
        said = re.search(r"(?<=[\W_vu])(pp|rms|ss|eff)|(pp|rms)\b", fold(title))
        measure = find_unit(f"v{said[0]}") if said and not _has(words.GAIN, names) else None
        if measure and (unit is None or (unit.kind == "v" and unit.peak_to_peak is None)):
            return replace(unit or measure, peak_to_peak=measure.peak_to_peak)
    return DEGREE if quantity == "phase" and unit is None and "(*)" in title else unit


def _has(pattern: re.Pattern[str], names: list[str]) -> bool:
    return any(map(pattern.fullmatch, names))


def _side(names: list[str]) -> Side:
    names = [name.rstrip("0123456789") for name in names]
    names += [name[1:] for name in names if name.startswith("v")]
    return "output" if _has(words.OUTPUT, names) else "input" if _has(words.INPUT, names) else ""


def _is_voltage(name: str) -> bool:
    match = words.VOLTAGE.fullmatch(name)
    return bool(match and (_voltage_side(name) or words.OTHER_SUBSCRIPT.fullmatch(match["which"])))


def _voltage_side(name: str) -> Side:
    match = words.VOLTAGE.fullmatch(name)
    which = match["which"] if match else ""
    # Ua is German's output, but Va is only channel A.
    if words.OUTPUT_SUBSCRIPT.fullmatch(which) or (name[0], which) == ("u", "a"):
        return "output"
    return "input" if words.INPUT_SUBSCRIPT.fullmatch(which) else _side([which])


def _is_qualifier(text: str) -> bool:
    """V(mV) and V(rms) are not nodes."""
    return find_unit(text) is not None or text in ("pp", "rms", "f", "t")


def _is_vocabulary(name: str) -> bool:
    patterns = (
        words.FREQUENCY, words.PHASE, words.GAIN, words.GAIN_SYMBOL, words.MAGNITUDE, words.LEVEL,
        words.REAL, words.IMAGINARY, words.FILLER, words.STANDARD_UNCERTAINTY, words.LOSS,
    )  # fmt: skip
    return any(pattern.fullmatch(name) for pattern in patterns) or name in ("vin", "vout")
