"""The generators inside scopes. Each scope's driver says which it has."""

from instruments.driver import Setting, unchecked
from instruments.generators.base import GeneratorDriver, GeneratorHeaders
from instruments.protocols import GeneratorTraits


class KeysightWaveGen(GeneratorDriver):
    headers = GeneratorHeaders(
        output=":WGEN:OUTPut",
        shape=":WGEN:FUNCtion",
        frequency_hz=":WGEN:FREQuency",
        amplitude_vpp=":WGEN:VOLTage",
        offset_v=":WGEN:VOLTage:OFFSet",
        load=":WGEN:OUTPut:LOAD",
        high_impedance="ONEMeg",
    )

    @property
    def traits(self) -> GeneratorTraits:
        return GeneratorTraits((0.1, 20e6), (0.02, 5.0))

    def plain_settings(self) -> list[Setting]:
        return unchecked(
            ":WGEN:MODulation:STATe 0",
            ":WGEN:MODulation:NOISe 0",
            ":WGEN:FUNCtion:SQUare:DCYCle 50",
        )
