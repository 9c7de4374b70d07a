"""The bench file, so that addresses and wiring are typed once."""

import math
from dataclasses import asdict, dataclass, field
from pathlib import Path

from bench.measuring.hookup import Hookup
from bench.measuring.stored import HOOKUP_KEYS, read_hookup, read_table, write_table
from designs.files.tables import as_text
from designs.files.values import parse_positive, parse_value
from instruments.home import home_folder


@dataclass(frozen=True)
class BenchSetup:
    scope: str = ""
    generator: str | None = None
    """None is the scope's own."""
    scope_driver: str | None = None
    generator_driver: str | None = None
    visa: str | None = None
    hookup: Hookup = field(default_factory=Hookup)
    max_amplitude_vpp: float = math.inf
    max_offset_v: float = math.inf


def default_bench_file() -> Path:
    return home_folder() / "bench.toml"


def read_bench_file(path: Path) -> BenchSetup:
    table = read_table(path).allow(
        "format_version",
        *("scope", "generator", "scope_driver", "generator_driver", "visa"),
        *HOOKUP_KEYS,
        *("max_amplitude", "max_offset"),
    )
    return BenchSetup(
        scope=table.need("scope", as_text),
        generator=table.get("generator", as_text, None),
        scope_driver=table.get("scope_driver", as_text, None),
        generator_driver=table.get("generator_driver", as_text, None),
        visa=table.get("visa", as_text, None),
        hookup=read_hookup(table),
        max_amplitude_vpp=table.get("max_amplitude", lambda v: parse_positive(v, "Vpp"), math.inf),
        max_offset_v=table.get("max_offset", lambda v: abs(parse_value(v, "V")), math.inf),
    )


def write_bench_file(path: Path, setup: BenchSetup) -> None:
    entries = asdict(setup)
    entries |= entries.pop("hookup")
    for key, name in (("max_amplitude", "max_amplitude_vpp"), ("max_offset", "max_offset_v")):
        limit = entries.pop(name)
        entries[key] = limit if math.isfinite(limit) else None
    write_table(path, "A filterbench bench. `filterbench doctor` writes it; edit freely.", entries)
