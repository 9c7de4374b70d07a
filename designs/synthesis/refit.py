"""Choosing the stages' parts together, when the nearest ones eat the template's margin.

Each stage's rounding is small, but several that lean the same way can miss a limit. Runners-up that
lean the other way win the margin back.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from designs.analysis.margins import ROUNDING_DB, judging_grid_hz, margins
from designs.arrays import Floats
from designs.design import Design
from designs.synthesis.compensation import stage_boards
from designs.synthesis.stages import Build, Chain
from designs.topologies import realisations
from designs.transfer import decibels

_RUNNERS_UP = 60
_ROUNDS = 3
# The share of each ideal margin that the parts should leave.
_KEPT = 0.5
_LEAST_SCALE_DB = 0.05


def shortfall(design: Design) -> float:
    """How far the tightest limit is from keeping its share of the ideal margin. 0 is enough."""
    if design.template is None:
        return 0.0
    worst = 0.0
    for ideal, real in zip(
        *(margins(transfer, design.template) for transfer in (design.ideal, design.predicted)),
        strict=True,
    ):
        if real.unit == "dB":
            worst = max(worst, float(_short(ideal.value, np.asarray(real.value))))
        elif not real.met:
            worst = max(worst, 2.0)
    return worst


def refitted(chains: Sequence[Chain], design: Design, build: Build) -> list[Chain]:
    """`design` is these chains as built: one in cascade, or two that are summed."""
    template = design.template
    assert template and design.netlist
    grid = judging_grid_hz(design.ideal, template, 200)
    ideal = template.margins_db(grid, design.ideal.gain_db(grid))
    whole_db = design.predicted.gain_db(grid)
    stages = [list(chain.stages) for chain in chains]
    # A stage of a summed branch matters only where its branch is the stronger.
    strongest = np.argmax([c.ideal.gain_db(grid) - decibels(c.ideal.peak()) for c in chains], 0)
    places = []
    for branch, chain in enumerate(chains):
        for index, (stage, aim) in enumerate(zip(chain.stages, chain.aims, strict=True)):
            if aim:
                found = realisations(aim, stage.topology, build.stock, build.opamp, _RUNNERS_UP)
                options = [stage, *(replace(other, section=stage.section) for other in found)]
                curves = stage_boards(options).gain_db(grid)
                places.append((branch, index, options, curves * (strongest == branch)))
    taken = [0] * len(places)
    for _ in range(_ROUNDS):
        for number, (branch, index, options, curves) in enumerate(places):
            trials = whole_db + curves - curves[taken[number]]
            taken[number] = int(_worst_short(ideal, template.margins_db(grid, trials)).argmin())
            whole_db, stages[branch][index] = trials[taken[number]], options[taken[number]]
    return [replace(chain, stages=tuple(own)) for chain, own in zip(chains, stages, strict=True)]


def _worst_short(ideal: Mapping[str, Floats], real: Mapping[str, Floats]) -> Floats:
    return np.asarray(np.max([_short(float(ideal[limit]), real[limit]) for limit in real], axis=0))


def _short(ideal_db: float, real_db: Floats) -> Floats:
    """A missed limit is always further short than any that is met."""
    wanted = _KEPT * max(ideal_db, 0.0)
    short = np.maximum(wanted - real_db - ROUNDING_DB, 0) / max(wanted, _LEAST_SCALE_DB)
    return np.asarray(short + (real_db < -ROUNDING_DB))
