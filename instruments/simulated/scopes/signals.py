"""The circuit's voltages during one record, as samples and as harmonics of the drive."""

import numpy as np
from numpy.typing import NDArray

from instruments.simulated.circuit import Circuit
from instruments.simulated.scopes.record import Record, Window
from instruments.simulated.wiring import Probe

_FEW_TONES = 3
_SINE_POINTS = 16
_MOST_POINTS = 8192


class Signals:
    """Volts are divided by the probe's true factor, as they reach the scope."""

    def __init__(
        self, circuit: Circuit, record: Record, window: Window, clock_error: float
    ) -> None:
        stretch = 1 / (1 + clock_error)
        start_s = record.trigger_s + window.start_s * stretch
        interval_s = window.interval_s * stretch
        self.times_s = start_s + interval_s * np.arange(window.count)
        self._samples = _by_node(circuit.sample(start_s, interval_s, window.count))

        drive_hz = record.stimulus.frequencies_hz
        if not len(drive_hz):
            self.tones_hz = np.zeros(0)
            self._lines = {node: volts.mean(keepdims=True) for node, volts in self._samples.items()}
            return
        period_s = 1 / drive_hz[0]
        self._is_sine = len(drive_hz) <= _FEW_TONES and drive_hz.max() * period_s < 3.5
        tones = 1 if self._is_sine else round(drive_hz.max() * period_s)
        points = min(max(_SINE_POINTS, 1 << (2 * tones).bit_length()), _MOST_POINTS)
        tones = min(tones, points // 2 - 1)
        self.tones_hz = drive_hz[0] * np.arange(1.0, tones + 1)
        # The last whole period is the most settled one.
        whole = record.whole
        period_start_s = record.trigger_s + whole.start_s + max(whole.span_s - period_s, 0.0)
        period = _by_node(circuit.sample(period_start_s, period_s / points, points))
        self._lines = {node: np.fft.rfft(v)[: tones + 1] / points for node, v in period.items()}
        self._cycles = (self.times_s - period_start_s) / period_s

    def volts(self, probe: Probe) -> NDArray[np.float64]:
        if probe.node not in self._samples:
            return np.zeros(len(self.times_s))
        return self._samples[probe.node] / probe.factor

    def mean_v(self, probe: Probe) -> float:
        if probe.node not in self._lines:
            return 0.0
        return float(self._lines[probe.node][0].real) / probe.factor

    def phasors(self, probe: Probe) -> NDArray[np.complex128]:
        """One for each of `tones_hz`."""
        if probe.node not in self._lines:
            return np.zeros(len(self.tones_hz), dtype=np.complex128)
        return np.asarray(2 * self._lines[probe.node][1:] / probe.factor, dtype=np.complex128)

    def waveform(self, phasors: NDArray[np.complex128]) -> NDArray[np.float64]:
        """The sum of these tones at each sample."""
        if not len(phasors):
            return np.zeros(len(self.times_s))
        if self._is_sine:
            angle = 2 * np.pi * self._cycles + np.angle(phasors[0])
            return np.asarray(abs(phasors[0]) * np.cos(angle), dtype=np.float64)
        points = 16 << len(phasors).bit_length()
        table = np.fft.irfft(np.concatenate([[0], phasors]), points) * points / 2
        wrapped = np.append(table, table[0])
        return np.asarray(np.interp(self._cycles % 1 * points, np.arange(points + 1), wrapped))


def _by_node(
    samples: tuple[NDArray[np.float64], NDArray[np.float64]],
) -> dict[str, NDArray[np.float64]]:
    return {"input": samples[0], "output": samples[1]}
