"""Tables of numbers, as spreadsheets save them."""

import csv
import re
from pathlib import Path

import numpy as np

from .text_encoding import read_text

# A spreadsheet's error, such as #N/A, is neither a title nor a comment.
_ERROR = re.compile(r"#(?:N/A|[A-Z/0]+[!?])")


def read_rows(path: Path, columns: int) -> list[tuple[int, list[str]]]:
    """The number and the cells of each line that is neither blank nor a comment.

    Spaces can part the cells only if there are to be two `columns` or more.
    """
    lines = [
        (number, line.strip(" "))
        for number, line in enumerate(read_text(path).split("\n"), start=1)
        if line.strip(' \t;,"') and (_ERROR.match(line.lstrip()) or line.lstrip()[0] != "#")
    ]
    last = lines[-1][1].strip() if lines else ""
    delimiter = next((mark for mark in ";\t|," if mark in last), " " if columns > 1 else ";")
    reader = csv.reader((line for _, line in lines), delimiter=delimiter, skipinitialspace=True)
    return [
        (n, [cell.strip() for cell in cells]) for (n, _), cells in zip(lines, reader, strict=False)
    ]


def is_title(cells: list[str]) -> bool:
    """Whether a row has only words."""
    return not any(read_number(cell) is not None or _ERROR.fullmatch(cell) for cell in cells)


def read_number(cell: str) -> float | None:
    """A cell's finite number, whose decimal mark may be a comma."""
    try:
        value = float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return None
    return value if np.isfinite(value) else None
