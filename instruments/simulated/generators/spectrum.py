"""What a generator really puts out for each shape, as harmonics of one period with a peak of 1."""

import numpy as np
from numpy.typing import NDArray

Spectrum = tuple[NDArray[np.float64], NDArray[np.complex128]]
"""Harmonic numbers, the fundamental first, and their phasors."""

# The 33220A's limits, which stand for every model.
_HARMONIC_LIMIT_DBC = ((20e3, -70.0), (100e3, -60.0), (1e6, -45.0), (np.inf, -35.0))
_FLATNESS_HZ = np.log([1e3, 100e3, 5e6, 20e6])
_FLATNESS_LIMIT_DB = np.array([0.0, 0.1, 0.15, 0.3])

_SQUARE_HIGHEST_HARMONIC = 2047
_EDGE_BANDWIDTH_HZ = 25e6
_MOST_TONES = 2048
_FAINTEST_TONE = 3e-6


class OutputStage:
    """One unit's distortion and flatness, drawn once within the data sheet's limits."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._distortion = rng.uniform(0.3, 1.0, 2) * rng.choice([-1, 1], 2)
        self._flatness_db = _FLATNESS_LIMIT_DB * rng.uniform(-1, 1, len(_FLATNESS_LIMIT_DB))
        self._gain = 1 + rng.uniform(-0.01, 0.01)

    def gain(self, frequencies_hz: NDArray[np.float64]) -> NDArray[np.float64]:
        decibels = np.interp(np.log(frequencies_hz), _FLATNESS_HZ, self._flatness_db)
        return np.asarray(self._gain * 10 ** (decibels / 20), dtype=np.float64)

    def sine(self, frequency_hz: float) -> Spectrum:
        second, third = self._harmonic_levels(frequency_hz)
        return np.array([1.0, 2.0, 3.0]), np.array([-1j, -second, 1j * third])

    def square(self, frequency_hz: float) -> Spectrum:
        """The series is tapered, so that its end makes rounded edges and not Gibbs's overshoot."""
        width = max(min(_SQUARE_HIGHEST_HARMONIC / 4, _EDGE_BANDWIDTH_HZ / frequency_hz), 1.0)
        harmonics = np.arange(1.0, 4 * width + 1, 2)
        taper = np.exp(-0.5 * (harmonics / width) ** 2)
        return harmonics, np.asarray(-4j / np.pi * taper / harmonics, dtype=np.complex128)

    def arbitrary(
        self, frequency_hz: float, samples: NDArray[np.float64]
    ) -> tuple[Spectrum, float]:
        """Also gives the mean. Distortion is applied to the samples, so tones intermodulate."""
        second, third = self._harmonic_levels(frequency_hz)
        played = samples + 2 * second * samples**2 + 4 * third * samples**3
        lines = np.fft.rfft(played) / len(played)
        harmonics = np.arange(1.0, len(lines))
        phasors = 2 * lines[1:] * np.sinc(harmonics / len(played))
        strongest = np.argsort(-np.abs(phasors))[: _MOST_TONES - 1]
        kept = np.union1d([0], strongest[np.abs(phasors[strongest]) > _FAINTEST_TONE])
        return (harmonics[kept], phasors[kept].astype(np.complex128)), float(lines[0].real)

    def _harmonic_levels(self, frequency_hz: float) -> NDArray[np.float64]:
        limit_dbc = next(dbc for top_hz, dbc in _HARMONIC_LIMIT_DBC if frequency_hz <= top_hz)
        return np.asarray(self._distortion * 10 ** (limit_dbc / 20), dtype=np.float64)
