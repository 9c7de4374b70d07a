"""The units that headings and cells carry."""

import math
import unicodedata
from dataclasses import dataclass
from typing import Literal

UnitKind = Literal["hz", "log_hz", "s", "v", "dbv", "db", "ratio", "deg", ""]


@dataclass(frozen=True)
class Unit:
    kind: UnitKind
    """Empty for a bare prefix, as in 10k."""
    scale: float = 1.0
    """To hertz, seconds, volts, a plain ratio or degrees. For "dbv", the volts at 0 dB."""
    peak_to_peak: float | None = None
    """A sine's peak-to-peak value over its value in this unit, where the unit tells."""


HZ, SECOND, VOLT = Unit("hz"), Unit("s"), Unit("v")
DB, RATIO, DEGREE = Unit("db"), Unit("ratio"), Unit("deg")
RADIAN = Unit("deg", 180 / math.pi)
RAD_PER_S = Unit("hz", 1 / math.tau)

_RMS = math.sqrt(8)
_AMPLITUDES = {
    "": None, "pp": 1.0, "ss": 1.0, "cc": 1.0, "pkpk": 1.0, "p": 2.0, "pk": 2.0, "peak": 2.0,
    "rms": _RMS, "eff": _RMS,
}  # fmt: skip
_SPELLINGS = {
    HZ: "hz hertz гц cps 赫 赫兹",
    Unit("hz", 1e3): "khz кгц 千赫 千赫兹",
    Unit("hz", 1e6): "mhz мгц 兆赫 兆赫兹",
    Unit("hz", 1e9): "ghz",
    RAD_PER_S: "rad/s rad/sec",
    Unit("hz", 1e3 / math.tau): "krad/s",
    SECOND: "s sec secs second seconds sek seg с 秒",
    Unit("s", 1e-3): "ms msec мс 毫秒",
    Unit("s", 1e-6): "us usec μs μsec мкс 微秒",
    Unit("s", 1e-9): "ns nsec нс",
    Unit("s", 1e-12): "ps",
    VOLT: "volt volts в 伏 伏特",
    Unit("v", 1e-3): "mvolt mvolts мв 毫伏",
    Unit("dbv", 1.0, _RMS): "dbv dbvrms",
    Unit("dbv", 1.0, 1.0): "dbvpp",
    Unit("dbv", math.sqrt(0.05), _RMS): "dbm",
    Unit("dbv", math.sqrt(0.6), _RMS): "dbu",
    DB: "db decibel decibels dezibel дб 分贝",
    Unit("db", 20 / math.log(10)): "np neper nepers",
    RATIO: "x v/v lin linear lineal lineaire veces times",
    Unit("ratio", 1e-3): "mv/v",
    Unit("ratio", 1e-2): "% percent",
    DEGREE: "° deg degs degree degrees degre degres grad grade graden grader gradi grado grados "
    "graus stopnie derece град градусы 度 도",
    RADIAN: "rad rads radian radians radianes radianti radianos рад 弧度",
    Unit("deg", 180.0): "π pi",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()} | {
    f"{prefix}v{amplitude}": Unit("v", scale, factor)
    for prefix, scale in (("", 1.0), ("m", 1e-3), ("u", 1e-6), ("μ", 1e-6))
    for amplitude, factor in _AMPLITUDES.items()
}


def fold(text: str) -> str:
    """Without case or accents, and with one degree sign for all that stand in for it."""
    for sign in "Â°", "º", "˚", "∘":
        text = text.replace(sign, "°")
    letters = unicodedata.normalize("NFKD", text.casefold())
    return unicodedata.normalize("NFC", "".join(c for c in letters if not unicodedata.combining(c)))


def find_unit(text: str) -> Unit | None:
    """Case is ignored, since files change it, except in a deliberate mHz."""
    return Unit("hz", 1e-3) if text == "mHz" else _UNITS.get(text) or _UNITS.get(fold(text))
