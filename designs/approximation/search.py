"""The lowest order of a family that meets a template."""

import math
from collections.abc import Iterator
from dataclasses import replace

from designs.analysis.margins import meets
from designs.approximation.families import FAMILIES, MAX_ORDER
from designs.approximation.masks import within_mask
from designs.approximation.placement import at_cutoff, within_edges
from designs.approximation.recipe import Approximation, Recipe
from designs.template import Template
from designs.transfer import Transfer

WIDE_RATIO = 4.0
_MAX_Q = 1000.0
# Each half of a wide band leaks into the other's: (share of the ripple, extra attenuation in dB).
_ALLOWANCES = ((1.0, 0.0), (0.85, 1.0), (0.65, 3.0), (0.45, 6.1), (0.25, 12.0), (0.1, 20.0))


def search(recipe: Recipe, template: Template | None) -> list[Approximation]:
    """The ways to meet the template, best first: whole and, for a wide band, in two halves."""
    found = [] if recipe.split else [_whole(recipe, template)]
    if recipe.split is not False and is_wide(recipe, template):
        found.append(_in_halves(recipe, template))
    ways = [way for way in found if way]
    # At equal order a cascade of halves needs plainer stages. A sum needs one more.
    return sorted(ways, key=lambda way: (way.summed, way.order, -len(way.halves)))


def is_wide(recipe: Recipe, template: Template | None) -> bool:
    edges = recipe.cutoff_hz or (template.passband_hz if template else ())
    return len(edges) == 2 and edges[1] >= WIDE_RATIO * edges[0] * (1 - 1e-9)


def orders(recipe: Recipe) -> list[int]:
    """The prototype orders to try."""
    if recipe.order:
        return [recipe.order // recipe.poles_per_order]
    return [n for n in FAMILIES[recipe.family].orders if n * recipe.poles_per_order <= MAX_ORDER]


def top_db(recipe: Recipe, way: Approximation) -> float:
    """The gain wanted at the top of the passband."""
    if way.level_db is not None:
        return way.level_db
    return (recipe.gain_db or 0.0) + (way.dc_loss_db if recipe.gain_at_dc else 0.0)


def at_gain(recipe: Recipe, way: Approximation) -> Transfer:
    whole = way.transfer
    top = whole.peak() if len(way.halves) > 1 and not way.summed else 1.0
    return whole * Transfer(scale=10 ** (top_db(recipe, way) / 20) / top)


def _whole(recipe: Recipe, template: Template | None) -> Approximation | None:
    for order in orders(recipe):
        if recipe.cutoff_hz or template is None:
            way = at_cutoff(recipe, template, order)
            return way if _buildable(way) else None
        for way in _placements(recipe, template, order):
            if _meets(recipe, way, template):
                return way
    return None


def _placements(recipe: Recipe, template: Template, order: int) -> Iterator[Approximation]:
    if template.passband_hz:
        yield from within_edges(recipe, template, order)
    if template.mask:
        way = within_mask(recipe, template, order)
        yield replace(way, level_db=None) if template.passband_hz else way


def _in_halves(recipe: Recipe, template: Template | None) -> Approximation | None:
    summed = recipe.kind == "bandstop"
    for share, extra_db in _ALLOWANCES:
        halves = []
        for side, half in enumerate(_half_recipes(recipe)):
            limits = template and Template(
                half.kind,
                template.passband_hz[side : side + 1],
                template.stopband_hz[side : side + 1],
                template.ripple_db * share,
                template.attenuation_db + extra_db if template.stopband_hz else 0.0,
            )
            found = _whole(half, limits)
            if found is None:
                return None
            halves.append(found)
        way = Approximation(
            tuple(half.transfer for half in halves), summed, dc_loss_db=halves[0].dc_loss_db
        )
        if way.order > MAX_ORDER:
            return None
        if recipe.cutoff_hz or template is None:
            return way
        # The circuits decide whether a sum's branches have the same sign, so both must do.
        opposed = replace(way, halves=(way.halves[0], way.halves[1] * Transfer(scale=-1.0)))
        if _meets(recipe, way, template) and (not summed or _meets(recipe, opposed, template)):
            return way
    return None


def _half_recipes(recipe: Recipe) -> tuple[Recipe, Recipe]:
    """For the lower edge and the upper."""
    half = replace(recipe, order=recipe.order and recipe.order // 2, gain_db=0.0)
    passes = recipe.kind == "bandpass"
    return (
        replace(half, kind="highpass" if passes else "lowpass", cutoff_hz=recipe.cutoff_hz[:1]),
        replace(half, kind="lowpass" if passes else "highpass", cutoff_hz=recipe.cutoff_hz[1:]),
    )


def _meets(recipe: Recipe, way: Approximation, template: Template) -> bool:
    if not _buildable(way):
        return False
    limits = replace(template, gain_db=top_db(recipe, way))
    return meets(at_gain(recipe, way), limits)


def _buildable(way: Approximation) -> bool:
    poles = [pole for half in way.halves for pole in half.poles_rad_s]
    return all(math.isfinite(abs(p)) and abs(p) <= -2 * _MAX_Q * p.real for p in poles)
