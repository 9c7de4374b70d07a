"""Whole figures, made of the panels."""

from collections.abc import Callable
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bench.fitting.result import Fit
from bench.judging.verdict import Verdict
from bench.reporting.panels import (
    Scene,
    draw_gain,
    draw_passband,
    draw_phase,
    draw_poles,
    draw_residuals,
)
from bench.reporting.style import plain, save_figure
from bench.response import Response
from designs.design import Design

_ROW_HEIGHTS = (3.0, 1.9, 1.0)


def save_bode(
    path: str | Path,
    response: Response,
    design: Design | None = None,
    fit: Fit | None = None,
    verdict: Verdict | None = None,
) -> None:
    save_figure(full_figure(Scene(response, design, fit, verdict)), Path(path))


def full_figure(scene: Scene) -> Figure:
    """Gain, phase and residuals, beside the magnified passband and the s-plane."""
    figure = Figure(figsize=(11, 7))
    grid = figure.add_gridspec(
        1, 2, width_ratios=(1.75, 1), left=0.07, right=0.985, top=0.885, bottom=0.08, wspace=0.2
    )
    left = grid[0].subgridspec(3, 1, height_ratios=_ROW_HEIGHTS, hspace=0.07)
    right = grid[1].subgridspec(2, 1, hspace=0.25)
    _draw_stack(figure, [figure.add_subplot(left[row]) for row in range(3)], scene, 0.95, 7)
    draw_passband(figure.add_subplot(right[0]), scene)
    draw_poles(figure.add_subplot(right[1]), scene)
    title = plain(scene.design.name) if scene.design else "Frequency response"
    title += " (simulated)" if scene.response.simulated else ""
    title += "" if scene.verdict is None else f": {scene.verdict.outcome}"
    figure.suptitle(title, y=0.985)
    return figure


def stacked_figure(scene: Scene) -> Figure:
    """Gain, phase and residuals alone, narrow enough to read on a phone."""
    figure = Figure(figsize=(6.6, 6.6))
    grid = figure.add_gridspec(
        3,
        1,
        height_ratios=_ROW_HEIGHTS,
        left=0.12,
        right=0.975,
        top=0.915,
        bottom=0.075,
        hspace=0.07,
    )
    _draw_stack(figure, [figure.add_subplot(grid[row]) for row in range(3)], scene, 1.0, 4)
    return figure


def panel_figure(draw: Callable[[Axes, Scene], Axes], scene: Scene) -> Figure:
    figure = Figure(figsize=(4.4, 3.5))
    draw(figure.add_axes((0.17, 0.14, 0.79, 0.83)), scene)
    return figure


def _draw_stack(
    figure: Figure, axes: list[Axes], scene: Scene, legend_y: float, columns: int
) -> None:
    for ax, draw in zip(axes, (draw_gain, draw_phase, draw_residuals), strict=True):
        draw(ax, scene)
    for ax in axes[:-1]:
        ax.set_xlabel("")
        ax.tick_params(labelbottom=False)
    figure.align_ylabels(axes)
    figure.legend(
        *axes[0].get_legend_handles_labels(),
        loc="upper center",
        bbox_to_anchor=(0.5, legend_y),
        ncols=columns,
        frameon=False,
        fontsize=9,
    )
