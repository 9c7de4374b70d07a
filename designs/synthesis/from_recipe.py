"""A design from a response family and a template or cutoff."""

import math
from dataclasses import replace

from designs.analysis.margins import margins
from designs.approximation.recipe import Approximation, Recipe, added
from designs.approximation.refusal import approximate
from designs.approximation.search import at_gain, top_db
from designs.design import Design
from designs.errors import InputError
from designs.synthesis.stages import NO_CIRCUIT, Build, plan, realise_chain
from designs.template import Template
from designs.topologies import isolate, join, summing_stage
from designs.transfer import Transfer, decibels

# An op-amp's own pole costs a low-pass some loss at its edge, which higher poles win back.
_STRETCHES = (1.015, 1.03, 1.05, 1.08, 1.12)


def design_from_recipe(
    name: str, recipe: Recipe, template: Template | None, build: Build
) -> Design:
    refusals = []
    for way in approximate(recipe, template):
        try:
            return _best_build(name, recipe, way, template, build)
        except InputError as refusal:
            refusals.append(refusal)
    raise refusals[0]


def _best_build(
    name: str, recipe: Recipe, way: Approximation, template: Template | None, build: Build
) -> Design:
    def built(stretch: float) -> Design:
        if build.topology == NO_CIRCUIT:
            design = _ideal_only(name, recipe, way, build)
        elif way.summed:
            design = _summed(name, recipe, way, build)
        else:
            design = _cascaded(name, recipe, way, build, stretch)
        natural = float(decibels(design.ideal.peak()))
        top = natural if recipe.gain_db is None else top_db(recipe, way)
        limits = template and replace(template, gain_db=top)
        return replace(
            design,
            template=limits,
            warnings=way.notes,
            response=recipe.family,
            ripple_db=way.ripple_db,
        )

    best = built(1.0)
    if build.compensate and best.template and recipe.kind == "lowpass":
        enough = _least_margin_db(best.ideal, best.template) / 2
        for stretch in _STRETCHES:
            if _predicted_margin_db(best) >= enough:
                break
            best = max(best, built(stretch), key=_predicted_margin_db)
    return best


def _ideal_only(name: str, recipe: Recipe, way: Approximation, build: Build) -> Design:
    whole = at_gain(recipe, way)
    sections, _ = plan(way.halves, whole)
    return Design(name, tuple(sections), whole * Transfer(scale=build.sign_needed(1.0)))


def _cascaded(
    name: str, recipe: Recipe, way: Approximation, build: Build, stretch: float
) -> Design:
    sections, total = plan(way.halves, at_gain(recipe, way))
    chain = realise_chain(sections, None if recipe.gain_db is None else total, build, stretch)
    netlist, stages = join(isolate(chain.stages, build.opamp))
    shared = tuple(stage.section for stage in stages if stage.section)
    return Design(name, shared, chain.ideal, netlist=netlist, stages=stages)


def _summed(name: str, recipe: Recipe, way: Approximation, build: Build) -> Design:
    """The branches keep their natural gains, and the sum's resistors level them."""
    top = 10 ** (top_db(recipe, way) / 20)
    free_sign = replace(build, inverting=None)
    low, high = (realise_chain(plan([half], half)[0], None, free_sign) for half in way.halves)
    low_gain, high_gain = (top / chain.ideal.peak() for chain in (low, high))
    ideal = added(low.ideal * Transfer(scale=-low_gain), high.ideal * Transfer(scale=-high_gain))
    gains = (low_gain / low.gain_error, high_gain / high.gain_error)
    after = [summing_stage(gains, build.stock, build.opamp)]
    if build.sign_needed(float(ideal.response(0.0).real)) < 0:
        after.append(build.gain_stage(-1.0))
        ideal *= Transfer(scale=-1.0)
    branches = [isolate(chain.stages, build.opamp, last_too=True) for chain in (low, high)]
    netlist, stages = join(after, branches)
    sections = tuple(stage.section for stage in stages if stage.section)
    return Design(name, sections, ideal, netlist=netlist, stages=stages)


def _predicted_margin_db(design: Design) -> float:
    assert design.template
    return _least_margin_db(design.predicted, design.template)


def _least_margin_db(transfer: Transfer, template: Template) -> float:
    in_db = [margin.value for margin in margins(transfer, template) if margin.unit == "dB"]
    return min(in_db, default=math.inf)
