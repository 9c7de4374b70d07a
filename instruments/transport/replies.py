"""Reading numbers, keywords and identities out of replies, in every maker's spelling."""

import math
import re

from instruments.errors import WireError
from instruments.protocols import Identity

_NUMBER = re.compile(
    r"(?P<digits>[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?)"
    r"(?P<prefix>[numkKMG]?)(?i:V|VPP|S|HZ|Sa/s|pts|OHM|X)?"
)
_PREFIXES = {"": 1.0, "n": 1e-9, "u": 1e-6, "m": 1e-3, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_SWITCHES = {"ON": "1", "OFF": "0"}
# SCPI sends 9.9E37 for infinity or overload, and 9.91E37 for "not a number".
_SENTINEL = 9e37


def bare(reply: str) -> str:
    """A one-word reply without the header and quotes that some instruments put round it."""
    return reply.strip().rpartition(" ")[2].strip('"')


def parse_number(reply: str) -> float:
    number = _number_or_none(reply)
    if number is None:
        raise WireError(f"expected a number, got {reply[:60]!r}")
    if abs(number) >= _SENTINEL:
        raise WireError(f"got {bare(reply)}, the code for an overload or a missing value")
    return number


def parse_numbers(reply: str, count: int, separator: str = ",") -> tuple[float, ...]:
    fields = reply.split(separator)
    if len(fields) != count:
        raise WireError(f"expected {count} numbers, got {reply[:80]!r}")
    return tuple(map(parse_number, fields))


def parse_load_ohms(reply: str) -> float:
    word = bare(reply).upper()
    if word.startswith(("INF", "HZ", "HIGH", "OMEG", "ONEM")):
        return math.inf
    if word.startswith(("FIF", "R50")):
        return 50.0
    ohms = _number_or_none(reply)
    if ohms is None or ohms <= 0:
        raise WireError(f"expected a load, got {reply[:60]!r}")
    return math.inf if ohms >= _SENTINEL else ohms


def means(reply: str, wanted: str) -> bool:
    """Whether a reply is this number, switch or keyword (written like NORMal), in any form."""
    got = bare(reply)
    got, wanted = _SWITCHES.get(got.upper(), got), _SWITCHES.get(wanted, wanted)
    got_number, wanted_number = _number_or_none(got), _number_or_none(wanted)
    if got_number is not None and wanted_number is not None:
        return math.isclose(got_number, wanted_number, rel_tol=1e-4, abs_tol=1e-12)
    short = re.sub("[a-z]", "", wanted)
    got = got.upper()
    return got == short or (got.startswith(short) and wanted.upper().startswith(got))


def parse_identity(reply: str) -> Identity:
    fields = [field.strip() for field in reply.removeprefix("*IDN ").split(",")]
    if len(fields) < 3 or not fields[0][:1].isalpha() or not reply.isprintable():
        raise WireError(f"*IDN? was answered with {reply[:60]!r}, which is not an identity")
    return Identity(fields[0], fields[1], fields[2], ",".join(filter(None, fields[3:])))


def _number_or_none(reply: str) -> float | None:
    match = _NUMBER.fullmatch(bare(reply))
    return float(match["digits"]) * _PREFIXES[match["prefix"]] if match else None
