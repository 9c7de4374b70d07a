"""Plots for scripts. Each takes axes, or makes them with pyplot, and returns them."""

from collections.abc import Mapping, Sequence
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
Curves = Curve | Sequence[Curve] | Mapping[str, Curve]


def plot_gain(runs: Curves, ax: Axes | None = None) -> Axes:
    """One run in full, or several overlaid on the first one's design; a dict's keys name them."""
    ax = _axes(ax)
    if isinstance(runs, Run | Response):
        panels.draw_gain(ax, _scene(runs))
    else:
        _overlay(ax, runs, "gain")
    ax.legend(fontsize=8)
    return ax


def plot_phase(runs: Curves, ax: Axes | None = None) -> Axes:
    """Like `plot_gain`, with every phase on the design's branch."""
    ax = _axes(ax)
    if isinstance(runs, Run | Response):
        panels.draw_phase(ax, _scene(runs))
    else:
        _overlay(ax, runs, "phase")
    ax.legend(fontsize=8)
    return ax


def plot_residuals(run: Run, ax: Axes | None = None) -> Axes:
    return panels.draw_residuals(_axes(ax), _scene(run))


def plot_poles(run: Run, ax: Axes | None = None) -> Axes:
    return panels.draw_poles(_axes(ax), _scene(run))


def _overlay(
    ax: Axes, runs: Sequence[Curve] | Mapping[str, Curve], quantity: Literal["gain", "phase"]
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
        label = " " * name.startswith("_") + plain(name) + " (simulated)" * points.simulated
        ax.plot(points.frequency_hz, values, ".-", linewidth=1, label=label)
    ax.set_ylabel("Gain (dB)" if quantity == "gain" else "Phase (°)")
    if designed := first.designed:
        curve = designed.gain_db if quantity == "gain" else designed.phase_deg
        ax.set_ylim(ax.get_ylim())
        ax.plot(first.grid_hz, curve(first.grid_hz), "--", color=DESIGNED, label="Design")
    if first.design and first.design.template and quantity == "gain":
        shade_template(ax, first.design.template)


def _scene(run: Curve) -> Scene:
    if isinstance(run, Response):
        return Scene(run)
    return Scene(run.response, run.design, run.fit, run.verdict)


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]
