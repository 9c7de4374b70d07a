"""Whether tolerance explains a sweep, and if not, what does."""

from typing import TYPE_CHECKING

import numpy as np

from bench.diagnosis.evidence import Hypothesis, Weighed
from bench.diagnosis.finding import Diagnosis
from bench.diagnosis.grouping import findings_of, misfit_words
from bench.diagnosis.hypotheses import board_hypotheses, vague_hypotheses
from bench.diagnosis.near_miss import suggest_change
from bench.diagnosis.observed import Observed
from bench.diagnosis.search import Search
from bench.diagnosis.symptoms import misread_file, overdriven, unexplained
from bench.response import DB_PER_NEPER, Response
from designs.circuit.netlist import Netlist
from designs.design import Design
from designs.errors import InputError

if TYPE_CHECKING:
    from bench.fitting.result import Fit

_FEWEST_POINTS = 5
_PLAINLY_HEALTHY = 9.0
"""χ² of the parts against their tolerances, below which no fault could be proved."""
_PROOF = 3.0
"""ln of the odds against a healthy board, priors included, that an accusation needs."""
_ROUGH_GAIN, _ROUGHEST = 3.0, 8.0
"""A fault that leaves a misfit must cut it this many times, and to less than this scale."""
_HARMLESS_NEPERS = 0.5 / DB_PER_NEPER
_PARASITICS = (
    "opamp",
    "output-resistance",
    "feedthrough",
    "loss",
    "winding",
    "tolerance",
    "loading",
)
_TOLERANCE_EXPLAINS = "Ordinary tolerance explains this result."


def diagnose(
    response: Response, design: Design, *, fit: "Fit | None" = None, passed: bool | None = None
) -> Diagnosis:
    """Rank what may be wrong with a board.

    `fit` saves fitting again where a file's noise and floor have to be estimated. `passed` is the
    verdict: a board that passes is told only of parts that are plainly wrong.
    """
    netlist = design.netlist
    if netlist is None:
        return Diagnosis("The design names no circuit, so there are no parts to check.")
    data = _with_noise(response, design, fit)
    observed = Observed.of(data)
    overdrive = () if passed else overdriven(response)
    if len(observed) < _FEWEST_POINTS:
        return Diagnosis("There are too few reliable points to check the parts.", overdrive)
    search = Search(netlist, observed)
    healthy = search.weigh(Hypothesis("healthy", (), 1.0, netlist))
    if healthy is None:
        return Diagnosis("The circuit has no single solution, so its parts cannot be checked.")
    ranked = _proven_faults(search, healthy, design, netlist)
    if not ranked and not healthy.fits and not _is_close(healthy):
        if passed:
            return Diagnosis("The board passes, though its sweep is not quite that of its circuit.")
        findings = misread_file(data, netlist) or overdrive or unexplained(data, healthy, design)
        return Diagnosis("Ordinary tolerance does not explain this result.", findings)
    if not ranked:
        summary = _TOLERANCE_EXPLAINS
        if not healthy.fits:
            summary = (
                f"No part stands out: the circuit matches the sweep to {misfit_words(healthy)} rms."
            )
        return Diagnosis(summary, overdrive, "" if passed else suggest_change(healthy, design))
    findings = findings_of(ranked, healthy, design, netlist)
    if findings[0].kind not in _PARASITICS:
        return Diagnosis("Ordinary tolerance does not explain this result.", findings)
    if passed:
        return Diagnosis(f"The board passes, and no part stands out. {findings[0].message}")
    suggestion = "" if findings[0].bench_fault else suggest_change(ranked[0], design)
    return Diagnosis("Ordinary tolerance does not explain this result.", findings, suggestion)


def _proven_faults(
    search: Search, healthy: Weighed, design: Design, netlist: Netlist
) -> list[Weighed]:
    """The faults that beat a healthy board clearly, likeliest first."""
    if healthy.fits and healthy.strain < _PLAINLY_HEALTHY:
        return []

    def is_proven(fault: Weighed) -> bool:
        roughly = fault.scale < min(healthy.scale / _ROUGH_GAIN, _ROUGHEST) and fault.strain < 40
        return (fault.fits or roughly) and fault.log_evidence > healthy.log_evidence + _PROOF

    ranked = search.rank(board_hypotheses(design, netlist), healthy.cost)
    if not (ranked and ranked[0].fits) and not healthy.fits:
        vague = (search.weigh(hypothesis) for hypothesis in vague_hypotheses(design, netlist))
        ranked += [weighed for weighed in vague if weighed and weighed.is_stable]
        ranked.sort(key=lambda weighed: -weighed.log_evidence)
    return ranked if ranked and is_proven(ranked[0]) else []


def _is_close(healthy: Weighed) -> bool:
    return (
        healthy.strain < 30 and float(np.quantile(np.abs(healthy.misses), 0.8)) < _HARMLESS_NEPERS
    )


def _with_noise(response: Response, design: Design, fit: "Fit | None") -> Response:
    """Our own sweeps know their errors. In a file, the fit finds noise, floor and outliers."""
    if np.isfinite([response.gain_std_db, response.phase_std_deg]).any():
        return response
    if fit is None:
        from bench.fitting.fit import fit_response

        try:
            fit = fit_response(response, design)
        except InputError:
            return response
    return fit.data
