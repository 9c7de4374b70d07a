"""What a design file asks of the ideal response, and the answer."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from designs.template import FilterKind
from designs.transfer import Transfer

Slack = Literal["between", "passband", "stopband"]
CutoffAt = Literal["3db", "ripple-edge", "stopband-edge"]


@dataclass(frozen=True)
class Recipe:
    """Whatever is None or empty is worked out from the template."""

    kind: FilterKind
    family: str = "butterworth"
    order: int | None = None
    """Counts poles, so it is twice the prototype's for a band-pass or band-stop."""
    cutoff_hz: tuple[float, ...] = ()
    cutoff_at: CutoffAt | None = None
    ripple_db: float | None = None
    attenuation_db: float | None = None
    slack: Slack = "between"
    exact_parts: bool = False
    """Exact parts need no margin under the ripple, so that all slack goes to the edges."""
    gain_db: float | None = 0.0
    """None takes whatever gain the circuit gives."""
    gain_at_dc: bool = False
    """The gain is that at DC, or what DC transforms to, and not that at the top of the ripple."""
    split: bool | None = None
    """Build a wide band from a separate high-pass and low-pass."""

    @property
    def poles_per_order(self) -> int:
        return 2 if self.kind in ("bandpass", "bandstop") else 1


@dataclass(frozen=True)
class Approximation:
    """One filter, or the two halves of a wide band. Each has a highest gain of about 1."""

    halves: tuple[Transfer, ...]
    summed: bool = False
    level_db: float | None = None
    """The gain that fits a free mask best."""
    dc_loss_db: float = 0.0
    ripple_db: float | None = None
    notes: tuple[str, ...] = ()

    @property
    def order(self) -> int:
        return sum(len(half.poles_rad_s) for half in self.halves)

    @property
    def transfer(self) -> Transfer:
        if len(self.halves) == 1:
            return self.halves[0]
        first, second = self.halves
        return added(first, second) if self.summed else first * second


def added(first: Transfer, second: Transfer) -> Transfer:
    poles = first.poles_rad_s + second.poles_rad_s
    unit = float(np.exp(np.log(np.abs(poles)).mean()))
    numerator: NDArray[np.floating] = np.zeros(1)
    for own, other in ((first, second), (second, first)):
        roots = np.array(own.zeros_rad_s + other.poles_rad_s) / unit
        weight = own.scale * unit ** (len(roots) - len(poles))
        numerator = np.polyadd(numerator, weight * np.poly(roots).real)
    numerator = np.trim_zeros(numerator, "f")
    zeros = tuple(complex(zero) * unit for zero in np.roots(numerator))
    return Transfer(zeros, poles, float(numerator[0]) * unit ** (len(poles) - len(zeros)))
