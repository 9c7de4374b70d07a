"""Points for one run. What the bench could not decide is left open, and never taken away."""

from dataclasses import asdict, dataclass, replace
from typing import Any

from bench.fitting.fit import fit_response
from bench.fitting.result import Fit
from bench.grading.criteria import criterion_checks
from bench.grading.hopeless import fail_hopeless
from bench.grading.rubric import Criterion, Level, Rubric, total
from bench.grading.targets import Target
from bench.judging.judge import conclude, excuse_bench_faults, excuse_unfinished
from bench.judging.verdict import COVERAGE, TOO_CLOSE, Check, Outcome, Verdict
from bench.run import Run
from designs.errors import InputError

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


@dataclass(frozen=True)
class Grade:
    verdict: Verdict
    marks: tuple[Mark, ...]
    barred: str = ""
    """Why this run earns nothing, whatever it shows."""

    @property
    def points(self) -> float:
        return 0.0 if self.barred else total(mark.points for mark in self.marks)

    @property
    def open_points(self) -> float:
        return 0.0 if self.barred else total(mark.open_points for mark in self.marks)

    @property
    def max_points(self) -> float:
        return total(mark.max_points for mark in self.marks)

    @property
    def reason(self) -> str:
        """The verdict's; after a failure, also why other points are still undecided."""
        doubts = [c for c in self.verdict.checks if c.outcome == "inconclusive" and not _earns(c)]
        if self.verdict.outcome == "fail" and doubts:
            return f"{self.verdict.reason} Undecided: {conclude(doubts).reason}"
        return self.verdict.reason

    def __str__(self) -> str:
        still_open = f", with {self.open_points:g} undecided" if self.open_points else ""
        return f"{self.points:g} of {self.max_points:g} points{still_open}"

    def to_dict(self) -> dict[str, Any]:
        return {
            "points": self.points,
            "max_points": self.max_points,
            "open_points": self.open_points,
            "barred": self.barred or None,
            "criteria": [asdict(mark) for mark in self.marks],
        }


def grade_run(run: Run, rubric: Rubric, target: Target) -> Grade:
    if not target.design.sections and run.design.sections and not (run.fit and run.fit.good):
        # A board unlike the student's own design may still be what the rubric asks for.
        run = replace(run, fit=_blind_fit(run))
    marks, checks = [], []
    for criterion in target.criteria:
        by_level = [_checks(criterion, level, target, run) for level in criterion.levels]
        verdicts = [excuse_bench_faults(conclude(each), run.diagnosis) for each in by_level]
        marks.append(_mark(criterion, verdicts))
        checks += by_level[0]
    verdict = excuse_bench_faults(conclude(list(dict.fromkeys(checks))), run.diagnosis)
    return Grade(verdict, tuple(marks), _barred(run, rubric))


def _blind_fit(run: Run) -> Fit | None:
    try:
        return fit_response(run.response)
    except InputError:
        return None


def _checks(criterion: Criterion, level: Level, target: Target, run: Run) -> list[Check]:
    checks = criterion_checks(criterion, level.tolerance, target.design, run)
    if run.provenance.complete:
        return fail_hopeless(checks, target.design, run)
    return excuse_unfinished(checks)


def _mark(criterion: Criterion, verdicts: list[Verdict]) -> Mark:
    """The best level that is met; what lies above it is open unless it was clearly missed."""
    levels = [(level.points, v) for level, v in zip(criterion.levels, verdicts, strict=True)]
    earned = max((points for points, v in levels if all(map(_earns, v.checks))), default=0.0)
    within_reach = max((points for points, v in levels if v.outcome != "fail"), default=0.0)
    full = verdicts[0]
    comment = "" if full.passed else full.reason
    if not full.passed and earned == criterion.points:
        comment += " The points are given."
    still_open = total([within_reach, -earned])
    return Mark(criterion.name, full.outcome, earned, criterion.points, still_open, comment)


def _barred(run: Run, rubric: Rubric) -> str:
    if run.provenance.origin == "simulated" and not rubric.allow_simulated:
        return "This run is simulated, and the rubric gives points only for real boards."
    if run.provenance.origin == "imported" and not rubric.allow_imported:
        return "This is an imported file, and the rubric gives points only for measured runs."
    return ""


def _earns(check: Check) -> bool:
    return check.outcome == "pass" or _has_benefit_of_doubt(check)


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
