"""Plots for scripts. Each takes axes, or makes them with pyplot, and returns them."""

from collections.abc import Iterable, Mapping
from typing import Literal

from matplotlib.axes import Axes

from bench.reporting import panels
from bench.reporting.panels import Scene
from bench.reporting.style import DESIGNED, frequency_axis, plain
from bench.reporting.template_regions import shade_template
from bench.response import Response
from bench.run import Run
from designs.errors import InputError

Curve = Run | Response
Curves = Curve | Iterable[Curve] | Mapping[str, Curve]


def plot_gain(runs: Curves, ax: Axes | None = None) -> Axes:
    """One run in full, or several overlaid on the first one's design; a dict's keys name them."""
    ax = _axes(ax)
    if isinstance(runs, Iterable):
        _overlay(ax, runs, "gain")
    else:
        panels.draw_gain(ax, _scene(runs))
    ax.legend(fontsize=8)
    return ax


def plot_phase(runs: Curves, ax: Axes | None = None) -> Axes:
    """Like `plot_gain`, with every phase on the design's branch."""
    ax = _axes(ax)
    if isinstance(runs, Iterable):
        _overlay(ax, runs, "phase")
    else:
        panels.draw_phase(ax, _scene(runs))
    ax.legend(fontsize=8)
    return ax


def plot_residuals(run: Run, ax: Axes | None = None) -> Axes:
    return panels.draw_residuals(_axes(ax), _scene(run))


def plot_poles(run: Run, ax: Axes | None = None) -> Axes:
    return panels.draw_poles(_axes(ax), _scene(run))


def _overlay(
    ax: Axes, runs: Iterable[Curve] | Mapping[str, Curve], quantity: Literal["gain", "phase"]
) -> None:
    named = runs.items() if isinstance(runs, Mapping) else enumerate(runs, 1)
    scenes = {str(name): _scene(run) for name, run in named}
    if not scenes:
        raise InputError("There is nothing to plot. Give at least one run.")
    first = next(iter(scenes.values()))
    spans = [scene.span_hz for scene in scenes.values()]
    frequency_axis(ax, (min(low for low, _ in spans), max(high for _, high in spans)))
    for name, scene in scenes.items():
        points = scene.points.select(scene.points.reliable)
        values = points.gain_db
        if quantity == "phase":
            values = (first if first.designed else scene).on_branch(
                points.frequency_hz, points.phase_deg
            )
        # Matplotlib hides a label that starts with an underscore.
        label = plain(f" {name}" if name.startswith("_") else name)
        label += " (simulated)" if points.simulated else ""
        ax.plot(points.frequency_hz, values, ".-", linewidth=1, label=label)
    ax.set_ylabel("Gain (dB)" if quantity == "gain" else "Phase (°)")
    if designed := first.designed:
        curve = designed.gain_db if quantity == "gain" else designed.phase_deg
        ax.set_ylim(ax.get_ylim())
        ax.plot(first.grid_hz, curve(first.grid_hz), "--", color=DESIGNED, label="Design")
    if first.design and first.design.template and quantity == "gain":
        shade_template(ax, first.design.template)


def _scene(run: Curve) -> Scene:
    if isinstance(run, Run):
        return Scene(run.response, run.design, run.fit, run.verdict)
    if not isinstance(run, Response):
        raise InputError(
            f"Cannot plot a {type(run).__name__}. Give a Run or a Response; load_run() and read() "
            "open stored ones."
        )
    if not len(run):
        raise InputError("There is nothing to plot: the response has no points.")
    return Scene(run)


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]
