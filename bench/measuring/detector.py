"""Finds one tone in a trace by least squares, and says how far it can be trusted."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from designs.arrays import Floats
from instruments.protocols import Trace

_HARMONICS = 5
_MAX_SPURS = 4
_SPUR_POWER = 25.0
"""A spectral line this far above the noise beside it is no accident."""
_NEAR_BINS = 48


@dataclass(frozen=True, eq=False)
class Tone:
    phasor_v: complex
    """Peak volts, with its phase at the time that `detect` was given."""
    std_v: float
    """Of the real or the imaginary part."""
    harmonics_v: Floats
    """Peak volts from the second harmonic up."""
    drift_v: complex
    """How far the phasor moves from the start of the record to its end."""
    baseline_v: tuple[float, float]
    """The lowest and highest of what lies under the tone: DC, hum and other strays."""
    noise_v: float
    """The rms of what nothing explains."""
    fading_v: float
    """The rms of something in the first half of the record that the second half lacks."""

    @property
    def peak_v(self) -> float:
        return abs(self.phasor_v)

    @property
    def dc_v(self) -> float:
        return sum(self.baseline_v) / 2

    @property
    def stray_v(self) -> float:
        """Peak volts of all that is neither the tone nor DC."""
        return (self.baseline_v[1] - self.baseline_v[0]) / 2 + math.sqrt(2) * self.noise_v

    @property
    def drift_std_v(self) -> float:
        return math.sqrt(12) * self.std_v


def duration_s(trace: Trace) -> float:
    return trace.interval_s * len(trace.volts)


def middle_s(trace: Trace) -> float:
    return trace.start_s + trace.interval_s * (len(trace.volts) - 1) / 2


def detect(trace: Trace, frequency_hz: float, at_s: float) -> Tone:
    """Fit the tone and its harmonics over a slow baseline and whatever other lines stand out."""
    count = len(trace.volts)
    position = _positions(count)
    cycles = frequency_hz * duration_s(trace)
    orders = [1, *(k for k in range(2, _HARMONICS + 1) if k * cycles < 0.45 * count)]
    turn = np.exp(1j * math.tau * cycles * position)
    tones = np.column_stack([part for k in orders for part in _parts(turn**k)])
    degree = min(int(cycles / 2.5), 5)
    under = legvander(2 * position, degree)

    bins = np.arange(count // 2 + 1)
    free = (bins > degree / 2) & (np.abs(bins[:, None] - cycles * np.array(orders)).min(1) >= 1)
    for spurs in range(_MAX_SPURS + 1):
        basis = np.hstack([tones, under])
        inverse = np.linalg.pinv(basis.T @ basis, hermitian=True, rtol=1e-11)
        weights = inverse @ (basis.T @ trace.volts)
        residual = trace.volts - basis @ weights
        power = np.abs(np.fft.rfft(residual)) ** 2 / count
        spur = _strongest_spur(residual, power, cycles) if spurs < _MAX_SPURS else None
        if spur is None:
            break
        # The ramps take up an error in the spur's frequency, or its decay.
        line = np.exp(1j * math.tau * spur * position)
        under = np.column_stack([under, *_parts(line), *_parts(line * position)])

    # Noise need not be white, and only what is near the tone disturbs it.
    noise = float(residual @ residual) / (count - basis.shape[1])
    near = power[free][np.argsort(np.abs(bins[free] - cycles))[:_NEAR_BINS]].mean()
    density = near if not 0.7 * noise < near < 1.4 * noise else noise
    density = max(density, trace.volts_per_code**2 / 12)

    ramps = np.column_stack(_parts(turn * position))
    ramps -= basis @ (inverse @ (basis.T @ ramps))
    drift = np.linalg.lstsq(ramps.T @ ramps, ramps.T @ residual)[0]
    baseline = under @ weights[tones.shape[1] :]
    early, late = (float(np.mean(half**2)) for half in np.array_split(residual, 2))
    phasors = weights[0 : tones.shape[1] : 2] + 1j * weights[1 : tones.shape[1] : 2]
    shift = np.exp(1j * math.tau * frequency_hz * (at_s - middle_s(trace)))
    return Tone(
        phasor_v=complex(phasors[0] * shift),
        std_v=math.sqrt(density * (inverse[0, 0] + inverse[1, 1]) / 2),
        harmonics_v=np.abs(phasors[1:]),
        drift_v=complex(complex(*drift) * shift),
        baseline_v=(float(baseline.min()), float(baseline.max())),
        noise_v=math.sqrt(noise),
        fading_v=math.sqrt(max(early - 2 * late, 0.0)),
    )


def refine_frequency(trace: Trace, guess_hz: float) -> float:
    """The frequency of the tone within about half a cycle per record of the guess."""
    position = _positions(len(trace.volts))
    cycles = guess_hz * duration_s(trace)
    for _ in range(6):
        turn = np.exp(1j * math.tau * cycles * position)
        columns = [*_parts(turn), *_parts(turn * position), np.ones_like(position), position]
        basis = np.column_stack(columns)
        weights = np.linalg.lstsq(basis.T @ basis, basis.T @ trace.volts)[0]
        phasor, ramp = complex(*weights[:2]), complex(*weights[2:4])
        step = min(max((ramp / phasor).imag / math.tau, -0.3), 0.3) if phasor else 0.0
        cycles = max(cycles + step, 0.5)
        if abs(step) < 1e-3:
            break
    return cycles / duration_s(trace)


def strongest_frequency(trace: Trace) -> float:
    """The frequency of the largest tone, wherever it is."""
    count = len(trace.volts)
    spectrum = np.abs(
        np.fft.rfft((trace.volts - trace.volts.mean()) * np.hanning(count), 4 * count)
    )
    return refine_frequency(trace, (4 + int(spectrum[4:].argmax())) / 4 / duration_s(trace))


def _strongest_spur(residual: Floats, power: Floats, tone_cycles: float) -> float | None:
    """Cycles per record of the largest line that can be told from the tone."""
    apart = np.abs(np.arange(len(power)) - tone_cycles) >= 2
    peak = int((power * apart).argmax())
    beside = power[max(peak - _NEAR_BINS, 0) : peak + _NEAR_BINS]
    if power[peak] <= _SPUR_POWER * np.median(beside) / math.log(2):
        return None
    fine = np.abs(np.fft.rfft(residual, 8 * len(residual)))
    low = max(8 * peak - 4, 4)
    return (low + int(fine[low : 8 * peak + 5].argmax())) / 8


def _positions(count: int) -> Floats:
    """Each sample's place in the record, from -1/2 to 1/2."""
    return (np.arange(count, dtype=np.float64) - (count - 1) / 2) / count


def _parts(turn: np.ndarray) -> tuple[Floats, Floats]:
    """The two columns whose weights a and b make Re((a + jb) · turn)."""
    return turn.real, -turn.imag
