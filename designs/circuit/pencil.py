"""Finite roots of det(G + sC), in exact arithmetic up to the last step.

A floating-point eigensolver scatters the many roots that a filter has at zero and at infinity into
plausible finite ones. Exact determinants keep them where they belong, and splitting the matrix into
its irreducible blocks, about one a stage, keeps that quick.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

Exact = NDArray[Any]


def pencil_roots(g: Exact, c: Exact) -> list[complex] | None:
    """The roots, or None if the determinant is zero everywhere. Entries are ints or Fractions."""
    roots: list[complex] = []
    blocks = list(_irreducible_blocks((g != 0) | (c != 0)))
    for block in blocks:
        coefficients = _determinant_polynomial(g[block], c[block])
        if not any(coefficients):
            return None
        roots += _polynomial_roots(coefficients)
    return sorted(roots, key=lambda root: (abs(root), -root.imag)) if blocks else None


def _irreducible_blocks(filled: NDArray[np.bool_]) -> Iterator[tuple[Any, ...]]:
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components, maximum_bipartite_matching

    columns = maximum_bipartite_matching(csr_array(filled), perm_type="column")
    if (columns < 0).any():
        return
    count, labels = connected_components(filled[:, columns], connection="strong")
    for label in range(count):
        rows = np.flatnonzero(labels == label)
        yield np.ix_(rows, columns[rows])


def _determinant_polynomial(g: Exact, c: Exact) -> list[Fraction]:
    """Coefficients by rising power, up to a common factor, by interpolation at s = 0, 1, 2, ..."""
    rows = []
    for g_row, c_row in zip(g, c, strict=True):
        common = math.lcm(*(entry.denominator for entry in (*g_row, *c_row)))
        rows.append([(int(a * common), int(b * common)) for a, b in zip(g_row, c_row, strict=True)])
    degree = int((c != 0).any(axis=1).sum())
    samples = [
        _determinant([[a + s * b for a, b in row] for row in rows]) for s in range(degree + 1)
    ]
    for step in range(1, degree + 1):
        samples[step:] = [b - a for a, b in zip(samples[step - 1 :], samples[step:], strict=False)]
    coefficients: list[Fraction] = []
    for step in range(degree, -1, -1):
        raised = [Fraction(samples[step], math.factorial(step)), *coefficients]
        lowered = [*coefficients, Fraction(0)]
        coefficients = [a - step * b for a, b in zip(raised, lowered, strict=True)]
    return coefficients


def _determinant(rows: list[list[int]]) -> int:
    """Bareiss elimination, whose divisions are all exact."""
    sign, previous = 1, 1
    while rows:
        index = next((i for i, row in enumerate(rows) if row[0]), None)
        if index is None:
            return 0
        pivot, *rest = rows.pop(index)
        sign *= -1 if index % 2 else 1
        rows = [
            [(pivot * a - row[0] * b) // previous for a, b in zip(row[1:], rest, strict=True)]
            for row in rows
        ]
        previous = pivot
    return sign * previous


def _polynomial_roots(coefficients: list[Fraction]) -> list[complex]:
    powers = [power for power, value in enumerate(coefficients) if value]
    low, high = powers[0], powers[-1]
    if low == high:
        return [0j] * low
    ratio = abs(coefficients[low] / coefficients[high])
    bits = ratio.numerator.bit_length() - ratio.denominator.bit_length()
    unit = Fraction(2) ** round(bits / (high - low))
    scaled = [
        float(coefficients[power] / coefficients[high] * unit ** (power - high))
        for power in range(high, low - 1, -1)
    ]
    return [0j] * low + [complex(root) * float(unit) for root in np.roots(scaled)]
