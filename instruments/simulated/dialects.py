"""The class that speaks each model's dialect."""

from collections.abc import Mapping

from instruments.simulated.generators.generator import SimulatedGenerator
from instruments.simulated.generators.keysight import Keysight33220, Keysight33500
from instruments.simulated.scopes.keysight import Keysight
from instruments.simulated.scopes.scope import SimulatedScope

SCOPE_DIALECTS: Mapping[str, type[SimulatedScope]] = {
    "keysight": Keysight,
}
GENERATOR_DIALECTS: Mapping[str, type[SimulatedGenerator]] = {
    "keysight-33220": Keysight33220,
    "keysight-33500": Keysight33500,
}
