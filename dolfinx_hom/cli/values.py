"""Options whose values have a syntax of their own."""

from collections.abc import Iterable
from typing import Any

from ..errors import InputError
from ..expressions import Expression
from ..frequencies import require_like_units


def parse_bands(text: str, option: str) -> list[int]:
    """Bands, as in 3,4,5."""
    try:
        return [int(word) for word in text.split(",")]
    except ValueError:
        raise InputError(f"{option} takes whole numbers, as in 3,4,5, and got '{text}'") from None


def parse_assignments(texts: list[str], option: str, example: str) -> dict[str, str]:
    """The names and the values of an option that repeats, as in r=0.3."""
    found: dict[str, str] = {}
    for name, sign, value in (text.partition("=") for text in texts):
        if not (sign and name.strip() and value.strip()):
            raise InputError(f"{option} takes a name and a value, as in {example}")
        if name.strip() in found:
            raise InputError(f"{option} gives {name.strip()} twice")
        found[name.strip()] = value
    return found


def parse_range(text: str, option: str) -> list[float]:
    """Two numbers, as in 0.1:0.3."""
    if text.count(":") != 1:
        raise InputError(f"{option} takes two ends parted by a colon, got '{text}'")
    ends = [Expression(end, option)({}) for end in text.split(":")]
    require_like_units(text.split(":"), ends, option)
    return ends


def parse_ranges(texts: list[str]) -> dict[str, list[float]]:
    """The values of --vary."""
    ranges = parse_assignments(texts, "--vary", "r=0.1:0.3")
    return {name: parse_range(text, f"--vary {name}") for name, text in ranges.items()}


def parse_repeated(texts: list[str], name: str) -> Any:
    """What an option that repeats stands for: a range as its text, or else a list."""
    if not any(":" in text for text in texts):
        try:
            return texts if name == "omega" else [float(text) for text in texts] or 0.0
        except ValueError:
            raise InputError(f"--{name} must be a number of degrees, got {texts}") from None
    if len(texts) > 1:
        raise InputError(f"--{name} takes several values or one range, and not both")
    return texts[0]


def parse_points(text: str | None, values: Iterable[Any]) -> list[int] | None:
    """The number of points in each range among some values from `parse_repeated`."""
    if text is None:
        return None
    if not any(isinstance(value, str) for value in values):
        raise InputError("--points applies to a range, such as --omega 1:3")
    if not all(count.strip().isdecimal() for count in text.split(",")):
        raise InputError(f"--points must be N, or N,M for two ranges, got '{text}'")
    return [int(count) for count in text.split(",")]
