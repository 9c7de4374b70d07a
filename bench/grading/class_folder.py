"""The files that a regraded class comes to."""

from pathlib import Path

from bench.grading.exports import canvas_csv, details_csv, gradescope_results
from bench.grading.standings import ClassResults
from bench.grading.submissions import CLASS_PAGE
from bench.reporting.class_page import class_html
from bench.storage.files import json_text, new_folder, safe_name, unwritable, write_whole
from designs.errors import InputError

GRADEBOOK_FILE = "gradebook.csv"


def write_class_folder(results: ClassResults, folder: Path) -> None:
    write_whole(folder / GRADEBOOK_FILE, canvas_csv(results))
    # Excel needs the mark to read names as UTF-8.
    write_whole(folder / "details.csv", "\ufeff" + details_csv(results))
    write_whole(folder / CLASS_PAGE, class_html(results))
    for attempt in results.counted:
        own = new_folder(folder / "gradescope" / safe_name(attempt.student.id))
        document = gradescope_results(attempt.grade, attempt.origin)
        document["extra_data"] = {"student": attempt.student.id}
        write_whole(own / "results.json", json_text(document))


def refuse_if_filled(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise unwritable(folder, error) from None
    if any(folder.iterdir()):
        raise InputError(
            f"{folder} is not empty, and grades are never overwritten. Choose another."
        )
