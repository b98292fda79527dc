"""Wavevectors as users write them: names, reduced coordinates, paths and grids."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from ... import limits
from ...arrays import Array, vector, whole_number
from ...errors import InputError, suggest
from ...geometry.lattices.lattice import Lattice
from ...geometry.lattices.symmetry_points import find_zone


@dataclass(frozen=True, eq=False)
class KPoints:
    """Cartesian wavevectors (n, d), and how they were laid out.

    Attributes:
        k: The wavevectors.
        labels: The name of each named one, by index.
        distance: On a path, the arc length at each point.
        grid: On a grid, its points per reciprocal vector.
    """

    k: Array
    labels: dict[int, str] = field(default_factory=dict)
    distance: Array | None = None
    grid: int | None = None


def parse_numbers(text: str, name: str) -> list[float]:
    """The numbers or fractions in a text such as "1/3,-1/3"."""
    words = text.strip("()[] ").replace("−", "-").replace(",", " ").split()
    try:
        return [float(Fraction(word) if "/" in word else word) for word in words]
    except (ValueError, ZeroDivisionError):
        raise InputError(f"{name} must be numbers with commas between them, got '{text}'") from None


def parse_point(lattice: Lattice, point: Any) -> tuple[Array, str | None]:
    """The Cartesian k, and its name if it has one, from a name or reduced coordinates."""
    if isinstance(point, str):
        name = point.strip().upper()
        if name[:1].isalpha() and "," not in name:
            name = "G" if name in ("Γ", "GAMMA") else name
            zone = find_zone(lattice)
            if name not in zone.points:
                raise InputError(
                    f"a {zone.kind} lattice has no point '{point}'. {suggest(name, zone.points)}"
                )
            return zone.points[name], name
        point = parse_numbers(point, "k")
    reduced = vector(point, lattice.dimension, "k")
    if np.abs(reduced).max() > 1e3:
        raise InputError(
            f"k = {reduced.tolist()} is far outside the zone: give it in the reciprocal basis"
        )
    return reduced @ lattice.reciprocal, None


def listed_points(lattice: Lattice, at: Any) -> KPoints:
    """One point, or a sequence of points."""
    entries = [at] if isinstance(at, str) or not np.iterable(at) else list(at)
    if lattice.dimension > 1 and entries and not any(np.iterable(entry) for entry in entries):
        entries = [entries]
    if not entries:
        raise InputError("no k-point was given")
    limits.enforce("k-points", len(entries), limits.K_POINTS)
    parsed = [parse_point(lattice, entry) for entry in entries]
    labels = {index: name for index, (_, name) in enumerate(parsed) if name}
    return KPoints(np.array([k for k, _ in parsed]), labels)


def path_points(lattice: Lattice, path: Any, count: int) -> KPoints:
    """`count` points along straight lines, with every corner among them.

    A text lists names with commas between them, or any points with semicolons between them.
    """
    if isinstance(path, str):
        path = path.split(";" if ";" in path else ",")
    parsed = [parse_point(lattice, entry) for entry in path]
    corners = np.array([k for k, _ in parsed])
    lengths = np.linalg.norm(np.diff(corners, axis=0), axis=-1)
    if len(corners) < 2 or lengths.min() < 1e-12 * lattice.zone_radius:
        raise InputError("a path needs two or more points, each different from the last")
    limits.enforce(
        "k-points", whole_number(count, "points on this path", len(corners)), limits.K_POINTS
    )
    # `marks` are the corners' indices. The points between are shared out by length.
    arcs = np.concatenate([[0], np.cumsum(lengths)])
    marks = np.arange(len(corners)) + np.rint((count - len(corners)) * arcs / arcs[-1]).astype(int)
    distance = np.interp(np.arange(count), marks, arcs)
    k = np.column_stack([np.interp(np.arange(count), marks, axis) for axis in corners.T])
    names = [
        name or ", ".join(f"{x + 0.0:.3g}" for x in lattice.reduced(at).round(12))
        for at, name in parsed
    ]
    return KPoints(k, dict(zip(marks.tolist(), names, strict=True)), distance)


def grid_points(lattice: Lattice, count: int) -> KPoints:
    """The points i/count along each reciprocal vector, the last running fastest."""
    count = whole_number(count, "grid", 2)
    limits.enforce("k-points", count**lattice.dimension, limits.K_POINTS)
    steps = np.indices((count,) * lattice.dimension).reshape(lattice.dimension, -1).T
    return KPoints(steps / count @ lattice.reciprocal, grid=count)


def short_grid(lattice: Lattice, count: int) -> Array:
    """A grid along the shortest reciprocal vectors, so that its neighbours are near."""
    steps = np.indices((count,) * lattice.dimension).reshape(lattice.dimension, -1).T
    return np.asarray(steps / count @ lattice.short_reciprocal)


def short_grid_order(lattice: Lattice, count: int) -> Array:
    """The index in `grid_points` of each point of `short_grid`."""
    steps = np.rint(count * lattice.reduced(short_grid(lattice, count))).astype(int)
    return np.ravel_multi_index(tuple(steps.T), (count,) * lattice.dimension, mode="wrap")


def farthest_points(points: Array, count: int, first: int = 0) -> Array:
    """The indices of up to `count` points, each the farthest from all before it.

    They start with the `first` points in their order, or else with the one farthest from zero.
    """
    # Rounding breaks ties the same way on every machine.
    points = np.round(points / (np.abs(points).max() or 1), 9)

    def squared_distances(index: int) -> Array:
        return np.asarray(((points - points[index]) ** 2).sum(axis=1))

    chosen = list(range(first)) or [int(np.linalg.norm(points, axis=1).argmax())]
    to_nearest = np.min([squared_distances(index) for index in chosen], axis=0)
    while len(chosen) < count and to_nearest.max() > 0:
        chosen.append(int(to_nearest.argmax()))
        to_nearest = np.minimum(to_nearest, squared_distances(chosen[-1]))
    return np.array(chosen)


def longest_wave(k: Array) -> int:
    """The index of the wavevector that is nearest to Γ, without being Γ itself."""
    lengths = np.linalg.norm(k, axis=1)
    return int(np.where(lengths > 0, lengths, np.inf).argmin())


def reduced_k(lattice: Lattice, k: Array) -> Array:
    """Wavevectors in the reciprocal basis, without the last digit's rounding."""
    return lattice.reduced(k).round(14) + 0.0
