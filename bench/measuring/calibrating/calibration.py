"""A bench's own errors, as `calibrate` measured them."""

import cmath
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property
from statistics import fmean

import numpy as np

from bench.measuring.hookup import Hookup
from bench.response import DB_PER_NEPER
from designs.arrays import Floats

_FRESH_FOR = timedelta(days=7)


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
    crosstalk_deg: tuple[float, ...] = ()

    @property
    def age(self) -> timedelta:
        return datetime.now(UTC) - self.taken

    @property
    def stale(self) -> bool:
        return self.age > _FRESH_FOR

    def range_gain(self, end: str, volts_per_div: float) -> RangeGain | None:
        known = self.ranges[end]
        return next((r for r in known if abs(r.volts_per_div / volts_per_div - 1) < 1e-3), None)

    def corrected(
        self,
        gain: complex,
        std: float,
        frequency_hz: float,
        input_range: float,
        output_range: float,
    ) -> tuple[complex, float]:
        """The board's gain and its noise, from those that were read on these ranges."""
        error = self.error(frequency_hz, input_range, output_range)
        gain = gain / error - self._leak(frequency_hz)
        return gain, math.hypot(std / abs(error), self.through_std * abs(gain))

    def error(self, frequency_hz: float, input_range: float, output_range: float) -> complex:
        """What this bench would read for a gain of one."""
        ratio = self._gain("output", output_range) / self._gain("input", input_range)
        low, high = self.through_hz[0], self.through_hz[-1]
        smooth = self._through(math.log(min(max(frequency_hz, low), high)))
        # Below the band a phase error shrinks in step with frequency.
        phase = smooth.imag * min(frequency_hz / low, 1.0) - math.tau * frequency_hz * self.skew_s
        return cmath.rect(ratio * math.exp(smooth.real), phase)

    @cached_property
    def skew_s(self) -> float:
        """How much later the output's channel is than the input's."""
        frequency_hz = np.array(self.through_hz)
        return float(-(frequency_hz @ self.through_deg) / (360 * frequency_hz @ frequency_hz))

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

    def _gain(self, end: str, volts_per_div: float) -> float:
        """A range that was not measured is taken to be like the channel's others."""
        known = self.range_gain(end, volts_per_div)
        return known.gain if known else fmean([r.gain for r in self.ranges[end]] or [1.0])

    @cached_property
    def _through(self) -> Callable[[float], complex]:
        """ln of the through response, less its skew, against ln f."""
        from scipy.interpolate import CubicSpline

        frequency_hz = np.array(self.through_hz)
        phase = np.radians(self.through_deg) + math.tau * frequency_hz * self.skew_s
        logs = np.array(self.through_db) / DB_PER_NEPER + 1j * phase
        spline = CubicSpline(np.log(frequency_hz), logs, bc_type="natural")
        return lambda place: complex(spline(place))

    def _leak(self, frequency_hz: float) -> complex:
        """Only crosstalk that stood out from noise is taken off."""
        if not self.floor_hz:
            return 0j
        size, floor = (10 ** (np.array(db) / 20) for db in (self.crosstalk_db, self.floor_db))
        leaks = (size > floor) * size * np.exp(1j * np.radians(self.crosstalk_deg))
        # Stray capacitance leaks in proportion to frequency.
        beyond = max(frequency_hz / self.floor_hz[-1], 1.0)
        return complex(beyond * np.interp(frequency_hz, self.floor_hz, leaks))
