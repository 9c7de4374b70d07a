"""The captures of one edge as a smooth response, with the errors that it may hold."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bench.measuring.assembling.uncertainty import CONVERTER_BEND, shared_errors
from bench.measuring.bench import Bench
from bench.response import DB_PER_NEPER
from bench.stepping.edge import LEVEL_SHARE, Edge
from bench.stepping.figures import (
    Figures,
    blocks_dc,
    figures_of,
    final_of,
    peak_of,
    smoothed,
    spread_of,
)
from bench.stepping.model import Model
from designs.arrays import Floats
from designs.transfer import Transfer

_SMOOTHING_RAD = 2.5
"""How far the fastest pole turns within the smoothing window."""
_NOISE_DRAWS = 12
_STILL_MOVING = 0.004
"""A tail that varies by this share of the peak, beyond its noise, has not settled."""
_LEFT_OVER = 5e-4
"""Of the response to the edge before."""
_BEND = CONVERTER_BEND / math.sqrt(3)


@dataclass(frozen=True, eq=False)
class Curve:
    """Output per volt of step. All but `whole` start just after the edge."""

    edge: Edge
    whole: Floats
    """The mean of the captures, on the edge's time axis."""
    time_s: Floats
    each: Floats
    """Every capture, smoothed."""
    modelled: Floats
    """The part that makes up for an input that was not an ideal step."""
    width: float
    """Of the smoothing, in samples."""

    @classmethod
    def of(cls, edge: Edge, model: Model, bench: Bench) -> "Curve":
        captures, modelled = edge.response(model)
        if calibration := bench.calibration:
            ranges = [vertical.volts_per_div for vertical in edge.verticals]
            captures /= abs(calibration.error(edge.drive.frequency_hz, *ranges))
        after, interval_s = edge.time_s > 0, edge.time_s[1] - edge.time_s[0]
        fastest = max(np.abs(model.transfer.poles_rad_s))
        width = _faithful_width(captures.mean(axis=0)[after], _SMOOTHING_RAD / fastest / interval_s)
        each, modelled = (smoothed(values[..., after], width) for values in (captures, modelled))
        return cls(edge, captures.mean(axis=0), edge.time_s[after], each, modelled, width)

    @property
    def smooth(self) -> Floats:
        return np.asarray(self.each.mean(axis=0))

    @property
    def peak(self) -> float:
        return peak_of(self.smooth)

    @property
    def scatter(self) -> float:
        """The rms error of `smooth`, from how the captures differ: noise, hum and all."""
        return math.sqrt(self.each.var(axis=0, ddof=1).mean() / len(self.each))

    @property
    def settled(self) -> bool:
        tail = self.smooth[-int(2 * LEVEL_SHARE * len(self.time_s)) :]
        return bool(tail.std() < _STILL_MOVING * abs(self.peak) + 2 * self.scatter)

    def figures(self, bench: Bench, model_doubt: float) -> tuple[Figures, Figures]:
        """The values and their standard uncertainties. `model_doubt` is a share of `modelled`."""
        smooth, against_peak = self.smooth, blocks_dc(self.smooth)

        def spread(errors: Iterator[Floats] | Floats) -> Floats:
            return np.array(list(spread_of(self.time_s, smooth, against_peak, errors).values()))

        count = len(self.each)
        seen = spread((self.each - smooth) / math.sqrt(count * (count - 1)))
        drawn = spread(self._noise_draws()) / math.sqrt(_NOISE_DRAWS)
        values = figures_of(self.time_s, smooth, against_peak)
        shared = spread(self._shared_errors(bench, model_doubt))
        stds = dict(zip(values, np.hypot(np.maximum(seen, drawn), shared).tolist(), strict=True))
        # The edge is somewhere between two samples.
        interval_s = self.time_s[1] - self.time_s[0]
        stds["settling_time_s"] = math.hypot(stds["settling_time_s"], interval_s / 2)
        # The highest of many noisy values is too high, where no real peak stands above them.
        noise = self.scatter / abs((self.peak if against_peak else final_of(smooth)) or math.nan)
        for name in ("overshoot", "undershoot"):
            stds[name] = math.hypot(stds[name], 2 * noise * (values[name] < 6 * noise))
        return values, stds

    def _noise_draws(self) -> Floats:
        """Few captures may agree by chance, so white noise like theirs is tried as well."""
        noise = _white_noise(self.whole)
        rng = np.random.default_rng(0)
        rest = rng.normal(0, noise / math.sqrt(0.07 * len(self.time_s)), (_NOISE_DRAWS, 1))
        return smoothed(rng.normal(0, noise, (_NOISE_DRAWS, len(self.time_s))), self.width) + rest

    def _shared_errors(self, bench: Bench, model_doubt: float) -> Iterator[Floats]:
        """A sweep's own list of errors, applied to the response as filters."""
        smooth, edge = self.smooth, self.edge
        yield model_doubt * self.modelled
        # Nothing can come out before the edge, so what is there shows how far off the model is.
        early = self.whole[edge.time_s < 0][-1] / 2
        yield early * np.exp(-np.arange(len(smooth)) / max(self.width / 4, 2))
        yield np.full(len(smooth), _LEFT_OVER * self.peak)
        yield (smoothed(self.whole[-len(smooth) :], self.width / 2) - smooth) / 2
        screen_v = edge.verticals[1].volts_per_div * bench.scope.traits.vertical_divisions / 2
        rest_v = float(edge.output_v[:, 0].mean()) - edge.verticals[1].center_v
        height = (rest_v + np.r_[0, smooth] * edge.step_v) / screen_v
        for power in (2, 3):
            yield _BEND * screen_v / edge.step_v * (height[1:] ** power - height[0] ** power) / 2

        size = 1 << (4 * len(smooth)).bit_length()
        frequency_hz = np.fft.rfftfreq(size, self.time_s[1] - self.time_s[0])
        frequency_hz[0] = frequency_hz[1] / 1e6
        # The slope dies away within the record, which the response itself need not.
        slope = np.fft.rfft(np.diff(smooth, prepend=0.0), size)
        columns = {
            f"{end}_{name}": np.full(len(frequency_hz), value)
            for end, vertical in zip(("input", "output"), edge.verticals, strict=True)
            for name, value in (("volts_per_div", vertical.volts_per_div), ("vpp", edge.step_v))
        }
        columns["output_vpp"] *= abs(self.peak)
        ones = np.ones(len(frequency_hz), dtype=complex)
        for error in shared_errors(bench, frequency_hz, ones, columns, Transfer()):
            shift = error.gain_db / DB_PER_NEPER + 1j * np.radians(error.phase_deg)
            if not error.name.startswith("crosstalk"):
                change = np.fft.irfft(slope * shift, size)
                yield change[size // 2 :].sum() + change[: len(smooth)].cumsum()


def _white_noise(response: Floats) -> float:
    return float(np.diff(response[-len(response) // 4 :]).std()) / math.sqrt(2)


def _faithful_width(response: Floats, width: float) -> float:
    """Narrower, if the response has features that are quicker than its model's poles."""
    for _ in range(2):
        ends = int(min(width, len(response) / 4) / 16) + 1
        change = np.abs(smoothed(response, width) - smoothed(response, width / 2))[ends:-ends]
        noise = _white_noise(response) * math.sqrt(7 / max(width, 7))
        if change.max() < 4 * noise + 5e-4 * np.abs(response).max():
            break
        width /= 2
    return width
