from typing import Protocol


class Port(Protocol):
    """A connection that moves bytes. After a failure, which is a WireError, reopen it."""

    def open(self, resource: str) -> None: ...

    def write(self, message: bytes) -> None: ...

    def read_line(self) -> bytes: ...

    def read_block(self, trailer: int) -> bytes:
        """The payload of an IEEE 488.2 block that is followed by this many line feeds."""

    def close(self) -> None:
        """Never fails, and may be called when closed."""
