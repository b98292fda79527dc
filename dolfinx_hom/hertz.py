"""Frequencies that are written with a unit, such as 1.6kHz."""

import math
import re

from .errors import InputError

# Cycles per second in each unit.
HERTZ = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "THz": 1e12}

_WITH_UNIT = re.compile(
    r"\s*(\+?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([kmgt]?hz)\s*", re.IGNORECASE
)


def hertz_unit(word: str) -> str | None:
    """The unit in `HERTZ` that a word stands for in any letter case, if there is one."""
    if word == "mHz":
        raise InputError("mHz would be millihertz, which is not offered. For megahertz, write MHz")
    return next((unit for unit in HERTZ if unit.lower() == word.lower()), None)


def from_hertz(text: str) -> float | None:
    """The angular frequency of a number with a unit, or None for any other text."""
    match = _WITH_UNIT.fullmatch(text)
    if match is None:
        return None
    unit = hertz_unit(match[2])
    assert unit is not None
    return 2 * math.pi * (float(match[1]) * HERTZ[unit])
