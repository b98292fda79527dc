"""Frequencies and angles as users give them: one value, a list, or a range with its points."""

from typing import Any

import numpy as np

from . import limits
from .arrays import Array, finite_array, whole_number
from .errors import InputError
from .frequencies import angular_frequencies, angular_frequency

_DEFAULT_POINTS = 100
# A range from ω = 0, where waves of both directions meet, starts at this share of its top.
_LOWEST = 1e-4


def range_counts(given: dict[str, Any], points: Any) -> dict[str, int]:
    """For those of some named values that are ranges, the number of points in each.

    A range is a text with a colon. If there is none and `points` is given, it is a pair of ends.
    """
    ranges = [name for name, x in given.items() if isinstance(x, str) and ":" in x]
    if points is not None and not ranges:
        ranges = [name for name, x in given.items() if np.array(x, dtype=object).shape == (2,)]
        if not ranges:
            raise InputError("points applies to a range, such as 1:3")
    counts = np.atleast_1d(np.array(_DEFAULT_POINTS if points is None else points, dtype=object))
    if len(counts) not in (1, len(ranges)):
        raise InputError(f"points must be one number, or one for each range, got {points!r}")
    checked = [whole_number(count, "points", 2) for count in np.resize(counts, len(ranges))]
    limits.enforce("points in the ranges", np.prod(checked, dtype=float), limits.STEPS)
    return dict(zip(ranges, checked, strict=True))


def spread_frequencies(omega: Any, count: int | None) -> Array:
    """Some positive angular frequencies, or `count` of them over a range."""
    if count is not None:
        omegas = clear_of_zero(spread_values(angular_frequencies(omega, "omega"), "omega", count))
    else:
        listed = np.atleast_1d(np.array(omega, dtype=object)).tolist()
        omegas = spread_values([angular_frequency(x, "omega") for x in listed], "omega", None)
    if omegas.min() <= 0:
        raise InputError(f"omega must be positive, got {omega!r}")
    return omegas


def clear_of_zero(omegas: Array) -> Array:
    """A range of frequencies, with its start moved up a little if that is 0."""
    return np.append(omegas[0] or min(_LOWEST * omegas[-1], omegas[1] / 2), omegas[1:])


def spread_values(value: Any, name: str, count: int | None) -> Array:
    """Some numbers, or `count` from the first of two to the second."""
    if isinstance(value, str):
        try:
            value = [float(end) for end in value.split(":")]
        except ValueError:
            raise InputError(f"{name} must be a number, or LO:HI, got {value!r}") from None
    values = np.atleast_1d(finite_array(value, name))
    if values.ndim > 1 or not len(values):
        raise InputError(f"{name} must be a number, a list of numbers, or a range")
    if count is None:
        return values
    if len(values) != 2 or values[0] >= values[1]:
        raise InputError(f"a range of {name} must run from low to high, got {values.tolist()}")
    return np.linspace(values[0], values[1], count)
