from dataclasses import dataclass

from instruments.errors import WireError
from instruments.transport.replies import parse_numbers


@dataclass(frozen=True)
class Preamble:
    """The ten fields that Keysight and Rigol share. They differ on what y_origin means."""

    format: float
    type: float
    points: float
    count: float
    x_increment: float
    x_origin: float
    x_reference: float
    y_increment: float
    y_origin: float
    y_reference: float

    @property
    def start_s(self) -> float:
        return self.x_origin - self.x_reference * self.x_increment


def parse_preamble(reply: str) -> Preamble:
    preamble = Preamble(*parse_numbers(reply, 10))
    if preamble.points < 1 or preamble.x_increment <= 0:
        raise WireError("the acquisition is empty")
    return preamble
