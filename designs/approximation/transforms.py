"""From a low-pass prototype to any type of filter, and the frequencies that correspond."""

import cmath
import math

import numpy as np
from numpy.typing import ArrayLike

from designs.arrays import Floats
from designs.template import FilterKind
from designs.transfer import Transfer

Edges = tuple[float, ...]
_RIPPLE_ROUNDING_DB = 1e-7


def transform(prototype: Transfer, kind: FilterKind, edges_hz: Edges) -> Transfer:
    """The filter that has at `edges_hz` what the prototype has at 1 rad/s."""
    if kind in ("highpass", "bandstop"):
        prototype = _inverted(prototype)
    if len(edges_hz) == 1:
        return stretched(prototype, math.tau * edges_hz[0])
    low, high = edges_hz
    wide = stretched(prototype, math.tau * (high - low))
    centre = math.tau * math.sqrt(low * high)
    zeros, poles = (
        tuple(member for root in roots for member in _about(root, centre))
        for roots in (wide.zeros_rad_s, wide.poles_rad_s)
    )
    return Transfer(zeros + (0j,) * ((len(poles) - len(zeros)) // 2), poles, wide.scale)


def prototype_frequency(frequency_hz: ArrayLike, kind: FilterKind, edges_hz: Edges) -> Floats:
    """Where `transform` takes each frequency from, in rad/s."""
    f = np.asarray(frequency_hz, dtype=float)
    if len(edges_hz) == 1:
        ratio = f / edges_hz[0]
    else:
        low, high = edges_hz
        ratio = np.maximum(np.abs(f - low * high / f) / (high - low), 1e-12)
    return np.asarray(ratio if kind in ("lowpass", "bandpass") else 1 / ratio)


def stretched(transfer: Transfer, factor: float) -> Transfer:
    """The same shape at `factor` times the frequency."""
    zeros, poles = transfer.zeros_rad_s, transfer.poles_rad_s
    return Transfer(
        tuple(factor * zero for zero in zeros),
        tuple(factor * pole for pole in poles),
        transfer.scale * factor ** (len(poles) - len(zeros)),
    )


def passband_edge(prototype: Transfer, loss_db: float) -> float:
    """The frequency in rad/s up to which the loss is at most `loss_db`."""
    return _crossing(prototype, loss_db + _RIPPLE_ROUNDING_DB)


def stopband_edge(prototype: Transfer, loss_db: float) -> float:
    """The frequency in rad/s from which the loss is at least `loss_db`."""
    return _crossing(prototype, loss_db - _RIPPLE_ROUNDING_DB)


def _crossing(prototype: Transfer, loss_db: float) -> float:
    # Ripples stay on their own side of the level, so there is one crossing to close in on.
    low, high = 1e-12, 1e12
    for _ in range(8):
        grid = low * (high / low) ** np.linspace(0, 1, 65)
        beyond = prototype.gain_db(grid[1:-1] / math.tau) < -loss_db
        first = int(np.append(beyond, True).argmax())
        low, high = grid[first], grid[first + 1]
    return float(low)


def _inverted(prototype: Transfer) -> Transfer:
    zeros, poles = prototype.zeros_rad_s, prototype.poles_rad_s
    return Transfer(
        tuple(1 / zero for zero in zeros) + (0j,) * (len(poles) - len(zeros)),
        tuple(1 / pole for pole in poles),
        float(prototype.response(0.0).real),
    )


def _about(root: complex, centre: float) -> tuple[complex, complex]:
    """The two solutions of s + centre²/s = root."""
    offset = cmath.sqrt(root**2 / 4 - centre**2)
    larger = max(root / 2 + offset, root / 2 - offset, key=abs)
    return larger, centre**2 / larger
