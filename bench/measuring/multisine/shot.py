"""One capture of a multisine, read as a gain at every line."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bench.measuring.capturing.point import DETECTABLE
from bench.measuring.multisine.comb import Comb
from bench.measuring.multisine.spectrum import Spectrum, analyse, leaked_hum_v, mean_near
from designs.arrays import Bools, Complexes, Floats
from instruments.protocols import Drive, Trace

_STEADY = 0.002
_NEAR_EMPTIES = 12


@dataclass(frozen=True, eq=False)
class Shot:
    comb: Comb
    drive: Drive
    asked_v: Floats
    """The peak of each line at the generator."""
    traces: tuple[Trace, Trace]
    hum_v: Mapping[float, float]
    settled_s: float
    input_hum_v: Mapping[float, float] = field(default_factory=dict)

    @cached_property
    def input(self) -> Spectrum:
        return self._spectrum(0)

    @cached_property
    def output(self) -> Spectrum:
        return self._spectrum(1)

    @property
    def clipped(self) -> bool:
        return any(trace.clipped for trace in self.traces)

    @property
    def driven(self) -> Bools:
        """Which lines stand out on the input. None does in a capture of some other drive."""
        given = self.input
        beside_v = math.sqrt(float(np.mean(np.abs(given.empties_v) ** 2)) / 2)
        return np.asarray(self._given_v > 5 * DETECTABLE * np.maximum(given.noise_v, beside_v))

    @cached_property
    def gains(self) -> Complexes:
        given, taken = (np.where(s.lines_v, s.lines_v, 1e-12) for s in (self.input, self.output))
        return np.asarray(taken / given)

    @cached_property
    def stds(self) -> Floats:
        """Of each gain's real or imaginary part."""
        on_input_v = leaked_hum_v(self.input_hum_v, self.comb.lines_hz, self.input.window_s)
        hum_v = np.hypot(self._leaked_v(self.comb.lines_hz), np.abs(self.gains) * on_input_v)
        variance = self.noise**2 + (hum_v**2 / 2 + self._strays) / self._given_v**2
        return np.asarray(np.sqrt(variance))

    @property
    def noise(self) -> Floats:
        """The part of `stds` that averaging lessens."""
        noise_v = np.hypot(self.output.noise_v, np.abs(self.gains) * self.input.noise_v)
        return np.asarray(noise_v / self._given_v)

    @cached_property
    def drifts(self) -> Floats:
        """How much each gain moved during the record. Zero unless that stands out."""
        drift_v = np.abs(self.output.drifts_v - self.gains * self.input.drifts_v)
        beside_hz = self.comb.lines_hz + np.array([[-1], [1]]) / self.output.window_s
        drifts = (drift_v - sum(map(self._leaked_v, beside_hz))) / self._given_v
        return np.where(drifts > np.maximum(7 * self.stds, _STEADY * np.abs(self.gains)), drifts, 0)

    @property
    def _given_v(self) -> Floats:
        return np.maximum(np.abs(self.input.lines_v), 1e-12)

    @cached_property
    def distortion(self) -> float:
        """What the board put on the empty lines, as a fraction of the output."""
        given, taken = self.input, self.output
        if self.clipped or not self.driven.any():
            return 0.0
        lines = np.array(self.comb.harmonics)
        inside = taken.empties < lines[-1]
        above = np.searchsorted(lines, taken.empties[inside])
        gain = np.maximum(np.abs(self.gains[above - 1]), np.abs(self.gains[above]))
        # The generator's own distortion passes through the board like any signal.
        passed_v = 1.5 * gain * np.abs(given.empties_v[inside])
        hum_v = self._leaked_v(self.comb.base_hz * taken.empties[inside])
        made_v = np.abs(taken.empties_v[inside]) - passed_v
        made_v[made_v < hum_v + 5 * taken.floor_v] = 0.0
        signal_v = taken.swing_vpp / 2
        return float(np.linalg.norm(made_v)) / signal_v if signal_v > 100 * taken.floor_v else 0.0

    @property
    def _strays(self) -> Floats:
        """The variance that falls on each line besides noise, as the empty odd lines show it.

        Odd-order distortion, the scope's too, and aliased images know no line from an empty one.
        """
        given, taken, lines = self.input, self.output, np.array(self.comb.harmonics)
        gains = np.interp(taken.empties, lines, self.gains)
        power = np.abs(taken.empties_v - gains * given.empties_v) ** 2 / 2
        noise = taken.empty_noise_v**2 + np.abs(gains * given.empty_noise_v) ** 2
        hum_v = self._leaked_v(np.asarray(self.comb.base_hz * taken.empties))
        odd = (taken.empties % 2 == 1) & (hum_v**2 <= noise)
        if not odd.any():
            return np.zeros(len(lines))
        # Noise alone leaves a mean of so few this far above its expectation now and then.
        excess = power - noise * (1 + 1 / math.sqrt(_NEAR_EMPTIES))
        return np.maximum(mean_near(excess[odd], taken.empties[odd], lines, _NEAR_EMPTIES), 0.0)

    def _spectrum(self, end: int) -> Spectrum:
        end_s = float(self.traces[0].time_s[-1])
        return analyse(self.traces[end], self.comb, end_s, np.array(list(self.hum_v)))

    def _leaked_v(self, frequency_hz: Floats) -> Floats:
        return leaked_hum_v(self.hum_v, frequency_hz, self.output.window_s)
