"""Measure a filter, fit it, judge it and name the wrong part.

`bench.api` lists the whole public interface. It is imported on first use, which keeps the command
line quick to start.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

from bench.version import __version__ as __version__

if TYPE_CHECKING:
    from bench.api import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        # `from bench import job` asks here first, and must not load everything to get a module.
        if name.isidentifier() and not find_spec(f"{__name__}.{name}"):
            api = import_module("bench.api")
            if name == "__all__" or name in api.__all__:
                return getattr(api, name)
        raise AttributeError(f"module 'bench' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return ["__version__", *import_module("bench.api").__all__]
