"""Options whose values have a syntax of their own."""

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
