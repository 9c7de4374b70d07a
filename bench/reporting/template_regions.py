"""A template's forbidden regions, shaded on a gain plot."""

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from bench.reporting.style import FORBIDDEN
from designs.template import Template

_FAR_DB = 1000.0


def shade_template(
    ax: Axes, template: Template, top_db: float | None = None, *, any_gain: bool = False
) -> None:
    """`top_db` is the top of the measured passband, from which the verdict counts.

    The regions follow it as far as the gain tolerance lets them, so that a curve enters one
    only when it misses a limit. With `any_gain` they leave room for every gain that passes, for
    many boards at once. The axis limits are left as they are.
    """
    top, slack = template.gain_db, template.gain_tolerance_db
    if top_db is not None:
        top = min(max(top_db, top - slack), top + slack)
    bottom = top - template.ripple_db
    if any_gain:
        top, bottom = top + slack, bottom - slack
    regions: list[tuple[ArrayLike, ArrayLike, float]] = []
    for band in template.passbands:
        regions += [(band, [top] * 2, _FAR_DB), (band, [bottom] * 2, -_FAR_DB)]
    regions += [(band, [top - template.attenuation_db] * 2, _FAR_DB) for band in template.stopbands]
    for line in template.mask:
        frequency, limit = np.transpose([line.start, line.end])
        regions.append((frequency, limit, _FAR_DB if line.side == "upper" else -_FAR_DB))
    view = ax.get_xlim(), ax.get_ylim()
    for number, (frequency, limit, beyond) in enumerate(regions):
        label = None if number else "Forbidden"
        ax.fill_between(
            frequency,
            limit,
            beyond,
            color=FORBIDDEN,
            alpha=0.22,
            linewidth=0,
            label=label,
            zorder=1,
        )
    ax.set(xlim=view[0], ylim=view[1])
