"""Whether tolerance explains a sweep, and if not, what does."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bench.diagnosis.evidence import Weighed
from bench.diagnosis.finding import Diagnosis
from bench.diagnosis.grouping import findings_of, misfit_words
from bench.diagnosis.hypotheses import board_hypotheses, stage_hypotheses
from bench.diagnosis.near_miss import suggest_change
from bench.diagnosis.observed import Observed
from bench.diagnosis.search import Search
from bench.diagnosis.stage import join_words
from bench.diagnosis.symptoms import leaking, misread_file, overdriven, unexplained
from bench.response import DB_PER_NEPER, Response
from designs.circuit.netlist import Netlist
from designs.design import Design
from designs.errors import InputError

if TYPE_CHECKING:
    from bench.fitting.result import Fit

_FEWEST_POINTS = 5
_PLAINLY_HEALTHY = 9.0
"""χ² of the parts against their tolerances, below which no fault could be proved."""
_PROOF = 4.6
"""ln of the odds against a healthy board, priors included, that an accusation needs."""
_ROUGH_GAIN, _ROUGHEST = 4.0, 4.0
"""A fault that leaves a misfit must cut it this many times, and to less than this scale."""
_HARMLESS_NEPERS = 1.0 / DB_PER_NEPER
_PARASITICS = (
    "opamp",
    "output-resistance",
    "feedthrough",
    "loss",
    "winding",
    "loading",
)
_STOPBAND_LEAK = 0.03
_LOOSE = "Tolerance explains this result if the parts are looser than stated, as many are."
_BEYOND = "Ordinary tolerance does not explain this result."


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
    overdrive = () if passed else overdriven(response)
    observed = Observed.of(data)
    if len(observed) < _FEWEST_POINTS:
        return Diagnosis("There are too few reliable points to check the parts.", overdrive)
    whole = found = _examine(observed, design, netlist)
    if not found.proven and not _is_close(found.healthy):
        # A real stopband holds much that no netlist describes. See what the rest says alone.
        found = _examine(Observed.of(data, _STOPBAND_LEAK), design, netlist, several=False)
        if not found.proven and found.healthy.fits:
            findings = () if passed else overdrive or leaking(observed, found.healthy, netlist)
            return Diagnosis("Tolerance explains the passband, but not the stopband.", findings)
        if not found.proven and passed:
            return Diagnosis("The board passes, though its sweep is not quite its circuit's.")
        if not found.proven:
            findings = misread_file(data, netlist) or overdrive
            return Diagnosis(_BEYOND, findings or unexplained(data, whole.healthy, design))
    if not found.proven:
        suggestion = "" if passed else suggest_change(found.healthy, design)
        return Diagnosis(_acquittal(found, design, netlist), overdrive, suggestion)
    findings = findings_of(found.faults, found.healthy, design, netlist)
    if findings[0].kind == "tolerance":
        suggestion = "" if passed else suggest_change(found.faults[0], design)
        return Diagnosis(_LOOSE, findings[:1] if passed is False else (), suggestion)
    if findings[0].kind not in _PARASITICS:
        return Diagnosis(_BEYOND, findings)
    if passed:
        return Diagnosis(f"The board passes, and no part stands out. {findings[0].message}")
    suggestion = "" if findings[0].bench_fault else suggest_change(found.faults[0], design)
    return Diagnosis(_BEYOND, findings, suggestion)


@dataclass(frozen=True)
class _Examination:
    healthy: Weighed
    faults: list[Weighed]
    """Those with more evidence than a healthy board, likeliest first."""

    @property
    def proven(self) -> bool:
        if not self.faults:
            return False
        best, healthy = self.faults[0], self.healthy
        roughly = best.scale < min(healthy.scale / _ROUGH_GAIN, _ROUGHEST) and best.strain < 40
        return (best.fits or roughly) and best.log_evidence > healthy.log_evidence + _PROOF


def _examine(
    observed: Observed, design: Design, netlist: Netlist, several: bool = True
) -> _Examination:
    search = Search(netlist, observed)
    healthy = search.healthy()
    if healthy.fits and healthy.strain < _PLAINLY_HEALTHY:
        return _Examination(healthy, [])
    ranked = search.rank(board_hypotheses(design, netlist), healthy.cost)
    if several and not any(weighed.fits for weighed in [healthy, *ranked]):
        stages = (search.weigh(hypothesis) for hypothesis in stage_hypotheses(design, netlist))
        vague = [*search.rank_pairs(healthy.cost), *stages]
        # With so much freedom, only a close fit proves anything.
        ranked += [weighed for weighed in vague if weighed and weighed.fits and weighed.is_stable]
    better = [weighed for weighed in ranked if weighed.log_evidence > healthy.log_evidence]
    return _Examination(healthy, sorted(better, key=lambda weighed: -weighed.log_evidence))


def _acquittal(found: _Examination, design: Design, netlist: Netlist) -> str:
    if found.faults and found.faults[0].fits and found.faults[0].hypothesis.parts:
        hint = findings_of(found.faults, found.healthy, design, netlist)[0]
        summary = "Tolerance explains this result only at its limits, but no fault is proved."
        return f"{summary} Check {join_words(hint.parts)} first."
    if found.healthy.fits:
        return "Ordinary tolerance explains this result."
    return f"No part stands out: the circuit matches to {misfit_words(found.healthy)} rms."


def _is_close(healthy: Weighed) -> bool:
    miss = float(np.quantile(np.abs(healthy.misses), 0.9))
    return healthy.fits or (healthy.strain < 40 and miss < _HARMLESS_NEPERS)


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
