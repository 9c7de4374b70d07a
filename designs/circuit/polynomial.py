"""Roots of a polynomial whose coefficients are known to more digits than a float holds."""

from collections.abc import Sequence
from decimal import Context, Decimal, localcontext

import numpy as np

from designs.arrays import Complexes

_DIGITS = 100
_ROUNDS = 100
_SETTLED = 1e-14
_REAL = 1e-10


def polynomial_roots(coefficients: Sequence[Decimal]) -> list[complex]:
    """`coefficients` are by rising power, and not all zero."""
    powers = [power for power, value in enumerate(coefficients) if value]
    low, high = powers[0], powers[-1]
    if low == high:
        return [0j] * low
    with localcontext(Context(prec=_DIGITS)):
        unit = Decimal(10) ** round(
            (coefficients[low] / coefficients[high]).adjusted() / (high - low)
        )
        monic = [
            coefficients[power] / coefficients[high] * unit ** (power - high)
            for power in range(high, low - 1, -1)
        ]
        roots = np.roots([float(value) for value in monic]).astype(complex)
        if len(roots) > 2:
            roots = _polished(monic, roots)
    return [0j] * low + [complex(root) * float(unit) for root in roots]


def _polished(monic: list[Decimal], rough: Complexes) -> Complexes:
    """Aberth's iteration. Rounded coefficients can put a narrow band's poles across the axis."""
    # The nudge lets two real roots become a pair, or the reverse.
    roots = rough * (1 + 1e-9 * np.exp(1j * np.arange(1, len(rough) + 1)))
    moving = set(range(len(roots)))
    for _ in range(_ROUNDS):
        for index in sorted(moving):
            newton = _newton_step(monic, complex(roots[index]))
            apart = roots[index] - roots
            step = newton / (1 - newton * (1 / apart[apart != 0]).sum())
            roots[index] -= step
            if abs(step) <= _SETTLED * abs(roots[index]):
                moving.remove(index)
    real = roots[np.abs(roots.imag) <= _REAL * np.abs(roots)].real
    upper = roots[roots.imag > _REAL * np.abs(roots)]
    paired = np.concatenate([real, upper, upper.conj()])
    return paired if len(paired) == len(rough) else rough


def _newton_step(monic: list[Decimal], at: complex) -> complex:
    """p/p′, by Horner's rule."""
    x, y = Decimal(at.real), Decimal(at.imag)
    real = imag = slope_real = slope_imag = Decimal(0)
    for coefficient in monic:
        slope_real, slope_imag = (
            slope_real * x - slope_imag * y + real,
            slope_real * y + slope_imag * x + imag,
        )
        real, imag = real * x - imag * y + coefficient, real * y + imag * x
    size = slope_real**2 + slope_imag**2
    if not size:
        return 0j
    return complex(
        (real * slope_real + imag * slope_imag) / size,
        (imag * slope_real - real * slope_imag) / size,
    )
