"""The edge trigger."""

import numpy as np
from numpy.typing import NDArray

from instruments.simulated.scopes.setup import Setup
from instruments.simulated.wiring import Probe, Wiring

_HYSTERESIS_DIV = 0.3
_REACH_DIV = 6.0
_MAINS_PERIOD_S = 0.02
_PERIODS_SEARCHED = 2


def find_edge(
    wiring: Wiring, probe: Probe | None, setup: Setup, after_s: float, noise_div: float
) -> float | None:
    """When the source next crosses the level, seen through this much noise; None if it does not."""
    if setup.trigger_channel == 0:
        return (after_s // _MAINS_PERIOD_S + 1) * _MAINS_PERIOD_S
    setting = setup.channel(setup.trigger_channel)
    if probe is None or probe.node not in ("input", "output") or setting.coupling == "ground":
        return None
    tones_hz = wiring.stimulus.frequencies_hz
    period_s = 1 / tones_hz[0] if len(tones_hz) else 1e-3
    points = 64 if len(tones_hz) <= 3 else 1024
    interval_s = period_s / points

    def socket_volts(start_s: float, step_s: float, count: int) -> NDArray[np.float64]:
        tip_v = wiring.circuit.sample(start_s, step_s, count)[probe.node == "output"]
        return tip_v / probe.factor * (-1 if setting.inverted else 1)

    volts = socket_volts(after_s, interval_s, _PERIODS_SEARCHED * points)
    reach_v = _REACH_DIV * setting.volts_per_div
    level_v = min(
        max(setting.trigger_level_v, setting.center_v - reach_v), setting.center_v + reach_v
    )
    level_v += noise_div * setting.volts_per_div
    if setting.coupling == "ac":
        level_v += float(volts.mean())
    per_volt = (1 if setup.rising else -1) / setting.volts_per_div
    above_div = (volts - level_v) * per_volt
    primed = np.logical_or.accumulate(above_div < -_HYSTERESIS_DIV)
    crossings = np.flatnonzero(primed & (above_div >= 0))
    if not len(crossings):
        return None
    before = int(crossings[0]) - 1
    start_s, pair = after_s + before * interval_s, above_div[before : before + 2]
    if points > 64:
        # A steep edge falls between two points, so look closer.
        interval_s /= 16
        closer = (socket_volts(start_s, interval_s, 17) - level_v) * per_volt
        before = max(int(np.argmax(closer >= 0)) - 1, 0)
        start_s, pair = start_s + before * interval_s, closer[before : before + 2]
    return start_s + interval_s * float(np.interp(0, pair, [0, 1]))
