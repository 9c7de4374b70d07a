"""Rigol DHO800 and DHO900."""

from instruments.driver import Setting
from instruments.generators.base import GeneratorDriver
from instruments.generators.builtin import RigolDHOSource
from instruments.protocols import ScopeTraits
from instruments.scopes.ladders import ladder
from instruments.scopes.rigol_mso5000 import RigolMSO5000


class RigolDHO(RigolMSO5000):
    name = "rigol-dho"
    models = r"DHO[89]\d\dS?"
    traits = ScopeTraits(
        ladder(5e-4, 10),
        vertical_divisions=8,
        bits=12,
        gain_accuracy=0.01,
        fine_gain_accuracy=0.02,
        skew_s=2e-9,
        acquisition_s=0.34,
    )
    format = "WORD"

    def common_settings(self) -> list[Setting]:
        return [Setting(":TIMebase:ROLL", "0"), *super().common_settings()]

    def builtin_generator(self) -> type[GeneratorDriver] | None:
        return RigolDHOSource if self.model.endswith("S") else None
