"""The extremes of bands, and the places where two bands touch, between the points of a survey."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ..points.band_table import BandSolver, BandTable
from .band_survey import BandSurvey, Region
from .local_search import Search, maximize

# A search ends when λ would gain less than this share of the tolerance.
_PRECISION = 0.1
# That for a contact ends at this share of the distance between the bands.
_CONTACT_PRECISION = 0.01
# Between the points of a survey, a band may rise by this multiple of its variation among them.
_HIDDEN_RISE = 1.5
# A flat band has an extreme at every point, and this many stand for the rest.
_MOST_STARTS = 24
# The signs of a `Goal`.
TOP = 1
BOTTOM = -1
CONTACT = 0


@dataclass(frozen=True)
class Goal:
    """What a search looks for.

    Attributes:
        band: The band, counted from 0.
        sign: Its `TOP`, its `BOTTOM`, or its `CONTACT`, where it is nearest to the band below.
    """

    band: int
    sign: int

    def heights(self, bands: BandTable) -> tuple[Array, Array]:
        """The values to maximize, and their gradients, which are zero at a kink."""
        values = bands.values[:, self.band]
        slopes = bands.slopes[:, self.band]
        if self.sign != CONTACT:
            return self.sign * values, self.sign * np.nan_to_num(slopes)
        # The square of their distance is smooth where two bands meet in a cone.
        apart = values - bands.values[:, self.band - 1]
        parting = slopes - bands.slopes[:, self.band - 1]
        return -(apart**2), -2 * apart[:, None] * np.nan_to_num(parting)


@dataclass(frozen=True, eq=False)
class Extreme:
    """A place that a search starts from or ends at, with the band's λ there."""

    goal: Goal
    region: Region
    position: Array
    eigenvalue: float

    @property
    def k(self) -> Array:
        """Its wavevector."""
        return self.region.wavevectors(self.position)


def sampled_extremes(survey: BandSurvey, goal: Goal) -> list[tuple[Extreme, float]]:
    """The local extremes among the samples, best first, each with the height that it may hide."""
    found = []
    for region in survey.regions:
        heights, slopes = goal.heights(region.bands)
        if goal.sign == CONTACT:
            heights = -np.sqrt(-heights)
        around = region.neighbourhoods(heights)
        peaks = heights >= around.max(axis=1)
        reach = heights + _HIDDEN_RISE * np.ptp(around, axis=1)
        if goal.sign != CONTACT:
            # A narrow ridge can pass between the points, and show only in their slopes.
            ahead = heights + np.linalg.norm(slopes @ region.axes.T, axis=1) * region.spacing / 2
            unexplained = (ahead > heights.max()) & ~region.neighbourhoods(peaks).any(axis=1)
            peaks |= unexplained & (ahead >= region.neighbourhoods(ahead).max(axis=1))
            reach = np.maximum(reach, ahead)
        values = region.bands.values[:, goal.band]
        for peak in np.flatnonzero(peaks):
            extreme = Extreme(goal, region, region.positions[peak], float(values[peak]))
            found.append((heights[peak], extreme, float(reach[peak])))
    return [(extreme, reach) for _, extreme, reach in sorted(found, key=lambda entry: -entry[0])]


def promising_starts(survey: BandSurvey, goal: Goal, tol: float) -> list[Extreme]:
    """The samples that could lead to the band's edge, or to a contact. One per symmetric family."""
    candidates = sampled_extremes(survey, goal)
    needed = goal.sign * candidates[0][0].eigenvalue
    starts: list[Extreme] = []
    for start, reach in candidates:
        is_copy = any(
            other.region is start.region
            and abs(other.eigenvalue - start.eigenvalue) <= _PRECISION * tol * other.eigenvalue
            for other in starts
        )
        if reach >= needed and not is_copy:
            starts.append(start)
    return starts[:_MOST_STARTS]


class ExtremumFinder:
    """Runs searches side by side, and notes the range of each band at all the points they try.

    Attributes:
        highest: The largest λ of each band so far.
        lowest: The smallest.
    """

    def __init__(self, survey: BandSurvey, solver: BandSolver, tol: float) -> None:
        self._symmetry = survey.symmetry
        self._solver = solver
        self._tol = tol
        values = np.vstack([region.bands.values for region in survey.regions])
        self.highest = values.max(axis=0)
        self.lowest = values.min(axis=0)

    def refine(
        self, starts: list[Extreme], wanted: Callable[[Goal], bool] = lambda _: True
    ) -> list[Extreme]:
        """The extreme that each start leads to, if it is still `wanted` by then. Collective."""
        searches = {start: self._search(start) for start in starts}
        asked = {start: next(search) for start, search in searches.items()}
        ends = {}
        while True:
            # All searches that are still wanted have their next points solved together.
            asked = {start: positions for start, positions in asked.items() if wanted(start.goal)}
            if not asked:
                break
            k = np.vstack(
                [start.region.wavevectors(positions) for start, positions in asked.items()]
            )
            bands = self._symmetry.solve(self._solver.solve, k)
            self.highest = np.maximum(self.highest, bands.values.max(axis=0))
            self.lowest = np.minimum(self.lowest, bands.values.min(axis=0))
            counts = [len(positions) for positions in asked.values()]
            tables = np.split(bands.table, np.cumsum(counts)[:-1])
            for start, table in zip(list(asked), tables, strict=True):
                heights, slopes = start.goal.heights(BandTable(table))
                try:
                    asked[start] = searches[start].send((heights, slopes @ start.region.axes.T))
                except StopIteration as end:
                    position, height = end.value
                    eigenvalue = start.eigenvalue if start.goal.sign == CONTACT else abs(height)
                    ends[start] = Extreme(start.goal, start.region, position, eigenvalue)
                    del asked[start]
        return [ends[start] for start in starts if start in ends]

    def _search(self, start: Extreme) -> Search:
        goal = start.goal
        region = start.region
        precision = (
            _PRECISION * self._tol * max(start.eigenvalue, self._tol * self.highest[goal.band])
        )
        if goal.sign == CONTACT:
            gap = self.lowest[goal.band] - self.highest[goal.band - 1]
            precision = _CONTACT_PRECISION * max(gap, precision) ** 2
        return maximize(start.position, region.spacing, precision, region.length)


def search_edges(
    survey: BandSurvey,
    finder: ExtremumFinder,
    goals: list[Goal],
    tol: float,
    wanted: Callable[[Goal], bool],
) -> list[Extreme]:
    """Local extremes for the `wanted` goals, among them the global one of each. Collective.

    The tip of a cone is too sharp for the samples to point at it. So where two bands come
    nearest is found first, and their edges are sought from there too.
    """

    def starts_of(goals: list[Goal]) -> list[Extreme]:
        return [
            start for goal in filter(wanted, goals) for start in promising_starts(survey, goal, tol)
        ]

    facing = [goal for goal in goals if goal.sign == BOTTOM and Goal(goal.band - 1, TOP) in goals]
    contacts = finder.refine(starts_of([Goal(goal.band, CONTACT) for goal in facing]), wanted)
    starts = starts_of(goals)
    for contact in contacts:
        band = contact.goal.band
        starts.append(replace(contact, goal=Goal(band - 1, TOP)))
        starts.append(replace(contact, goal=Goal(band, BOTTOM)))
    return finder.refine(starts, wanted)
