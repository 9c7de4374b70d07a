"""A measured step response over those that the design and the fit predict."""

import math

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from bench.reporting.style import DESIGNED, FITTED, FORBIDDEN, MEASURED, MUTED, plain
from bench.stepping.figures import SETTLED_WITHIN, blocks_dc, final_of, peak_of
from bench.stepping.result import Step
from bench.stepping.wording import TITLES, figure_text
from designs.arrays import Floats
from designs.files.values import format_value

_OVERDRIVEN = "#009e73"


def step_figure(step: Step) -> Figure:
    figure = Figure(figsize=(8, 5), layout="constrained")
    ax, curve = figure.subplots(), step.curve
    time_s = curve.edge.time_s
    size = format_value(curve.edge.drive.amplitude_vpp, "V", 2)
    label = f"{'Simulated' if step.simulated else 'Measured'}, {size} step"
    ax.plot(time_s, curve.whole, color=MEASURED, linewidth=3.5, alpha=0.55, label=label)
    if step.limiting:
        large = step.limiting.curve
        fault = "clips" if step.limiting.slew_v_per_s is None else "slews"
        label = f"{format_value(large.edge.drive.amplitude_vpp, 'V', 2)} step, which {fault}"
        ax.plot(large.edge.time_s, large.whole, color=_OVERDRIVEN, linewidth=1.2, label=label)
    for by, colour, dashes in (("fit", FITTED, "-"), ("design", DESIGNED, "--")):
        if (predicted := step.predictions.get(by)) is not None:
            scale = _gain_ratio(step, predicted)
            label = by.capitalize()
            if scale != 1:
                label += f", ×{scale:.3f} (within the gain's error)"
            ax.plot(time_s, scale * predicted, dashes, color=colour, linewidth=1.1, label=label)
    _draw_limits(ax, step)

    settlings_s = [
        figures["settling_time_s"]
        for figures in (step.measured, step.predicted("design"))
        if figures
    ]
    shown = all(0 < seconds < math.inf for seconds in settlings_s)
    end_s = min(1.7 * max(settlings_s), time_s[-1]) if shown else time_s[-1]
    ax.set_xlim(-0.06 * end_s, end_s)
    ax.xaxis.set_major_formatter(FuncFormatter(lambda seconds, _: format_value(seconds, "s")))
    ax.set_xlabel("Time after the edge")
    ax.set_ylabel("Output per volt of step (V/V)")
    ax.grid(color="#dddddd", linewidth=0.7)
    ax.set_axisbelow(True)
    figure.legend(loc="outside lower center", ncols=3, fontsize=8, frameon=False)
    origin = " (simulated)" if step.simulated else ""
    figure.suptitle(f"{plain(step.design.name)}: step response{origin}")
    facts = [
        f"{TITLES[name]} {figure_text(name, step.measured[name], step.stds[name])}"
        for name in ("rise_time_s", "overshoot", "undershoot", "settling_time_s")
        if math.isfinite(step.measured[name])
    ]
    ax.set_title(f"Not reliable: {step.doubt}" if step.doubt else "     ".join(facts), fontsize=9)
    return figure


def _gain_ratio(step: Step, predicted: Floats) -> float:
    """An offset that the ranges' own errors explain would only hide the shape."""
    if blocks_dc(step.curve.smooth):
        measured, expected = step.measured["peak_gain"], peak_of(predicted)
    else:
        measured, expected = step.measured["final_gain"], final_of(predicted)
    scale = measured / (expected or math.nan)
    explained = 3 * step.stds["peak_gain"]
    noticeable = abs(scale - 1) > 0.003 and not step.doubt
    return scale if noticeable and abs((scale - 1) * step.curve.peak) < explained else 1.0


def _draw_limits(ax: Axes, step: Step) -> None:
    final, peak = step.measured["final_gain"], step.measured["peak_gain"]
    band = SETTLED_WITHIN * abs(peak if blocks_dc(step.curve.smooth) else final)
    label = f"Settled within {100 * SETTLED_WITHIN:g} %"
    ax.axhspan(final - band, final + band, color=MUTED, alpha=0.2, linewidth=0, label=label)
    if math.isfinite(settling_s := step.measured["settling_time_s"]):
        ax.axvline(settling_s, color=MUTED, linewidth=0.8, linestyle=":")
    if step.check and step.check.high is not None:
        limit = final * (1 + step.check.high / 100)
        ax.axhline(limit, color=FORBIDDEN, linewidth=1.2, label="Overshoot limit")
