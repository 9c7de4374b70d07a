"""Sharing a filter's gain among its stages, so that none clips before the output does."""

import math
from collections.abc import Sequence
from dataclasses import replace

from designs.topologies import nearest_gain
from designs.transfer import Section, cascade

# Within 3 dB of its share a stage keeps unity gain, which takes the fewest parts.
_NEAR_UNITY = math.sqrt(2)
_NEGLIGIBLE = 1.006


def share_gain(
    sections: Sequence[Section], topologies: Sequence[str], total: float | None
) -> tuple[list[Section], float]:
    """Sections with signed gains that their circuits can give, and what is left for a gain stage.

    The peak gain up to each stage's output rises in equal steps to that of the whole filter.
    `total` is the product wanted of the sections' gains. None leaves it to the circuits.
    """
    peaks = [cascade(sections[: count + 1]).peak() for count in range(len(sections))]
    top = 1.0 if total is None else total * peaks[-1]
    shared, so_far = [], 1.0
    for count, (section, topology, peak) in enumerate(
        zip(sections, topologies, peaks, strict=True)
    ):
        level = top ** ((count + 1) / len(sections)) if top > 1 else top
        wanted = level / (peak * so_far)
        wanted = 1.0 if 1 / _NEAR_UNITY < wanted < _NEAR_UNITY else wanted
        alone = total is None and len(sections) == 1
        shared.append(with_gain(section, topology, 1.0 if alone else wanted))
        so_far *= abs(shared[-1].gain)
    left = 1.0 if total is None else total / so_far
    # Loss goes early and gain late.
    for index in sorted(range(len(shared)), reverse=left > 1):
        if is_negligible(left):
            break
        before = abs(shared[index].gain)
        shared[index] = with_gain(shared[index], topologies[index], before * left)
        left *= before / abs(shared[index].gain)
    return shared, 1.0 if is_negligible(left) else left


def with_gain(section: Section, topology: str, size: float) -> Section:
    return replace(section, gain=nearest_gain(replace(section, gain=size), topology))


def is_negligible(gain_error: float) -> bool:
    return 1 / _NEGLIGIBLE < gain_error < _NEGLIGIBLE
