"""What the bench file and the calibration file have in common."""

from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import tomli_w

from bench.measuring.hookup import Hookup
from bench.storage.files import unwritable, write_whole
from designs.errors import InputError
from designs.files.tables import Table, as_integer
from designs.files.values import parse_positive

FORMAT_VERSION = 1
HOOKUP_KEYS = tuple(field.name for field in fields(Hookup))


def read_table(path: Path) -> Table:
    table = Table.read(path)
    version = table.get("format_version", as_integer, FORMAT_VERSION)
    if version > FORMAT_VERSION:
        raise table.error(f"format {version} is from a newer filterbench. Upgrade to read it.")
    return table


def write_table(path: Path, heading: str, entries: dict[str, Any]) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise unwritable(path, error) from None
    known = {key: value for key, value in entries.items() if value is not None}
    write_whole(path, f"# {heading}\n" + tomli_w.dumps({"format_version": FORMAT_VERSION} | known))


def read_hookup(table: Table) -> Hookup:
    usual = Hookup()
    given: dict[str, Any] = asdict(usual) | {
        key: table.need(key, as_integer if key.endswith("channel") else parse_probe)
        for key in HOOKUP_KEYS
        if key in table
    }
    try:
        return Hookup(**given)
    except InputError as error:
        raise table.error(str(error)) from None


def parse_probe(typed: object) -> float:
    """10, '10x' and 'x10' are all the same probe."""
    return parse_positive(typed.strip().strip("xX×") if isinstance(typed, str) else typed)
