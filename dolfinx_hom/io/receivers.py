"""Receiver positions from a CSV file, as spreadsheets save it."""

import csv
import re
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .text import read_text

_AXIS = re.compile(r"(?:([xyz])|[xy]_?([123]))\s*(?:[(\[].*)?", re.IGNORECASE)


def read_receivers(path: Path, dimension: int) -> Array:
    """The points (n, d) in a file with one per row.

    A header may name the columns x, y and z among others. Where semicolons or tabs part the
    columns, a comma may be the decimal mark.
    """
    numbered = enumerate(read_text(path).split("\n"), start=1)
    lines = [
        (n, line)
        for n, line in numbered
        if line.strip(' \t;,"') and not line.lstrip().startswith("#")
    ]
    if lines and re.fullmatch(r'"?sep=.*', lines[0][1], re.IGNORECASE):
        del lines[0]
    if not lines:
        raise InputError(f"{path} lists no receivers")
    delimiter = next((mark for mark in ";\t|," if mark in lines[0][1].strip()), " ")
    if dimension == 1 and delimiter == " ":
        delimiter = ";"
    rows = [
        (
            n,
            [
                cell.strip()
                for cell in next(
                    csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True)
                )
            ],
        )
        for n, line in lines
    ]

    columns, width = list(range(dimension)), dimension
    if all(_number(cell) is None for cell in rows[0][1]):
        titles = rows.pop(0)[1]
        named = {
            "xyz".index(m[1].lower()) if m[1] else int(m[2]) - 1: i
            for i, t in enumerate(titles)
            if (m := _AXIS.fullmatch(t))
        }
        if set(named) == set(columns):
            columns, width = [named[axis] for axis in columns], len(titles)
    points = []
    for line, cells in rows:
        values = [_number(cells[column]) if column < len(cells) else None for column in columns]
        if None in values or any(cells[width:]):
            raise InputError(f"{path}, line {line}: expected {dimension} coordinates, got {cells}")
        points.append(values)
    if not points:
        raise InputError(f"{path} lists no receivers")
    return np.array(points, dtype=float)


def _number(cell: str) -> float | None:
    try:
        value = float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return None
    return value if np.isfinite(value) else None
