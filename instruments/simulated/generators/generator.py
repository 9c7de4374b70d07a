"""A generator in a box of its own. Its first output is the one wired to the circuit."""

from collections.abc import Sequence
from dataclasses import dataclass

from instruments.simulated.faults import FaultPlan
from instruments.simulated.generators.controls import Controls
from instruments.simulated.generators.source import Source
from instruments.simulated.scpi.instrument import Instrument


@dataclass(frozen=True)
class Options:
    """Which of the settings that a last user may leave behind a generator has."""

    load: bool = True
    units: bool = False
    modulation: str = ""
    """The dialect's name for that mode."""


class SimulatedGenerator(Instrument):
    role = "generator"
    reports_clamping = True
    options = Options(load=True, units=True, modulation="AM")

    def __init__(self, sources: Sequence[Source], plan: FaultPlan) -> None:
        self.model = sources[0].model
        super().__init__(self.model.identity, len(sources), self.model.timing.command_s, plan)
        self.sources = sources
        self.controls = Controls(self, sources, reports_clamping=self.reports_clamping)
        self.add_commands()
        leave_state(sources[0], plan, self.options)

    def add_commands(self) -> None:
        raise NotImplementedError

    def reset(self) -> None:
        super().reset()
        for source in self.sources:
            source.reset()

    def apply_settings(self) -> None:
        self.sources[0].play(self.now_s)


def leave_state(source: Source, plan: FaultPlan, options: Options) -> None:
    """Set what the last user left behind, as far as this generator has such settings."""
    if options.load and plan.strikes("load-50", "generator"):
        source.set_load(50.0)
    if options.units and plan.strikes("unit-vrms", "generator"):
        source.set_unit("VRMS")
    if options.units and plan.strikes("unit-dbm", "generator"):
        source.set_load(50.0)
        source.set_unit("DBM")
    if options.modulation and plan.strikes("modulation", "generator"):
        source.set_mode(options.modulation, True)
    if plan.strikes("high-amplitude", "generator"):
        source.amplitude_vpp, source.offset_v = 1.6 * source.model.peak_v, 0.2 * source.model.peak_v
