"""A step response's figures in words."""

import math

from bench.stepping.figures import SETTLED_WITHIN
from designs.files.values import format_measured, format_value

TITLES = {
    "rise_time_s": "Rise time",
    "overshoot": "Overshoot",
    "undershoot": "Undershoot",
    "settling_time_s": f"Settling to {100 * SETTLED_WITHIN:g} %",
    "peak_gain": "Peak (V/V)",
    "final_gain": "Final (V/V)",
}


def figure_text(name: str, value: float, std: float | None = None) -> str:
    if not math.isfinite(value):
        return "-"
    if name.endswith("_s"):
        return format_measured(value, std, "s") if std else format_value(value, "s")
    if name.endswith("shoot"):
        return format_measured(100 * value, 100 * std, "%") if std else f"{100 * value:.2f} %"
    return format_measured(value, std) if std else f"{round(value, 3) + 0.0:.3f}"
