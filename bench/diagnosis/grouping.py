"""From weighed hypotheses to findings, with those that the data cannot tell apart in one."""

import numpy as np

from bench.diagnosis.evidence import Weighed
from bench.diagnosis.finding import Finding
from bench.diagnosis.separating import separating_measurement
from bench.diagnosis.stage import join_words
from bench.diagnosis.wording import describe
from bench.response import DB_PER_NEPER
from designs.circuit.netlist import Netlist
from designs.design import Design

_SAME_FIT = 3.0
"""Fits whose costs differ by less are within a likelihood ratio of 20."""
_MOST_FINDINGS, _MOST_CLAIMS = 3, 3
_LEAST_PROBABILITY = 1e-3
_DEAD = 0.01


def findings_of(
    ranked: list[Weighed], healthy: Weighed, design: Design, netlist: Netlist
) -> tuple[Finding, ...]:
    # Residuals that no hypothesis explains are not independent, so they prove less than they seem.
    doubt = ranked[0].scale ** 2
    odds = np.exp([(one.log_evidence - ranked[0].log_evidence) / doubt for one in ranked])
    chances = dict(zip(ranked, (odds / odds.sum()).tolist(), strict=True))
    findings: list[Finding] = []
    left = ranked
    while left and len(findings) < _MOST_FINDINGS and chances[left[0]] > _LEAST_PROBABILITY:
        group = [one for one in left if _belongs(one, left[0], doubt)]
        suspects = {one.hypothesis.parts for one in group} - {()}
        # Another way for the same part to be wrong adds no suspect.
        covered = [one for one in left if one in group or one.hypothesis.parts in suspects]
        probability = min(sum(chances[one] for one in covered), 1.0)
        findings.append(_finding(_distinct(group), probability, healthy, design, netlist))
        left = [one for one in left if one not in covered]
    return tuple(findings)


def misfit_words(weighed: Weighed) -> str:
    """Root mean square, in gain if the points have one and else in phase."""
    nepers, radians = (np.sqrt(np.mean(x**2)) for x in (weighed.misses.real, weighed.misses.imag))
    if nepers or not radians:
        return f"{nepers * DB_PER_NEPER:.2f} dB"
    return f"{np.degrees(radians):.1f}°"


def _belongs(other: Weighed, leader: Weighed, doubt: float) -> bool:
    """One wrong part joins on its fit alone. Anything rarer must also be about as likely."""
    behind = (leader.log_evidence - other.log_evidence) / doubt
    if len(other.hypothesis.parts) == 1 and other.hypothesis.kind in ("value", "open", "short"):
        return behind < _SAME_FIT or (other.cost - leader.cost) / doubt < _SAME_FIT
    return behind < _SAME_FIT


def _distinct(group: list[Weighed]) -> list[Weighed]:
    """The likeliest account of each suspect, with the bench first."""
    best: dict[object, Weighed] = {}
    for one in group:
        best.setdefault(frozenset(one.hypothesis.parts) or one.hypothesis.kind, one)
    return sorted(best.values(), key=lambda one: not one.hypothesis.bench_fault)


def _finding(
    members: list[Weighed], probability: float, healthy: Weighed, design: Design, netlist: Netlist
) -> Finding:
    first = members[0]
    words = [describe(member, design, netlist) for member in members]
    parts = tuple(dict.fromkeys(name for member in members for name in member.hypothesis.parts))
    message, advice = f"{words[0].claim}.", words[0].advice
    if len(members) > 1:
        message = _alternatives(members, [one.claim for one in words])
        on_board = [member for member in members if member.hypothesis.parts]
        separating = separating_measurement(on_board, design, netlist) if len(on_board) > 1 else ""
        if first.hypothesis.parts:
            advice = separating or advice
        else:
            advice += f" If that is not it: {_lowered_first(separating or words[1].advice)}"
    fit = f"With this, the circuit matches the sweep to {misfit_words(first)} rms."
    if healthy.scale > 2 * first.scale:
        fit = f"{fit[:-1]}; without it, to {misfit_words(healthy)} at best."
    if np.exp(first.observed.log_gain.real).max() < _DEAD and first.observed.known[0].sum() < 5:
        message = f"Almost no signal reaches the output. {message}"
        fit = "The output is lost in the noise at nearly every frequency."
    return Finding(
        first.hypothesis.kind,
        parts,
        message,
        f"{words[0].evidence} {fit}".strip(),
        advice,
        probability,
        first.hypothesis.bench_fault,
    )


def _alternatives(members: list[Weighed], claims: list[str]) -> str:
    shown = len(claims) if len(claims) <= _MOST_CLAIMS else _MOST_CLAIMS - 1
    sentences = [f"{claims[0]}.", *(f"Or {_lowered(claim)}." for claim in claims[1:shown])]
    named = {name for member in members[:shown] for name in member.hypothesis.parts}
    rest = dict.fromkeys(n for m in members[shown:] for n in m.hypothesis.parts if n not in named)
    if rest:
        sentences.append(f"Other suspects: {join_words(list(rest))}.")
    return " ".join([*sentences, "The sweep cannot tell these apart."])


def _lowered_first(sentence: str) -> str:
    return sentence if sentence[1].isdigit() else sentence[0].lower() + sentence[1:]


def _lowered(claim: str) -> str:
    """For the middle of a sentence. A part's name keeps its capital."""
    opening = claim.split()[0]
    return claim.replace(opening, opening.lower(), 1) if opening in _OPENINGS else claim


_OPENINGS = ("A", "Several", "Signal", "Stage", "The", "Two")
