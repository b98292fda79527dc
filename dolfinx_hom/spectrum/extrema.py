"""Locating the extremes of a band between the points of a path or a grid."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..geometry.lattices.lattice import Lattice, integer_box
from .band_table import BandSolver, BandTable
from .kpoints import KPoints
from .sweep import solve_anywhere


@dataclass
class Climber:
    """A search for a maximum of sign·λ on one band (counted from 0).

    Attributes:
        band: The band.
        sign: +1 to find a maximum, −1 a minimum.
        position: A wavevector on a grid, or an arc length on a path.
        value: λ there.
        steps: The moves to try from there, (moves, coordinates).
        settled: Whether no move changes ω by as much as the tolerance.
    """

    band: int
    sign: int
    position: Array
    value: float
    steps: Array
    settled: bool = False


class Terrain:
    """The bands on a path or a grid, and searches between its points."""

    def __init__(
        self, lattice: Lattice, points: KPoints, rows: BandTable, solver: BandSolver, tol: float
    ) -> None:
        self._lattice = lattice
        self._points, self._rows, self._solver, self._tol = points, rows, solver, tol
        if points.distance is None:
            assert points.grid is not None
            self._positions, self._shape = points.k, (points.grid,) * lattice.dimension
            self._steps = (
                integer_box(lattice.dimension)[1:] @ lattice.short_reciprocal / points.grid
            )
        else:
            self._positions, self._shape = points.distance[:, None], (len(points.k),)
            self._steps = np.diff(points.distance).max() * np.array([[-1.0], [1.0]])

    def wavevector(self, positions: Array) -> Array:
        """The k at positions (n, coordinates)."""
        distance = self._points.distance
        if distance is None:
            return self._lattice.fold(positions)
        return np.column_stack([np.interp(positions[:, 0], distance, x) for x in self._points.k.T])

    def peaks(self, band: int, sign: int) -> list[tuple[Climber, float]]:
        """A climber at each local extreme, best first, and how much λ varies around it."""
        heights = sign * self._rows.values[:, band].reshape(self._shape)
        padded = np.pad(heights, 1, mode="wrap" if self._points.distance is None else "edge")
        windows = np.lib.stride_tricks.sliding_window_view(padded, (3,) * heights.ndim)
        around = windows.reshape(heights.size, -1)
        tops = np.flatnonzero(heights.ravel() >= around.max(axis=1))
        tops = tops[np.argsort(-heights.ravel()[tops], kind="stable")]
        return [(self._climber(band, sign, int(top)), np.ptp(around[top])) for top in tops]

    def _climber(self, band: int, sign: int, start: int) -> Climber:
        """One that starts where the band is level, as at a symmetry point, is there already."""
        value, slope = self._rows.values[start, band], self._rows.slopes[start, band]
        level = np.linalg.norm(slope) * np.abs(self._steps).max() <= self._tol * value
        return Climber(band, sign, self._positions[start], value, self._steps / 2, bool(level))

    def advance(self, climbers: list[Climber]) -> None:
        """Move each climber to its best neighbour, or else shorten its steps. Collective."""
        trials = [climber.position + climber.steps for climber in climbers]
        rows = solve_anywhere(self._solver, self.wavevector(np.concatenate(trials)))
        values = rows.values.reshape(len(climbers), len(self._steps), -1)
        for climber, positions, around in zip(climbers, trials, values, strict=True):
            gains = climber.sign * (around[:, climber.band] - climber.value)
            if gains.max() > 0.05 * self._tol * climber.value:
                climber.position, climber.value = (
                    positions[gains.argmax()],
                    around[gains.argmax(), climber.band],
                )
            else:
                climber.steps = _turned(climber.steps / 3)
            tiny = np.abs(climber.steps).max() < 1e-9 * np.abs(self._steps).max()
            climber.settled = tiny or np.abs(gains).max() < 2 * self._tol * climber.value


def _turned(steps: Array) -> Array:
    """The steps in new directions, so that no ridge can stay hidden between them."""
    if steps.shape[1] == 1:
        return steps
    rotation = np.eye(steps.shape[1])
    for axis in range(steps.shape[1] - 1):
        turn = np.eye(steps.shape[1])
        turn[axis : axis + 2, axis : axis + 2] = [
            [np.cos(0.3), np.sin(0.3)],
            [-np.sin(0.3), np.cos(0.3)],
        ]
        rotation = rotation @ turn
    return steps @ rotation
