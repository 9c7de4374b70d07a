"""Steady signals as sums of tones, and quick ways to sample them."""

import math
from dataclasses import dataclass

import numpy as np

from designs.arrays import Complexes, Floats


@dataclass(frozen=True, eq=False)
class Waveform:
    """x(t) = level + Re Σ phasors[k] · exp(2πj · frequencies_hz[k] · t), for several signals."""

    frequencies_hz: Floats
    phasors: Complexes
    """As [tone, signal]."""
    level: Floats

    @classmethod
    def from_period(cls, samples: Floats, frequency_hz: float) -> "Waveform":
        """From one period that starts at time zero, as [sample, signal]."""
        spectrum = np.fft.rfft(samples, axis=0)[: (len(samples) + 1) // 2] / len(samples)
        harmonics = np.arange(1.0, len(spectrum))
        return cls(np.asarray(frequency_hz * harmonics), 2 * spectrum[1:], spectrum[0].real)

    def __add__(self, other: "Waveform") -> "Waveform":
        return Waveform(
            np.concatenate([self.frequencies_hz, other.frequencies_hz]),
            np.concatenate([self.phasors, other.phasors]),
            self.level + other.level,
        )

    def at(self, time_s: float) -> Floats:
        turns = np.exp(1j * math.tau * self.frequencies_hz * time_s)
        return np.asarray(self.level + (turns @ self.phasors).real)

    def sample(self, signals: list[int], start_s: float, interval_s: float, count: int) -> Floats:
        """As [signal, sample].

        Sample a·n + b turns by (a·n steps) times (b steps), so the whole record is one product of
        two matrices about √count long, however many tones there are.
        """
        width = math.isqrt(count) + 1
        omega = math.tau * self.frequencies_hz
        fine = _powers(np.exp(-1j * omega * interval_s), width)
        coarse = _powers(np.exp(1j * omega * interval_s * width), width)
        first = self.phasors[:, signals].T * np.exp(1j * omega * start_s)
        rows = np.ascontiguousarray(first[:, None, :] * coarse)
        volts = rows.view(float) @ fine.view(float).T
        return np.asarray(volts.reshape(len(signals), -1)[:, :count] + self.level[signals, None])


def _powers(base: Complexes, count: int) -> Complexes:
    factors = np.tile(base, (count, 1))
    factors[0] = 1
    return np.asarray(np.cumprod(factors, axis=0))
