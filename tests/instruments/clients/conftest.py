import importlib
import os
import warnings

import pytest
import pyvisa

REQUIREMENTS = "tests/instruments/clients/requirements.txt"


@pytest.fixture(autouse=True)
def no_scanning(monkeypatch):
    """These clients are given an address. One that scanned would broadcast on the network."""
    monkeypatch.setenv("PYVISA_LIBRARY", "@py")
    monkeypatch.setattr(
        pyvisa.ResourceManager, "list_resources", lambda *_: pytest.fail("a client tried to scan")
    )


@pytest.fixture
def client():
    """Import one of the packages in requirements.txt."""

    def load(module):
        try:
            with warnings.catch_warnings(action="ignore"):
                return importlib.import_module(module)
        except ModuleNotFoundError as error:
            reason = f"{error.name} is missing: pip install -r {REQUIREMENTS}"
            (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)

    return load
