"""A whole class in two figures: every curve over the template, and the spread of f0 and Q."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from bench.grading.standings import ClassResults
from bench.reporting.style import DESIGNED, FITTED, MEASURED, MUTED, frequency_axis
from bench.reporting.template_regions import shade_template
from bench.response import BELOW_FLOOR

_COLOURS = {"pass": MEASURED, "fail": FITTED, "inconclusive": MUTED}
_MARKERS = "osD^v<>Ph*"


def curves_figure(results: ClassResults) -> Figure:
    design, attempts = results.rubric.design, results.counted
    figure = Figure(figsize=(6.6, 5.4), layout="constrained")
    ax = figure.add_subplot()
    frequency_axis(ax, design.span_hz)
    grid = np.geomspace(*design.span_hz, 400)
    designed = design.predicted.gain_db(grid)
    depth = 30 + (design.template.attenuation_db if design.template else 30)
    ax.set_ylim(max(designed.max() - depth, designed.min() - 10), designed.max() + 12)
    if design.template:
        shade_template(ax, design.template, any_gain=True)
    opacity = float(np.clip(4 / np.sqrt(len(attempts) + 1), 0.08, 0.85))
    for outcome, colour in _COLOURS.items():
        curves = []
        for attempt in (a for a in attempts if a.grade.verdict.outcome == outcome):
            points = attempt.points
            sound = points.reliable & ~points.flagged(BELOW_FLOOR)
            curves.append(np.c_[points.frequency_hz / attempt.scale, points.gain_db][sound])
        if curves:
            lines = LineCollection(curves, colors=colour, linewidths=1, alpha=opacity)
            ax.add_collection(lines, autolim=False)
            ax.plot([], [], color=colour, label=f"{outcome.capitalize()} ({len(curves)})")
    if design.sections:
        ax.plot(grid, designed, "--", color=DESIGNED, linewidth=1.2, label="Design")
    ax.set_ylabel("Gain (dB)")
    if results.rubric.spread:
        ax.set_xlabel("Frequency, scaled back to the rubric's own target (Hz)")
    figure.legend(loc="outside upper center", ncols=3, frameon=False, fontsize=9)
    return figure


def spread_figure(results: ClassResults) -> Figure | None:
    """Q against f0, with first-order sections on a row of their own. None if nothing was fitted."""
    found = [
        (number, attempt.grade.verdict.outcome, section.f0_hz / attempt.scale, section.q)
        for attempt in results.counted
        for number, section in enumerate(attempt.sections)
        if section.determined and section.stable
    ]
    if not found:
        return None
    rows = sorted({q is None for *_, q in found})
    figure = Figure(figsize=(4.6, 5.4), layout="constrained")
    heights = [1 if single else 6 for single in rows]
    axes = figure.subplots(len(rows), squeeze=False, sharex=True, height_ratios=heights)[:, 0]
    designed = results.rubric.design.sections
    f0s = [f0 for _, _, f0, _ in found] + [section.f0_hz for section in designed]
    for ax, single in zip(axes, rows, strict=True):
        frequency_axis(ax, (min(f0s) / 1.04, max(f0s) * 1.04), labelled=False)
        for number, outcome in sorted({row[:2] for row in found}):
            own = [
                (f0, q or 1)
                for *key, f0, q in found
                if key == [number, outcome] and (q is None) == single
            ]
            marker = _MARKERS[number % len(_MARKERS)]
            if own:
                ax.plot(
                    *np.transpose(own), marker, color=_COLOURS[outcome], markersize=4, alpha=0.6
                )
        for section in (s for s in designed if (s.q is None) == single):
            ax.plot(section.f0_hz, section.q or 1, "+", color=DESIGNED, markersize=14)
        if single:
            ax.set_yticks([1], ["One\npole"])
            continue
        ax.set(yscale="log", ylabel="Q")
        low, high = ax.get_ylim()
        ax.yaxis.set_major_locator(MaxNLocator(6) if high < 6 * low else LogLocator(subs=(1, 2, 5)))
        ax.yaxis.set_minor_locator(NullLocator())
        ax.yaxis.set_major_formatter(FuncFormatter(lambda q, _: f"{q:.3g}"))
    axes[-1].set_xlabel("f0 (Hz)")
    keys = [
        Line2D(
            [], [], color=MUTED, ls="", marker=_MARKERS[n % len(_MARKERS)], label=f"Section {n + 1}"
        )
        for n in sorted({row[0] for row in found})
    ]
    if designed:
        keys.append(Line2D([], [], color=DESIGNED, ls="", marker="+", ms=10, label="Design"))
    figure.legend(handles=keys, loc="outside upper center", ncols=3, frameon=False, fontsize=9)
    return figure
