"""Plain-text tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np


def show(value: Any, digits: int = 7) -> str:
    """A number, a vector or a tensor, with entries that are rounding noise shown as 0."""
    array = np.asarray(value)
    if array.dtype.kind not in "fc":
        return ",".join(map(str, value)) if array.ndim else str(value)
    noise = 10.0 ** -(digits + 2) * np.abs(array[np.isfinite(array)]).max(initial=0)

    def entry(x: Any) -> str:
        if np.ndim(x):
            return "[" + ", ".join(entry(item) for item in x) + "]"
        if not np.isfinite(x):
            return "-"
        real, imaginary = (part if abs(part) > noise else 0.0 for part in (x.real, x.imag))
        return f"{real:.{digits}g}" + (f"{imaginary:+.{digits}g}i" if imaginary else "")

    return entry(array)


def table(titles: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    """Left-aligned columns under their titles."""
    cells = [list(titles), *([show(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def pairs(rows: Sequence[tuple[str, Any]]) -> str:
    """Names beside values."""
    return table([rows[0][0], show(rows[0][1])], rows[1:])


def frequency(omega: float) -> list[float]:
    """ω, and f = ω/2π."""
    return [omega, omega / (2 * np.pi)]


def accuracy(dofs: int, estimate: float, of: str = "ω") -> str:
    """The line that says how far to trust a table."""
    return f"{dofs:,} unknowns, estimated relative error of {of}: {estimate:.1e}"


def paragraphs(*parts: str) -> str:
    """The parts that are not empty, with blank lines between them."""
    return "\n\n".join(part for part in parts if part)
