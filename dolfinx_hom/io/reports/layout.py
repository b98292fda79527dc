"""Numbers, columns and paragraphs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...notation import Notation
from ...result import Result, notation_of

_MOST_DIGITS = 7
_FEWEST_DIGITS = 3
# Tensors of sizes between these are written out. Others get a common power of ten.
_PLAIN_SIZES = (1e-3, 1e5)


@dataclass(frozen=True)
class Table:
    """Left-aligned columns of text, with or without titles, and with a line above them or none."""

    titles: Sequence[str]
    rows: Sequence[Sequence[str]]
    heading: str = ""

    def __bool__(self) -> bool:
        return bool(self.rows)

    def __str__(self) -> str:
        cells = [self.titles, *self.rows] if self.titles else self.rows
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
        return "\n".join([self.heading, *lines] if self.heading else lines)

    def under(self, heading: str) -> "Table":
        """This table, with a line above it."""
        return replace(self, heading=heading)


@dataclass(frozen=True)
class Report:
    """Sentences and tables. As text, they have blank lines between them."""

    parts: tuple[str | Table, ...]

    def __str__(self) -> str:
        return "\n\n".join(map(str, self.parts))


@dataclass(frozen=True)
class Frequencies:
    """Writes frequencies: in the unit asked for to the digits that are right, or as ω and ω/2π."""

    notation: Notation
    error: float

    @classmethod
    def of(cls, result: Result) -> "Frequencies":
        """The one for a result's own frequencies."""
        return cls(notation_of(result), getattr(result, "error_estimate", None) or 0.0)

    def titles(self, prefix: str = "", cycles: str = "f = ω/2π") -> list[str]:
        """The heads of the columns of one frequency."""
        first = f"{prefix} {self.notation.title}".strip()
        return [first] if self.notation.unit else [first, cycles]

    def cells(self, omega: float) -> list[str]:
        """The entries under those heads."""
        first = self.cell(omega)
        return [first] if self.notation.unit else [first, show(omega / (2 * np.pi))]

    def cell(self, omega: Any) -> str:
        """The first of those entries alone."""
        digits = right_digits(self.error) if self.notation.unit else _MOST_DIGITS
        return show(self.notation.frequency(omega), digits)


def right_digits(error: float) -> int:
    """How many digits to show of a number with this relative error. Only the last may be off."""
    return int(np.clip(1 - np.log10(max(error, 1e-12)), _FEWEST_DIGITS, _MOST_DIGITS))


def show(value: Any, digits: int = _MOST_DIGITS) -> str:
    """A number, a vector or a tensor."""
    array = np.asarray(value)
    if array.dtype.kind not in "fc":
        return ",".join(map(str, value)) if array.ndim else str(value)
    if array.ndim:
        return "[" + ", ".join(show(item, digits) for item in array) + "]"
    if not np.isfinite(array):
        return "-"
    noise = 10.0 ** (1 - digits) * np.abs(array)
    real, imaginary = (part if abs(part) >= noise else 0.0 for part in (array.real, array.imag))
    # Once rounded, a number such as 4230 is written out, however few its digits are.
    real, imaginary = (float(f"{part:.{digits}g}") + 0.0 for part in (real, imaginary))
    return f"{real:.{_MOST_DIGITS}g}" + (f"{imaginary:+.{_MOST_DIGITS}g}i" if imaginary else "")


def show_scaled(value: Any, digits: int, size: float | None = None) -> str:
    """A tensor with a common power of 1000, as in [29.8, 6.2] × 1e9, if its `size` needs one."""
    size = float(np.abs(value).max()) if size is None else size
    if not size or _PLAIN_SIZES[0] <= size < _PLAIN_SIZES[1] or not np.isfinite(size):
        return show(value, digits)
    power = 3 * int(np.log10(size) // 3)
    number = show(np.asarray(value) / 10.0**power, digits)
    return f"({number}) × 1e{power}" if number.endswith("i") else f"{number} × 1e{power}"


def table(titles: Sequence[str], rows: Sequence[Sequence[Any]]) -> Table:
    """Columns under their titles."""
    return Table(titles, [[show(cell) for cell in row] for row in rows])


def pairs(rows: Sequence[Sequence[Any]]) -> Table:
    """Columns without titles, such as names beside values."""
    return table([], rows)


def accuracy(dofs: int, estimate: float, of: str = "ω") -> str:
    """The line that says how far to trust a table."""
    return f"{dofs:,} unknowns, estimated relative error of {of}: {estimate:.1e}"


def paragraphs(*parts: str | Table | Report) -> Report:
    """One report of the parts that are not empty."""
    nested = (part.parts if isinstance(part, Report) else [part] for part in parts)
    return Report(tuple(part for group in nested for part in group if part))
