"""What the board is believed to be: it sizes the square wave and makes up for the input's flaws."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bench.fitting.result import Fit
from bench.measuring.planning.running_fit import try_fit
from bench.response import Response
from designs.analysis.timing import settling_time_s, step_response
from designs.arrays import Complexes, Floats
from designs.design import Design
from designs.errors import InputError
from designs.transfer import Transfer

_WINDOW = 1.8
"""Times the settling time to 1 %, so that the last tenth is within 0.1 %."""
_LONGEST_WINDOW_S = 60.0


@dataclass(frozen=True, eq=False)
class Model:
    transfer: Transfer
    """The filter's own poles and zeros."""
    fit: Fit | None
    """None if no stable filter fits the sweep, and the design stands in."""

    @classmethod
    def of(cls, sweep: Response, design: Design) -> "Model":
        """Guided by the design if that explains the sweep, and blind if not."""
        for guide in (design, replace(design, sections=())):
            fit = try_fit(sweep, guide)
            if fit and fit.good and math.isfinite(fit.gain_db) and _can_settle(fit.transfer):
                return cls(fit.transfer, fit)
        if design.sections and _can_settle(design.ideal):
            return cls(design.ideal, None)
        raise InputError(
            "Neither the sweep nor the design gives a filter that settles within half a minute, "
            "so no square wave suits it. `filterbench measure` shows what the board is."
        )

    @property
    def doubt(self) -> float:
        """The standard uncertainty of what it supplies, as a fraction."""
        return 0.05 if self.fit else 0.3

    @property
    def window_s(self) -> float:
        return _WINDOW * settling_time_s(self.transfer)

    @property
    def reach(self) -> float:
        """How far the output strays from its mean, per volt of step."""
        response = step_response(self.transfer, self.window_s * np.geomspace(1e-5, 1, 2000))
        return float(np.abs(response - response[-1] / 2).max())

    def response(self, frequency_hz: Floats) -> Complexes:
        return self.transfer.response(frequency_hz) + self._parasitics(frequency_hz)

    def step(self, time_s: Floats) -> Floats:
        """On evenly spaced times that begin before the edge."""
        size = 1 << (3 * len(time_s)).bit_length()
        frequency_hz = np.fft.rfftfreq(size, time_s[1] - time_s[0])
        delayed = self._parasitics(frequency_hz) * np.exp(1j * math.tau * frequency_hz * time_s[0])
        slope = np.fft.irfft(delayed, size)[: len(time_s)]
        return np.asarray(step_after_edge(self.transfer, time_s) + slope.cumsum() - slope / 2)

    def _parasitics(self, frequency_hz: Floats) -> Complexes:
        """What the fit adds to the filter, up to the top of the sweep. It means nothing beyond."""
        extra = np.zeros(len(frequency_hz), dtype=complex)
        if self.fit:
            low_hz, top_hz = self.fit.data.frequency_hz[self.fit.used][[0, -1]]
            inside = frequency_hz < 1.5 * top_hz
            at_hz = np.maximum(frequency_hz[inside], low_hz / 1e3)
            taper = np.exp(-((at_hz / top_hz) ** 4))
            extra[inside] = taper * (self.fit.response(at_hz) - self.transfer.response(at_hz))
        return extra


def step_after_edge(transfer: Transfer, time_s: Floats) -> Floats:
    """At the very instant of the edge, an op-amp passes a spike that no scope could show."""
    return np.where(time_s > 0, step_response(transfer, time_s), 0.0)


def is_stable(transfer: Transfer) -> bool:
    return bool(transfer.poles_rad_s) and all(pole.real < 0 for pole in transfer.poles_rad_s)


def _can_settle(transfer: Transfer) -> bool:
    return is_stable(transfer) and _WINDOW * settling_time_s(transfer) < _LONGEST_WINDOW_S
