"""IEEE 488.2 definite-length blocks. Payloads contain line feeds, so only the length counts."""

from collections.abc import Callable

from instruments.errors import WireError

_LONGEST_PREFIX = 64
_LONGEST_PAYLOAD = 32_000_000


def format_block(payload: bytes) -> bytes:
    length = str(len(payload))
    return f"#{len(length)}{length}".encode() + payload


def parse_block(take: Callable[[int], bytes], trailer: int) -> bytes:
    """Read one block through `take`, which gives exactly as many bytes as it is asked for."""
    prefix = b""
    while (byte := take(1)) != b"#":
        prefix += byte
        if len(prefix) > _LONGEST_PREFIX or (byte == b"\n" and prefix.strip()):
            raise WireError(f"expected a block of data, got {prefix!r}")
    digits = take(1)
    field = take(int(digits)) if digits.isdigit() else b""
    if not field.isdigit() or int(field) > _LONGEST_PAYLOAD:
        raise WireError(f"the block has no usable length: {b'#' + digits + field!r}")
    if int(field) == 0:
        raise WireError("the block of data is empty")
    try:
        payload, ending = take(int(field)), take(trailer)
    except WireError as error:
        raise WireError(f"the block is short of its {int(field)} bytes ({error})") from None
    if ending.strip(b"\r\n"):
        raise WireError(f"the block is longer than its declared {int(field)} bytes")
    return payload
