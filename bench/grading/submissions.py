"""What in a class's folder was handed in: runs, files and folders of scope captures."""

import os
from collections.abc import Collection, Iterator
from pathlib import Path

from bench.reading.contents import read_contents
from bench.reading.options import ReadingOptions
from bench.storage.run_folder import RUN_FILE
from designs.errors import InputError

CLASS_PAGE = "class.html"
_NOT_SWEEPS = (".toml", ".md", ".html", ".png", ".jpg", ".jpeg", ".svg", ".pdf", ".docx", ".cir")
_ROSTER_ENDINGS = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods")
_FEWEST_CAPTURES = 3
_MOST_CHANNELS = 4


def find_roster(folder: Path) -> Path | None:
    found = sorted(
        path
        for path in folder.glob("*")
        if path.stem.lower() == "roster" and path.suffix.lower() in _ROSTER_ENDINGS
    )
    if len(found) > 1:
        names = " and ".join(path.name for path in found)
        raise InputError(f"{folder} has {names}. Name the one that counts with --roster.")
    return found[0] if found else None


def find_submissions(folder: Path, leave_out: Collection[Path] = ()) -> list[Path]:
    """At any depth and relative to `folder`, leaving out rosters and earlier gradebooks."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Give the one that holds the class's runs.")
    excluded = {path.resolve() for path in leave_out}
    return [
        path.relative_to(folder)
        for path in _walk(folder)
        if path.resolve() not in excluded
        and not (path.parent == folder and path.stem.lower() == "roster")
    ]


def _walk(top: Path) -> Iterator[Path]:
    for root, folders, files in os.walk(top):
        here = Path(root)
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__MACOSX")))
        if here != top and CLASS_PAGE in files:
            folders.clear()
        elif RUN_FILE in files or (here != top and _holds_captures(here, folders)):
            folders.clear()
            yield here
        else:
            yield from _data_files(here)


def _data_files(folder: Path) -> list[Path]:
    return sorted(
        path
        for path in folder.glob("*")
        if not path.name.startswith((".", "~$"))
        and path.suffix.lower() not in _NOT_SWEEPS
        and path.is_file()
    )


def _holds_captures(folder: Path, subfolders: list[str]) -> bool:
    """Each capture is a file, or a subfolder with a file for each channel. One is sampled."""
    files = _data_files(folder)
    if len(files) >= _FEWEST_CAPTURES:
        return _channels(files[len(files) // 2]) > 1
    if len(subfolders) < _FEWEST_CAPTURES:
        return False
    sampled = folder / subfolders[len(subfolders) // 2]
    inner = _data_files(sampled)
    if (sampled / RUN_FILE).exists() or len(inner) > 2 * _MOST_CHANNELS:
        return False
    return any(_channels(path) == 1 for path in inner[:2])


def _channels(path: Path) -> int:
    try:
        return len(read_contents(path, ReadingOptions()).waveforms)
    except Exception:  # Grading the file will say what is wrong with it.
        return 0
