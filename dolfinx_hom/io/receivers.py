"""Receiver positions from a CSV file, as spreadsheets save it."""

import re
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..spreadsheets import is_title, read_number, read_rows

_AXIS = re.compile(r"(?:([xyz])|[xy]_?([123]))\s*(?:[(\[].*)?", re.IGNORECASE)


def read_receivers(path: Path, dimension: int) -> Array:
    """The points (n, d) in a file with one per row.

    Rows of titles may come first, and one may name the columns x, y and z among others. Where
    semicolons or tabs part the columns, a comma may be the decimal mark.
    """
    rows = read_rows(path, dimension)
    columns = None
    while rows and is_title(rows[0][1]):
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
        points.append([read_number(cell) for cell in chosen])
        if len(points[-1]) != dimension or None in points[-1]:
            raise InputError(f"{path}, line {line}: expected {dimension} coordinates, got {cells}")
    return np.array(points, dtype=float)
