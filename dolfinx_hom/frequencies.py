"""Frequencies as users give them: an angular frequency, or a text such as "1.6kHz"."""

from typing import Any

import numpy as np

from .arrays import positive_number
from .errors import InputError
from .expressions import Expression
from .hertz import HERTZ, from_hertz


def angular_frequency(value: Any, name: str) -> Any:
    """The ω of a text, with a unit or as arithmetic. Any other value comes back as it is."""
    if not isinstance(value, str):
        return value
    if (omega := from_hertz(value)) is not None:
        return omega
    try:
        return Expression(value, name)({})
    except InputError:
        raise InputError(
            f"{name} must be an angular frequency, or a number with one of the units "
            f"{', '.join(HERTZ)}, as in 1.6kHz. Got {value!r}"
        ) from None


def positive_frequency(value: Any, name: str) -> float:
    """One angular frequency above zero, from a number or a text."""
    return positive_number(angular_frequency(value, name), name)


def angular_frequencies(value: Any, name: str) -> Any:
    """One frequency or the ends of a range, with each text among them made an ω."""
    if isinstance(value, str) and ":" in value:
        value = value.split(":")
    if isinstance(value, np.ndarray) and value.dtype.kind == "U":
        value = value.tolist()
    if not isinstance(value, list | tuple):
        return angular_frequency(value, name)
    ends = [angular_frequency(end, name) for end in value]
    require_like_units(value, ends, name)
    return ends


def require_like_units(written: Any, values: Any, name: str) -> None:
    """Refuse a range such as 1:2kHz, whose first end would be an ω, and hardly be meant so."""
    has_unit = [isinstance(end, str) and from_hertz(end) is not None for end in written]
    is_bare = [not unit and np.any(value) for unit, value in zip(has_unit, values, strict=True)]
    if any(has_unit) and any(is_bare):
        raise InputError(f"{name} has a unit at one end only: give it at both, as in 1kHz:2kHz")
