"""Reads one section of a board over and over."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from bench.fitting.result import Fit
from bench.measuring.assembling.assembly import assemble
from bench.measuring.bench import Bench
from bench.measuring.capturing.drive import DriveShaper
from bench.measuring.capturing.meter import Meter
from bench.measuring.capturing.point import Point
from bench.measuring.capturing.session import open_session
from bench.measuring.multisine.player import why_no_multisine
from bench.measuring.planning.running_fit import try_fit
from bench.measuring.settings import SweepSettings
from bench.measuring.wiring_checks.first_look import first_look
from bench.tuning.advice import Turn, Value, off_target, too_rough, turns
from bench.tuning.goal import Goal, Quantity
from bench.tuning.probing import MultisineProbe, SteppedProbe, comb_for
from designs.design import Design
from instruments.errors import SettingError

KEYS: Mapping[Quantity, tuple[str, str]] = {
    "f0": ("f0_hz", "f0_std_hz"),
    "q": ("q", "q_std"),
    "fz": ("fz_hz", "fz_std_hz"),
}
_NO_SIGNAL = "no clean signal: check the probes and the supply"
_NO_FIT = "the response is changing, or is not the design's kind: `filterbench measure` says why"
_ROUGH = "too uncertain to say: `filterbench calibrate` or a larger --amplitude helps"
_HIDDEN = "the other sections hide this one: tune its stage alone, with --stage"


@dataclass(frozen=True)
class TuneReading:
    bench_seconds: float
    values: Mapping[Quantity, Value] = field(default_factory=dict)
    """Empty when there was nothing to be believed."""
    on_target: bool = False
    turns: tuple[Turn, ...] = ()
    problem: str = ""

    @property
    def advice(self) -> str:
        return self.problem or ", and ".join(map(str, self.turns)) or "on target"

    def to_dict(self) -> dict[str, Any]:
        document: dict[str, Any] = {"bench_seconds": self.bench_seconds}
        for quantity, (key, std_key) in KEYS.items():
            found = self.values.get(quantity)
            document |= {key: found and found.value, std_key: found and found.std}
        changes = [{"name": turn.name, "change": turn.change} for turn in self.turns]
        return document | {"on_target": self.on_target, "turns": changes, "advice": self.advice}


class Tuner:
    """`open_tuner` makes one."""

    def __init__(self, meter: Meter, design: Design, goal: Goal, notes: list[str]) -> None:
        self.notes = notes
        self.session = meter.session
        self._meter, self._design, self._goal = meter, design, goal
        self._sections = list(design.sections)
        """Where the board's sections are thought to be."""
        self._probe: MultisineProbe | SteppedProbe | None = None
        self._refusal = why_no_multisine(self.session.bench.generator.traits)
        if not self._refusal and comb_for(design.sections, goal.section) is None:
            self._refusal = "The section is above the reach of a multisine"
        if self._refusal:
            notes.append(f"{self._refusal}, so each reading is stepped and takes a few seconds.")

    def read(self) -> TuneReading:
        self._probe = self._probe or self._new_probe()
        points = self._probe.points()
        fit = self._fit(points)
        values = self._values(fit) if fit else {}
        seconds, goal = self.session.bench_seconds, self._goal
        if fit is None:
            alive = any(point.detected for point in points)
            return TuneReading(seconds, problem=_NO_FIT if alive else _NO_SIGNAL)
        if values:
            self._follow(fit)
        if not values or too_rough(goal, values):
            crowded = len(self._sections) > 1
            return TuneReading(seconds, values, problem=_HIDDEN if crowded else _ROUGH)
        return TuneReading(seconds, values, not off_target(goal, values), turns(goal, values))

    def _new_probe(self) -> MultisineProbe | SteppedProbe:
        tuned = self._sections[self._goal.number - 1]
        comb = None if self._refusal else comb_for(self._sections, tuned)
        if comb:
            return MultisineProbe(self._meter, comb, self._design.predicted)
        return SteppedProbe(self._meter, self._sections, tuned)

    def _fit(self, points: list[Point]) -> Fit | None:
        if not any(point.detected for point in points):
            return None
        fit = try_fit(assemble(points, self.session.bench, self._design.predicted), self._design)
        return fit if fit and fit.good else None

    def _values(self, fit: Fit) -> dict[Quantity, Value]:
        found, targets = fit.sections[self._goal.number - 1], self._goal.targets
        if not (found.determined and found.stable):
            return {}
        values: dict[Quantity, Value] = {"f0": Value(found.f0_hz, found.f0_std_hz)}
        if found.q and found.q_std:
            values["q"] = Value(found.q, found.q_std)
        if "fz" in targets and fit.zeros:
            zero = min(fit.zeros, key=lambda zero: abs(math.log(zero.fz_hz / targets["fz"])))
            values["fz"] = Value(zero.fz_hz, zero.fz_std_hz)
        return values if set(self._goal.aims) <= set(values) else {}

    def _follow(self, fit: Fit) -> None:
        """Move the points when the section has left them."""
        if all(section.determined and section.stable for section in fit.sections):
            self._meter.expectation.adopt(fit.transfer)
        index = self._goal.number - 1
        found, believed = fit.sections[index], self._sections[index]
        near = max(0.4 / max(found.q or 1, 1), 0.02 if self._refusal else 0.06)
        if abs(math.log(found.f0_hz / believed.f0_hz)) > near + 3 * found.f0_std_hz / found.f0_hz:
            self._sections[index] = replace(believed, f0_hz=found.f0_hz, q=found.q)
            self._probe = None


@contextmanager
def open_tuner(
    bench: Bench, design: Design, goal: Goal, settings: SweepSettings
) -> Iterator[Tuner]:
    """Check the wiring and start to drive the board. The output is off again on every way out."""
    if bench.generator.traits.manual:
        raise SettingError(
            "Tuning needs a generator that filterbench can set. With one that is set by hand, "
            "use `filterbench measure` after each turn."
        )
    shaper = DriveShaper(bench, design, settings)
    with open_session(bench, shaper.most_vpp, settings.offset_v) as session:
        meter = Meter(session, design, shaper, settings)
        yield Tuner(meter, design, goal, [*bench.notes, *first_look(meter, design, settings)])
