"""A folder as one sweep: scope captures, or a file of gain and a file of phase."""

import contextlib
import itertools
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bench.reading import limits
from bench.reading.captures.tones import Tone, capture_traces, find_tones
from bench.reading.captures.waveforms import Waveform
from bench.reading.contents import naming, read_contents
from bench.reading.options import ReadingOptions
from bench.reading.traces import Trace, join_halves
from bench.reading.wording import listed
from designs.errors import InputError


@dataclass
class _Found:
    sweeps: dict[Path, list[Trace]] = field(default_factory=dict)
    captures: dict[Path, list[Tone]] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)

    @contextlib.contextmanager
    def skipping(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.problems.append(str(error))


def folder_traces(folder: Path, options: ReadingOptions) -> list[Trace]:
    found = _read_all(folder, options)
    of_captures = len(found.captures) > min(len(found.sweeps), 2)
    if of_captures:
        found.problems += [f"{path}: It is a sweep, not a capture." for path in found.sweeps]
        found.problems += _drop_odd_ones(found.captures)
    else:
        found.problems += [f"{path}: It is a capture, not a sweep." for path in found.captures]
    # Notes are stored and shown to others, who need not learn the whole path.
    problems = [
        problem.removeprefix(f"{folder}{os.sep}").replace(f"{folder}: ", "the files at the top: ")
        for problem in found.problems
    ]
    with naming(folder):
        if of_captures:
            traces = capture_traces(list(found.captures.values()), options)
        else:
            traces = _one_sweep(folder, found.sweeps, problems)
    notes = [f"Skipped {problem}" for problem in problems[:5]]
    if len(problems) > 5:
        notes.append(f"Skipped {len(problems) - 5} more files.")
    return [trace.noting(*notes) for trace in traces]


def _read_all(folder: Path, options: ReadingOptions) -> _Found:
    found = _Found()
    for parent, paths in itertools.groupby(_files(folder), key=lambda path: path.parent):
        lone_channels: list[Waveform] = []
        for path in paths:
            with found.skipping():
                contents = read_contents(path, options)
                if contents.traces:
                    found.sweeps[path] = contents.traces
                elif len(contents.waveforms) == 1:
                    lone_channels += contents.waveforms
                else:
                    with naming(path):
                        found.captures[path] = find_tones(contents.waveforms)
        if lone_channels:
            with found.skipping(), naming(parent):
                found.captures[parent] = find_tones(_one_capture(lone_channels))
    return found


def _files(folder: Path) -> list[Path]:
    """One level down too, since some scopes save each capture in a folder of its own."""
    files: list[Path] = []
    with naming(folder):
        try:
            for entry in _entries(folder):
                inner = _entries(entry) if entry.is_dir() else [entry]
                files += [path for path in inner if path.is_file()]
                limits.check_limit(len(files), limits.MAX_FOLDER_FILES, "files or more")
            size = sum(path.stat().st_size for path in files)
        except OSError as error:
            raise InputError(f"{error.strerror}. Give a folder that you can open.") from None
        limits.check_limit(size, limits.MAX_FOLDER_BYTES, "bytes")
    return sorted(files, key=lambda path: path.parent)


def _entries(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")))


def _one_capture(waveforms: list[Waveform]) -> list[Waveform]:
    """Channels that were saved to a file each."""
    titles = {waveform.title for waveform in waveforms}
    same_time = all(np.array_equal(w.time_s, waveforms[0].time_s) for w in waveforms)
    if len(waveforms) > 1 and (not same_time or len(titles) < len(waveforms)):
        raise InputError(
            "The files hold one channel each, and do not show that they are the channels of one "
            "capture. Save both channels to one file, or each capture to a folder of its own."
        )
    return sorted(waveforms, key=lambda waveform: waveform.title)


def _drop_odd_ones(captures: dict[Path, list[Tone]]) -> list[str]:
    """Captures of other channels than most would put some other ratio into the sweep."""
    layouts = {
        path: tuple(tone.heading.channel for tone in tones) for path, tones in captures.items()
    }
    usual = Counter(layouts.values()).most_common(1)[0][0]
    odd = [path for path, layout in layouts.items() if layout != usual]
    for path in odd:
        del captures[path]
    return [f"{path}: Its channels differ from those of the other captures." for path in odd]


def _one_sweep(
    folder: Path, sweeps: dict[Path, list[Trace]], problems: Sequence[str]
) -> list[Trace]:
    if not sweeps:
        skipped = (f"Skipped {problem}" for problem in problems[-2:])
        raise InputError(" ".join(["It holds no run, sweep or scope capture.", *skipped]))
    traces = [trace for found in sweeps.values() for trace in found]
    joined = join_halves(traces)
    names = listed([path.relative_to(folder) for path in sweeps])
    if len(sweeps) > 2 or (len(sweeps) == 2 and len(joined) == len(traces)):
        raise InputError(f"It holds several sweeps: {names}. Give the file that you mean.")
    return [trace.noting(f"Read {names}.") for trace in joined]
