"""Grading each piece that a class handed in by itself."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

from bench.diagnosis.finding import Finding
from bench.fitting.result import FittedSection
from bench.grading.checkoff import RUBRIC_LABEL, STUDENT_LABEL, design_to_judge
from bench.grading.grade import Grade, grade_run
from bench.grading.rubric import Rubric
from bench.grading.students import Directory, Student
from bench.grading.targets import Target, scaled_target, student_scale
from bench.job import check_imported
from bench.reading.read import read_response
from bench.response import Response
from bench.run import analyse
from bench.storage.run_folder import is_run, read_run
from designs.errors import InputError

_FEWEST_FOR_WORKERS = 24


@dataclass(frozen=True, eq=False)
class Attempt:
    student: Student
    path: Path
    """Within the class's folder."""
    when: datetime
    origin: str
    grade: Grade
    points: Response
    scale: float
    sections: tuple[FittedSection, ...]
    """Empty unless the fit is good."""
    finding: Finding | None
    remark: str = ""
    for_another_rubric: bool = False


@dataclass(frozen=True)
class Skipped:
    path: Path
    reason: str
    student: Student | None = None
    """Whose it seems to be, by its name."""


@dataclass(frozen=True)
class Grader:
    """Called with a path. It is sent to worker processes, each of which keeps its own targets."""

    folder: Path
    rubric: Rubric
    directory: Directory | None
    _targets: dict[float, Target] = field(default_factory=dict)

    def __call__(self, path: Path) -> Attempt | Skipped:
        try:
            return self._grade(path)
        except InputError as error:
            reason = str(error).replace(str(self.folder / path), path.name)
        except Exception as error:  # One bad file never stops the rest.
            reason = f"It could not be graded ({type(error).__name__}: {error})."
        with suppress(InputError):
            return Skipped(path, reason, self._student(path, None))
        return Skipped(path, reason)

    def _grade(self, path: Path) -> Attempt:
        full = self.folder / path
        stored = read_run(full) if is_run(full) else None
        labels = stored.provenance.labels if stored else {}
        student = self._student(path, labels.get(STUDENT_LABEL))
        # The target follows the ID that was typed at the bench, since the board was built to it.
        scale = student_scale(self.rubric, labels.get(STUDENT_LABEL, student.id))
        if scale not in self._targets:
            self._targets[scale] = scaled_target(self.rubric, scale)
        target = self._targets[scale]
        if stored:
            design = design_to_judge(target, stored.design if stored.design.sections else None)
            run = analyse(stored.response, design, stored.provenance)
            when = datetime.fromisoformat(stored.provenance.created).astimezone()
        else:
            run = check_imported(read_response(full), target.design, path.name)
            when = datetime.fromtimestamp(full.stat().st_mtime).astimezone()
        made_for, remarks = labels.get(RUBRIC_LABEL, self.rubric.name), []
        if made_for != self.rubric.name:
            remarks.append(f"Made for the rubric {made_for!r}.")
        if scale != student_scale(self.rubric, student.id):
            remarks.append(
                f"Built to the target of {labels[STUDENT_LABEL]!r}, not the roster's ID."
            )
        return Attempt(
            student,
            path,
            when,
            run.provenance.origin,
            grade_run(run, self.rubric, target),
            replace(run.response, columns={}),
            scale,
            run.fit.sections if run.fit and run.fit.good else (),
            run.diagnosis.findings[0] if run.diagnosis.findings else None,
            remark=" ".join(remarks),
            for_another_rubric=made_for != self.rubric.name,
        )

    def _student(self, path: Path, labelled: str | None) -> Student:
        if self.directory is None:
            return Student(labelled or (path.parts[0] if path.parent.parts else path.stem) or "run")
        if labelled is not None:
            if student := self.directory.by_id(labelled):
                return student
            raise InputError(f"{labelled!r} is not on the roster. Add them, or correct the ID.")
        return self.directory.owner_of(path)


def grade_all(grader: Grader, paths: Sequence[Path]) -> Iterator[Attempt | Skipped]:
    workers = min(os.cpu_count() or 1, 8)
    if workers == 1 or len(paths) < _FEWEST_FOR_WORKERS:
        yield from map(grader, paths)
        return
    pool = ProcessPoolExecutor(workers, initializer=_install, initargs=(grader,))
    try:
        yield from pool.map(_grade_in_worker, paths, chunksize=2)
    finally:
        pool.shutdown(cancel_futures=True)


# Held by each worker process, so that the roster and the targets are not sent with every file.
_worker: dict[str, Callable[[Path], Attempt | Skipped]] = {}


def _install(grader: Grader) -> None:
    _worker["grader"] = grader


def _grade_in_worker(path: Path) -> Attempt | Skipped:
    return _worker["grader"](path)
