"""Frozen dataclasses to and from JSON values, guided by their annotations.

Field names are therefore part of the run format. A new field needs a default, and a renamed one a
migration; the stored runs under tests/ fail otherwise.
"""

import dataclasses
import math
from collections.abc import Mapping
from functools import cache
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, cast, get_args, get_origin, get_type_hints

T = TypeVar("T")


def encode(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return {f.name: encode(getattr(value, f.name)) for f in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {str(key): encode(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [encode(item) for item in value]
    if isinstance(value, complex):
        return [encode(value.real), encode(value.imag)]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else str(value)
    return value


def decode(kind: type[T], stored: Any) -> T:
    """Raises ValueError or TypeError if `stored` does not have the shape of `kind`."""
    return cast(T, _decode(kind, stored))


def _decode(kind: Any, stored: Any) -> Any:
    origin, arguments = get_origin(kind), get_args(kind)
    if kind is Any:
        return stored
    if origin in (Union, UnionType):
        if stored is None and NoneType in arguments:
            return None
        return _decode(next(option for option in arguments if option is not NoneType), stored)
    if origin is Literal:
        if stored not in arguments:
            raise ValueError(f"{stored!r} is not one of {arguments}")
        return stored
    if origin is tuple:
        items = _expect(list, stored)
        kinds = arguments[:1] * len(items) if arguments[-1] is Ellipsis else arguments
        return tuple(_decode(each, item) for each, item in zip(kinds, items, strict=True))
    if origin in (Mapping, dict):
        return {key: _decode(arguments[1], item) for key, item in _expect(dict, stored).items()}
    if dataclasses.is_dataclass(kind) and isinstance(kind, type):
        hints = _hints(kind)
        given = _expect(dict, stored)
        return kind(**{name: _decode(hints[name], given[name]) for name in hints if name in given})
    if kind is complex:
        return complex(*map(float, _expect(list, stored)))
    return float(stored) if kind is float else _expect(kind, stored)


def _expect(kind: type[T], stored: Any) -> T:
    if not isinstance(stored, kind):
        raise TypeError(f"expected {kind.__name__}, found {str(stored)[:30]!r}")
    return stored


_hints = cache(get_type_hints)
