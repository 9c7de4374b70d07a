"""A circuit stepped through time, with op-amps that stop at their rails and slew limits."""

from dataclasses import dataclass

import numpy as np

from bench.simulation.linear import LinearCircuit
from designs.arrays import Floats

Held = tuple[int, ...]
"""For each op-amp: 0 when linear, ±1 when slewing up or down, ±2 at a rail."""


@dataclass(frozen=True, eq=False)
class _Rule:
    """One step while the same op-amps are held. It acts on (x now, x before, drive, 1)."""

    matrix: Floats
    """Gives the next x, then values that are all positive if those op-amps are the right ones."""
    remedies: list[tuple[int, int]]
    """For each of those values, the op-amp that it concerns and the state that it should take."""
    tangent: Floats


class Stepper:
    """Second-order backward differences, which stay stable however fast the op-amps are.

    A saturated op-amp ignores a part of its input voltage: as much as holds its output at the
    limit. It comes free when that part changes sign.
    """

    def __init__(self, circuit: LinearCircuit, step_s: float) -> None:
        self._circuit = circuit
        self._step_s = step_s
        self._size = circuit.nodal.size
        c = circuit.c / step_s
        sources = [2 * c, -c / 2, circuit.nodal.drive, circuit.errors @ circuit.offsets_v]
        inverse = np.linalg.inv(circuit.g + 1.5 * c)
        self._free = inverse @ np.column_stack(sources)
        self._push = inverse @ circuit.errors
        self._rules: dict[Held, _Rule] = {}

    def run(self, state: Floats, drive_v: Floats) -> tuple[Floats, list[Held]]:
        """x after each step, from `state` = (x now, x before), and who was held in that step."""
        n = self._size
        given = np.concatenate([state, [0.0, 1.0]])
        held: Held = (0,) * len(self._circuit.swing_v)
        rule = self._rule(held)
        path, history = np.empty((len(drive_v), n)), []
        for step, volts in enumerate(drive_v.tolist()):
            given[-2] = volts
            result = rule.matrix @ given
            for _ in range(6 * len(held)):
                checks = result[n:].tolist()
                if min(checks, default=0.0) >= -1e-9:
                    break
                amp, status = rule.remedies[next(i for i, v in enumerate(checks) if v < -1e-9)]
                held = (*held[:amp], status, *held[amp + 1 :])
                rule = self._rule(held)
                result = rule.matrix @ given
            given[n : 2 * n] = given[:n]
            given[:n] = path[step] = result[:n]
            history.append(held)
        return path, history

    def tangent(self, held: Held) -> Floats:
        """How the state after one step depends on the state before it."""
        return self._rule(held).tangent

    def _rule(self, held: Held) -> _Rule:
        if held not in self._rules:
            self._rules[held] = self._make_rule(held)
        return self._rules[held]

    def _make_rule(self, held: Held) -> _Rule:
        circuit, n = self._circuit, self._size
        one = np.eye(2 * n + 2)[-1]

        def limit(amp: int, status: int) -> Floats:
            if abs(status) == 2:
                return np.asarray(status / 2 * circuit.swing_v[amp] * one)
            reach = circuit.slew_v_per_s[amp] * self._step_s
            return np.asarray(np.pad(circuit.inner[amp], (0, n + 2)) + status * reach * one)

        stuck = [amp for amp, status in enumerate(held) if status]
        targets = np.array([limit(amp, held[amp]) for amp in stuck]).reshape(-1, len(one))
        inner = circuit.inner[stuck]
        added = np.linalg.pinv(inner @ self._push[:, stuck]) @ (targets - inner @ self._free)
        step = self._free + self._push[:, stuck] @ added
        checks, remedies = [], []
        for amp, now in enumerate(held):
            if now:
                checks.append(-np.sign(now) * added[stuck.index(amp)])
                remedies.append((amp, 0))
            for status in (1, -1, 2, -2):
                bound = circuit.swing_v if abs(status) == 2 else circuit.slew_v_per_s
                # An op-amp that starts beyond its rail is put there at once.
                outranked = abs(now) == 2 and status * now < 0
                if np.isfinite(bound[amp]) and status != now and not outranked:
                    room = limit(amp, status) - circuit.inner[amp] @ step
                    checks.append(np.sign(status) * room)
                    remedies.append((amp, status))
        tangent = np.vstack([step[:, : 2 * n], np.eye(n, 2 * n)])
        return _Rule(np.vstack([step, *checks]), remedies, tangent)
