"""What the user must be told about a fit."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bench.fitting.describing.kind import KIND_NAMES, model_kind
from bench.fitting.error_bars.uncertainty import Estimate
from bench.fitting.model import Model
from bench.fitting.result import Fit
from bench.fitting.solving.solver import Solution
from bench.response import BELOW_FLOOR, Response
from designs.files.values import format_value

_ENOUGH_FOR_ORDER = 12
"""Spare numbers, below which a missing pole could hide in the scatter."""
_PLAIN_DEPARTURE = 0.05


def fit_warnings(
    fit: Fit, estimate: Estimate, expected: Model | None, *, blind: bool
) -> Iterator[str]:
    """`expected` is the design's circuit, if one guided the fit."""
    solution = estimate.solution
    points = solution.points
    if not fit.good:
        yield _misfit(fit, expected)
    if not points.has_phase:
        yield "There is no phase, so the poles are taken as stable and an inversion would not show."
    if not points.has_gain:
        yield "There is only phase, so the gain is unknown and the type rests on the phase alone."
    spare = points.count - solution.used
    if spare < 4:
        yield f"{len(points)} points are too few to check this model. Measure more."
    elif blind and spare < _ENOUGH_FOR_ORDER:
        yield f"{len(points)} points are too few to be sure of the order. Measure more, or give it."
    if not fit.good:
        return
    if expected and points.has_phase and expected.own().gain * solution.model.own().gain < 0:
        yield "The output is inverted against the design's."
    if not fit.sections:
        yield "The sweep shows no pole of a filter. Check the wiring, or sweep a wider range."
    if len(outliers := fit.data.frequency_hz[estimate.outliers]):
        listed = ", ".join(format_value(float(f), "Hz") for f in outliers[:4])
        more = f" and {len(outliers) - 4} more" if len(outliers) > 4 else ""
        yield f"Left out as far from the curve and from their neighbours: {listed}{more}."
    if fit.widening > 1.5 and fit.misfit > 0.002:
        yield (
            f"The data departs smoothly from the curve, by {100 * fit.misfit:.2g} % rms. "
            f"The error bars are {fit.widening:.1f} times wider for it."
        )
    yield from _stray_run(solution, fit.data)


def _stray_run(solution: Solution, data: Response) -> Iterator[str]:
    """Where neighbouring points are furthest off, if that stands out from the rest."""
    points = solution.points
    width = min(2 * (len(points) // 60) + 3, 99, len(points))
    telling = ~data.flagged(BELOW_FLOOR)[points.index] & (np.hypot(*solution.scaled) > 3)
    off = np.hypot(*solution.relative) * telling
    if off.max() < _PLAIN_DEPARTURE:
        return
    runs = np.median(sliding_window_view(off, width), axis=1)
    if runs.max() > max(_PLAIN_DEPARTURE, 2 * solution.misfit):
        at = format_value(float(points.frequency_hz[runs.argmax() + width // 2]), "Hz", 2)
        yield f"The points near {at} are {100 * runs.max():.0f} % off the curve. Check them."


def _misfit(fit: Fit, expected: Model | None) -> str:
    start = f"is off by {100 * fit.misfit:.0f} % rms, so its f0 and Q are not to be relied on."
    if expected is None:
        return f"The model does not fit: it {start} Try other orders, or a narrower range."
    designed = model_kind(expected.own())
    if fit.kind and designed and fit.kind != designed:
        hint = f"The data looks {KIND_NAMES[fit.kind]}; the design is {KIND_NAMES[designed]}."
    else:
        hint = "The circuit may be of another order; a fit without the design will tell."
    return f"The design's sections do not fit the data: the best of them {start} {hint}"
