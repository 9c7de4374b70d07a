"""How long a sweep will take on the bench."""

from collections.abc import Iterable

from bench.measuring.bench import Bench
from bench.measuring.capturing.expectation import Expectation
from bench.measuring.capturing.meter import record_s
from bench.measuring.settings import SweepSettings

SETUP_S = 1.0
_SETTING_S = 0.08
"""A new frequency, and now and then a new timebase or range."""
_SNAPPED = 1.5
"""A timebase comes in steps, so a record is on average this much longer than asked."""
_BY_HAND_S = 10.0


def estimate_s(
    bench: Bench, expectation: Expectation, settings: SweepSettings, frequencies_hz: Iterable[float]
) -> float:
    by_hand_s = _BY_HAND_S if bench.generator.traits.manual else 0.0
    return sum(
        _SETTING_S
        + by_hand_s
        + max(expectation.settle_s(f), settings.settle_s)
        + (settings.averages or 1) * (bench.scope.traits.acquisition_s + _SNAPPED * record_s(f))
        for f in frequencies_hz
    )
