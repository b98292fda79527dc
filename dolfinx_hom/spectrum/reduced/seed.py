"""The one full solve from which a reduced basis starts."""

import numpy as np

from ...arrays import Array
from ...errors import ConvergenceError
from ...geometry.lattices.lattice import Lattice
from ...operators.bloch import BlochOperator
from ..eigensolves.eigenmodes import Eigenmodes, solve_modes
from ..points.kpoints import farthest_points
from .band_limits import MANY_BANDS, with_guard_bands

# The largest error of the vectors that start a basis. For many bands, one Lanczos pass meets it.
_ROUGHEST_SEED = 0.05
# In radii of the zone: a step that leaves every line and plane of symmetry.
_NUDGE = np.array([0.037, -0.023, 0.011])
# An operator with fewer unknowns per band than this is too small for a basis.
_UNKNOWNS_PER_BAND = 8


def is_large_enough(operator: BlochOperator, bands: int) -> bool:
    """Whether a basis for these bands would be much smaller than the operator itself."""
    return operator.dofs >= _UNKNOWNS_PER_BAND * (bands + 2)


def seed_point(lattice: Lattice, k: Array) -> Array:
    """A wavevector next to the longest of some, but off the lines where eigenvalues repeat."""
    longest = k[farthest_points(k, 1)[0]]
    return np.asarray(0.96 * longest + lattice.zone_radius * _NUDGE[: lattice.dimension])


def solve_seed(operator: BlochOperator, k: Array, bands: int, tol: float) -> Eigenmodes:
    """Modes that start a basis for some bands at the points k, to the error `tol`. Collective."""
    if not operator.has_known_long_waves:
        raise ConvergenceError("a basis would not hold the longest waves")
    count = max(min(with_guard_bands(bands), operator.dofs), bands)
    # Training mends the vectors, and a lost mode would show in the sweep's last check.
    vector_error = _ROUGHEST_SEED if bands > MANY_BANDS else min(tol**0.5, _ROUGHEST_SEED)
    # An error of ω this large is allowed, so that no effort goes into polishing them.
    allowed = max(1e-2, 100 * vector_error**2)
    point = seed_point(operator.lattice, k)
    return solve_modes(operator, point, count, allowed, vector_error, thorough=False)
