"""A measured step response, beside those that the design and the fit predict."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bench.fitting.result import Fit
from bench.judging.verdict import Check, Outcome, check_value, unmeasured
from bench.reporting.design_summary import design_summary
from bench.response import Response
from bench.stepping.curve import Curve
from bench.stepping.figures import Figures, blocks_dc, figures_of
from bench.stepping.limiting import Limiting
from designs.analysis.timing import step_response
from designs.arrays import Floats
from designs.design import Design


@dataclass(frozen=True, eq=False)
class Step:
    design: Design
    sweep: Response
    fit: Fit | None
    """None unless it is good and stable."""
    curve: Curve
    measured: Figures
    stds: Figures
    limiting: Limiting | None
    doubt: str
    """Why the figures cannot be relied on; empty if they can."""
    notes: tuple[str, ...]
    simulated: bool
    instruments: Mapping[str, Any]
    bench_seconds: float
    acquisitions: int

    @cached_property
    def predictions(self) -> dict[str, Floats]:
        """By 'design' and 'fit', where there is one, on the edge's time axis."""
        time_s, found = self.curve.edge.time_s, {}
        # At the very instant of the edge, an op-amp passes a spike that no scope could show.
        designed, after_s = self.design.predicted, np.where(time_s > 0, time_s, -1.0)
        if self.design.sections and all(pole.real < 0 for pole in designed.poles_rad_s):
            found["design"] = step_response(designed, after_s)
        if self.fit:
            found["fit"] = step_response(self.fit.transfer, after_s) + _parasitic_part(
                self.fit, time_s
            )
        return found

    def predicted(self, by: str) -> Figures | None:
        if by not in self.predictions:
            return None
        response = self.predictions[by][self.curve.edge.time_s > 0]
        return figures_of(self.curve.time_s, response, blocks_dc(response))

    @property
    def check(self) -> Check | None:
        limit = self.design.template.overshoot if self.design.template else None
        if limit is None:
            return None
        label, limits = ("overshoot", "Overshoot", "%"), (None, 100 * limit)
        if self.doubt:
            return unmeasured(*label, limits, self.doubt)
        return check_value(
            *label, 100 * self.measured["overshoot"], 100 * self.stds["overshoot"], limits
        )

    @property
    def outcome(self) -> Outcome | None:
        """None when there is nothing to judge, and nothing amiss."""
        return self.check.outcome if self.check else "inconclusive" if self.doubt else None

    def to_dict(self) -> dict[str, Any]:
        measured: dict[str, float] = {}
        for name, value in self.measured.items():
            std_name = name.replace("_time_s", "_time_std_s") if "_time" in name else f"{name}_std"
            measured |= {name: value, std_name: self.stds[name] if math.isfinite(value) else value}
        limiting = self.limiting and {
            "step_v": self.limiting.curve.edge.step_v,
            "slew_v_per_s": self.limiting.slew_v_per_s,
        }
        return {
            **({"verdict": self.outcome} if self.outcome else {}),
            "checks": [vars(self.check)] if self.check else [],
            "simulated": self.simulated,
            "design": design_summary(self.design),
            "fit": self.fit.to_dict() if self.fit else None,
            "step": {
                "step_v": self.curve.edge.step_v,
                "square_hz": self.curve.edge.drive.frequency_hz,
                "measured": measured,
                "design": self.predicted("design"),
                "fit": self.predicted("fit"),
                "limiting": limiting,
            },
            "notes": list(self.notes),
            "bench_seconds": self.bench_seconds,
            "acquisitions": self.acquisitions,
        }


def _parasitic_part(fit: Fit, time_s: Floats) -> Floats:
    """What the fit's parasitics add, up to the top of the sweep. Beyond it they mean nothing."""
    size = 1 << (3 * len(time_s)).bit_length()
    frequency_hz = np.fft.rfftfreq(size, time_s[1] - time_s[0])
    swept_hz = fit.data.frequency_hz[fit.used]
    inside = np.flatnonzero(frequency_hz < 1.5 * swept_hz[-1])
    at_hz = np.maximum(frequency_hz[inside], frequency_hz[1] / 1e3)
    taper = np.exp(-((at_hz / swept_hz[-1]) ** 4))
    extra = (fit.response(at_hz) - fit.transfer.response(at_hz)) * taper
    slope = np.fft.irfft(extra * np.exp(1j * math.tau * at_hz * time_s[0]), size)[: len(time_s)]
    return np.asarray(slope.cumsum() - slope / 2)
