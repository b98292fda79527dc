"""The bands of the plain crystal, projected onto the wavevectors of a ribbon or a supercell.

A mode that lies outside them cannot leak into the crystal.
"""

from contextlib import closing

import numpy as np

from ...arrays import Array, distinct_rows
from ...errors import ConvergenceError, InputError, warn
from ...media.medium import Medium
from ...media.requests import resolution_for
from ...progress import report
from .sweep import sweep

# Samples along each lost direction, by their number. Multiples of 6 hold the points of symmetry.
_ACROSS = {0: 1, 1: 48, 2: 12, 3: 6}
_BULK_TOL = 1e-4


def projected_bands(cell: Medium, k: Array, top: float, tol: float) -> Array | None:
    """The range of ω of each band of the plain crystal up to `top`, at each k. Collective.

    It has the shape (points, bands, 2). A ribbon's second crystal has its bands after the first's.
    It is None for a cell that is neither a ribbon nor a supercell.
    """
    if cell.ribbon:
        crystals = cell.ribbon.crystals
        is_lost = np.array([False, True])
        k = np.pad(k, [(0, 0), (0, 1)])
    elif cell.supercell:
        crystals = [cell.supercell.crystal]
        is_lost = cell.supercell.repeat > 1
    else:
        return None
    report("projecting the bands of the bulk")
    try:
        return np.concatenate([_project(bulk, k, is_lost, top, tol) for bulk in crystals], axis=1)
    except (InputError, ConvergenceError) as error:  # The cell's own bands still stand.
        warn(f"the bands of the plain crystal are left out: {error}")
        return None


def _project(bulk: Medium, k: Array, is_lost: Array, top: float, tol: float) -> Array:
    """The least and the largest ω of one crystal's bands up to `top`, (points, bands, 2).

    `is_lost` tells along which reciprocal vectors the wavevector can take any value.
    """
    lattice = bulk.lattice
    kept = np.where(is_lost, 0.0, lattice.reduced(k))
    first, which = distinct_rows(kept)
    # A cavity has one set of samples for all its points, and so can afford a denser one.
    across = _ACROSS[is_lost.sum()] * (2 if is_lost.all() else 1)
    shape = [across if lost else 1 for lost in is_lost]
    steps = np.indices(shape).reshape(lattice.dimension, -1).T / across
    points = (kept[first, None] + steps).reshape(-1, lattice.dimension) @ lattice.reciprocal

    count = 2 + bulk.physics.components(bulk.dimension)
    while True:
        resolution = resolution_for(bulk, max(tol, _BULK_TOL), count, None)
        with closing(sweep(bulk, resolution, points)) as found:
            omega = np.sqrt(found.bands.values).reshape(len(first), len(steps), count)
        reached = omega[..., -1].min()
        if reached > top:
            shown = max((omega.min(axis=(0, 1)) <= top).sum(), 1)
            ranges = np.stack([omega.min(axis=1), omega.max(axis=1)], axis=-1)
            return np.asarray(ranges[which, :shown])
        growth = (top / reached) ** bulk.dimension  # Weyl's law.
        count = int(count * np.clip(growth, 1.3, 4)) + 1
