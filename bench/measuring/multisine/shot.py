"""One capture of a multisine, read as a gain at every line."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bench.measuring.multisine.comb import Comb
from bench.measuring.multisine.spectrum import Spectrum, analyse, leaked_hum_v
from bench.measuring.point import DETECTABLE
from designs.arrays import Bools, Complexes, Floats
from instruments.protocols import Drive, Trace

_STEADY = 0.002


@dataclass(frozen=True, eq=False)
class Shot:
    comb: Comb
    drive: Drive
    asked_v: Floats
    """The peak of each line at the generator."""
    traces: tuple[Trace, Trace]
    hum_v: Mapping[float, float]
    settled_s: float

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
        return np.asarray(np.abs(self.input.lines_v) > 5 * DETECTABLE * self.input.std_v)

    @cached_property
    def gains(self) -> Complexes:
        given, taken = (np.where(s.lines_v, s.lines_v, 1e-12) for s in (self.input, self.output))
        return np.asarray(taken / given)

    @cached_property
    def stds(self) -> Floats:
        hum_v = self._leaked_v(self.comb.lines_hz) / math.sqrt(2)
        return self._of_gain(np.hypot(self.output.std_v, hum_v), self.input.std_v)

    @property
    def noise(self) -> Floats:
        """The part of `stds` that averaging lessens."""
        return self._of_gain(self.output.noise_v, self.input.noise_v)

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
        above = np.searchsorted(self.comb.lines_hz, taken.empty_hz)
        gain = np.maximum(np.abs(self.gains[above - 1]), np.abs(self.gains[above]))
        # The generator's own distortion passes through the board like any signal.
        passed_v = 1.5 * gain * given.empties_v
        hidden_v = passed_v + self._leaked_v(taken.empty_hz) + 5 * taken.empty_noise_v
        made_v = np.where(taken.empties_v > hidden_v, taken.empties_v - passed_v, 0.0)
        signal_v = taken.swing_vpp / 2
        strong = signal_v > 100 * float(np.median(taken.empty_noise_v))
        return float(np.linalg.norm(made_v)) / signal_v if strong else 0.0

    def _spectrum(self, end: int) -> Spectrum:
        end_s = float(self.traces[0].time_s[-1])
        return analyse(self.traces[end], self.comb, end_s, np.array(list(self.hum_v)))

    def _leaked_v(self, frequency_hz: Floats) -> Floats:
        return leaked_hum_v(self.hum_v, frequency_hz, self.output.window_s)

    def _of_gain(self, output_v: Floats, input_v: Floats) -> Floats:
        return np.asarray(np.hypot(output_v, np.abs(self.gains) * input_v) / self._given_v)
