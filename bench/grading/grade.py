"""Points for one run. What the bench could not decide is left open, and never taken away."""

from dataclasses import asdict, dataclass, replace
from typing import Any

from bench.grading.criteria import NO_SUCH_EDGE, NO_SUCH_SECTION, criterion_checks
from bench.grading.rubric import Criterion, Rubric
from bench.grading.targets import Target
from bench.judging.judge import conclude, excuse_bench_faults
from bench.judging.sections import shape_check
from bench.judging.verdict import COVERAGE, TOO_CLOSE, Check, Outcome, Verdict
from bench.run import Run

_DEAD_DB = 10.0
_WIDEST_DOUBT_DB = 1.0


@dataclass(frozen=True)
class Mark:
    name: str
    outcome: Outcome
    points: float
    max_points: float
    open_points: float
    """Neither earned nor lost: another attempt must decide them."""
    comment: str
    checks: tuple[Check, ...]


@dataclass(frozen=True)
class Grade:
    verdict: Verdict
    marks: tuple[Mark, ...]
    barred: str = ""
    """Why this run earns nothing, whatever it shows."""

    @property
    def points(self) -> float:
        return 0.0 if self.barred else sum(mark.points for mark in self.marks)

    @property
    def open_points(self) -> float:
        return 0.0 if self.barred else sum(mark.open_points for mark in self.marks)

    @property
    def max_points(self) -> float:
        return sum(mark.max_points for mark in self.marks)

    def __str__(self) -> str:
        still_open = f", with {self.open_points:g} undecided" * bool(self.open_points)
        return f"{self.points:g} of {self.max_points:g} points{still_open}"

    def to_dict(self) -> dict[str, Any]:
        criteria = [asdict(replace(mark, checks=())) for mark in self.marks]
        return {
            "points": self.points,
            "max_points": self.max_points,
            "open_points": self.open_points,
            "barred": self.barred or None,
            "criteria": [{k: v for k, v in row.items() if k != "checks"} for row in criteria],
        }


def grade_run(run: Run, rubric: Rubric, target: Target) -> Grade:
    marks = tuple(_mark(criterion, target, run) for criterion in target.criteria)
    checks = list(dict.fromkeys(check for mark in marks for check in mark.checks))
    verdict = conclude(checks)
    if all(mark.outcome != "fail" for mark in marks) and run.diagnosis.findings:
        excused = excuse_bench_faults(replace(verdict, outcome="fail"), run.diagnosis)
        verdict = excused if verdict.outcome == excused.outcome else verdict
    barred = ""
    if run.provenance.origin == "simulated" and not rubric.allow_simulated:
        barred = "This run is simulated, and the rubric gives points only for real boards."
    elif run.provenance.origin == "imported" and not rubric.allow_imported:
        barred = "This is an imported file, and the rubric gives points only for measured runs."
    return Grade(verdict, marks, barred)


def _mark(criterion: Criterion, target: Target, run: Run) -> Mark:
    """The best level that is met; what lies above it is open unless it was clearly missed."""
    shown: Verdict | None = None
    earned = within_reach = 0.0
    for level in criterion.levels:
        verdict = _verdict(criterion_checks(criterion, level.tolerance, target.design, run), run)
        shown = verdict if shown is None else shown
        if verdict.outcome != "fail":
            within_reach = max(within_reach, level.points)
        if all(c.outcome == "pass" or _has_benefit_of_doubt(c) for c in verdict.checks):
            earned = level.points
            break
    assert shown is not None
    comment = "" if shown.passed else shown.reason
    if not shown.passed and earned == criterion.points:
        comment += " The points are given."
    still_open = within_reach - earned
    return Mark(
        criterion.name, shown.outcome, earned, criterion.points, still_open, comment, shown.checks
    )


def _verdict(checks: list[Check], run: Run) -> Verdict:
    if any(check.outcome == "inconclusive" for check in checks) and _is_another_filter(run, checks):
        checks = [
            replace(c, outcome="fail", reason="the board is nothing like its target")
            if c.outcome == "inconclusive" and c.reason != TOO_CLOSE
            else c
            for c in checks
        ]
    return excuse_bench_faults(conclude(checks), run.diagnosis)


def _is_another_filter(run: Run, checks: list[Check]) -> bool:
    """A dead board, or a high-pass for a low-pass, has no ripple or f0 to measure again."""
    if not run.provenance.complete:
        return False
    failed = {
        c.name: c.margin or 0 for c in run.verdict.checks if c.outcome == "fail" and c.decisive
    }
    if failed.get("gain", 0) < -_DEAD_DB:
        return True
    if (
        any(check.measured is not None or check.unit == "dB" for check in checks)
        and run.fit
        and run.fit.good
    ):
        return False
    if not run.design.sections:
        absent = any(check.reason in (NO_SUCH_SECTION, NO_SUCH_EDGE) for check in checks)
        return absent and run.verdict.outcome != "inconclusive" and bool(run.fit and run.fit.good)
    return shape_check(run.design, run.fit.data if run.fit else run.response) is not None


def _has_benefit_of_doubt(check: Check) -> bool:
    """A sound measurement right at the limit. A vague one earns nothing by being vague."""
    if check.reason != TOO_CLOSE or check.std is None:
        return False
    if check.low is not None and check.high is not None:
        return COVERAGE * check.std <= (check.high - check.low) / 2
    limit = abs(check.high or check.low or 0)
    return COVERAGE * check.std <= (
        min(_WIDEST_DOUBT_DB, limit) if check.unit == "dB" else limit / 4
    )
