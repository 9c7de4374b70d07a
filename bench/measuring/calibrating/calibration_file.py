"""Where calibrations are kept, and whether a stored one still holds."""

from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path

from bench.measuring.calibrating.calibration import Calibration, RangeGain
from bench.measuring.hookup import Hookup
from bench.measuring.stored import HOOKUP_KEYS, read_hookup, read_table, write_table
from bench.storage.files import unwritable, write_whole
from designs.errors import InputError
from designs.files.tables import Table, as_text
from designs.files.values import parse_positive, parse_value
from instruments.home import home_folder
from instruments.protocols import Identity

_WILDEST = 1000.0
"""No reading in dB or degrees comes near this."""
_AGAIN = "Run `filterbench calibrate`."


def default_calibration_file(simulated: bool = False) -> Path:
    """Trying the simulator must not replace a real bench's calibration."""
    return home_folder() / ("calibration-simulated.toml" if simulated else "calibration.toml")


def unit_name(identity: Identity) -> str:
    return " ".join(filter(None, (identity.vendor, identity.model, identity.serial)))


def usable_calibration(
    path: Path, unit: str, hookup: Hookup
) -> tuple[Calibration | None, tuple[str, ...]]:
    """The stored calibration if it is of this scope and these probes, and any warning."""
    calibration = read_calibration(path)
    if calibration.scope != unit:
        return None, (f"The calibration is of another scope ({calibration.scope}), so it was not "
                      f"applied. {_AGAIN}",)  # fmt: skip
    if calibration.hookup != hookup:
        return None, (f"The calibration is for other channels or probe factors, so it was not "
                      f"applied. {_AGAIN}",)  # fmt: skip
    if calibration.stale:
        return calibration, (f"The calibration is stale: it is {calibration.age.days} days old. It "
                             f"was applied, with wider error bars. {_AGAIN}",)  # fmt: skip
    return calibration, ()


def check_replaceable(path: Path) -> None:
    """A slip in the file's name must not cost a design or a bench file."""
    try:
        foreign = path.exists() and b"through_hz" not in path.read_bytes() and path.stat().st_size
    except OSError as error:
        raise unwritable(path, error) from None
    if foreign:
        raise InputError(f"{path} is not a calibration. Name another file, or move that one away.")


def keep_previous(path: Path) -> None:
    """Copy the calibration that is about to be replaced to NAME.previous."""
    if path.exists():
        write_whole(path.with_name(f"{path.name}.previous"), path.read_bytes())


def write_calibration(path: Path, calibration: Calibration) -> None:
    entries = asdict(calibration)
    entries |= entries.pop("hookup")
    entries |= {f"{end}_range": ranges for end, ranges in entries.pop("ranges").items()}
    write_table(path, "Written by `filterbench calibrate`.", entries)


def read_calibration(path: Path) -> Calibration:
    through = ("through_hz", "through_db", "through_deg")
    floor = ("floor_hz", "floor_db", "crosstalk_db", "crosstalk_deg")
    table = read_table(path).allow(
        *("format_version", "taken", "scope", "through_std", "input_range", "output_range"),
        *HOOKUP_KEYS,
        *through,
        *floor,
    )
    through_hz, through_db, through_deg = _columns(table, through)
    if len(through_hz) < 2:
        raise table.error(f"through_hz is missing. {_AGAIN}")
    return Calibration(
        table.need("taken", _as_time),
        table.need("scope", as_text),
        read_hookup(table),
        {end: tuple(map(_range, table.tables(f"{end}_range"))) for end in ("input", "output")},
        through_hz,
        through_db,
        through_deg,
        table.need("through_std", parse_positive),
        *_columns(table, floor),
    )


def _columns(table: Table, keys: tuple[str, ...]) -> list[tuple[float, ...]]:
    """Lists of one length, the first of them rising frequencies."""
    columns = [table.get(key, _as_numbers, ()) for key in keys]
    rising = all(low < high for low, high in zip((0, *columns[0]), columns[0], strict=False))
    sane = all(abs(value) < _WILDEST for column in columns[1:] for value in column)
    if not (rising and sane) or len(set(map(len, columns))) > 1:
        raise table.error(f"{', '.join(keys)} are damaged. {_AGAIN}")
    return columns


def _range(table: Table) -> RangeGain:
    keys = ("volts_per_div", "gain", "std")
    return RangeGain(*(table.allow(*keys).need(key, parse_positive) for key in keys))


def _as_numbers(typed: object) -> tuple[float, ...]:
    if not isinstance(typed, list):
        raise InputError(f"{typed!r} must be a list of numbers.")
    return tuple(map(parse_value, typed))


def _as_time(typed: object) -> datetime:
    if not isinstance(typed, datetime):
        raise InputError(f"{typed!r} must be a date and time.")
    return typed.astimezone(UTC)
