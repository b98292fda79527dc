"""Band gaps."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .extrema import Climber, Terrain
from .kpoints import KPoints
from .sweep import Sweep


@dataclass(frozen=True, eq=False)
class Gap:
    """A range of ω that no band enters.

    Attributes:
        bands: The bands below and above. Band 0 stands for zero frequency.
        lower: ω at the lower edge.
        upper: ω at the upper edge.
        lower_k: The Cartesian wavevector of the lower edge, or None at zero frequency.
        upper_k: That of the upper edge.
        complete: Whether it holds over the whole zone, and not only where the bands were asked.
    """

    bands: tuple[int, int]
    lower: float
    upper: float
    lower_k: Array | None
    upper_k: Array
    complete: bool

    @property
    def relative_width(self) -> float:
        """The width over the middle frequency."""
        return 2 * (self.upper - self.lower) / (self.upper + self.lower)


def find_gaps(points: KPoints, sweep: Sweep, tol: float) -> list[Gap]:
    """The gaps that are wider than the error. Collective.

    On a path or a grid the edges are then sought between the points, which closes the false gaps
    that a crossing between two points leaves.
    """
    operator, values = sweep.solver.operator, sweep.rows.values
    margin = 1 + 4 * max(
        sweep.error_estimate, tol if points.distance is not None or points.grid else 0
    )
    lowest = 1 if operator.has_rigid_mode or values.min() == 0 else 0
    tops, bottoms = np.append(0, values.max(axis=0)), values.min(axis=0)
    above = [band for band in range(lowest, values.shape[1]) if bottoms[band] > margin * tops[band]]
    if points.distance is None and points.grid is None:
        return [
            Gap((n, n + 1), float(np.sqrt(tops[n])), float(np.sqrt(bottoms[n])),
                points.k[values[:, n - 1].argmax()] if n else None, points.k[values[:, n].argmin()], False)
            for n in above
        ]  # fmt: skip

    terrain = Terrain(operator.lattice, points, sweep.rows, sweep.solver, tol)
    edges = {
        n: (_contenders(terrain, n - 1, 1, tol) if n else [], _contenders(terrain, n, -1, tol))
        for n in above
    }
    for _ in range(200):
        edges = {
            n: (low, high)
            for n, (low, high) in edges.items()
            if not low or _best(high).value > margin * _best(low).value
        }
        moving = [c for low, high in edges.values() for c in low + high if not c.settled]
        if not moving:
            break
        terrain.advance(moving)

    def place(climber: Climber) -> Array:
        return operator.lattice.fold(terrain.wavevector(climber.position[None])[0])

    whole = points.grid is not None
    return [
        Gap((n, n + 1), float(np.sqrt(_best(low).value)) if n else 0.0, float(np.sqrt(_best(high).value)),
            place(_best(low)) if n else None, place(_best(high)), whole)
        for n, (low, high) in edges.items()
    ]  # fmt: skip


def _best(climbers: list[Climber]) -> Climber:
    return max(climbers, key=lambda climber: climber.sign * climber.value)


def _contenders(terrain: Terrain, band: int, sign: int, tol: float) -> list[Climber]:
    """The local extremes that could become the best, with one of each symmetric family."""
    peaks = terrain.peaks(band, sign)
    chosen = [peaks[0][0]]
    for climber, variation in peaks[1:]:
        in_reach = abs(climber.value - chosen[0].value) < variation
        if in_reach and abs(climber.value - chosen[-1].value) > tol * climber.value:
            chosen.append(climber)
    return chosen[:8]
