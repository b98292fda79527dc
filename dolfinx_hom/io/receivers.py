"""Receiver positions from a CSV file, as spreadsheets save it."""

import csv
import re
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..text_encoding import read_text

_AXIS = re.compile(r"(?:([xyz])|[xy]_?([123]))\s*(?:[(\[].*)?", re.IGNORECASE)
# A spreadsheet's error, such as #N/A, is neither a title nor a comment.
_ERROR = re.compile(r"#(?:N/A|[A-Z/0]+[!?])")


def read_receivers(path: Path, dimension: int) -> Array:
    """The points (n, d) in a file with one per row.

    Rows of titles may come first, and one may name the columns x, y and z among others. Where
    semicolons or tabs part the columns, a comma may be the decimal mark.
    """
    rows = _rows(read_text(path), dimension)
    columns = None
    while rows and not any(
        _number(cell) is not None or _ERROR.fullmatch(cell) for cell in rows[0][1]
    ):
        titles = [_AXIS.fullmatch(title) for title in rows.pop(0)[1]]
        named = {
            "xyz".index(m[1].lower()) if m[1] else int(m[2]) - 1: i
            for i, m in enumerate(titles)
            if m
        }
        if set(named) == set(range(dimension)):
            columns = [named[axis] for axis in range(dimension)]
    if not rows:
        raise InputError(f"{path} lists no receivers")
    points = []
    for line, cells in rows:
        # Unless a header chose the columns, every filled one must be a coordinate.
        chosen = [cells[c] for c in columns if c < len(cells)] if columns else filter(None, cells)
        points.append([_number(cell) for cell in chosen])
        if len(points[-1]) != dimension or None in points[-1]:
            raise InputError(f"{path}, line {line}: expected {dimension} coordinates, got {cells}")
    return np.array(points, dtype=float)


def _rows(text: str, dimension: int) -> list[tuple[int, list[str]]]:
    """The number and the cells of each line that is neither blank nor a comment."""
    lines = [
        (number, line.strip(" "))
        for number, line in enumerate(text.split("\n"), start=1)
        if line.strip(' \t;,"') and (_ERROR.match(line.lstrip()) or line.lstrip()[0] != "#")
    ]
    last = lines[-1][1].strip() if lines else ""
    delimiter = next((mark for mark in ";\t|," if mark in last), " " if dimension > 1 else ";")
    reader = csv.reader((line for _, line in lines), delimiter=delimiter, skipinitialspace=True)
    return [
        (n, [cell.strip() for cell in cells]) for (n, _), cells in zip(lines, reader, strict=False)
    ]


def _number(cell: str) -> float | None:
    try:
        value = float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return None
    return value if np.isfinite(value) else None
