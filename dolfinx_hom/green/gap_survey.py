"""The band gap around a frequency, and the band edges that face it."""

from dataclasses import dataclass, replace

import numpy as np

from .. import limits
from ..arrays import Array
from ..errors import InputError
from ..media.medium import Medium, Resolution
from ..progress import report
from ..spectrum.points.kpoints import KPoints
from ..spectrum.sweeps.sweep import Sweep
from ..spectrum.zone.band_survey import BandSurvey, sweep_zone
from ..spectrum.zone.extrema import ExtremumFinder, Goal, sampled_extremes, search_edges
from ..spectrum.zone.gaps import find_gaps

# The survey starts with few bands at a loose tolerance, by dimension, and grows as it must.
_FIRST_BANDS = 4
_FIRST_TOL = {1: 1e-4, 2: 1e-4, 3: 1e-2}
_FINEST_TOL = {1: 1e-8, 2: 1e-8, 3: 1e-4}
# A flat band has an extreme at every point, and this many stand for the rest.
_MOST_EXTREMES = 24
# If a sample lies this share of λ beyond ω, no search is needed to know that ω is in its band.
_CLEARLY_INSIDE = 0.02


@dataclass(frozen=True, eq=False)
class FacingExtreme:
    """A local extreme of a band (counted from 1) that faces the gap."""

    band: int
    k: Array
    eigenvalue: float


@dataclass(frozen=True, eq=False)
class GapSurvey:
    """The gap around ω.

    Attributes:
        omega: The frequency.
        bands_below: How many bands lie below it.
        extremes: The extremes that face it, nearest first.
        tol: The relative error of their ω.
    """

    omega: float
    bands_below: int
    extremes: list[FacingExtreme]
    tol: float

    def sharpened(self, resolution: Resolution, damping: float = 0.0) -> Resolution:
        """An edge's error reaches u magnified by the inverse of its distance from ω."""
        edge = self.extremes[0].eigenvalue
        clearance = abs(edge - (self.omega * (1 + 1j * damping)) ** 2) / max(edge, self.omega**2)
        return replace(resolution, tol=min(resolution.tol, max(clearance / 100, 1e-9)))


def survey_gap(cell: Medium, resolution: Resolution, omega: float) -> GapSurvey:
    """Look over the whole zone, and refuse a frequency that is in no gap. Collective."""
    dimension = cell.lattice.dimension
    most = cell.band_count or limits.BANDS
    count = min(_FIRST_BANDS, most)
    tol = _FIRST_TOL[dimension]
    finest = min(resolution.tol, _FINEST_TOL[dimension])
    while True:
        report("surveying %d bands over the zone", count)
        wanted = replace(resolution, bands=count, tol=tol, focus=None)
        with sweep_zone(cell, wanted) as zone:
            found = zone.sweep
            bottoms = found.bands.values.min(axis=0)
            below = int((bottoms <= omega**2).sum())
            if below + 1 >= count != most:
                growth = (omega**2 / max(bottoms[-1], 1e-300)) ** (dimension / 2)  # Weyl's law.
                limits.enforce(f"bands below ω = {omega:g}", count * growth, limits.BANDS // 2)
                count = min(max(count + 2, int(count * growth) + 3), most)
                continue
            extremes = _extremes(zone.survey, count, below, omega, tol)
            side = [(e.eigenvalue - omega**2) * (1 if e.band > below else -1) for e in extremes]
            clearance = min(side) / (2 * omega**2)
            error = found.error_estimate + tol
            if clearance > error or (clearance > 0 and cell.band_count):
                return GapSurvey(omega, below, extremes, tol)
            if clearance < -error or tol <= finest:
                band = extremes[int(np.argmin(side))].band
                raise InputError(
                    _refusal(omega, band, zone.points, found, tol, clearance >= -error)
                )
        tol = max(finest, tol / 100, min(tol, abs(clearance)) / 3)


def survey_stationary_points(cell: Medium, resolution: Resolution, omega: float) -> GapSurvey:
    """Where the bands around ω are level, saddles too, whether or not ω is in a gap. Collective."""
    dimension = cell.lattice.dimension
    most = cell.band_count or limits.BANDS
    tol = _FIRST_TOL[dimension]
    count = min(_FIRST_BANDS, most)
    while True:
        wanted = replace(resolution, bands=count, tol=tol, focus=None)
        with sweep_zone(cell, wanted) as swept:
            if swept.sweep.bands.values[:, -1].min() > omega**2 or count == most:
                (zone,) = swept.survey.regions
                break
        limits.enforce(
            f"bands below ω = {omega:g}", count := min(2 * count, most), limits.BANDS // 2
        )
    slopes = np.nan_to_num(np.linalg.norm(zone.bands.slopes, axis=2), nan=np.inf)
    level = []
    for band, (values, slope) in enumerate(
        zip(zone.bands.values.T, slopes.T, strict=True), start=1
    ):
        around = zone.neighbourhoods(slope)
        # At a stationary point between the samples, the slope is small beside those around it.
        rows = np.flatnonzero((slope <= around.min(axis=1)) & (slope < 0.4 * around.max(axis=1)))
        level += [
            FacingExtreme(band, cell.lattice.fold(zone.positions[r]), values[r]) for r in rows
        ]
    level.sort(key=lambda extreme: abs(extreme.eigenvalue - omega**2))
    return GapSurvey(omega, 0, level[:_MOST_EXTREMES], tol)


def _extremes(
    survey: BandSurvey, count: int, below: int, omega: float, tol: float
) -> list[FacingExtreme]:
    """The maxima of the two bands below ω and the minima of the two above, nearest first."""
    goals = [
        Goal(n, 1 if n < below else -1) for n in range(max(below - 2, 0), min(below + 2, count))
    ]
    found = [e for goal in goals for e, _ in sampled_extremes(survey, goal)[:_MOST_EXTREMES]]
    if all(e.goal.sign * (e.eigenvalue / omega**2 - 1) < _CLEARLY_INSIDE for e in found):
        adjacent = [goal for goal in goals if goal.band in (below - 1, below)]
        finder = ExtremumFinder(survey, survey.solver, tol)
        # Every copy by symmetry radiates, so each is refined, beside the search for the true edges.
        refined = finder.refine([e for e in found if e.goal in adjacent])
        edges = search_edges(survey, finder, adjacent, tol, lambda _: True)
        hidden = [
            e
            for e in edges
            if all(
                e.goal.sign * (e.eigenvalue / r.eigenvalue - 1) > tol
                for r in refined
                if r.goal == e.goal
            )
        ]
        found = refined + hidden + [e for e in found if e.goal not in adjacent]
    else:
        hidden = []
    fold = survey.symmetry.lattice.fold
    extremes = [FacingExtreme(e.goal.band + 1, fold(e.k), e.eigenvalue) for e in found]
    for edge in hidden:
        copies = survey.symmetry.rotations @ edge.k
        extremes += [
            FacingExtreme(edge.goal.band + 1, k, edge.eigenvalue) for k in fold(copies[1:])
        ]
    return sorted(extremes, key=lambda extreme: abs(extreme.eigenvalue - omega**2))


def _refusal(
    omega: float, band: int, points: KPoints, found: Sweep, tol: float, marginal: bool
) -> str:
    values = found.bands.values
    span = np.sqrt(values[:, band - 1])
    where = "too close to tell from the edge of" if marginal else "in the pass band of"
    ranges = [(gap.lower, gap.upper) for gap in find_gaps(points, found, tol)]
    if found.level.operator.dofs == values.shape[1]:
        ranges.append((np.sqrt(values.max()), np.inf))
    ranges.sort(key=lambda ends: min(abs(end - omega) for end in ends))
    nearest = " and ".join(f"{low:.6g} to {high:.6g}" for low, high in sorted(ranges[:2]))
    hint = (
        f"The nearest gaps: {nearest}"
        if ranges
        else f"The first {values.shape[1]} bands have no gap"
    )
    return (
        f"ω = {omega:g} is {where} band {band} (about {span.min():.6g} to {span.max():.6g}). "
        f"{hint}. "
        "In a pass band, give a damping"
    )
