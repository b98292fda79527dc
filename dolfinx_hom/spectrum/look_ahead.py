"""A level's error from the residuals of its modes on the next, which needs no eigensolve."""

from dataclasses import replace

from ..arrays import Array
from ..media.medium import Discretisation, Resolution
from .basis_training import preconditioner_for, residual_safety
from .eigenmodes import Eigenmodes
from .preconditioner import Preconditioner
from .rounding import relative_errors

# A residual on a finer level is of short waves, on which the preconditioner is nearly exact.
_FINER_SAFETY = 0.6


def for_look_ahead(resolution: Resolution, dimension: int) -> Resolution:
    """In 3D, a mesh for half as many bands again, which most often spares a costlier degree."""
    return (
        replace(resolution, bands=(3 * resolution.bands + 2) // 2) if dimension == 3 else resolution
    )


def predicted_changes(
    preconditioner: Preconditioner, k: Array, fields: Array, values: Array
) -> Array:
    """How much a finer level would lower each ω, from a coarser one's modes on it. Collective."""
    finer = preconditioner.operator
    errors = _FINER_SAFETY * residual_safety(finer) * preconditioner.correct(k, fields, values)[1]
    return relative_errors(values, errors, finer.rigid_modes.count(k))


def look_ahead(modes: Eigenmodes, finer: Discretisation, tol: float) -> Array | None:
    """The same for the modes of a full solve. None unless the finer level holds their fields."""
    expansion, operator = modes.expansion, finer.operator
    fields = operator.interpolate(expansion.operator, expansion.nodal(modes.vectors))
    if fields is None or operator.iterative:
        return None
    preconditioner, rounding = preconditioner_for(modes, tol, operator.comm, operator)
    try:
        k = operator.lattice.fold(expansion.k)
        return predicted_changes(preconditioner, k, fields, modes.values) + rounding
    finally:
        preconditioner.destroy()
