"""Parameters held at the user's values."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bench.fitting.error_bars.curve import gain_frequency_hz, own_rows
from bench.fitting.model import POLE, ZERO, Model
from bench.fitting.solving.problem import Prior
from bench.fitting.solving.solver import Solution, solve
from bench.response import DB_PER_NEPER
from designs.errors import InputError

_NAME = re.compile(r"(f0|q|fz)_([1-9]\d?)")
_TIGHT = 1e7


def check_held(fixed: Mapping[str, float]) -> None:
    for name, value in fixed.items():
        if name != "gain_db" and not _NAME.fullmatch(name):
            raise InputError(
                f"Cannot hold {name!r}. The names are gain_db, and f0_1, q_1 and fz_1 with the "
                "number of the section or zero."
            )
        if not (abs(value) < 400 if name == "gain_db" else 1e-12 < value < 1e15):
            raise InputError(
                f"Cannot hold {name} at {value:g}. Give a value that a filter can have."
            )


def hold(solution: Solution, fixed: Mapping[str, float], *, by_frequency: bool) -> Solution:
    """The best fit with these values. Sections are numbered as the free fit lists them."""
    model, points = solution.model, solution.points
    factors = list(model.factors)
    numbers = [i for i, factor in enumerate(factors) if factor.role == "own"]
    if by_frequency:
        numbers.sort(key=lambda i: factors[i].f0_hz)
    for name, value in fixed.items():
        if not (parts := _NAME.fullmatch(name)):
            continue
        power, noun = (ZERO, "zero") if parts[1] == "fz" else (POLE, "section")
        places = [i for i in numbers if factors[i].power == power]
        if int(parts[2]) > len(places):
            raise InputError(
                f"Cannot hold {name}: the fit has no {noun} {parts[2]}. Give the order or a design."
            )
        place = places[int(parts[2]) - 1]
        if parts[1] != "q":
            factors[place] = replace(factors[place], f0_hz=value, hold_f0=True)
        elif factors[place].order == 2:
            factors[place] = replace(factors[place], damping=1 / value, hold_damping=True)
        else:
            raise InputError(f"Cannot hold {name}: section {parts[2]} is one pole and has no Q.")
    if "gain_db" in fixed and not points.has_gain:
        raise InputError("Cannot hold gain_db: the data has no gain. Leave it out.")
    model, prior = replace(model, factors=tuple(factors)), solution.prior
    for _ in range(4):
        held = prior.joined(_gain_prior(model, fixed["gain_db"])) if "gain_db" in fixed else prior
        solution = solve(points, model, solution.sigma, held, robust=False, steps=60)
        model = solution.model
    return solution


def _gain_prior(model: Model, gain_db: float) -> Prior:
    """The quoted gain depends on several parameters, so it is held to first order, repeatedly."""
    own = model.own()
    curve, slopes = own.evaluate(own.vector, np.array([gain_frequency_hz(own)[0]]))
    row = (slopes[:, 0] / curve[0]).real @ own_rows(model)
    target = row @ model.vector + gain_db / DB_PER_NEPER - math.log(abs(curve[0]))
    return Prior(_TIGHT * row[None], np.array([_TIGHT * target]))
