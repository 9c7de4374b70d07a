"""The exact response with one or two parts changed, from low-rank updates of one solution."""

import math

import numpy as np
from numpy.typing import ArrayLike

from bench.diagnosis.weighing.model import Model, Solution
from designs.arrays import Complexes
from designs.circuit.netlist import GROUND, Amplifier, Part


class Scan:
    """A part's change of admittance δ adds δ·b·bᵀ to the nodal matrix (Sherman–Morrison)."""

    def __init__(self, model: Model, solution: Solution, parts: tuple[Part, ...]) -> None:
        self._model, self._solution = model, solution
        self._s = 1j * math.tau * model.frequency_hz
        self._inverse = np.linalg.inv(solution.matrix)
        ports = np.array([model.across(part.nodes) for part in parts]).reshape(-1, model.nodal.size)
        self._volts = ports @ solution.unknowns.T
        self._effects = ports @ solution.adjoint.T
        self._impedances = np.moveaxis(ports @ self._inverse @ ports.T, 0, -1)
        self._present = [self.admittance(part, part.value) for part in parts]

    def admittance(self, part: Part, values: ArrayLike) -> Complexes:
        """Of this part if it had those values, as [..., frequency]."""
        value = np.asarray(values, dtype=float)[..., None]
        if part.kind == "C":
            return np.asarray(self._s * value)
        return np.asarray(1 / (part.series_ohms + value * self._s ** (part.kind == "L")))

    def one(self, index: int, admittance: Complexes) -> Complexes:
        change = admittance - self._present[index]
        current = change * self._volts[index] / (1 + change * self._impedances[index, index])
        return np.asarray(self._solution.gain - self._effects[index] * current)

    def swaps(self, pairs: list[tuple[int, int]]) -> Complexes:
        """With each pair of parts in each other's places, as [pair, frequency]."""
        i, j = np.array(pairs).T
        z, v, present = self._impedances, self._volts, np.array(self._present)
        change = present[j] - present[i]
        a, b, c, d = 1 + change * z[i, i], change * z[i, j], -change * z[j, i], 1 - change * z[j, j]
        first, second = change * (d * v[i] + b * v[j]), -change * (c * v[i] + a * v[j])
        moved = (self._effects[i] * first + self._effects[j] * second) / (a * d - b * c + 1e-300)
        return np.asarray(self._solution.gain - moved)

    def inner_volts(self, amp: Amplifier) -> Complexes:
        return np.asarray(self._solution.unknowns @ self._model.across((amp.out, GROUND)))

    def compressed(self, amp: Amplifier, overdrive: ArrayLike, slews: bool) -> Complexes:
        """With the op-amp asked for `overdrive` times what it can give, by a describing function.

        Clipping lowers the open-loop gain, and slewing the gain-bandwidth, until the fundamental
        is that of a limited sine.
        """
        room = 1 / np.maximum(overdrive, 1.0)
        kept = (np.arcsin(room) + room * np.sqrt(1 - room**2)) * 2 / math.pi
        own, turn = self._model.nodal.branch[amp.name], 1j if slews else 1
        loop = turn * self._inverse[:, self._model.nodal.index[amp.out], own] + 1e-30
        square = np.abs(loop) ** 2
        root = np.sqrt(loop.real**2 + square * np.maximum(kept**-2 - 1, 0))
        loss = np.where(room < 1, (loop.real + root) / square, 0)
        volts = self.inner_volts(amp) / (1 - loss * loop)
        return np.asarray(
            self._solution.gain + self._solution.adjoint[:, own] * turn * loss * volts
        )
