"""Finding known sections among a real circuit's poles and zeros, which op-amps move and add to."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

from designs.transfer import Section, Transfer


def match_sections(sections: Sequence[Section], transfer: Transfer) -> list[Section]:
    """Each section moved onto its nearest roots. Gains are kept; an unstable Q is negative."""
    moved = list(sections)
    poles = list(transfer.poles_rad_s)
    waiting = list(range(len(sections)))
    while choices := [
        (_distance(sections[index], group), index, number, group)
        for index in waiting
        for number, group in enumerate(_groups(poles, sections[index].order))
    ]:
        _, index, _, group = min(choices, key=lambda choice: choice[:3])
        f0_hz, q = frequency_and_q(group)
        moved[index] = replace(sections[index], f0_hz=f0_hz, q=q)
        waiting.remove(index)
        for pole in group:
            poles.remove(min(poles, key=lambda other: abs(other - pole)))
    return [
        replace(new, fz_hz=_nearest_zero_hz(old, transfer)) if has_zero(old) else new
        for old, new in zip(sections, moved, strict=True)
    ]


def has_zero(section: Section) -> bool:
    return section.kind in ("notch", "shelf")


def frequency_and_q(poles: Sequence[complex]) -> tuple[float, float | None]:
    """Of one real pole or a pair."""
    if len(poles) == 1:
        return abs(poles[0]) / math.tau, None
    w0, bandwidth = math.sqrt(abs(poles[0] * poles[1])), -sum(poles).real
    return w0 / math.tau, w0 / bandwidth if bandwidth else math.inf


def is_real(root: complex) -> bool:
    return abs(root.imag) <= 1e-6 * abs(root)


def _groups(poles: list[complex], order: int) -> list[tuple[complex, ...]]:
    real = [pole for pole in poles if pole and is_real(pole)]
    upper = [pole for pole in poles if pole.imag > 0 and not is_real(pole)]
    if order == 1:
        # A real pole that has met another becomes a pair, barely off the axis.
        return [(pole,) for pole in real + [p for p in poles if 0 < abs(p.imag) < -0.3 * p.real]]
    return [*((pole, pole.conjugate()) for pole in upper), *combinations(real, 2)]


def _distance(section: Section, poles: tuple[complex, ...]) -> float:
    f0_hz, q = frequency_and_q(poles)
    if q and section.q:
        damping = math.asinh(0.5 / q) - math.asinh(0.5 / section.q)
    else:
        damping = 0.0 if is_real(poles[0]) else 1.0
    return math.hypot(math.log(f0_hz / section.f0_hz), damping)


def _nearest_zero_hz(section: Section, transfer: Transfer) -> float:
    fz_hz = section.fz_hz or section.f0_hz
    wanted = math.tau * fz_hz * (1j if section.kind == "notch" else -1)
    near = [zero for zero in transfer.zeros_rad_s if zero and (zero / wanted).real > 0]
    distance = {zero: abs(zero - wanted) / math.sqrt(abs(zero)) for zero in near}
    return abs(min(near, key=distance.__getitem__)) / math.tau if near else fz_hz
