"""Placing a prototype inside a free mask, by a search over its cutoff and gain."""

import math
from dataclasses import replace

import numpy as np

from designs.approximation.placement import at_cutoff, cutoff_prototype
from designs.approximation.recipe import Approximation, Recipe
from designs.approximation.transforms import Edges, prototype_frequency
from designs.template import Template


def within_mask(recipe: Recipe, template: Template, order: int) -> Approximation:
    """The response of this order with the most margin to the mask, even if that is negative."""
    grid = template.grid_hz(200)
    floor, ceiling = template.mask_bounds_db(grid)
    prototype = cutoff_prototype(recipe, template, order)
    table_at = np.linspace(-12, 12, 24_001)
    table_db = prototype.gain_db(np.exp(table_at) / math.tau)

    def fit(edges: Edges) -> tuple[float, float]:
        """The margin, and the gain that gives it."""
        shape = np.interp(np.log(prototype_frequency(grid, recipe.kind, edges)), table_at, table_db)
        least, most = float((floor - shape).max()), float((ceiling - shape).min())
        level = (least + most) / 2 if math.isfinite(least + most) else template.gain_db
        return min(level - least, most - level), level

    low, high = template.span_hz
    centre, reach = math.sqrt(low * high), 2 * math.sqrt(high / low)
    width, width_reach = 0.3, 100.0
    for _ in range(5):
        steps = np.linspace(-1, 1, 15 if recipe.poles_per_order == 2 else 41)
        widths = width * width_reach**steps if recipe.poles_per_order == 2 else np.zeros(1)
        trials = [(c, w) for c in (centre * reach**steps).tolist() for w in widths.tolist()]
        centre, width = max(trials, key=lambda trial: fit(_edges(*trial))[0])
        reach, width_reach = reach**0.25, width_reach**0.25
    edges = _edges(centre, width)
    placed = at_cutoff(replace(recipe, cutoff_hz=edges), template, order)
    margin, level = fit(edges)
    # A gain near the template's own is not worth the parts that it takes.
    keep = abs(level - template.gain_db) <= margin / 2
    return replace(placed, level_db=template.gain_db if keep else level)


def _edges(centre_hz: float, relative_width: float) -> Edges:
    if not relative_width:
        return (centre_hz,)
    ratio = relative_width / 2 + math.hypot(relative_width / 2, 1)
    return centre_hz / ratio, centre_hz * ratio
