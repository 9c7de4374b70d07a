"""The response families, as low-pass prototypes with a highest gain of 1.

These are closed forms, tested against scipy.signal: importing that takes a second, which is longer
than a whole design.
"""

import csv
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.resources import files

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from designs.arrays import Complexes, Floats
from designs.transfer import Transfer

MAX_ORDER = 20


@dataclass(frozen=True)
class Family:
    prototype: Callable[[int, float, float], Transfer]
    """From order, passband ripple and stopband attenuation in dB. Its frequency scale is free."""
    orders: range = range(1, MAX_ORDER + 1)
    passband_ripples: bool = False
    stopband_ripples: bool = False


def epsilon(loss_db: float) -> float:
    """The ε of |H|² = 1/(1 + ε²)."""
    return math.sqrt(math.expm1(loss_db * math.log(10) / 10))


def loss_of(epsilon: float) -> float:
    return 10 * math.log1p(epsilon**2) / math.log(10)


def elliptic_attenuation_db(order: int, ripple_db: float, edge_ratio: float) -> float:
    """The stopband that an elliptic filter reaches at `edge_ratio` times its ripple edge."""
    parameter, _ = _elliptic_parameters(_nome(edge_ratio**-2) ** order)
    return loss_of(epsilon(ripple_db) / math.sqrt(parameter))


def _butterworth(order: int, ripple_db: float, attenuation_db: float) -> Transfer:
    return _prototype(-np.exp(-1j * _angles(order)))


def _chebyshev(order: int, ripple_db: float, attenuation_db: float) -> Transfer:
    poles = _chebyshev_poles(order, epsilon(ripple_db))
    return _prototype(poles, dc_loss_db=0 if order % 2 else ripple_db)


def _inverse_chebyshev(order: int, ripple_db: float, attenuation_db: float) -> Transfer:
    poles = 1 / _chebyshev_poles(order, 1 / epsilon(attenuation_db))
    return _prototype(poles, 1 / np.sin(_angles(order)[order % 2 :]))


def _elliptic(order: int, ripple_db: float, attenuation_db: float) -> Transfer:
    from scipy.special import ellipj, ellipk, ellipkinc, ellipkm1

    discrimination = (epsilon(ripple_db) / epsilon(attenuation_db)) ** 2
    parameter, complement = _elliptic_parameters(_nome(discrimination) ** (1 / order))
    period = float(ellipkm1(complement))
    shift = ellipkinc(math.atan(1 / epsilon(ripple_db)), 1 - discrimination)
    shift = shift * period / (order * ellipk(discrimination))
    sn, cn, dn, _ = ellipj(_angles(order) * period / (math.pi / 2), parameter)
    sn_shift, cn_shift, dn_shift, _ = ellipj(float(shift), complement)
    poles = (-cn * dn * sn_shift * cn_shift + 1j * sn * dn_shift) / (1 - (dn * sn_shift) ** 2)
    nulls = 1 / (math.sqrt(parameter) * sn[order % 2 :])
    return _prototype(poles, nulls, dc_loss_db=0 if order % 2 else ripple_db)


def _bessel(order: int, ripple_db: float, attenuation_db: float) -> Transfer:
    return _prototype(_bessel_poles(order))


def _flat_delay_chebyshev(order: int, ripple_db: float, attenuation_db: float) -> Transfer:
    """Bessel poles with an equiripple stopband, whose edge is moved until it is deep enough.

    In u = edge/ω the numerator is the Chebyshev polynomial for the weight 1/|denominator|, which
    has a closed form (Bernstein and Szegő).
    """
    from scipy.optimize import brentq

    poles = _bessel_poles(order)
    both = np.concatenate([poles, poles[poles.imag > 0].conj()])

    def with_edge(log_edge: float) -> Transfer:
        u = 1j * math.exp(log_edge) * np.concatenate([1 / both, -1 / both])
        mapped = u + np.sqrt(u - 1) * np.sqrt(u + 1)
        factor = np.poly(1 / mapped).real
        series = np.bincount(np.abs(np.arange(-order, order + 1)), factor)
        roots = np.sort(chebyshev.chebroots(series).real)[::-1][: order // 2]
        return _prototype(poles, math.exp(log_edge) / roots)

    def excess_db(log_edge: float) -> float:
        return -float(with_edge(log_edge).gain_db(math.exp(log_edge) / math.tau)) - attenuation_db

    return with_edge(brentq(excess_db, -5, 15, xtol=1e-13))


def _tabulated(family: str, order: int, ripple_db: float, attenuation_db: float) -> Transfer:
    """Zverev's and Williams's poles, which have no closed form."""
    text = files("designs.approximation").joinpath("tabulated_poles.csv").read_text("utf-8")
    poles = [
        complex(float(row["real"]), float(row["imag"]))
        for row in csv.DictReader(text.splitlines())
        if (row["family"], row["order"]) == (family, str(order))
    ]
    return _prototype(poles)


def _angles(order: int) -> Floats:
    """One for each real pole or pair, measured from the real axis."""
    return np.arange(1 - order % 2, order, 2) * math.pi / (2 * order)


def _chebyshev_poles(order: int, ripple_factor: float) -> Complexes:
    return np.asarray(-np.sinh(math.asinh(1 / ripple_factor) / order - 1j * _angles(order)))


def _bessel_poles(order: int) -> Complexes:
    """One of each pair, scaled to lie near 1 rad/s."""
    coefficients = [
        math.comb(order + k, k) * math.perm(order, k) / (2 * order) ** k for k in range(order + 1)
    ]
    poles = np.roots(coefficients).astype(complex)
    return np.asarray(poles[poles.imag >= 0])


def _nome(parameter: float) -> float:
    from scipy.special import ellipk, ellipkm1

    return math.exp(-math.pi * float(ellipkm1(parameter)) / float(ellipk(parameter)))


def _elliptic_parameters(nome: float) -> tuple[float, float]:
    """k² and 1 − k², each from its own product so that neither loses digits."""
    odd, even = nome ** np.arange(1, 2000, 2), nome ** np.arange(2, 2001, 2)
    parameter = 16 * nome * np.prod((1 + even) / (1 + odd)) ** 8
    return min(float(parameter), 1.0), float(np.prod((1 - odd) / (1 + odd)) ** 8)


def _prototype(half_poles: ArrayLike, nulls: ArrayLike = (), dc_loss_db: float = 0.0) -> Transfer:
    """From one member of each conjugate pair."""
    poles = [
        member
        for pole in np.asarray(half_poles, complex).tolist()
        for member in ((pole, pole.conjugate()) if pole.imag else (pole,))
    ]
    zeros = [side * null for null in np.asarray(nulls, float).tolist() for side in (1j, -1j)]
    dc_gain = abs(math.prod(zeros) / math.prod(poles))
    return Transfer(tuple(zeros), tuple(poles), 10 ** (-dc_loss_db / 20) / dc_gain)


FAMILIES = {
    "butterworth": Family(_butterworth),
    "chebyshev": Family(_chebyshev, passband_ripples=True),
    "inverse-chebyshev": Family(_inverse_chebyshev, stopband_ripples=True),
    "elliptic": Family(_elliptic, passband_ripples=True, stopband_ripples=True),
    "bessel": Family(_bessel),
    "linear-phase-0.05": Family(partial(_tabulated, "linear-phase-0.05"), range(2, 11)),
    "linear-phase-0.5": Family(partial(_tabulated, "linear-phase-0.5"), range(2, 11)),
    "gaussian-6db": Family(partial(_tabulated, "gaussian-6db"), range(3, 11)),
    "gaussian-12db": Family(partial(_tabulated, "gaussian-12db"), range(3, 11)),
    "flat-delay-chebyshev": Family(_flat_delay_chebyshev, range(2, 13), stopband_ripples=True),
}
