"""Finding the driver for an instrument, among ours and those of other packages."""

import functools
import logging
from importlib.metadata import entry_points
from typing import Literal

from instruments.driver import Driver
from instruments.errors import SettingError
from instruments.generators.base import GeneratorDriver
from instruments.generators.keysight_33220a import Keysight33220A
from instruments.generators.keysight_33500b import Keysight33500B
from instruments.protocols import Identity
from instruments.scopes.base import ScopeDriver
from instruments.scopes.keysight_infiniivision import KeysightInfiniiVision

Kind = Literal["scope", "generator"]

ENTRY_POINT_GROUP = "filterbench.drivers"
_OURS: tuple[type[Driver], ...] = (
    KeysightInfiniiVision,
    Keysight33220A,
    Keysight33500B,
)


@functools.cache
def all_drivers() -> tuple[type[Driver], ...]:
    """Other packages' drivers come first, so that one can take a model over."""
    theirs = []
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        try:
            driver = entry.load()
            if not issubclass(driver, ScopeDriver | GeneratorDriver):
                raise TypeError("it is neither a ScopeDriver nor a GeneratorDriver")
            if not (driver.name and driver.vendors and driver.models):
                raise TypeError("its name, vendors or models is empty")
        except Exception as error:  # Another package's fault must not stop the other drivers.
            logging.getLogger(__name__).warning("Skipping the driver %s: %s", entry.value, error)
        else:
            theirs.append(driver)
    return (*theirs, *_OURS)


def kind_of(driver: type[Driver]) -> Kind:
    return "scope" if issubclass(driver, ScopeDriver) else "generator"


def driver_names(kind: Kind) -> list[str]:
    return sorted({driver.name for driver in all_drivers() if kind_of(driver) == kind})


def recognise(identity: Identity) -> type[Driver] | None:
    return next((driver for driver in all_drivers() if driver.drives(identity)), None)


def named_driver(kind: Kind, name: str) -> type[Driver]:
    for driver in all_drivers():
        if kind_of(driver) == kind and driver.name.casefold() == name.strip().casefold():
            return driver
    raise SettingError(
        f"There is no {kind} driver {name!r}. Choose from: {', '.join(driver_names(kind))}."
    )


def driver_for(kind: Kind, identity: Identity, address: str) -> type[Driver]:
    driver = recognise(identity)
    found = f"{identity.vendor} {identity.model} at {address}"
    if driver is None:
        raise SettingError(
            f"No {kind} driver knows the {found}. If it speaks the dialect of one of these, force "
            f"that one with --{kind}-driver NAME: {', '.join(driver_names(kind))}."
        )
    if kind_of(driver) != kind:
        raise SettingError(
            f"The {found} is a {kind_of(driver)}, not a {kind}. Are the two addresses swapped?"
        )
    return driver
