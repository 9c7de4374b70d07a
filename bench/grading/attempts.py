"""Finding what a class handed in, and grading each piece by itself."""

import os
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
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
from bench.storage.run_folder import RUN_FILE, read_run
from designs.errors import InputError
from designs.transfer import Section

CLASS_PAGE = "class.html"
_NOT_SWEEPS = (".toml", ".md", ".html", ".png", ".jpg", ".jpeg", ".svg", ".pdf", ".docx", ".cir")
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
    sections: tuple[tuple[FittedSection, Section | None], ...]
    """Each well-fitted section, with the one that it should be."""
    finding: Finding | None
    remark: str = ""


@dataclass(frozen=True)
class Skipped:
    path: Path
    reason: str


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
            return Skipped(path, str(error).replace(str(self.folder / path), path.name))
        except Exception as error:  # One bad file never stops the rest.
            return Skipped(path, f"It could not be graded ({type(error).__name__}: {error}).")

    def _grade(self, path: Path) -> Attempt:
        full = self.folder / path
        stored = read_run(full) if full.is_dir() else None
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
        fitted = run.fit.sections if run.fit and run.fit.good else ()
        wanted = target.design.sections or (None,) * len(fitted)
        made_for = labels.get(RUBRIC_LABEL, self.rubric.name)
        return Attempt(
            student,
            path,
            when,
            run.provenance.origin,
            grade_run(run, self.rubric, target),
            replace(run.response, columns={}),
            scale,
            tuple(zip(fitted, wanted, strict=False)),
            run.diagnosis.findings[0] if run.diagnosis.findings else None,
            f"Made for the rubric {made_for!r}." * (made_for != self.rubric.name),
        )

    def _student(self, path: Path, labelled: str | None) -> Student:
        if self.directory is None:
            return Student(labelled or (path.parts[0] if path.parent.parts else path.stem) or "run")
        if labelled is not None:
            if student := self.directory.by_id(labelled):
                return student
            raise InputError(f"{labelled!r} is not on the roster. Add them, or correct the ID.")
        # A folder's name counts before a file's, which may hold stray numbers.
        for part in path.parts:
            if len(named := self.directory.named_in(part)) == 1:
                return named[0]
            if named:
                ids = " and ".join(student.id for student in named)
                raise InputError(f"Its name fits both {ids}. Put it in a folder named for one.")
        raise InputError("Its name has no ID from the roster. Put the student's ID in the name.")


def find_submissions(folder: Path, leave_out: Collection[Path] = ()) -> list[Path]:
    """Runs and files at any depth, relative to `folder`, but not earlier gradebooks."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Give the one that holds the class's runs.")
    excluded, found = {path.resolve() for path in leave_out}, []
    for root, folders, files in os.walk(folder):
        here = Path(root)
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__MACOSX")))
        if RUN_FILE in files or (CLASS_PAGE in files and here != folder):
            folders.clear()
            found += [here] * (RUN_FILE in files)
            continue
        paths = (here / name for name in sorted(files) if not name.startswith((".", "~$")))
        found += [
            path
            for path in paths
            if path.suffix.lower() not in _NOT_SWEEPS
            and path.is_file()
            and path.resolve() not in excluded
        ]
    return [path.relative_to(folder) for path in found]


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
