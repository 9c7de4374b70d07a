"""Why no response meets a template, and what to relax."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import replace

from designs.analysis.margins import margins
from designs.approximation.comparison import compare_families
from designs.approximation.placement import transition
from designs.approximation.recipe import Approximation, Recipe
from designs.approximation.search import at_gain, orders, search
from designs.errors import InputError
from designs.files.values import format_value
from designs.template import Template

_WIDEST_GAP = 1000.0


def approximate(recipe: Recipe, template: Template | None) -> list[Approximation]:
    """The ways to meet the template, best first. There is at least one."""
    if ways := search(recipe, template):
        return ways
    if recipe.cutoff_hz or template is None:
        raise InputError(
            "This response needs a Q above 1000, which no circuit here can hold. Lower the order, "
            "widen the band or ask for more attenuation."
        )
    poles = orders(recipe)[-1] * recipe.poles_per_order
    tried = f"of order {poles}" if recipe.order else f"up to order {poles}"
    remedies = list(_remedies(recipe, template)) or [
        "widen the gap between passband and stopband and relax the other limits"
    ]
    raise InputError(
        f"No {recipe.family} filter {tried} meets this template. To get one, "
        f"{'; or '.join(remedies)}."
    )


def _remedies(recipe: Recipe, template: Template) -> Iterator[str]:
    if recipe.order and (ways := search(replace(recipe, order=None), template)):
        yield f"raise order to {ways[0].order}"
    if recipe.split and search(replace(recipe, split=False), template):
        yield "set split = false"
    if template.stopband_hz:
        edges_only = replace(template, mask=(), delay_ripple_s=None, overshoot=None)
        if ways := search(recipe, edges_only):
            yield from _other_limits(recipe, ways[0], template)
        elif edges_only == template:
            yield from _looser_levels(recipe, template)
    elif template.mask:
        yield "widen the mask, and check that type matches its shape"
    elif ways := search(recipe, replace(template, delay_ripple_s=None, overshoot=None)):
        yield from _other_limits(recipe, ways[0], template)
    others = [] if recipe.order else compare_families(recipe, template)
    if able := [f"{other.response} (order {other.order})" for other in others if other.order]:
        yield f"use {', '.join(able[:4])}"


def _other_limits(recipe: Recipe, way: Approximation, template: Template) -> Iterator[str]:
    needs = []
    for margin in margins(at_gain(recipe, way), template):
        if margin.met:
            continue
        if margin.limit == "overshoot" and template.overshoot is not None:
            needs.append(
                f"allow {math.ceil(100 * (template.overshoot - margin.value))} % overshoot"
            )
        elif margin.limit == "delay ripple" and template.delay_ripple_s:
            needed = format_value(1.05 * (template.delay_ripple_s - margin.value), "s", 2)
            needs.append(f"allow {needed} of delay_ripple")
        else:
            needs.append(f"ease {margin.limit} by {math.ceil(-10 * margin.value) / 10:g} dB")
    if needs:
        yield " and ".join(needs)


def _looser_levels(recipe: Recipe, template: Template) -> Iterator[str]:
    quick = replace(recipe, slack="passband")
    tenths = range(math.floor(10 * template.ripple_db) + 1, math.ceil(10 * template.attenuation_db))

    def possible(limits: Template) -> bool:
        return bool(search(quick, limits))

    if found := _first(tenths[::-1], lambda t: possible(replace(template, attenuation_db=t / 10))):
        yield f"lower attenuation to {found / 10:g} dB"
    modest = tenths[: max(0, 61 - tenths.start)]
    if found := _first(modest, lambda t: possible(replace(template, ripple_db=t / 10))):
        yield f"raise ripple to {found / 10:g} dB"
    yield _wider_gap(quick, template, possible)


def _wider_gap(recipe: Recipe, template: Template, possible: Callable[[Template], bool]) -> str:
    if recipe.poles_per_order == 1:
        ratio = 1.001 * min(transition(recipe, template, order) for order in orders(recipe))
        edge = template.passband_hz[0] * (ratio if recipe.kind == "lowpass" else 1 / ratio)
        if ratio < _WIDEST_GAP and possible(replace(template, stopband_hz=(edge,), range_hz=None)):
            return f"move the stopband to {format_value(edge, 'Hz')}"
    return "move the stopband further from the passband"


def _first(values: range, works: Callable[[int], bool]) -> int | None:
    """The first value that works, given that all later ones do."""
    index = bisect_left(values, True, key=works)
    return values[index] if index < len(values) else None
