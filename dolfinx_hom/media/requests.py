"""Checking what a user asks of a medium, and filling in the defaults."""

from .. import limits
from ..arrays import positive_number
from ..errors import InputError
from ..frequencies import positive_frequency
from .medium import Medium
from .resolution import Numerics, Resolution

# The default tolerance, by dimension.
_DEFAULT_TOL = {1: 1e-5, 2: 1e-5, 3: 1e-3}


def refuse_fluids(medium: Medium, job: str) -> None:
    """Refuse a job that does not take solids and fluids in one cell."""
    if medium.physics.has_fluid:
        raise InputError(
            f"{job} does not take an elastic cell with a fluid. If the solids may count as rigid, "
            'use physics = "acoustic" with rigid voids'
        )


def refuse_unpolarised_light(medium: Medium, job: str) -> None:
    """Refuse a job that takes light only as a scalar wave."""
    if medium.physics.has_edge_elements:
        raise InputError(
            f'{job} takes light only with polarisation = "TM" or "TE", in a cell of 1D or 2D'
        )


def default_bands(medium: Medium) -> int:
    """How many bands to compute when the user does not say."""
    if ribbon := medium.ribbon:
        # Each row of cells gives one band for each of the bulk's two lowest. Edge states add two.
        width = ribbon.walls[1] - ribbon.walls[0]
        rows = width / ribbon.crystals[0].lattice.vectors[1, 1]
        return min(2 * round(rows) + 2, limits.BANDS)
    return min(medium.physics.default_bands(medium.dimension), medium.band_count)


def resolution_for(
    medium: Medium,
    tol: float | None,
    bands: int,
    numerics: Numerics | None,
    near: float | str | None = None,
) -> Resolution:
    """What a request needs of the discretisation. A request that cannot be met is refused."""
    dimension = medium.dimension
    numerics = numerics or Numerics()
    if tol is None:
        tol = _DEFAULT_TOL[dimension]
    if not limits.SMALLEST_TOL <= positive_number(tol, "tol") <= limits.LARGEST_TOL:
        raise InputError(
            f"tol must lie in [{limits.SMALLEST_TOL}, {limits.LARGEST_TOL}], got {tol}"
        )
    if medium.is_exact and bands > medium.band_count:
        raise InputError(f"band {bands} does not exist: this chain has {medium.band_count} bands")
    limits.enforce("bands", bands, limits.BANDS)
    if (numerics.degree or 0) > limits.DEGREE[dimension]:
        raise InputError(f"the degree can be at most {limits.DEGREE[dimension]} in {dimension}D")
    frequency = None
    if near is not None:
        if numerics.solver == "iterative":
            raise InputError(
                "bands near a frequency need a factorization, not the iterative solver"
            )
        frequency = positive_frequency(near, "near")
    return Resolution(float(tol), bands, numerics, near=frequency)
