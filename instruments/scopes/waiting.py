"""Waiting for one armed acquisition, with few polls and a deadline."""

from collections.abc import Callable
from enum import Enum, auto

from instruments.clock import Clock
from instruments.errors import WireError

_SHORTEST_POLL_S = 0.004
# Polls thin out so that the time lost after the scope is done stays under this share of the wait.
_POLL_SHARE = 0.1
_REPEAT_FORCE_S = 0.4
_STALE_STOP_S = 1.0
_GRACE_S = 5.0


class State(Enum):
    BUSY = auto()
    """Filling its memory, before or after the trigger."""
    READY = auto()
    """May be waiting for a trigger."""
    STOPPED = auto()
    """Stopped, which may still describe the acquisition before."""
    NEW_DATA = auto()
    """Stopped, with the scope's word that this acquisition took place."""


def wait_for_acquisition(
    state: Callable[[], State],
    force: Callable[[bool], None],
    clock: Clock,
    record_s: float,
    patience_s: float,
) -> bool:
    """Wait until the scope stops, forcing a trigger once it has been ready for `patience_s`.

    Returns whether the scope showed that the acquisition is a new one. Only the waits are counted,
    not the clock, so that a recording replays to the same commands on any computer.
    """
    # The trigger is mid-record: half is filled before it is accepted, and half after.
    clock.sleep(record_s / 2)
    waited_s = 0.0
    force_at_s: float | None = None
    seen_running = forced = False
    while waited_s < 2 * record_s + patience_s + _GRACE_S:
        now = state()
        if now is State.NEW_DATA or (now is State.STOPPED and seen_running):
            return True
        if now is State.STOPPED and waited_s >= _STALE_STOP_S:
            return False
        seen_running |= now is not State.STOPPED
        if now is State.READY and force_at_s is None:
            force_at_s = waited_s + patience_s
        if now is State.READY and force_at_s is not None and waited_s >= force_at_s:
            force(forced)
            forced = True
            force_at_s = waited_s + _REPEAT_FORCE_S + record_s / 10
            clock.sleep(record_s / 2)
        pause_s = max(_SHORTEST_POLL_S, _POLL_SHARE * waited_s, record_s / 100)
        clock.sleep(pause_s)
        waited_s += pause_s
    raise WireError("timeout: the acquisition does not finish, even with a forced trigger")
