"""Rounding in small eigenvalues: how large it is, and how to remove it.

The energy of a stiff part that moves as a whole is a sum of large terms that cancel. That spoils
the acoustic and flexural bands near Γ, and at a high contrast every low band.
"""

from contextlib import ExitStack

import numpy as np

from ...arrays import Array
from ...operators.bloch import StiffnessProduct
from ...operators.expansion import Expansion
from ...parallel import total
from ...solvers.blocks import (
    apply,
    column_products,
    combine,
    diagonal,
    inner,
    orthonormalize,
    whitening,
)
from ...solvers.inverse import Inverse
from .coupled_modes import coupled_ritz_vectors, coupled_values, island_errors

# The error of a sum of a few dozen terms, relative to the largest.
SUM_ERROR = 2e-15
# Each correction gains a digit or more, so this many reach the limit of double precision.
_MOST_CORRECTIONS = 12


def energy_noise(expansion: Expansion, vectors: Array) -> Array:
    """The rounding error of each uᴴKu, as the plain product gives it. Collective."""
    return SUM_ERROR * total(expansion.comm, diagonal(expansion.K) @ np.abs(vectors) ** 2)


def relative_errors(values: Array, errors: Array, rigid: Array | int) -> Array:
    """The relative errors of ω from those of λ (..., bands). The `rigid` lowest are exact."""
    moving = np.arange(values.shape[-1]) >= np.asarray(rigid)[..., None]
    return np.where(moving, errors / (2 * np.maximum(values, np.maximum(errors, 1e-300))), 0.0)


def polish_eigenpairs(
    expansion: Expansion,
    values: Array,
    vectors: Array,
    vector_error: float,
    tol: float,
    lowest: bool = True,
) -> tuple[Array, Array, Array]:
    """Eigenpairs, cleared of rounding where it exceeds `tol`. Collective.

    Args:
        expansion: The operator at their wavevector, inside its `with` block.
        values: The eigenvalues.
        vectors: Their M-orthonormal vectors.
        vector_error: The relative accuracy that the eigensolver was asked for.
        tol: The relative error of ω that may stay.
        lowest: Whether they are the lowest. Only those can be corrected by minimizing the energy.

    Returns:
        The eigenvalues, the vectors, and the relative error that is left in each ω.
    """
    operator = expansion.operator
    comm = expansion.comm
    rigid = int(operator.rigid_modes.count(expansion.k)) if lowest else 0
    noise = energy_noise(expansion, vectors)
    unconverged = vector_error**2 * (np.abs(values) + operator.scale)
    errors = relative_errors(values, noise + SUM_ERROR * values[-1] + unconverged, rigid)
    if comm.bcast(errors.max() > tol):
        values, vectors, errors = _without_cancellation(
            expansion, vectors, noise, unconverged, rigid, tol if lowest else np.inf
        )
    is_rigid = np.arange(len(values)) < rigid
    return np.where(is_rigid, 0.0, np.maximum(values, 0)), vectors, errors


def _without_cancellation(
    expansion: Expansion, vectors: Array, noise: Array, unconverged: Array, rigid: int, tol: float
) -> tuple[Array, Array, Array]:
    """Take Rayleigh quotients without cancellation, and if need be correct the vectors too."""
    operator = expansion.operator
    comm = expansion.comm
    count = vectors.shape[1]
    stiffness = operator.accurate_stiffness()
    if tol < np.inf or not operator.coupling:  # With a fluid, only the lowest modes are minima.
        vectors = _ritz_vectors(expansion, stiffness, vectors)[:, :count]
    values, residuals, lasting = _measure(expansion, stiffness, vectors)
    # Rounding turned each vector by noise/distance toward the modes that were not computed.
    distances = np.maximum(values[-1] - values, 0.1 * np.maximum(values, operator.scale))
    removable = (noise.max() ** 2 / distances + unconverged) * (count < operator.dofs)
    with ExitStack() as cleanup:
        inverse = None
        before = np.inf

        def correct(inverse: Inverse, residuals: Array) -> Array:
            null_space = expansion.null_space
            corrections = inverse(residuals)
            return corrections if null_space is None else null_space.remove(corrections)

        for _ in range(_MOST_CORRECTIONS):
            worst = comm.bcast(relative_errors(values, removable, rigid).max())
            if worst <= tol or worst > before / 2:
                break
            if inverse is None:
                shift = max(values[-1] / 10, operator.scale, 100 * noise.max())
                matrix = combine([(1, expansion.K), (shift, expansion.M)])
                inverse = cleanup.enter_context(Inverse(matrix, expansion.solver_options))
                corrections = correct(inverse, residuals)
            else:
                # Progress counts only once the error is small enough to be measured well.
                before = worst if worst < 0.1 else np.inf
            more = corrections
            if not operator.coupling:
                more = orthonormalize(comm, expansion.M, corrections, vectors)
            vectors = _ritz_vectors(expansion, stiffness, np.hstack([vectors, more]))[:, :count]
            # The corrections' large energies have blurred the first pass.
            vectors = _ritz_vectors(expansion, stiffness, vectors)[:, :count]
            values, residuals, lasting = _measure(expansion, stiffness, vectors)
            corrections = correct(inverse, residuals)
            removable = 10 * np.abs(column_products(comm, residuals, corrections))

    order = np.argsort(values)
    lasting = lasting + operator.accurate_noise(noise, values)
    return (
        values[order],
        vectors[:, order],
        relative_errors(values[order], (removable + lasting)[order], rigid),
    )


def _ritz_vectors(expansion: Expansion, stiffness: StiffnessProduct, block: Array) -> Array:
    """The eigenvectors on the span of a block, by the accurate product with K."""
    if expansion.operator.coupling:
        return coupled_ritz_vectors(expansion, block, stiffness)
    block = block @ whitening(inner(expansion.comm, block, apply(expansion.M, block)))
    _, energies = stiffness(expansion.nodal(block))
    return np.asarray(block @ np.linalg.eigh(energies).eigenvectors)


def _measure(
    expansion: Expansion, stiffness: StiffnessProduct, vectors: Array
) -> tuple[Array, Array, Array]:
    """The Rayleigh quotients, their residuals, and the error that no correction removes."""
    nodal = expansion.nodal(vectors)
    forces, energies = stiffness(nodal)
    values = np.diag(energies).real
    # The Bloch phases are rounded too, and the forces on the walls work against that.
    lasting = np.finfo(float).eps * column_products(expansion.comm, np.abs(nodal), np.abs(forces))
    if expansion.operator.coupling:
        values = coupled_values(expansion, vectors, values)
        lasting = lasting + island_errors(expansion, vectors, values)
    else:
        couplings = np.abs(energies - np.diag(np.diag(energies)))
        mixed = couplings**2 / (np.abs(values - values[:, None]) + couplings + 1e-300)
        lasting = lasting + mixed.sum(axis=0)
    residuals = expansion.restrict(forces - expansion.operator.inertia(nodal, values))
    return values, residuals, lasting
