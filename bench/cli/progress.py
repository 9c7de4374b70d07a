"""A sweep's progress on standard error: a bar on a terminal, a few lines in a log."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from bench.cli.output import console

if TYPE_CHECKING:
    from bench.measuring.sweep import Progress


@contextmanager
def sweep_progress() -> Iterator[Callable[["Progress"], None]]:
    from rich import progress as bars

    stderr = console(stderr=True)
    columns = (
        bars.TextColumn("Sweeping"),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TextColumn("{task.description}"),
    )
    # No redirection: a manual generator prompts while the bar is up.
    bar = bars.Progress(*columns, console=stderr, redirect_stdout=False, auto_refresh=False)
    task = bar.add_task("", total=None)
    latest: Progress | None = None

    def show(progress: "Progress") -> None:
        nonlocal latest
        if latest is None:
            stderr.print(
                f"About {progress.expected} points, in about "
                f"{_duration(progress.estimate_seconds)} of bench time."
            )
            bar.start()
        latest = progress
        used = f"points, {_duration(progress.bench_seconds)}"
        total = max(progress.expected, progress.done)
        bar.update(task, completed=progress.done, total=total, description=used, refresh=True)

    try:
        yield show
        if latest is not None:
            bar.update(task, total=latest.done)
    finally:
        if latest is not None:
            bar.stop()


def _duration(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} min"
