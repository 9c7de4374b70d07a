"""A heading taken apart into words, units, channels and circuit nodes."""

import re
from dataclasses import dataclass, replace

from bench.reading.cells.units import Unit, find_unit, fold
from bench.reading.tables import vocabulary

_LONGEST = 200
_SUPERSCRIPTS = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_RESPELLINGS = [
    (re.compile(pattern), plain)
    for pattern, plain in (
        (r"\\(si|unit|math\w+|text\w*)\b|\$", " "),
        (r"(?<=[ (\[])\w+ ?= ?\d[\d.,]* ?m?v\w*", " "),  # "Vout for Vin = 2 V"
        (r"(?<=[)\]]) ?[(\[]?(±|\+/-).*|(±|\+/-) ?\d[\d.,]* ?%?", " "),  # "Vout (V) ± 5 mV"
        (r"(?<=[\u2e80-\ud7ff])(?=[a-zμ])|(?<=[a-z])(?=[\u2e80-\ud7ff])", " "),
        (r"kilo[\W_]*(hertz|hz)|\bkc/?s\b", "khz"),
        (r"mega[\W_]*(hertz|hz)|\bmc/s\b", "mhz"),
        (r"milli[\W_]*(v|s)[a-z]*", r"m\1"),
        (r"(micro|mikro|\\mu)[\W_]*(v|s)[a-z]*", r"u\2"),
        (r"(rad(ian)?e?s?|рад)[\W_]+(per\W+)?(s|sec|second|с)\b(\W+1)?", "rad/s"),
        (r"(π|\bpi)\W*rad\w*", "π"),
        (r"\b(d|k|m) (b|bm|bv|hz|v)\b", r"\1\2"),
        (r"\b(p|pk)-(p|pk)\b|(?<=v)p-p|peak.(to.)?peak", "pp"),
    )
]
_POWER_OF_TEN = re.compile(r"[x×*·]? ?\b(?:x?10\^[({]?|x?1e)([+-]?\d)[)}]? ?[*·]? ?([\w/]+)")
_WORD = re.compile(r"k?rad/s|m?v/v(?![^\W_]| ?_)|[^\W_]+|[°%]")
_GLUED_UNIT = re.compile(
    r"(.+?)(db[vm]?|[kmg]?hz|deg|(?<=phase)rad|(?<=delay)[mun]s"
    r"|mv|m?v(?:pp|rms|olts?)|(?<=put|vin|out)v)"
)
_GLUED_FIRST = re.compile(r"(db|log10|log)(\D.*)")
_NODE = re.compile(r"(?<![a-z])v(db|p|m|r|i)?\(([^()]+)\)")
_NODE_FUNCTIONS = {"db": "db", "p": "phase", "m": "", "r": "real", "i": "imag", "": ""}
_CHANNEL = re.compile(
    r"(?<![a-z])(?:ch|chan|channel|kanal|canal|canale|voie|trace|tr|c(?=\d))"
    r"[ _]?(\d+|[a-d])(?![a-z])"
)
_SYMBOLS = ("v", "x", "s", "с", "в")
"""At the start of a heading these name a quantity, not a unit."""


@dataclass(frozen=True)
class Words:
    text: str
    """Folded and respelt, without its nodes."""
    names: list[str]
    units: list[Unit]
    nodes: list[str]
    """As in V(out)."""
    channels: list[str]

    def has(self, *patterns: re.Pattern[str]) -> bool:
        return any(pattern.fullmatch(name) for pattern in patterns for name in self.names)


def split_heading(title: str) -> Words:
    text = _respelt(title[:_LONGEST])
    factor = 1.0
    if (power := _POWER_OF_TEN.search(text)) and find_unit(power[2]):
        factor, text = 10.0 ** int(power[1]), text.replace(power[0], f" {power[2]}")
    nodes = [match for match in _NODE.finditer(text) if not _is_qualifier(match[2])]
    for node in nodes:
        text = text.replace(node[0], f" {_NODE_FUNCTIONS[node[1] or '']} ")
    channels = [f"ch{name}" for name in _CHANNEL.findall(text)]
    names, units = [], []
    for index, token in enumerate(_tokens(_CHANNEL.sub(" ", text))):
        symbol = index == 0 and not channels and token in _SYMBOLS
        unit = find_unit("mHz" if token == "mhz" and "mHz" in title else token)
        if unit and not symbol:
            units.append(replace(unit, scale=factor * unit.scale))
        else:
            names.append(token)
    return Words(text, names, units, [node[2] for node in nodes], channels)


def _respelt(title: str) -> str:
    text = fold(re.sub("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda m: f"^{m[0].translate(_SUPERSCRIPTS)}", title))
    for pattern, plain in _RESPELLINGS:
        text = pattern.sub(plain, text)
    return text


def _tokens(text: str) -> list[str]:
    # "Gain in dB" and "U in V", but not "V in (V)" or "V_in_mV".
    text = re.sub(r"(?<=\S) (?:in|en|em) (\S+)$", _drop_before_unit, text.strip())
    tokens: list[str] = []
    for token in _WORD.findall(text):
        glued = _GLUED_UNIT.fullmatch(token) or _GLUED_FIRST.fullmatch(token)
        if glued and not find_unit(token) and any(map(_is_known, glued.groups())):
            tokens += glued.groups()
        elif token.startswith("20log"):
            tokens.append("db")
        elif tokens and _joins(tokens[-1], token):
            tokens[-1] += token
        else:
            tokens.append(token)
    return tokens


def _drop_before_unit(match: re.Match[str]) -> str:
    return f" {match[1]}" if find_unit(match[1]) else match[0]


def _is_known(word: str) -> bool:
    sided = len(word) > 2 and vocabulary.side_of([word])
    return bool(sided or vocabulary.is_general(word) or vocabulary.DELAY.fullmatch(word))


def _joins(first: str, second: str) -> bool:
    """V_in, U a and delta t are one word each."""
    if first in ("delta", "δ"):
        return second == "t"
    subscript = second == "s" or not find_unit(second)
    return first in ("v", "u") and subscript and vocabulary.is_voltage(first + second)


def _is_qualifier(text: str) -> bool:
    """V(mV) and V(rms) are not nodes."""
    return find_unit(text) is not None or text in ("pp", "rms", "f", "t")
