"""A folder as one sweep: scope captures, or a file of gain and a file of phase."""

from collections import Counter
from collections.abc import Sequence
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


def folder_traces(folder: Path, options: ReadingOptions) -> list[Trace]:
    sweeps: dict[Path, list[Trace]] = {}
    captures: dict[Path, list[Tone]] = {}
    single: dict[Path, list[Waveform]] = {}
    problems: list[str] = []
    for path in _files(folder):
        try:
            contents = read_contents(path, options)
            if contents.traces:
                sweeps[path] = contents.traces
            elif len(contents.waveforms) == 1 and len(single.setdefault(path.parent, [])) < 5:
                single[path.parent] += contents.waveforms
            else:
                with naming(path):
                    captures[path] = find_tones(contents.waveforms)
        except InputError as error:
            problems.append(str(error))
    for parent, waveforms in single.items():
        try:
            with naming(parent):
                captures[parent] = find_tones(_one_capture(waveforms))
        except InputError as error:
            problems.append(str(error))
    with naming(folder):
        if len(captures) > 1 or (captures and not sweeps):
            problems += [f"{path}: It is a sweep, not a capture." for path in sweeps]
            problems += _drop_odd_ones(captures)
            traces = capture_traces(list(captures.values()), options)
        else:
            traces = _one_sweep(sweeps, problems)
    notes = [f"Skipped {problem}" for problem in problems[:5]]
    notes += [f"Skipped {len(problems) - 5} more files."] * (len(problems) > 5)
    return [trace.noting(*notes) for trace in traces]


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
    return files


def _entries(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")))


def _one_capture(waveforms: list[Waveform]) -> list[Waveform]:
    """Channels that were saved to a file each."""
    titles = {waveform.title for waveform in waveforms}
    same_time = all(np.array_equal(w.time_s, waveforms[0].time_s) for w in waveforms)
    if len(waveforms) > 1 and (not same_time or len(titles) < len(waveforms)):
        raise InputError(
            "Its files hold one channel each, and do not show that they are the channels of one "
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


def _one_sweep(sweeps: dict[Path, list[Trace]], problems: Sequence[str]) -> list[Trace]:
    if not sweeps:
        raise InputError(" ".join(["It holds no run, sweep or scope capture.", *problems[:2]]))
    traces = [trace for found in sweeps.values() for trace in found]
    joined = join_halves(traces)
    names = listed([path.name for path in sweeps])
    if len(sweeps) > 2 or (len(sweeps) == 2 and len(joined) == len(traces)):
        raise InputError(f"It holds several sweeps: {names}. Give the file that you mean.")
    return [trace.noting(f"Read {names}.") for trace in joined]
