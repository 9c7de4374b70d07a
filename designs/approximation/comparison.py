"""Every response family's answer to one template, or at one order and cutoff."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

from designs.analysis.timing import delay_ripple_s, overshoot
from designs.approximation.families import FAMILIES
from designs.approximation.recipe import Recipe
from designs.approximation.search import orders, search
from designs.errors import InputError
from designs.synthesis.pairing import pair
from designs.template import Template

USUAL_RIPPLE_DB = 1.0
USUAL_ATTENUATION_DB = 40.0


@dataclass(frozen=True)
class Candidate:
    """Everything but the name is None if the family cannot meet the template."""

    response: str
    order: int | None = None
    highest_q: float | None = None
    delay_ripple_s: float | None = None
    overshoot: float | None = None


def compare_families(recipe: Recipe, template: Template | None) -> list[Candidate]:
    """At the lowest order that meets a stopband or mask; otherwise at the recipe's own order."""
    if template and (template.stopband_hz or template.mask):
        recipe = replace(recipe, order=None, cutoff_hz=())
    if template and template.passband_hz:
        recipe = replace(recipe, ripple_db=None)
    else:
        recipe = replace(recipe, ripple_db=recipe.ripple_db or USUAL_RIPPLE_DB)
    if template and template.stopband_hz:
        recipe = replace(recipe, attenuation_db=None)
    else:
        recipe = replace(recipe, attenuation_db=recipe.attenuation_db or USUAL_ATTENUATION_DB)
    # Only the −3 dB point means the same in every family.
    recipe = replace(recipe, cutoff_at="3db")
    return [_candidate(replace(recipe, family=name), template) for name in FAMILIES]


def _candidate(recipe: Recipe, template: Template | None) -> Candidate:
    ways = []
    if orders(recipe)[0] in FAMILIES[recipe.family].orders:
        with suppress(InputError):  # Its ripples cross −3 dB.
            ways = search(recipe, template)
    if not ways:
        return Candidate(recipe.family)
    way = min(ways, key=lambda way: way.order)
    sections = [section for half in way.halves for section in pair(half)]
    steps = overshoot(way.transfer) if recipe.kind in ("lowpass", "bandstop") else math.nan
    return Candidate(
        recipe.family,
        way.order,
        max((section.q for section in sections if section.q), default=None),
        delay_ripple_s(way.transfer, template or Template(recipe.kind, recipe.cutoff_hz)),
        None if math.isnan(steps) else steps,
    )
