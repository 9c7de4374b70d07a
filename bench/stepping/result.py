"""A measured step response, beside those that the design and the fit predict."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from bench.judging.verdict import Check, Outcome, check_value, unmeasured
from bench.reporting.design_summary import design_summary
from bench.response import Response
from bench.stepping.curve import Curve
from bench.stepping.figures import Figures, blocks_dc, figures_of
from bench.stepping.limiting import Limiting
from bench.stepping.model import Model, is_stable, step_after_edge
from designs.arrays import Floats
from designs.design import Design


@dataclass(frozen=True, eq=False)
class Step:
    design: Design
    sweep: Response
    model: Model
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
        if self.model.fit:
            found["fit"] = self.model.step(time_s)
        if self.design.sections and is_stable(self.design.predicted):
            found["design"] = step_after_edge(self.design.predicted, time_s)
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
        if self.check:
            return self.check.outcome
        return "inconclusive" if self.doubt else None

    def to_dict(self) -> dict[str, Any]:
        measured: dict[str, float] = {}
        for name, value in self.measured.items():
            std_name = name.replace("_time_s", "_time_std_s") if "_time" in name else f"{name}_std"
            measured |= {name: value, std_name: self.stds[name] if math.isfinite(value) else value}
        limiting = self.limiting and {
            "amplitude_vpp": self.limiting.curve.edge.drive.amplitude_vpp,
            "slew_v_per_s": self.limiting.slew_v_per_s,
        }
        return {
            **({"verdict": self.outcome} if self.outcome else {}),
            "checks": [vars(self.check)] if self.check else [],
            "origin": "simulated" if self.simulated else "measured",
            "simulated": self.simulated,
            "design": design_summary(self.design),
            "fit": self.model.fit.to_dict() if self.model.fit else None,
            "step": {
                "amplitude_vpp": self.curve.edge.drive.amplitude_vpp,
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
