"""What the board will probably do next, from its design and the points so far."""

import math

import numpy as np

from bench.measuring.capturing.point import Point, Reading
from bench.response import CLIPPED, SUSPECT
from designs.design import Design
from designs.transfer import Transfer

_SETTLED_TO = 5e-4
_SLOWER_BY = 1.25
"""Part tolerances may make a board this much slower than its model."""
LONGEST_WAIT_S = 120.0


def settling_s(restless: Reading, later: Reading) -> float:
    """How long the drive must stand, given how fast the output was moving and how far it went.

    A transient that is slow beside a record shows no drift in it long before it has gone.
    """
    moved_v = abs(later.gain - restless.gain) * later.input.peak_v
    rate = restless.restlessness_v / restless.duration_s
    time_constant_s = moved_v / max(rate - later.drift_v / later.duration_s, rate / 20)
    left_v = rate * time_constant_s
    negligible_v = max(_SETTLED_TO * later.output.peak_v, later.output.std_v)
    return restless.settled_s + time_constant_s * math.log(max(left_v / negligible_v, 1.0))


class Expectation:
    def __init__(self, design: Design) -> None:
        self._grid_hz = np.geomspace(*design.span_hz, 60)
        self._points: dict[float, Point] = {}
        self.adopt(design.predicted)

    def adopt(self, model: Transfer) -> None:
        """Take a better model, such as a fit."""
        self.model = model
        self._top_gain = float(np.abs(model.response(self._grid_hz)).max())

    def learn(self, point: Point) -> None:
        if point.flags.isdisjoint({CLIPPED, SUSPECT}):
            self._points[point.frequency_hz] = point

    def gain(self, frequency_hz: float) -> float:
        """The model's gain, corrected by how far off it was at the nearest points."""
        modelled = self._modelled(frequency_hz)
        below = max((f for f in self._points if f <= frequency_hz), default=None)
        above = min((f for f in self._points if f > frequency_hz), default=None)
        near_hz = [f for f in (below, above) if f is not None]
        if not near_hz:
            return modelled
        measured = [self._measured(self._points[f]) for f in near_hz]
        errors = np.log(
            [gain / self._modelled(f) for f, gain in zip(near_hz, measured, strict=True)]
        )
        place, places = math.log(frequency_hz), np.log(near_hz)
        if np.ptp(errors) > 1.5:
            # The model has the wrong shape here, so go by the neighbours alone.
            return math.exp(np.interp(place, places, np.log(measured)))
        corrected = modelled * math.exp(np.interp(place, places, errors))
        # An error in a null or a stopband says little about the passband.
        return min(corrected, max(modelled, *measured) * 2)

    def settle_s(self, frequency_hz: float) -> float:
        """How long the slowest transient takes to become negligible beside the output."""
        depth = min(max(self._top_gain / self._modelled(frequency_hz), 1.0), 300.0)
        # A real pole far below the tone leaves only a slow baseline, which the detector removes.
        rates = [
            abs(pole.real)
            for pole in self.model.poles_rad_s
            if pole.real and (pole.imag or abs(pole) > math.tau * frequency_hz / 100)
        ]
        wait_s = _SLOWER_BY * math.log(depth / _SETTLED_TO) / min(rates, default=math.inf)
        return min(wait_s, LONGEST_WAIT_S)

    def _measured(self, point: Point) -> float:
        if point.detected:
            return abs(point.gain)
        return min(self._modelled(point.frequency_hz), 2 * point.std)

    def _modelled(self, frequency_hz: float) -> float:
        return max(float(abs(self.model.response(frequency_hz))), 1e-9)
