"""The band gap around a frequency, and the band edges that face it."""

from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from .. import limits
from ..arrays import Array
from ..errors import InputError
from ..geometry.lattices.lattice import Lattice
from ..media.medium import Medium, Resolution
from ..progress import report
from ..spectrum.checkpoint import Checkpoint
from ..spectrum.extrema import Terrain
from ..spectrum.gaps import Gap, find_gaps
from ..spectrum.kpoints import KPoints, grid_points
from ..spectrum.sweep import Sweep, sweep

# Multiples of 6 hold every apex and the hexagonal K.
_GRID = {1: 24, 2: 24, 3: 6}


@dataclass(frozen=True, eq=False)
class Extreme:
    """A local extreme of a band (counted from 1) that faces the gap."""

    band: int
    k: Array
    eigenvalue: float


@dataclass(frozen=True, eq=False)
class Survey:
    """The gap around ω.

    Attributes:
        omega: The frequency.
        bands_below: How many bands lie below it.
        extremes: The extremes that face it, nearest first.
        tol: The relative error of their ω.
    """

    omega: float
    bands_below: int
    extremes: list[Extreme]
    tol: float

    def sharpened(self, resolution: Resolution) -> Resolution:
        """An edge's error reaches u magnified by the inverse of its distance from ω."""
        clearance = abs(self.extremes[0].eigenvalue / self.omega**2 - 1)
        return replace(resolution, tol=min(resolution.tol, clearance / 100))


def survey_gap(cell: Medium, resolution: Resolution, omega: float) -> Survey:
    """Look over the whole zone, and refuse a frequency that is in no gap. Collective."""
    points = grid_points(cell.lattice, _GRID[cell.lattice.dimension])
    count = min(4, cell.band_count or 4)
    tol = 1e-2 if cell.lattice.dimension == 3 else 1e-4
    while True:
        report("surveying %d bands over the zone", count)
        found = sweep(
            cell,
            replace(resolution, bands=count, tol=tol, focus=None),
            points.k,
            "auto",
            Checkpoint(None),
        )
        with closing(found.solver):
            bottoms = found.rows.values.min(axis=0)
            below = int((bottoms <= omega**2).sum())
            if below + 1 >= count != cell.band_count:
                growth = (omega**2 / max(bottoms[-1], 1e-300)) ** (cell.lattice.dimension / 2)
                limits.enforce(f"bands below ω = {omega:g}", count * growth, limits.BANDS // 2)
                count = min(
                    max(count + 2, int(count * growth) + 3), cell.band_count or limits.BANDS
                )
                continue
            extremes = _extremes(cell.lattice, points, found, below, omega, tol)
            side = [(e.eigenvalue - omega**2) * (1 if e.band > below else -1) for e in extremes]
            clearance, error = min(side) / (2 * omega**2), found.error_estimate + tol
            if clearance > error or (clearance > 0 and cell.band_count):
                return Survey(omega, below, extremes, tol)
            finest = min(resolution.tol, 1e-4 if cell.lattice.dimension == 3 else 1e-8)
            if clearance < -error or tol <= finest:
                gaps = find_gaps(points, found, tol)
                band = extremes[int(np.argmin(side))].band
                raise InputError(_refusal(omega, band, found, gaps, clearance >= -error))
        tol = max(finest, tol / 100, min(tol, abs(clearance)) / 3)


def _extremes(
    lattice: Lattice, points: KPoints, found: Sweep, below: int, omega: float, tol: float
) -> list[Extreme]:
    """The maxima of the two bands below ω and the minima of the two above, refined."""
    values = found.rows.values
    terrain = Terrain(lattice, points, found.rows, found.solver, tol)
    bands = range(max(below - 2, 0), min(below + 2, values.shape[1]))
    # A flat band has an extreme at every point, and a few of them stand for the rest.
    climbers = [c for band in bands for c, _ in terrain.peaks(band, 1 if band < below else -1)[:24]]
    nearest = min(-c.sign * (c.value - omega**2) for c in climbers)
    if nearest < -0.02 * omega**2:
        climbers = [c for c in climbers if -c.sign * (c.value - omega**2) < 0][:1]
    adjacent = [c for c in climbers if c.band in (below - 1, below)]
    for _ in range(100):
        if not (moving := [climber for climber in adjacent if not climber.settled]):
            break
        terrain.advance(moving)
    extremes = [Extreme(c.band + 1, lattice.fold(c.position), c.value) for c in climbers]
    return sorted(extremes, key=lambda extreme: abs(extreme.eigenvalue - omega**2))


def _refusal(omega: float, band: int, found: Sweep, gaps: list[Gap], marginal: bool) -> str:
    span = np.sqrt(found.rows.values[:, band - 1])
    where = "too close to tell from the edge of" if marginal else "in the pass band of"
    ranges = [(gap.lower, gap.upper) for gap in gaps]
    if found.solver.operator.dofs == found.rows.values.shape[1]:
        ranges.append((np.sqrt(found.rows.values.max()), np.inf))
    ranges.sort(key=lambda ends: min(abs(end - omega) for end in ends))
    nearest = " and ".join(f"{low:.6g} to {high:.6g}" for low, high in sorted(ranges[:2]))
    hint = (
        f"The nearest gaps: {nearest}"
        if ranges
        else f"The first {found.rows.values.shape[1]} bands have no gap"
    )
    return (
        f"ω = {omega:g} is {where} band {band} (about {span.min():.6g} to {span.max():.6g}). {hint}"
    )
