"""The class that speaks each model's dialect."""

from collections.abc import Mapping

from instruments.simulated.generators.generator import SimulatedGenerator
from instruments.simulated.generators.keysight import Keysight33220, Keysight33500
from instruments.simulated.generators.rigol import RigolDg
from instruments.simulated.generators.siglent import SiglentSdg
from instruments.simulated.generators.tektronix import Afg1000, Afg3000, Afg31000
from instruments.simulated.scopes.keysight import Keysight
from instruments.simulated.scopes.rigol import Dho, Ds1000z, Mso5000
from instruments.simulated.scopes.rohde_schwarz import Rtb2000
from instruments.simulated.scopes.scope import SimulatedScope
from instruments.simulated.scopes.siglent_legacy import SiglentLegacy
from instruments.simulated.scopes.siglent_modern import SiglentModern
from instruments.simulated.scopes.tektronix import Mdo3000, Tbs1000, Tbs2000

SCOPE_DIALECTS: Mapping[str, type[SimulatedScope]] = {
    "keysight": Keysight,
    "rigol-ds1000z": Ds1000z,
    "rigol-dho": Dho,
    "rigol-mso5000": Mso5000,
    "siglent-legacy": SiglentLegacy,
    "siglent-modern": SiglentModern,
    "tektronix-wfmpre": Tbs1000,
    "tektronix-tbs2000": Tbs2000,
    "tektronix-mdo": Mdo3000,
    "rohde-schwarz": Rtb2000,
}
GENERATOR_DIALECTS: Mapping[str, type[SimulatedGenerator]] = {
    "keysight-33220": Keysight33220,
    "keysight-33500": Keysight33500,
    "rigol": RigolDg,
    "siglent": SiglentSdg,
    "tektronix-1000": Afg1000,
    "tektronix-3000": Afg3000,
    "tektronix-31000": Afg31000,
}
