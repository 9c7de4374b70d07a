"""The keys of [circuit] that choose the ideal response."""

import math
from dataclasses import replace
from typing import get_args

from designs.approximation.families import FAMILIES, MAX_ORDER, elliptic_attenuation_db
from designs.approximation.recipe import CutoffAt, Recipe, Slack
from designs.approximation.search import is_wide
from designs.errors import InputError
from designs.files.quantities import (
    as_frequencies,
    as_gain_or_any,
    as_loss,
    between,
    filter_type,
    one_of,
)
from designs.files.tables import Table, as_boolean, as_integer
from designs.files.values import parse_fraction
from designs.template import FilterKind, Template

RECIPE_KEYS = (
    "response", "type", "order", "cutoff", "cutoff_at", "ripple", "attenuation", "reflection",
    "angle", "slack", "gain", "gain_at", "split",
)  # fmt: skip


def parse_recipe(circuit: Table, template_table: Table, template: Template | None) -> Recipe:
    for key in ("type", "gain"):
        if key in circuit and key in template_table:
            raise circuit.error(f"{key} is also given under [template]. Keep only that one.")
    type_from = template_table if "type" in template_table else circuit
    gain_from = template_table if "gain" in template_table else circuit
    recipe = Recipe(
        kind=type_from.need("type", filter_type(get_args(FilterKind))),
        family=circuit.get("response", one_of(tuple(FAMILIES), "response"), "butterworth"),
        order=circuit.get("order", as_integer, None),
        cutoff_hz=circuit.get("cutoff", as_frequencies, ()),
        cutoff_at=circuit.get("cutoff_at", one_of(get_args(CutoffAt), "cutoff_at"), None),
        ripple_db=circuit.get("ripple", as_loss, None),
        attenuation_db=circuit.get("attenuation", as_loss, None),
        slack=circuit.get("slack", one_of(get_args(Slack), "slack"), "between"),
        gain_db=gain_from.get("gain", as_gain_or_any, 0.0 if template else None),
        gain_at_dc=circuit.get("gain_at", one_of(("peak", "dc"), "gain_at"), "peak") == "dc",
        split=circuit.get("split", as_boolean, None),
    )
    with circuit.blamed():
        _check_order(recipe)
    recipe = _with_elliptic_tables(recipe, circuit, template)
    with circuit.blamed():
        _check_placing(recipe, template, "slack" in circuit)
        _check_levels(recipe, template)
    return recipe


def _with_elliptic_tables(recipe: Recipe, circuit: Table, template: Template | None) -> Recipe:
    """Filter tables give an elliptic response as order, reflection ρ and angle θ."""
    for key, rival in (("reflection", "ripple"), ("angle", "attenuation")):
        if key in circuit and rival in circuit:
            raise circuit.error(f"{key} and {rival} set the same thing. Keep one.")
    if (reflection := circuit.get("reflection", _as_reflection, None)) is not None:
        recipe = replace(recipe, ripple_db=-10 * math.log10(1 - reflection**2))
    if (angle := circuit.get("angle", _as_angle, None)) is None:
        return recipe
    ripple_db = recipe.ripple_db or (template and template.ripple_db)
    if recipe.family != "elliptic" or not recipe.order or not ripple_db:
        raise circuit.error(
            'angle needs response = "elliptic", an order, and reflection or ripple.'
        )
    order = recipe.order // recipe.poles_per_order
    attenuation_db = elliptic_attenuation_db(order, ripple_db, 1 / math.sin(angle))
    if attenuation_db > 200:
        raise circuit.error("this angle gives over 200 dB of attenuation. Raise it or lower order.")
    return replace(recipe, ripple_db=ripple_db, attenuation_db=attenuation_db)


def _as_reflection(typed: object) -> float:
    value = parse_fraction(typed)
    if not 0.005 <= value <= 0.9:
        raise InputError(f"{typed!r} must be from 0.5 % to 90 %.")
    return value


def _as_angle(typed: object) -> float:
    if isinstance(typed, str):
        typed = typed.strip().removesuffix("°").removesuffix("deg")
    return math.radians(between(1, 89)(typed))


def _check_order(recipe: Recipe) -> None:
    if recipe.order is None:
        return
    step, orders = recipe.poles_per_order, FAMILIES[recipe.family].orders
    low, high = step * orders[0], min(step * orders[-1], MAX_ORDER)
    if not low <= recipe.order <= high or recipe.order % step:
        raise InputError(
            f"order counts poles: for a {recipe.family} {recipe.kind} it must be "
            f"{'even and ' if step == 2 else ''}from {low} to {high}."
        )


def _check_placing(recipe: Recipe, template: Template | None, slack_given: bool) -> None:
    if template is None and not (recipe.order and recipe.cutoff_hz):
        raise InputError("give both order and cutoff, or add a [template] to design for.")
    if recipe.cutoff_hz:
        if len(recipe.cutoff_hz) != recipe.poles_per_order:
            wanted = "one frequency" if recipe.poles_per_order == 1 else "two frequencies"
            raise InputError(f"the cutoff of a {recipe.kind} takes {wanted}.")
        if not recipe.order:
            raise InputError("cutoff needs an order. Add one, or let the template decide both.")
    elif recipe.cutoff_at:
        raise InputError("cutoff_at says what cutoff means. Add a cutoff, or remove it.")
    elif template and not (recipe.order or template.stopband_hz or template.mask):
        raise InputError("give an order, or a stopband and attenuation under [template].")
    if slack_given and (recipe.cutoff_hz or not (template and template.stopband_hz)):
        raise InputError("slack needs a template with a stopband, and no cutoff. Remove it.")
    if recipe.split and not is_wide(recipe, template):
        raise InputError("split needs a band whose edges are two octaves or more apart.")


def _check_levels(recipe: Recipe, template: Template | None) -> None:
    family, ripple_db, attenuation_db = (
        FAMILIES[recipe.family],
        recipe.ripple_db,
        recipe.attenuation_db,
    )
    if ripple_db and not family.passband_ripples and recipe.cutoff_at != "ripple-edge":
        raise InputError(f"{recipe.family} has no ripple to set. Limits go under [template].")
    if attenuation_db and not family.stopband_ripples and recipe.cutoff_at != "stopband-edge":
        raise InputError(f"{recipe.family} has no attenuation to set. Limits go under [template].")
    limits = template or Template()
    depth_db = attenuation_db or limits.attenuation_db
    if depth_db and depth_db <= (ripple_db or limits.ripple_db):
        raise InputError("attenuation must exceed ripple. Raise attenuation or lower ripple.")
    if limits.passband_hz and not recipe.cutoff_hz:
        if ripple_db and ripple_db > limits.ripple_db:
            raise InputError(
                f"the ripple, {ripple_db:.4g} dB, is more than the template allows. Lower it."
            )
        if attenuation_db and attenuation_db < limits.attenuation_db:
            raise InputError(
                f"the attenuation, {attenuation_db:.4g} dB, is less than the template's. Raise it."
            )
