"""The band gap around a frequency, and the band edges that face it."""

from dataclasses import dataclass, replace

import numpy as np

from .. import limits
from ..arrays import Array
from ..errors import InputError
from ..media.medium import Medium
from ..media.resolution import Resolution
from ..notation import spoken
from ..progress import report
from ..spectrum.points.kpoints import KPoints
from ..spectrum.sweeps.swept_bands import Sweep
from ..spectrum.zone.band_survey import BandSurvey, sweep_zone
from ..spectrum.zone.extrema import (
    BOTTOM,
    TOP,
    Extreme,
    ExtremumFinder,
    Goal,
    sampled_extremes,
    search_edges,
)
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
        """A resolution that is fine enough for the nearest edge.

        An edge's error reaches u magnified by the inverse of its distance from ω.
        """
        edge = self.extremes[0].eigenvalue
        clearance = abs(edge - (self.omega * (1 + 1j * damping)) ** 2) / max(edge, self.omega**2)
        return replace(resolution, tol=min(resolution.tol, max(clearance / 100, 1e-9)))


def survey_gap(cell: Medium, resolution: Resolution, omega: float) -> GapSurvey:
    """Look over the whole zone, and refuse a frequency that is in no gap. Collective."""
    dimension = cell.lattice.dimension
    most = min(cell.band_count, limits.BANDS)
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
            if below + 1 >= count and count < most:  # Two bands above ω must be seen.
                growth = (omega**2 / max(bottoms[-1], 1e-300)) ** (dimension / 2)  # Weyl's law.
                limits.enforce(
                    f"bands below {spoken().equation(omega)}", count * growth, limits.BANDS // 2
                )
                count = min(max(count + 2, int(count * growth) + 3), most)
                continue
            extremes = _extremes(zone.survey, count, below, omega, tol)
            # The distance of each extreme from ω², which is negative if its band reaches past that.
            distances = [
                (e.eigenvalue - omega**2) * (1 if e.band > below else -1) for e in extremes
            ]
            clearance = min(distances) / (2 * omega**2)
            error = found.error_estimate + tol
            if clearance > error or (clearance > 0 and cell.is_exact):
                return GapSurvey(omega, below, extremes, tol)
            if clearance < -error or tol <= finest:
                band = extremes[int(np.argmin(distances))].band
                raise InputError(
                    _refusal(omega, band, zone.points, found, tol, clearance >= -error)
                )
        tol = max(finest, tol / 100, min(tol, abs(clearance)) / 3)


def survey_stationary_points(cell: Medium, resolution: Resolution, omega: float) -> GapSurvey:
    """The extremes and saddles of the bands around ω, whether or not ω is in a gap. Collective."""
    dimension = cell.lattice.dimension
    most = min(cell.band_count, limits.BANDS)
    tol = _FIRST_TOL[dimension]
    count = min(_FIRST_BANDS, most)
    while True:
        wanted = replace(resolution, bands=count, tol=tol, focus=None)
        with sweep_zone(cell, wanted) as swept:
            if swept.sweep.bands.values[:, -1].min() > omega**2 or count == most:
                (zone,) = swept.survey.regions
                break
        count = min(2 * count, most)
        limits.enforce(f"bands below {spoken().equation(omega)}", count, limits.BANDS // 2)
    slopes = np.nan_to_num(np.linalg.norm(zone.bands.slopes, axis=2), nan=np.inf)
    stationary = []
    for band, (values, slope) in enumerate(
        zip(zone.bands.values.T, slopes.T, strict=True), start=1
    ):
        around = zone.neighbourhoods(slope)
        # At a stationary point between the samples, the slope is small beside those around it.
        rows = np.flatnonzero((slope <= around.min(axis=1)) & (slope < 0.4 * around.max(axis=1)))
        stationary += [
            FacingExtreme(band, cell.lattice.fold(zone.positions[r]), values[r]) for r in rows
        ]
    stationary.sort(key=lambda extreme: abs(extreme.eigenvalue - omega**2))
    return GapSurvey(omega, 0, stationary[:_MOST_EXTREMES], tol)


def _extremes(
    survey: BandSurvey, count: int, below: int, omega: float, tol: float
) -> list[FacingExtreme]:
    """The maxima of the two bands below ω and the minima of the two above, nearest first."""
    tops = [Goal(band, TOP) for band in range(max(below - 2, 0), below)]
    bottoms = [Goal(band, BOTTOM) for band in range(below, min(below + 2, count))]
    found = []
    for goal in tops + bottoms:
        found += [extreme for extreme, _ in sampled_extremes(survey, goal)[:_MOST_EXTREMES]]

    hidden: list[Extreme] = []
    if all(_beyond(extreme, omega**2) < _CLEARLY_INSIDE for extreme in found):
        # Every copy by symmetry radiates, so each is refined, beside the search for the true edges.
        adjacent = tops[-1:] + bottoms[:1]
        finder = ExtremumFinder(survey, survey.solver, tol)
        refined = finder.refine([extreme for extreme in found if extreme.goal in adjacent])
        for edge in search_edges(survey, finder, adjacent, tol, lambda _: True):
            rivals = (other for other in refined if other.goal == edge.goal)
            if all(_beyond(edge, other.eigenvalue) > tol for other in rivals):
                hidden.append(edge)
        found = refined + hidden + [extreme for extreme in found if extreme.goal not in adjacent]

    fold = survey.symmetry.lattice.fold
    extremes = [FacingExtreme(e.goal.band + 1, fold(e.k), e.eigenvalue) for e in found]
    # An edge that no sample showed was found only once, so its copies are added.
    for edge in hidden:
        for k in fold(survey.symmetry.rotations[1:] @ edge.k):
            extremes.append(FacingExtreme(edge.goal.band + 1, k, edge.eigenvalue))
    return sorted(extremes, key=lambda extreme: abs(extreme.eigenvalue - omega**2))


def _beyond(extreme: Extreme, eigenvalue: float) -> float:
    """The share of an eigenvalue by which a band's extreme reaches past it."""
    return extreme.goal.sign * (extreme.eigenvalue / eigenvalue - 1)


def _refusal(
    omega: float, band: int, points: KPoints, found: Sweep, tol: float, marginal: bool
) -> str:
    """The message for an ω that lies in a band, with the nearest gaps."""
    values = found.bands.values
    span = np.sqrt(values[:, band - 1])
    where = "too close to tell from the edge of" if marginal else "in the pass band of"
    ranges = [(gap.lower, gap.upper) for gap in find_gaps(points, found, tol).resolved]
    if found.discretisation.operator.dofs == values.shape[1]:
        ranges.append((np.sqrt(values.max()), np.inf))
    ranges.sort(key=lambda ends: min(abs(end - omega) for end in ends))
    notation = spoken()

    def stretch(low: float, high: float) -> str:
        return f"{notation.frequency(low):.6g} to {notation.quantity(high)}"

    nearest = " and ".join(stretch(*ends) for ends in sorted(ranges[:2]))
    hint = (
        f"The nearest gaps: {nearest}"
        if ranges
        else f"The first {values.shape[1]} bands have no gap"
    )
    return (
        f"{notation.equation(omega)} is {where} band {band} "
        f"(about {stretch(span.min(), span.max())}). {hint}. In a pass band, give a damping"
    )
