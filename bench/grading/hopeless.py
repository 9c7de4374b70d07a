"""Checks that no further attempt would decide, because the board is not that kind of filter."""

from dataclasses import replace

from bench.grading.criteria import NO_SUCH_EDGE, NO_SUCH_SECTION
from bench.judging.limits import NOISE_FLOOR
from bench.judging.sections import shape_check
from bench.judging.verdict import Check
from bench.run import Run
from designs.design import Design

_DEAD_DB = 10.0


def fail_hopeless(checks: list[Check], target: Design, run: Run) -> list[Check]:
    """A dead board has no ripple to measure again, and a high-pass no low-pass section."""
    return [
        replace(check, outcome="fail", reason=_why(check, run))
        if check.outcome == "inconclusive" and _is_hopeless(check, target, run)
        else check
        for check in checks
    ]


def _why(check: Check, run: Run) -> str:
    if check.reason in (NO_SUCH_SECTION, NO_SUCH_EDGE) and not _is_dead(run):
        return check.reason
    return "the board is nothing like its target"


def _is_hopeless(check: Check, target: Design, run: Run) -> bool:
    if NOISE_FLOOR in check.reason:
        return _is_dead(run)
    needs_fit = check.unit != "dB" or target.template is None
    if check.measured is not None or not needs_fit:
        return False
    if _is_dead(run):
        return True
    if target.sections:
        if _has_lost_a_part(run):
            return True
        return shape_check(target, run.fit.data if run.fit else run.response) is not None
    seen_whole = run.verdict.outcome != "inconclusive" and run.fit is not None and run.fit.good
    return seen_whole and check.reason in (NO_SUCH_SECTION, NO_SUCH_EDGE)


def _has_lost_a_part(run: Run) -> bool:
    """An open or shorted part takes a pole away, so that its section has no f0 or Q."""
    return any(
        finding.kind in ("open", "short", "bypass") and not finding.bench_fault
        for finding in run.diagnosis.findings[:1]
    )


def _is_dead(run: Run) -> bool:
    return any(
        check.name == "gain"
        and check.outcome == "fail"
        and (check.measured or 0) < (check.low or 0) - _DEAD_DB
        for check in run.verdict.checks
    )
