"""One measurement from the command line, with its progress bar and live plot."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from bench.cli.output import warn
from bench.cli.progress import sweep_progress

if TYPE_CHECKING:
    from bench.measuring.sweep import Progress
    from designs.design import Design


@contextmanager
def watched_sweep(
    design: "Design", folder: Path, *, live: bool = False, resumable: bool = True
) -> Iterator[Callable[["Progress"], None]]:
    """Gives the progress callback, and says what was kept if the sweep is cut short."""
    from bench.cli.live import LivePlot

    plot = LivePlot(design) if live else None
    kept = 0
    try:
        with sweep_progress() as bar:

            def watch(progress: "Progress") -> None:
                nonlocal kept
                kept = len(progress.response)
                bar(progress)
                if plot:
                    plot(progress)

            yield watch
    except BaseException:
        if kept and resumable:
            warn(f"{kept} points are kept. To go on, repeat the command with --resume {folder}")
        elif not kept:
            with suppress(OSError):
                folder.rmdir()
        raise
