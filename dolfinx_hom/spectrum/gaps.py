"""Band gaps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import ComputationError
from .extrema import Climber, Terrain
from .kpoints import KPoints
from .sweep import Sweep

# λ at an edge, and its wavevector.
type _Edge = tuple[float, Any]

_ZERO: _Edge = 0.0, None
_MOST_STEPS = 1000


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
    connected = points.distance is not None or points.grid is not None
    margin = 1 + 4 * max(sweep.error_estimate, tol if connected else 0)
    # A gap is known by the number of bands below it.
    tops, bottoms = np.append(0, values.max(axis=0)), values.min(axis=0)
    first = int(operator.has_rigid_mode)
    gaps = [n for n in range(first, len(bottoms)) if bottoms[n] > margin * tops[n]]

    def extreme(band: int, sign: int) -> _Edge:
        index = (sign * values[:, band]).argmax()
        return values[index, band], points.k[index]

    if connected:
        edges = _refine(
            Terrain(operator.lattice, points, sweep.rows, sweep.solver, tol), gaps, margin, tol
        )
    else:
        edges = {n: (extreme(n - 1, 1) if n else _ZERO, extreme(n, -1)) for n in gaps}
    return [
        Gap((n, n + 1), float(low**0.5), float(high**0.5), low_k, high_k, points.grid is not None)
        for n, ((low, low_k), (high, high_k)) in edges.items()
    ]


def _refine(
    terrain: Terrain, gaps: list[int], margin: float, tol: float
) -> dict[int, tuple[_Edge, _Edge]]:
    """The edges of those gaps that stay open."""

    def best(climbers: list[Climber]) -> _Edge:
        if not climbers:
            return _ZERO
        winner = max(climbers, key=lambda climber: climber.sign * climber.value)
        return winner.value, terrain.wavevector(winner.position[None])[0]

    teams = {
        n: (_contenders(terrain, n - 1, 1, tol) if n else [], _contenders(terrain, n, -1, tol))
        for n in gaps
    }
    for _ in range(_MOST_STEPS):
        teams = {
            n: (low, high)
            for n, (low, high) in teams.items()
            if best(high)[0] > margin * best(low)[0]
        }
        if not (moving := [c for low, high in teams.values() for c in low + high if not c.settled]):
            return {n: (best(low), best(high)) for n, (low, high) in teams.items()}
        terrain.advance(moving)
    raise ComputationError("the search for the edges of a gap does not settle")


def _contenders(terrain: Terrain, band: int, sign: int, tol: float) -> list[Climber]:
    """The local extremes that could become the best, with one of each symmetric family."""
    peaks = terrain.peaks(band, sign)
    chosen = [peaks[0][0]]
    for climber, variation in peaks[1:]:
        in_reach = abs(climber.value - chosen[0].value) < variation
        if in_reach and abs(climber.value - chosen[-1].value) > tol * climber.value:
            chosen.append(climber)
    return chosen[:8]
