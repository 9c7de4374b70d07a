"""Grades in the forms that Canvas, Gradescope and a spreadsheet take."""

import csv
import io
import re
from collections.abc import Iterable
from typing import Any

from bench.grading.grade import Grade
from bench.grading.standings import ClassResults
from bench.grading.students import CANVAS_COLUMNS

# A spreadsheet may split at a comma, semicolon or tab, whichever the file was written with. A dash
# between words stays as it is: Canvas finds "Lab 4 - filters" and "EE 101 - A" by their names.
_FORMULA = re.compile(r"""((?:^|[;,"\t\r\n])\s*)(?='*[=+\-@＝＋－＠])""")


def canvas_csv(results: ClassResults) -> str:
    """Canvas takes every further column for an assignment, so the details go in a second file."""
    rows: list[list[object]] = [
        [*CANVAS_COLUMNS, results.rubric.name],
        ["Points Possible", *[""] * (len(CANVAS_COLUMNS) - 1), results.rubric.points],
    ]
    for standing in results.standings:
        student = standing.student
        cells = student.canvas or {"Student": student.name or student.id, "SIS User ID": student.id}
        rows.append([*(cells.get(column, "") for column in CANVAS_COLUMNS), standing.points])
    return _csv(rows)


def details_csv(results: ClassResults) -> str:
    criteria = [criterion.name for criterion in results.rubric.criteria]
    keys = ("id", "name", "status", "points", "attempts", "verdict", "origin", "path", "comment")
    rows: list[list[object]] = [[*keys, *criteria]]
    for standing in results.standings:
        summary, attempt = standing.to_dict(), standing.counted
        marks = attempt.grade.marks if attempt and not attempt.grade.barred else ()
        points = [None if mark.open_points else mark.points for mark in marks]
        rows.append([*(summary[key] for key in keys), *(points or [None] * len(criteria))])
    return _csv(rows)


def gradescope_results(grade: Grade, origin: str) -> dict[str, Any]:
    """While points are undecided nothing has a score, or Gradescope would add up the rest."""
    tests = []
    for mark in grade.marks:
        test: dict[str, Any] = {"name": mark.name, "name_format": "text", "output_format": "text"}
        if grade.open_points:
            state = "Undecided" if mark.open_points else f"{mark.points:g} of {mark.max_points:g}"
            test["output"] = f"{state}. {mark.comment}".strip()
        else:
            points = 0.0 if grade.barred else mark.points
            test |= {"score": points, "max_score": mark.max_points, "output": mark.comment}
        tests.append(test)
    remark = "Not graded yet: measure again." if grade.open_points else grade.barred
    return {
        **({} if grade.open_points else {"score": grade.points}),
        "output": f"{origin.capitalize()} data. {grade}. {remark}".strip(),
        "output_format": "text",
        "tests": tests,
    }


def _csv(rows: Iterable[list[object]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows([_cell(value) for value in row] for row in rows)
    return text.getvalue()


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:g}"
    return "" if value is None else _FORMULA.sub(r"\1'", str(value))
