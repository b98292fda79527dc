"""More points on a path, where straight lines between its own would misdraw the bands."""

import numpy as np

from ...arrays import Array
from ...errors import ConvergenceError
from ..eigensolves.long_waves import REDUCED_FROM
from ..points.band_table import BandTable
from ..points.kpoints import KPoints
from ..sweeps.swept_bands import Sweep

# A step is halved if a band strays from its chord, or rises, by more than these shares of the
# diagram's height, divided by the path's points. Smooth bands and plain crossings stay below them.
_MOST_STRAYING = 0.5
_MOST_RISE = 10.0
_MOST_HALVINGS = 10
# For each point of the path, at most this many are added, by the route that solves them.
_ADDED_PER_POINT = {"reduced": 2.0, "direct": 0.5}


def refine_path(path: KPoints, sweep: Sweep, count: int) -> tuple[KPoints, BandTable] | None:
    """The path with added points, and the bands on it, or None if it needs none. Collective.

    Only the first `count` bands are looked at.
    """
    assert path.distance is not None
    operator = sweep.discretisation.operator
    omega = sweep.bands.lowest(count).omega
    height = np.ptp(omega) if sweep.near else omega.max()
    # What the error hides is not worth drawing.
    unit = max(height / len(path.k), sweep.error_estimate * omega.max(), np.finfo(float).tiny)
    most = len(path.k) + int(_ADDED_PER_POINT[sweep.method] * len(path.k))

    distance = path.distance
    bands = sweep.bands
    for _ in range(_MOST_HALVINGS):
        k = _wavevectors(path, distance)
        middles = (distance[1:] + distance[:-1]) / 2
        excess = _excess(k, bands.lowest(count), sweep.near is not None) / unit
        folded = operator.lattice.fold(_wavevectors(path, middles))
        excess[operator.long_waves.are_drowned(folded, REDUCED_FROM)] = 0
        worst = np.argsort(-excess, kind="stable")[: min((excess > 1).sum(), most - len(k))]
        added = middles[sweep.direct.comm.bcast(np.sort(worst))]
        if not len(added):
            break
        distance, bands = _merged(distance, bands, added, sweep.between(_wavevectors(path, added)))

    added = np.setdiff1d(distance, path.distance)
    if not len(added):
        return None
    if sweep.method == "reduced":  # The basis has only guessed at them so far.
        try:
            checked = sweep.between(_wavevectors(path, added), train=True)
        except ConvergenceError:
            return None
        distance, bands = _merged(path.distance, sweep.bands, added, checked)
    own = np.searchsorted(distance, path.distance)
    k = _wavevectors(path, distance)
    k[own] = path.k
    labels = {int(own[index]): name for index, name in path.labels.items()}
    return KPoints(k, labels, distance), bands


def _wavevectors(path: KPoints, distance: Array) -> Array:
    assert path.distance is not None
    return np.column_stack([np.interp(distance, path.distance, axis) for axis in path.k.T])


def _merged(
    distance: Array, bands: BandTable, added: Array, more: BandTable
) -> tuple[Array, BandTable]:
    places = np.append(distance, added)
    return np.sort(places), BandTable(np.concatenate([bands.table, more.table])[places.argsort()])


def _excess(k: Array, bands: BandTable, come_and_go: bool) -> Array:
    """For each step, how far it is from being drawn well. It is a frequency."""
    omega = bands.omega
    velocity = bands.velocities
    if come_and_go:
        from .branches import along_branches, follow_passing_branches  # scipy is slow to import.

        order = follow_passing_branches(k, omega, velocity, [])
        omega = along_branches(omega, order)
        velocity = along_branches(velocity, order)
    steps = np.diff(k, axis=0)[:, None]
    rise = np.diff(omega, axis=0)
    # A parabola strays from its chord by a quarter of what its tangent misses at the other end.
    straying = [np.abs(rise - np.vecdot(end, steps)) / 4 for end in (velocity[:-1], velocity[1:])]
    measures = [*(each / _MOST_STRAYING for each in straying), np.abs(rise) / _MOST_RISE]
    return np.asarray(np.nan_to_num(measures).max(axis=(0, 2)))
