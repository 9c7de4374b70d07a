"""A bench's own errors, as `calibrate` measured them."""

import cmath
import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from bench.measuring.hookup import Hookup
from designs.arrays import Floats


@dataclass(frozen=True)
class RangeGain:
    """One range's gain, relative to the ranges on which the through response was taken."""

    volts_per_div: float
    gain: float
    std: float


@dataclass(frozen=True)
class Calibration:
    taken: datetime
    scope: str
    """Which unit it holds for: vendor, model and serial number."""
    hookup: Hookup
    ranges: Mapping[str, tuple[RangeGain, ...]]
    """For 'input' and 'output'."""
    through_hz: tuple[float, ...]
    through_db: tuple[float, ...]
    """Output channel over input channel, with both probes on one node."""
    through_deg: tuple[float, ...]
    through_std: float
    """Of one through point, as a fraction."""
    floor_hz: tuple[float, ...] = ()
    floor_db: tuple[float, ...] = ()
    """The least gain that stood out from noise, with the output probe grounded."""
    crosstalk_db: tuple[float, ...] = ()
    """The gain measured then."""

    def range_gain(self, end: str, volts_per_div: float) -> RangeGain | None:
        known = self.ranges[end]
        return next((r for r in known if abs(r.volts_per_div / volts_per_div - 1) < 1e-3), None)

    def error(self, frequency_hz: float, input_range: float, output_range: float) -> complex:
        """What this bench would read for a gain of one."""
        given = self.range_gain("input", input_range)
        taken = self.range_gain("output", output_range)
        ratio = (taken.gain if taken else 1.0) / (given.gain if given else 1.0)
        gain_db = np.interp(math.log(frequency_hz), np.log(self.through_hz), self.through_db)
        # Skew is straight against frequency, through zero and on past the last point.
        beyond = max(frequency_hz / self.through_hz[-1], 1.0)
        phase_deg = beyond * np.interp(frequency_hz, (0, *self.through_hz), (0, *self.through_deg))
        return cmath.rect(ratio * 10 ** (gain_db / 20), math.radians(phase_deg))

    def crosstalk(self, frequency_hz: Floats, assumed: Floats) -> Floats:
        """A bound on the gain that leaks past the board, given the one assumed without data."""
        if not self.floor_hz:
            return assumed
        place, places = np.log(frequency_hz), np.log(self.floor_hz)
        leak, floor = (
            10 ** (np.interp(place, places, levels) / 20)
            for levels in (self.crosstalk_db, self.floor_db)
        )
        beyond = np.maximum(frequency_hz / self.floor_hz[-1], 1.0)
        return np.where(leak > floor, leak * beyond, np.minimum(floor * beyond, assumed))
