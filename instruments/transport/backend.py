"""Choosing the VISA library, and naming what is missing when it cannot open an address."""

import os
import sys
from typing import TYPE_CHECKING, TypeAlias

from instruments.errors import InstrumentError, SettingError, UnreachableError

if TYPE_CHECKING:
    from pyvisa import ResourceManager
    from pyvisa.highlevel import VisaLibraryBase

Backend: TypeAlias = "str | VisaLibraryBase | None"

_USB_ACCESS = {
    "linux": "add a udev rule that gives you access to its vendor ID under /dev/bus/usb",
    "win32": "install the maker's VISA, or bind the WinUSB driver to it with Zadig",
}


def resource_manager(backend: Backend, network: bool) -> "ResourceManager":
    """By default pyvisa-py for the network, and for the rest a vendor's VISA if there is one.

    pyvisa shares the manager with the whole process, so never close it.
    """
    import pyvisa

    if backend is None:
        backend = "@py" if network and not os.environ.get("PYVISA_LIBRARY") else ""
    try:
        return pyvisa.ResourceManager(backend)
    except (ValueError, OSError, pyvisa.Error) as error:
        raise SettingError(
            f"Cannot load the VISA library {backend or os.environ.get('PYVISA_LIBRARY', '')!r}: "
            f"{_first_line(error)} Install it, or use '@py', which needs no vendor software."
        ) from None


def open_failure(resource: str, error: Exception) -> InstrumentError:
    """pyvisa-py tells the missing pieces apart only in the text of a ValueError."""
    text = str(error).casefold()
    if resource.startswith("USB"):
        if "please install pyusb" in text:
            remedy = 'PyUSB is missing. Run: pip install "filterbench[usb]"'
        elif "libusb" in text or "no backend" in text:
            remedy = 'The libusb library is missing. Run: pip install "filterbench[usb]"'
        else:
            access = _USB_ACCESS.get(sys.platform, "close any other program that uses it")
            return UnreachableError(f"{_first_line(error)} If it is plugged in and on, {access}")
        return InstrumentError(
            f"Cannot open {resource}. {remedy}, or use the instrument's LAN port."
        )
    if "please install" in text:
        return InstrumentError(f"Cannot open {resource}. {_first_line(error)}")
    return UnreachableError(_first_line(error).rstrip("."))


def _first_line(error: Exception) -> str:
    return (str(error).strip() or "no connection").splitlines()[0].rstrip(".:") + "."
