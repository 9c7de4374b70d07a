"""Which channel watches which end of the board, and through what probe."""

from dataclasses import dataclass

from designs.errors import InputError


@dataclass(frozen=True)
class Hookup:
    input_channel: int = 1
    output_channel: int = 2
    input_probe: float = 10.0
    output_probe: float = 10.0

    def __post_init__(self) -> None:
        for channel in (self.input_channel, self.output_channel):
            if channel not in range(1, 9):
                raise InputError(f"There is no channel {channel}. Channels count from 1.")
        if self.input_channel == self.output_channel:
            raise InputError(
                f"The input and the output are both on channel {self.input_channel}. "
                "Give each its own channel."
            )
        for probe in (self.input_probe, self.output_probe):
            if not 0.1 <= probe <= 1000:
                raise InputError(f"{probe:g} is not a probe factor. Give 1, 10 or 100.")

    @property
    def probes(self) -> dict[int, float]:
        return {self.input_channel: self.input_probe, self.output_channel: self.output_probe}
