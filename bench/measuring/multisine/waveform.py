"""One period of a multisine, with phases that keep its peak low."""

import math
from dataclasses import dataclass

import numpy as np

from designs.arrays import Complexes, Floats

_OVERSAMPLING = 8
_CLIPPING_ROUNDS = 200


@dataclass(frozen=True, eq=False)
class Multisine:
    harmonics: tuple[int, ...]
    phasors: Complexes
    """Of each line, scaled so that the whole peaks at one."""

    @classmethod
    def low_crest(cls, harmonics: tuple[int, ...], weights: Floats) -> "Multisine":
        """From Schroeder's phases, clip the peaks and restore the amplitudes, over and over."""
        lines = list(harmonics)
        power = weights**2 / np.sum(weights**2)
        # Each line is given the moment at which a chirp with this spectrum would pass it.
        phases = -math.tau * np.cumsum(np.diff(lines, prepend=0) * (power.cumsum() - power) / 2)
        points = 1 << (_OVERSAMPLING * lines[-1]).bit_length()
        best, least = phases, math.inf
        for _ in range(_CLIPPING_ROUNDS):
            wave = synthesise(harmonics, weights * np.exp(1j * phases), points)
            peak = float(np.abs(wave).max())
            if peak < least:
                best, least = phases, peak
            # Cutting deeper than the clip itself gets there in far fewer rounds.
            excess = wave - wave.clip(-0.8 * peak, 0.8 * peak)
            phases = np.angle(np.fft.rfft(wave - 12 * excess)[lines]).round(3)
        phasors = weights * np.exp(1j * best)
        return cls(harmonics, phasors / np.abs(synthesise(harmonics, phasors, 16 * points)).max())

    def samples(self, points: int) -> Floats:
        return synthesise(self.harmonics, self.phasors, points).clip(-1, 1)

    def peak_through(self, gains: Complexes) -> float:
        """The peak of the waveform after a filter with this gain at each line."""
        points = 1 << (_OVERSAMPLING * self.harmonics[-1]).bit_length()
        return float(np.abs(synthesise(self.harmonics, self.phasors * gains, points)).max())


def synthesise(harmonics: tuple[int, ...], phasors: Complexes, points: int) -> Floats:
    spectrum = np.zeros(points // 2 + 1, dtype=complex)
    spectrum[list(harmonics)] = phasors
    return np.fft.irfft(spectrum, points) * points / 2
