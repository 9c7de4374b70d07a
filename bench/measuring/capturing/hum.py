"""What is known of the mains hum on both channels, which no short record can tell from a tone."""

import math
from statistics import median

from bench.measuring.capturing.background import Background
from bench.measuring.capturing.point import Reading

_ASSUMED_V = 0.3e-3
"""On the output of a bench that cannot be listened to."""
_SHORTEST_S = 0.01
"""Half a mains cycle, which is the least that shows hum as a bend in the baseline."""


class Hum:
    def __init__(self, assumed: bool) -> None:
        self._input_v: dict[float, float] = {}
        self._output_v = _family(_ASSUMED_V) if assumed else {}
        self._seen_v: tuple[list[float], list[float]] = ([], [])

    def lines_v(self, gain: float) -> dict[float, float]:
        """Peak volts by frequency, with the input's as this gain carries it into the result."""
        return {
            f: math.hypot(self._output_v.get(f, 0.0), gain * self._input_v.get(f, 0.0))
            for f in self._output_v | self._input_v
        }

    def hear(self, background: Background, samples: int) -> None:
        # Hum that was just too weak to hear would still spoil a weak point beside it.
        unheard_v = 3 * background.noise_v * math.sqrt(2 / samples)
        self._output_v = background.hum_v or dict.fromkeys((50.0, 60.0), unheard_v)
        self._input_v = background.input_hum_v

    def overhear(self, reading: Reading) -> None:
        """Where the drive cannot be turned down to listen, take what lies under it for hum."""
        if reading.clipped or not reading.driven or reading.duration_s < _SHORTEST_S:
            return
        levels_v = []
        for tone, seen_v in zip((reading.input, reading.output), self._seen_v, strict=True):
            swing_v = (tone.baseline_v[1] - tone.baseline_v[0]) / 2
            seen_v.append(swing_v if swing_v > tone.noise_v else 0.0)
            # A tone beside the mains hides it, so the earlier captures count too.
            levels_v.append(max(seen_v[-1], median(seen_v)))
        self._input_v = _family(levels_v[0])
        self._output_v = _family(max(levels_v[1], _ASSUMED_V))


def _family(peak_v: float) -> dict[float, float]:
    """The lines of either mains, with harmonics as strong as a rectifier leaves them."""
    return {k * mains: peak_v / k for mains in (50.0, 60.0) for k in (1, 2, 3, 5)}
