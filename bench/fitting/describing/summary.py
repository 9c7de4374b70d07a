"""From an estimate to a Fit: sections, zeros, gain and parasitics."""

import math
from dataclasses import replace

import numpy as np

from bench.fitting.describing.cleaning import cleaned
from bench.fitting.describing.kind import filter_kind, model_kind
from bench.fitting.describing.remarks import fit_warnings
from bench.fitting.error_bars.crowding import Poles
from bench.fitting.error_bars.curve import Curve, gain_frequency_hz
from bench.fitting.error_bars.uncertainty import Estimate
from bench.fitting.model import DELAY, FIRST_FACTOR, FLOOR, GAIN, POLE, ZERO, Model
from bench.fitting.points import Points
from bench.fitting.result import Fit, FittedSection, FittedZero, Parasitics
from bench.response import BELOW_FLOOR, DB_PER_NEPER, Response
from designs.arrays import Floats
from designs.files.values import format_value
from designs.transfer import decibels

GOOD_MISFIT = 0.06
"""About half a decibel, or three and a half degrees."""
_LOOSEST_F0, _LOOSEST_Q = 0.1, 0.2
_OUTSIDE = 3.0


def summarise(
    response: Response, estimate: Estimate, expected: Model | None, *, blind: bool
) -> Fit:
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
        kind=model_kind(own) if good else filter_kind(response),
        gain_db=DB_PER_NEPER * float(gain.real) if points.has_gain else math.nan,
        gain_std_db=DB_PER_NEPER * float(np.linalg.norm(gain_modes.real))
        if points.has_gain
        else math.nan,
        gain_at=gain_at,
        inverting=bool(math.cos(gain.imag) < 0),
        parasitics=_parasitics(estimate, data),
        good=good,
        misfit=misfit,
        widening=estimate.widening,
        warnings=(),
        data=data,
        used=used,
        _curve=curve,
    )
    warnings = fit_warnings(fit, estimate, expected, blind=blind)
    return replace(fit, warnings=(*(remarks if good else ()), *warnings))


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
        if not section.stable and q_spread > 0.5:
            remarks.append(f"{name} came out unstable, but the data cannot tell its sign.")
        elif not section.stable:
            remarks.append(
                f"{name} is unstable: its poles are in the right half-plane. A board that held "
                "still cannot be; check the sign of the phase and which channel is the output."
            )
    return tuple(sections), remarks


def _zero(curve: Curve, number: int) -> FittedZero:
    factor = curve.model.factors[number]
    spread, damping_std = curve.factor_std(number)
    zeta, zeta_std = factor.damping / factor.order, damping_std / factor.order
    return FittedZero(factor.order, factor.f0_hz, factor.f0_hz * spread, zeta, zeta_std)


def _parasitics(estimate: Estimate, data: Response) -> Parasitics:
    curve, model = estimate.curve, estimate.curve.model
    seen = [f for i, f in enumerate(model.factors) if f.role != "own" and _measured(estimate, i)]
    roots = Model(tuple(seen)).transfer()
    in_floor = data.flagged(BELOW_FLOOR)
    lost = 10 ** (data.gain_db[in_floor & np.isfinite(data.gain_db)] / 10)
    points = estimate.solution.points
    return Parasitics(
        roots.poles_rad_s,
        roots.zeros_rad_s,
        model.delay_s,
        curve.std(DELAY),
        *_feedthrough(model, points.frequency_hz[~in_floor[points.index]]),
        10 * math.log10(lost.mean()) if len(lost) else None,
    )


def _measured(estimate: Estimate, number: int) -> bool:
    """Whether the data placed this factor, and not the design's op-amp model."""
    model, place = estimate.curve.model, FIRST_FACTOR + 2 * number
    rows = estimate.solution.prior.padded(len(model.vector))
    if model.factors[number].hold_f0:
        return False
    # The column gives the prior's spread with all else known, which is the tightest it can be.
    return estimate.curve.std(place) * float(np.linalg.norm(rows[:, place])) < 0.5


def _feedthrough(model: Model, frequency_hz: Floats) -> tuple[float | None, float | None]:
    """The highest level, and its frequency, at which most of a stopband's signal is parasitic."""
    if model.fitted <= {GAIN, DELAY, FLOOR} and all(f.role == "own" for f in model.factors):
        return None, None
    whole = np.abs(replace(model, floor=0.0).response(frequency_hz))
    own = np.abs(model.own().response(frequency_hz))
    round_it = whole * ((whole > 2 * own) & (whole < whole.max(initial=0) / 2))
    if not round_it.any():
        return None, None
    return float(decibels(round_it.max())), float(frequency_hz[round_it.argmax()])
