"""The binary descriptor that Siglent scopes send in place of a preamble."""

import math
import struct
from dataclasses import dataclass

from instruments.errors import WireError

_LENGTH = 346
_USUAL_CODES_PER_DIV = 30


@dataclass(frozen=True)
class Descriptor:
    bytes_per_sample: int
    points: int
    volts_per_code: float
    zero_v: float
    interval_s: float
    delay_s: float


def parse_descriptor(block: bytes) -> Descriptor:
    if not block.startswith(b"WAVEDESC") or len(block) < _LENGTH:
        raise WireError(f"expected a waveform descriptor, got {len(block)} bytes: {block[:16]!r}")

    def field(code: str, offset: int) -> float:
        value = float(struct.unpack_from(f"<{code}", block, offset)[0])
        if not math.isfinite(value) or abs(value) > 9e37:
            raise WireError(
                f"the waveform descriptor holds {value:g}, an overload or missing value"
            )
        return value

    width = 2 if field("h", 32) else 1
    codes_per_div = field("f", 164)
    if width == 1 and field("h", 172) > 8:
        codes_per_div /= 256
    # Some models put their highest code in this field.
    if not 20 <= codes_per_div / 256 ** (width - 1) <= 40:
        codes_per_div = _USUAL_CODES_PER_DIV * 256 ** (width - 1)
    probe = field("f", 328)
    if field("i", 116) < 1:
        raise WireError("the acquisition is empty")
    return Descriptor(
        bytes_per_sample=width,
        points=int(field("i", 116)),
        volts_per_code=field("f", 156) / codes_per_div * probe,
        zero_v=-field("f", 160) * probe,
        interval_s=field("f", 176),
        delay_s=field("d", 180),
    )
