"""TOML as people type it, and errors that show the line."""

import re
import tomllib
from contextlib import suppress
from typing import Any

from designs.errors import InputError

# What word processors, web pages and phones make of quotes, spaces and the minus sign.
_AS_TYPED = str.maketrans("“”„‟‘’‚\u00a0\u202f−", '""""\'\'\'  -')


def parse_toml(text: str, where: str) -> dict[str, Any]:
    # A valid file is taken as it is, since curly quotes inside a name are meant.
    with suppress(ValueError, RecursionError):
        return tomllib.loads(text)
    try:
        return tomllib.loads(text.translate(_AS_TYPED) + "\n")
    except (ValueError, RecursionError) as error:
        raise InputError(f"{where} is not valid TOML: {_explained(str(error), text)}") from None


def _explained(error: str, text: str) -> str:
    place = re.search(r" \(at line (\d+), column \d+\)", error)
    line = "".join(text.split("\n")[int(place[1]) - 1 :][:1]).strip() if place else ""
    if "overwrite" in error or "twice" in error:
        remedy = "It is given twice. Keep one."
    elif "\\" in line:
        remedy = "Write a path with / in place of \\."
    else:
        remedy = 'Put text and values with units in quotes, such as passband = "5 kHz".'
    if place and line.isprintable():
        return f"line {place[1]} reads `{line[:60]}`. {remedy}"
    return f"{error[:100]}. {remedy}"
