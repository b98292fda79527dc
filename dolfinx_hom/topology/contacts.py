"""Where other bands come near a group of bands, and whether they touch it."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, distinct_rows
from ..errors import show_point
from ..media.medium import Medium
from ..media.resolution import Resolution
from ..spectrum.zone.band_survey import BandSurvey, sweep_zone
from ..spectrum.zone.extrema import CONTACT, ExtremumFinder, Goal, sampled_extremes

# Two bands that run side by side have a near contact at every point, and this many stand for all.
_MOST_STARTS = 32
# To name the group to use, this many more bands are surveyed.
_FURTHER_BANDS = 4


@dataclass(frozen=True, eq=False)
class Contacts:
    """Wavevectors (n, d) of near contacts, and if there is a true one, a sentence that says so."""

    k: Array
    complaint: str = ""


def find_contacts(cell: Medium, resolution: Resolution, bands: range) -> Contacts:
    """Search the whole zone above and below a group of bands, counted from 0. Collective."""
    near = _nearest_approaches(cell, resolution, [bands.start, bands.stop])
    k = np.vstack([np.empty((0, cell.lattice.dimension)), *(k for k, _ in near.values())])
    if not (touching := [edge for edge, (_, touches) in near.items() if touches]):
        return Contacts(k)
    edge = touching[-1]
    top = bands.stop + _FURTHER_BANDS * (bands.stop in touching)
    wider = _nearest_approaches(cell, resolution, list(range(top + 1)))
    gaps = [n for n in range(top + 1) if n not in wider or not wider[n][1]]
    low = max(n for n in gaps if n <= bands.start)
    high = min((n for n in gaps if n >= bands.stop), default=None)
    group = ",".join(str(n + 1) for n in range(low, high or top + 1))
    advice = f"use the group {group}" if high else f"a group needs at least the bands {group}"
    return Contacts(k, f"{contact_sentence(cell, edge, near[edge][0][0])}: {advice}")


def contact_sentence(cell: Medium, band: int, k: Array) -> str:
    """A sentence that says where a band, counted from 1, touches the next."""
    where = show_point(cell.lattice.reduced(cell.lattice.fold(k)).round(4))
    return f"bands {band} and {band + 1} touch at k = {where}, within the tolerance"


def are_touching(lower: Array, upper: Array, tol: float) -> Array:
    """Whether eigenvalues are no farther apart than the errors of both, each twice that of ω."""
    return np.asarray(upper - lower <= 4 * tol * upper)


def _nearest_approaches(
    cell: Medium, resolution: Resolution, edges: list[int]
) -> dict[int, tuple[Array, bool]]:
    """For each n, where bands n and n + 1 come near, nearest first, and whether they touch."""
    if not (edges := [n for n in edges if 0 < n < cell.band_count]):
        return {}
    wanted = replace(resolution, bands=max(edges) + 1)
    found = {}
    with sweep_zone(cell, wanted) as zone:
        tol = max(zone.sweep.error_estimate, resolution.tol)
        for edge in edges:
            k, (lower, upper) = _local_minima(zone.survey, edge, tol)
            order = np.argsort((upper - lower) / np.maximum(upper, 1e-300), kind="stable")
            found[edge] = cell.comm.bcast((k[order], bool(are_touching(lower, upper, tol).any())))
    return found


def _local_minima(survey: BandSurvey, edge: int, tol: float) -> tuple[Array, Array]:
    """Where two bands are nearest, and where they could be, with their eigenvalues (2, places)."""
    (zone,) = survey.regions
    lattice = survey.symmetry.lattice
    pairs = zone.bands.values.T[edge - 1 : edge + 1]
    if (sampled := are_touching(pairs[0], pairs[1], tol)).any():
        return zone.positions[sampled][:_MOST_STARTS], pairs[:, sampled][:, :_MOST_STARTS]
    best, *others = sampled_extremes(survey, Goal(edge, CONTACT))
    ends = [best[0], *(start for start, reach in others if reach >= 0)][:_MOST_STARTS]
    finder = ExtremumFinder(survey, survey.solver, tol)
    before = np.inf
    # A search is only as precise as the gap that it starts with is narrow, so it is repeated.
    while (gap := finder.lowest[edge] - finder.highest[edge - 1]) < before / 2 and before > 0:
        ends = finder.refine(ends)
        before = gap * (gap > tol * finder.lowest[edge])
    k = lattice.fold(np.array([end.k for end in ends]))
    k = k[distinct_rows(np.round(k / lattice.zone_radius, 7) + 0.0)[0]]
    return k, survey.symmetry.solve(survey.solver.solve, k).values.T[edge - 1 : edge + 1]
