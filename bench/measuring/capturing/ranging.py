"""Keeps one channel's signal on the screen, on as few ranges as it can.

Every range has its own gain error, so a range that is already in use beats a slightly better one.
"""

from collections import deque

from instruments.protocols import Scope, Trace, Vertical

_AIMED_FILL = 0.8
_MOST_FILL = 0.92
_LEAST_FILL = 0.25
_OFFSET_ERROR_DIV = 0.1
"""How far a scope may misplace DC."""


class Ranger:
    def __init__(
        self, scope: Scope, channel: int, probe: float, resting_v: tuple[float, float]
    ) -> None:
        """`resting_v` bounds where the channel is thought to sit with no signal."""
        self._scope = scope
        self.channel = channel
        self._ranges = [probe * volts for volts in scope.traits.volts_per_div]
        self._half_divisions = scope.traits.vertical_divisions / 2
        self._resting_v = resting_v
        self._seen: deque[tuple[float, float]] = deque(maxlen=6)
        self._used: set[float] = set()
        self._present: Vertical | None = None

    def aim(self, peak_v: float, at_least: float = 0.0) -> Vertical:
        """Set the channel for a signal of this peak, on a range no finer than `at_least`."""
        center_v, reach_v = self._extent(peak_v)
        wanted = max(self.range_for(peak_v), at_least * (1 - 1e-6))
        for volts_per_div in [r for r in self._ranges if r >= wanted] or self._ranges[-1:]:
            room_v = _MOST_FILL * self._half_divisions * volts_per_div - reach_v
            kept_v = self._present.center_v if self._present else 0.0
            near = [v for v in (0.0, kept_v) if abs(v - center_v) <= room_v / 2]
            asked = Vertical(volts_per_div, near[0] if near else center_v)
            self._present = self._scope.set_vertical(self.channel, asked)
            # A fine range may lack the offset to reach a large DC level.
            if abs(self._present.center_v - center_v) <= max(room_v, 0.1 * volts_per_div):
                break
        assert self._present is not None
        return self._present

    def hold(self, volts_per_div: float) -> Vertical:
        """Set this very range, centred on the resting level."""
        center_v, _ = self._extent(0.0)
        vertical = Vertical(volts_per_div, center_v if abs(center_v) > volts_per_div / 2 else 0.0)
        self._present = self._scope.set_vertical(self.channel, vertical)
        return self._present

    def range_for(self, peak_v: float) -> float:
        _, reach_v = self._extent(peak_v)
        fill = {r: reach_v / (r * self._half_divisions) for r in self._ranges}
        for candidate in self._ranges:
            used = any(abs(candidate / r - 1) < 1e-3 for r in self._used)
            if used and _LEAST_FILL <= fill[candidate] <= _MOST_FILL:
                return candidate
        return next((r for r in self._ranges if fill[r] <= _AIMED_FILL), self._ranges[-1])

    def learn(self, trace: Trace, baseline_v: tuple[float, float]) -> None:
        """Note where an unclipped trace would have been without its signal."""
        doubt_v = _OFFSET_ERROR_DIV * trace.vertical.volts_per_div
        low, high = baseline_v
        # A short record sees only part of any hum, so what earlier ones proved still counts.
        self._seen.append((low + doubt_v, high - doubt_v))
        low = min(low - doubt_v, *(seen[0] for seen in self._seen))
        high = max(high + doubt_v, *(seen[1] for seen in self._seen))
        # A coarse range that agrees with what a finer one found adds nothing to it.
        known_low, known_high = self._resting_v
        agrees = low <= known_low < low + 2 * doubt_v and high - 2 * doubt_v < known_high <= high
        if not (agrees and self._used):
            self._resting_v = low, high
        self._used.add(trace.vertical.volts_per_div)

    def wider(self, trace: Trace) -> float | None:
        """The range to try after this trace clipped, or None if there is no wider one."""
        present = trace.vertical.volts_per_div
        if present >= self._ranges[-1] * (1 - 1e-6):
            return None
        volts = trace.volts
        at_rails = ((volts == volts.max()) | (volts == volts.min())).mean()
        return present * (2 if at_rails < 0.3 else 4 if at_rails < 0.75 else 10)

    def _extent(self, peak_v: float) -> tuple[float, float]:
        low, high = self._resting_v
        return (low + high) / 2, peak_v + (high - low) / 2
