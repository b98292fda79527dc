"""Numbers, columns and paragraphs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

FREQUENCY = ["ω", "f = ω/2π"]


def show(value: Any, digits: int = 7) -> str:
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
    return f"{real + 0.0:.{digits}g}" + (f"{imaginary:+.{digits}g}i" if imaginary else "")


def frequency(omega: float) -> list[float]:
    """The cells under the titles `FREQUENCY`."""
    return [omega, omega / (2 * np.pi)]


def table(titles: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    """Left-aligned columns under their titles, or nothing if there are no rows."""
    return pairs([titles, *rows]) if rows else ""


def pairs(rows: Sequence[Sequence[Any]]) -> str:
    """Left-aligned columns without titles, such as names beside values."""
    cells = [[show(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def accuracy(dofs: int, estimate: float, of: str = "ω") -> str:
    """The line that says how far to trust a table."""
    return f"{dofs:,} unknowns, estimated relative error of {of}: {estimate:.1e}"


def paragraphs(*parts: str) -> str:
    """The parts that are not empty, with blank lines between them."""
    return "\n\n".join(part for part in parts if part)
