"""Option types that accept values as engineers type them."""

from typing import Any

import click

from designs.errors import InputError
from designs.files.values import parse_positive, parse_value


class Quantity(click.ParamType[float]):
    def __init__(self, unit: str, *, signed: bool = False) -> None:
        self.name = unit or "number"
        self._unit = unit
        self._parse = parse_value if signed else parse_positive

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        try:
            return self._parse(value, self._unit)
        except InputError as error:
            self.fail(str(error), param, ctx)
