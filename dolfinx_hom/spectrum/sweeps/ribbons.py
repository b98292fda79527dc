"""What tells a ribbon's edge states from the rest: where a mode lives, and the bulk's bands."""

from contextlib import closing

import numpy as np

from ...arrays import Array
from ...media.medium import Medium, Ribbon
from ...media.requests import resolution_for
from ...operators.bloch import BlochOperator
from ...progress import report
from ..points.observables import Observable, Observer, QuadraticForm, means
from .sweep import sweep

# The lower, the middle and the upper quarter of the width.
_ZONES = (-np.inf, 0.25), (0.375, 0.625), (0.75, np.inf)
# The bulk's bands are sampled at this many wavenumbers across the ribbon, to no better than this.
_ACROSS = 48
_BULK_TOL = 1e-4


def location(ribbon: Ribbon) -> Observer:
    """The shares of a mode's kinetic energy in the lower, the middle and the upper quarter."""

    def observe(operator: BlochOperator) -> Observable:
        heights = (operator.positions[:, 1:2] - ribbon.walls[0]) / np.ptp(ribbon.walls)

        def form(low: float, high: float) -> QuadraticForm:
            # Nodes on a border count half, so that rounding does not decide their side.
            weights = np.clip(np.minimum(heights - low, high - heights) / 0.02 + 0.5, 0, 1)
            return QuadraticForm(operator.mass, lambda nodal: weights * nodal)

        forms = [form(*zone) for zone in _ZONES]
        return Observable("location", forms, lambda _, __, p: np.clip(means(p), 0, 1), False)

    return observe


def projected_bands(ribbon: Ribbon, k: Array, top: float, tol: float) -> Array:
    """The range of ω of each crystal's bands up to `top`, at each k along the ribbon. Collective.

    It has the shape (points, bands, 2), with the second crystal's bands after the first's.
    """
    report("projecting the bands of the bulk")
    return np.concatenate([_project(bulk, k, top, tol) for bulk in ribbon.crystals], axis=1)


def _project(bulk: Medium, k: Array, top: float, tol: float) -> Array:
    """The least and the largest ω of one crystal's bands up to `top`, (points, bands, 2)."""
    # In the reciprocal basis, so that the lines hold the points of symmetry.
    along = k[:, :1] * bulk.lattice.vectors[0, 0] / (2 * np.pi)
    reduced = np.stack(np.broadcast_arrays(along, np.arange(_ACROSS) / _ACROSS), axis=-1)
    points = reduced.reshape(-1, 2) @ bulk.lattice.reciprocal
    count = 4 + bulk.physics.components(bulk.dimension)
    while True:
        resolution = resolution_for(bulk, max(tol, _BULK_TOL), count, None)
        with closing(sweep(bulk, resolution, points)) as found:
            omega = np.sqrt(found.bands.values).reshape(len(k), _ACROSS, count)
        if omega[..., -1].min() > top:
            omega = omega[..., omega.min(axis=(0, 1)) <= top]
            return np.stack([omega.min(axis=1), omega.max(axis=1)], axis=-1)
        growth = (top / omega[..., -1].min()) ** 2  # Weyl's law.
        count = int(count * np.clip(growth, 1.3, 4)) + 1
