"""The limits that a filter must meet, and a curve's margin to each."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from designs.arrays import Bools, Floats

FilterKind = Literal["lowpass", "highpass", "bandpass", "bandstop"]
Band = tuple[float, float]


@dataclass(frozen=True)
class MaskLine:
    """A limit on absolute gain, straight on the Bode plot, from (Hz, dB) to (Hz, dB)."""

    side: Literal["upper", "lower"]
    start: tuple[float, float]
    end: tuple[float, float]

    def limit_db(self, frequency_hz: Floats) -> Floats:
        ends = np.log([self.start[0], self.end[0]])
        return np.asarray(np.interp(np.log(frequency_hz), ends, [self.start[1], self.end[1]]))


@dataclass(frozen=True)
class Template:
    """The passband is a window `ripple_db` tall whose top is within a tolerance of `gain_db`.

    Attenuation counts down from the top of the passband, so a gain error fails one limit and not
    three. A template with no `kind` is a free mask. One with no stopband limits the passband alone.
    """

    kind: FilterKind | None = None
    passband_hz: tuple[float, ...] = ()
    stopband_hz: tuple[float, ...] = ()
    ripple_db: float = 0.0
    attenuation_db: float = 0.0
    gain_db: float = 0.0
    gain_tolerance_db: float = 1.0
    range_hz: Band | None = None
    delay_ripple_s: float | None = None
    overshoot: float | None = None
    mask: tuple[MaskLine, ...] = ()

    @property
    def edges_hz(self) -> tuple[float, ...]:
        corners = [end[0] for line in self.mask for end in (line.start, line.end)]
        return tuple(sorted({*self.passband_hz, *self.stopband_hz, *corners}))

    @property
    def span_hz(self) -> Band:
        """Where open-ended bands stop, since no op-amp passes or blocks for ever."""
        if self.range_hz:
            return self.range_hz
        reach = 10 if self.kind else 1
        return self.edges_hz[0] / reach, self.edges_hz[-1] * reach

    @property
    def passbands(self) -> tuple[Band, ...]:
        return self._bands(self.passband_hz, from_dc=self.kind in ("lowpass", "bandstop"))

    @property
    def stopbands(self) -> tuple[Band, ...]:
        return self._bands(self.stopband_hz, from_dc=self.kind in ("highpass", "bandpass"))

    def grid_hz(self, points: int = 400) -> Floats:
        """Frequencies for judging a curve: every edge, and denser near edges, as ripples are."""
        stops = sorted({*self.span_hz, *self.edges_hz})
        count = max(points // (len(stops) - 1), 3)
        spread = (1 - np.cos(np.linspace(0, math.pi, count)[1:-1])) / 2
        inner = [low * (high / low) ** spread for low, high in pairwise(stops)]
        return np.unique(np.concatenate([stops, *inner]))

    def margins_db(self, frequency_hz: Floats, gain_db: Floats) -> dict[str, Floats]:
        """Margin to each gain limit, negative when missed. Leading axes of `gain_db` are boards."""
        margins = {}
        if self.passbands:
            passed = gain_db[..., within(self.passbands, frequency_hz)]
            top = passed.max(axis=-1)
            margins["ripple"] = self.ripple_db - (top - passed.min(axis=-1))
            margins["gain"] = self.gain_tolerance_db - np.abs(top - self.gain_db)
            if self.stopbands:
                leak = gain_db[..., within(self.stopbands, frequency_hz)].max(axis=-1)
                margins["attenuation"] = top - leak - self.attenuation_db
        for number, line in enumerate(self.mask, 1):
            inside = within(((line.start[0], line.end[0]),), frequency_hz)
            above = gain_db[..., inside] - line.limit_db(frequency_hz[inside])
            margins[f"mask {number}"] = (above if line.side == "lower" else -above).min(axis=-1)
        return margins

    def mask_bounds_db(self, frequency_hz: Floats) -> tuple[Floats, Floats]:
        """The lowest and highest gain that the mask allows, infinite where it has no line."""
        floor, ceiling = np.full(len(frequency_hz), -np.inf), np.full(len(frequency_hz), np.inf)
        for line in self.mask:
            inside = within(((line.start[0], line.end[0]),), frequency_hz)
            bound, tighter = (floor, np.maximum) if line.side == "lower" else (ceiling, np.minimum)
            bound[inside] = tighter(bound[inside], line.limit_db(frequency_hz[inside]))
        return floor, ceiling

    def _bands(self, edges: tuple[float, ...], from_dc: bool) -> tuple[Band, ...]:
        if not edges:
            return ()
        low, high = self.span_hz
        stops = [low, *edges, high] if from_dc else [*edges, high]
        return tuple(zip(stops[::2], stops[1::2], strict=False))


def within(bands: tuple[Band, ...], frequency_hz: Floats) -> Bools:
    inside = np.zeros(len(frequency_hz), dtype=bool)
    for low, high in bands:
        inside |= (frequency_hz >= low * (1 - 1e-9)) & (frequency_hz <= high * (1 + 1e-9))
    return inside
