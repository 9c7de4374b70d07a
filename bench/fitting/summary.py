"""From an estimate to a Fit: sections, gain, parasitics, and what the user must be told."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bench.fitting.cleaning import cleaned
from bench.fitting.crowding import Poles
from bench.fitting.curve import Curve, gain_frequency_hz
from bench.fitting.kind import KIND_NAMES, curve_kind, filter_kind
from bench.fitting.model import DELAY, POLE, ZERO, Model
from bench.fitting.points import Points
from bench.fitting.result import Fit, FittedSection, FittedZero, Parasitics
from bench.fitting.uncertainty import Estimate
from bench.response import BELOW_FLOOR, DB_PER_NEPER, Response
from designs.files.values import format_value
from designs.transfer import decibels

GOOD_MISFIT = 0.06
"""About half a decibel, or three and a half degrees."""
_LOOSEST_F0, _LOOSEST_Q = 0.1, 0.2
_OUTSIDE = 3.0


def summarise(response: Response, estimate: Estimate, expected: Model | None) -> Fit:
    """`expected` is the design's circuit, if one guided the fit."""
    curve, points = estimate.curve, estimate.solution.points
    misfit = estimate.solution.misfit
    good = misfit < GOOD_MISFIT
    data = cleaned(response, estimate, good=good)
    own = curve.model.own()
    numbers = [i for i, f in enumerate(curve.model.factors) if f.role == "own"]
    if expected is None:
        numbers.sort(key=lambda i: curve.model.factors[i].f0_hz)
    poles = [i for i in numbers if curve.model.factors[i].power == POLE]
    sections, remarks = _sections(curve, poles, points, good)
    at_hz, gain_at = gain_frequency_hz(own)
    gain, gain_modes = (part[0] for part in curve.own.logarithm(at_hz))
    used = np.zeros(len(response), bool)
    used[points.index] = True
    fit = Fit(
        sections=sections,
        zeros=tuple(_zero(curve, i) for i in numbers if curve.model.factors[i].power == ZERO),
        transfer=own.transfer(),
        kind=_kind(own) if good else filter_kind(response),
        gain_db=DB_PER_NEPER * float(gain.real) if points.has_gain else math.nan,
        gain_std_db=DB_PER_NEPER * float(np.linalg.norm(gain_modes.real))
        if points.has_gain
        else math.nan,
        gain_at=gain_at,
        inverting=bool(math.cos(gain.imag) < 0),
        parasitics=_parasitics(curve, points, data),
        good=good,
        misfit=misfit,
        widening=estimate.widening,
        warnings=(),
        data=data,
        used=used,
        _curve=curve,
    )
    if not good:
        remarks = [_misfit_warning(fit, expected)]
    elif expected and points.has_phase and expected.own().gain * own.gain < 0:
        remarks.append("The output is inverted against the design's.")
    warnings = (*remarks, *_data_warnings(fit, estimate))
    return replace(fit, warnings=warnings)


def _kind(own: Model) -> str | None:
    corners = [abs(root) for f in own.factors for root in f.roots_hz]
    if not own.order(POLE):
        return None
    grid = np.geomspace(min(corners) / 30, max(corners) * 30, 30)
    grid = np.unique([*grid, *(f.f0_hz for f in own.factors)])
    grid = np.sort(np.concatenate([grid, grid * (1 + 1e-9)]))
    curve = own.response(grid)
    return curve_kind(grid, decibels(curve), own.transfer().phase_deg(grid))


def _sections(
    curve: Curve, numbers: list[int], points: Points, good: bool
) -> tuple[tuple[FittedSection, ...], list[str]]:
    factors = [curve.model.factors[i] for i in numbers]
    poles = Poles.of(curve.model, curve.modes, numbers)
    spreads = poles.spreads()
    remarks = [
        f"Sections {', '.join(str(i + 1) for i in group[:-1])} and {group[-1] + 1} are too alike "
        "to tell apart. Their mean is known better than each; measure one stage alone."
        for group in poles.alike()
    ]
    low, high = points.band_hz
    sections = []
    for number, (factor, spread) in enumerate(zip(factors, spreads, strict=True)):
        damping = math.copysign(max(abs(factor.damping), 1e-12), factor.damping)
        f0_spread, q_spread = float(spread[0]), float(spread[1]) / abs(damping)
        outside = max(low / factor.f0_hz, factor.f0_hz / high)
        held = factor.hold_f0 and (factor.order == 1 or factor.hold_damping)
        settled = f0_spread < _LOOSEST_F0 and q_spread < _LOOSEST_Q and (outside < _OUTSIDE or held)
        section = FittedSection(
            factor.f0_hz,
            factor.f0_hz * f0_spread,
            1 / damping if factor.order == 2 else None,
            q_spread / abs(damping) if factor.order == 2 else None,
            determined=settled and good,
            stable=damping > 0,
        )
        sections.append(section)
        name = f"Section {number + 1} ({format_value(factor.f0_hz, 'Hz', 3)})"
        if outside > 1 and not held:
            state = "rests on extrapolation" if settled else "is not determined"
            remarks.append(f"{name} lies outside the sweep and {state}. Sweep past it.")
        elif not settled:
            remarks.append(f"{name} is not determined by the data. Add points around it.")
        if not section.stable:
            remarks.append(
                f"{name} is unstable: its poles are in the right half-plane. A board that held "
                "still cannot be; check the sign of the phase and which channel is the output."
            )
    return tuple(sections), remarks


def _zero(curve: Curve, number: int) -> FittedZero:
    factor = curve.model.factors[number]
    spread, damping_std = curve.factor_std(number)
    return FittedZero(
        factor.order, factor.f0_hz, factor.f0_hz * spread, factor.damping, damping_std
    )


def _parasitics(curve: Curve, points: Points, data: Response) -> Parasitics:
    model = curve.model
    roots = Model(tuple(f for f in model.factors if f.role != "own")).transfer()
    leak = math.hypot(model.leak, model.leak_slope * points.band_hz[1])
    lost = 10 ** (data.gain_db[data.flagged(BELOW_FLOOR) & np.isfinite(data.gain_db)] / 10)
    return Parasitics(
        roots.poles_rad_s,
        roots.zeros_rad_s,
        model.delay_s,
        curve.std(DELAY),
        float(decibels(leak)) if leak else None,
        10 * math.log10(lost.mean()) if len(lost) else None,
    )


def _misfit_warning(fit: Fit, expected: Model | None) -> str:
    start = f"is off by {100 * fit.misfit:.0f} % rms, so its f0 and Q are not to be relied on."
    if expected is None:
        return f"The model does not fit: it {start} Try other orders, or a narrower range."
    designed = _kind(expected.own())
    if fit.kind and designed and fit.kind != designed:
        hint = f"The data looks {KIND_NAMES[fit.kind]}; the design is {KIND_NAMES[designed]}."
    else:
        hint = "The circuit may be of another order; a fit without the design will tell."
    return f"The design's sections do not fit the data: the best of them {start} {hint}"


def _data_warnings(fit: Fit, estimate: Estimate) -> Iterator[str]:
    points = estimate.solution.points
    if not points.has_phase:
        yield "There is no phase, so the poles are taken as stable and an inversion would not show."
    if not points.has_gain:
        yield "There is only phase, so the gain is unknown and the type rests on the phase alone."
    if not fit.good:
        return
    if not fit.sections:
        yield "The sweep shows no pole of a filter. Check the wiring, or sweep a wider range."
    if len(outliers := fit.data.frequency_hz[estimate.outliers]):
        listed = ", ".join(format_value(float(f), "Hz") for f in outliers[:4])
        more = f" and {len(outliers) - 4} more" if len(outliers) > 4 else ""
        yield f"Left out as far from the curve and from their neighbours: {listed}{more}."
    if points.count - estimate.solution.used < 4:
        yield f"{len(points)} points are too few to check this model. Measure more."
    if fit.widening > 1.5 and fit.misfit > 0.002:
        yield (
            f"The data departs smoothly from the curve, by {100 * fit.misfit:.2g} % rms. "
            f"The error bars are {fit.widening:.1f} times wider for it."
        )
