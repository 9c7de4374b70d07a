"""SPICE's rules for text: the title line, comments, continuations and numbers."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

from designs.errors import InputError

_SCALES = {
    "meg": "e6", "t": "e12", "g": "e9", "k": "e3", "m": "e-3",
    "u": "e-6", "µ": "e-6", "μ": "e-6", "n": "e-9", "p": "e-12", "f": "e-15",
}  # fmt: skip
_NUMBER = re.compile(r"([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))(e[+-]?[0-9]{1,3})?([a-zµμω]*)")
_INFIX = re.compile(r"([0-9]+)(meg|[rkmuµμnp])([0-9]+)[a-zω]*")
_COMMENT = re.compile(r";|//|(?<!\S)\$")
_METRES_PER_MIL = 25.4e-6


@dataclass(frozen=True)
class Line:
    """One statement: its plain words as typed, and its key=value settings in lower case."""

    number: int
    words: tuple[str, ...]
    settings: Mapping[str, str]

    @property
    def keyword(self) -> str:
        return self.words[0].lower() if self.words else ""


def split_lines(text: str) -> tuple[Line, list[Line]]:
    """The title, and the statements up to .end without those of .control blocks."""
    title, *rest = re.split(r"\r\n|\r|\n", text)
    joined: list[tuple[int, str]] = []
    for number, raw in enumerate(rest, 2):
        code = _COMMENT.split(raw)[0].strip()
        if code.startswith("+") and joined:
            joined[-1] = joined[-1][0], f"{joined[-1][1]} {code[1:]}"
        elif code and not code.startswith("*"):
            joined.append((number, code))
    lines, in_control = [], False
    for line in (_parse(number, code) for number, code in joined):
        if line.keyword == ".end":
            break
        if line.keyword in (".control", ".endc"):
            in_control = line.keyword == ".control"
        elif not in_control:
            lines.append(line)
    return _parse(1, _COMMENT.split(title)[0]), lines


def spice_number(word: str, parameters: Mapping[str, str]) -> float:
    """Letter case does not count, so 1M is a thousandth; letters after the scale are ignored."""
    name = word.lower().strip("{}'")
    text = parameters.get(name, name).strip("{}'")
    if infix := _INFIX.fullmatch(text):
        scale = "" if infix[2] == "r" else infix[2]
        raise InputError(
            f"SPICE programs disagree on what {word!r} means. Write {infix[1]}.{infix[3]}{scale}"
            + (f", or {infix[1]}.{infix[3]}meg for millions." if scale == "m" else ".")
        )
    if match := _NUMBER.fullmatch(text):
        digits, exponent, letters = match.groups("")
        if letters.startswith("mil"):
            value = float(digits + exponent) * _METRES_PER_MIL
        else:
            scale = next((e for start, e in _SCALES.items() if letters.startswith(start)), "e0")
            value = float(f"{digits}e{int(exponent[1:] or 0) + int(scale[1:])}")
        if math.isfinite(value):
            return value
    raise InputError(
        f"cannot read {word[:40]!r} as a value. Write it like 4.7k, 10n or 1meg, or as a {{name}} "
        "that a .param line sets to such a number."
    )


def spice_text(value: float) -> str:
    """4700.0 gives '4.7k'."""
    suffixes = {-12: "p", -9: "n", -6: "u", -3: "m", 0: "", 3: "k", 6: "meg", 9: "g"}
    exponent = 3 * math.floor(math.log10(abs(value)) / 3 + 1e-12) if value else 0
    if exponent not in suffixes:
        return f"{value:.12g}"
    return f"{value / 10.0**exponent:.12g}{suffixes[exponent]}"


def _parse(number: int, code: str) -> Line:
    # LTspice marks with § the letter that it puts before a name.
    spaced = " ".join(re.sub(r"[()]", " ", code.replace("§", "")).split())
    tokens = re.sub(r" ?= ?", "=", spaced).split()
    settings = dict(token.lower().split("=", 1) for token in tokens if "=" in token)
    return Line(number, tuple(token for token in tokens if "=" not in token), settings)
