"""Full solves in a cell with fluids.

Arnoldi's method on the linear pencil gives a subspace, from which all modes with ω = 0 are kept
out. Its solid and its fluid parts are then taken as separate vectors, and the Hermitian equation
is solved on those. That gives the frequencies the square of the vectors' accuracy.
"""

from contextlib import ExitStack

import numpy as np

from ...arrays import Array, adjoint, hermitian
from ...operators.bloch import StiffnessProduct
from ...operators.coupling import by_phase, scale_fluid
from ...operators.expansion import Expansion
from ...operators.linear_expansion import LinearExpansion
from ...solvers.blocks import (
    apply,
    column_products,
    combine,
    diagonal,
    inner,
    orthonormalize,
    scale_both_sides,
)
from ...solvers.coupled_pencil import coupled_vectors, rayleigh_values
from ...solvers.eigen import OFF_TARGET
from ...solvers.null_space import FewNullVectors
from ...solvers.shifted_pencil import Reach, shifted_pencil

# As shares of the operator's scale: eigenvalues below the first get a shift of their own size, but
# one below the second would drown in rounding.
_SLOW = 1e-2
_LEAST_SHIFT = 1e-5


def lowest_coupled_pairs(
    expansion: Expansion, count: int, tol: float, thorough: bool
) -> tuple[Array, Array]:
    """The `count` lowest eigenvalues and their vectors. Collective.

    `tol` is the relative accuracy of the vectors, and `thorough` asks for a search for lost copies.
    """
    operator = expansion.operator
    moving = max(count - int(operator.rigid_modes.count(expansion.k)), 1)

    def solve(shift: float) -> tuple[Array, Array]:
        block = _invariant_subspace(expansion, -shift, moving, tol, thorough)
        vectors = coupled_ritz_vectors(expansion, block)[:, :count]
        return coupled_values(expansion, vectors), vectors

    values, vectors = solve(operator.scale)
    # A thin shell has many slow modes, which look alike from a shift that is far larger.
    top = expansion.comm.bcast(values[-1]) / operator.scale
    if 0 < top < _SLOW:
        return solve(max(top, _LEAST_SHIFT) * operator.scale)
    return values, vectors


def nearest_coupled_pairs(
    expansion: Expansion, count: int, target: float, tol: float, reach: Reach
) -> tuple[Array, Array]:
    """The zeros of the bands, and the `count` or more eigenpairs nearest a λ. Collective.

    Given those found so far, `reach` says within what distance of the target all are wanted.
    """
    comm = expansion.comm
    shift = target * (1 + OFF_TARGET)
    zeros = int(expansion.operator.rigid_modes.count(expansion.k))

    def shifted_reach(found: Array) -> float:
        return reach(np.append(shift * (1 + found), np.zeros(zeros))) / shift + OFF_TARGET

    block = _invariant_subspace(expansion, shift, count, tol, True, shifted_reach)
    vectors = coupled_ritz_vectors(expansion, block)
    values = coupled_values(expansion, vectors)

    # The separate parts give twice as many modes. The true ones lie in the subspace itself.
    rigid = orthonormalize(comm, expansion.M, np.hstack(_loose_motions(expansion)))
    span = orthonormalize(comm, expansion.M, block, rigid)
    right = scale_fluid(vectors, expansion.in_fluid, np.sqrt(values / shift))[:, zeros:]
    right = right - rigid @ inner(comm, rigid, apply(expansion.M, right))
    weighted = apply(expansion.M, right)
    within = (np.abs(inner(comm, span, weighted)) ** 2).sum(axis=0)
    shares = within / column_products(comm, right, weighted)
    true = zeros + np.sort(np.argsort(-shares)[: span.shape[1]])
    kept = comm.bcast(np.append(np.arange(zeros), true))
    return values[kept], vectors[:, kept]


def coupled_ritz_vectors(
    expansion: Expansion, block: Array, stiffness: StiffnessProduct | None = None
) -> Array:
    """The modes on the solid and the fluid parts of a block, ascending. Collective.

    Those of floating bodies and sealed pockets are left out. `stiffness` may stand for the plain
    product with K.
    """
    operator = expansion.operator
    comm = expansion.comm
    shift = operator.scale
    energy = combine([(1, expansion.K), (shift, expansion.M)])
    rigid = [orthonormalize(comm, expansion.M, each) for each in _loose_motions(expansion)]
    moving = []
    for known, part in zip(rigid, by_phase(block, expansion.in_fluid), strict=True):
        part = _without_rigid(expansion, part, known)
        first = orthonormalize(comm, energy, part)
        # The parts may be nearly dependent, and a second pass keeps what the first has dropped.
        moving.append(np.hstack([first, orthonormalize(comm, energy, part, first)]))
    energy.destroy()

    basis = np.hstack([np.hstack(rigid) / shift**0.5, *moving])
    counts = [each.shape[1] for each in (*rigid, *moving)]
    at_rest = counts[0] + counts[1]
    K = np.zeros((basis.shape[1],) * 2, dtype=complex)
    strained = basis[:, at_rest:]
    if stiffness is None:
        K[at_rest:, at_rest:] = inner(comm, strained, apply(expansion.K, strained))
    else:
        K[at_rest:, at_rest:] = stiffness(expansion.nodal(strained))[1]
    M, H = (inner(comm, basis, apply(matrix, basis)) for matrix in (expansion.M, expansion.H))
    in_fluid = np.repeat([False, True, False, True], counts)
    mixing = coupled_vectors(hermitian(np.array([K, M, H])), in_fluid, np.array(counts[:2]), shift)

    loose = expansion.coupling.loose
    vectors = basis @ comm.bcast(mixing[:, loose.rigid_modes.islands.sum() :])
    zeros = _zeros_of_bands(expansion)
    vectors[:, : zeros.shape[1]] = zeros
    return np.asarray(vectors)


def coupled_values(expansion: Expansion, vectors: Array, energies: Array | None = None) -> Array:
    """The λ of some modes. `energies` may stand for their plain products with K. Collective."""
    comm = expansion.comm
    if energies is None:
        energies = column_products(comm, vectors, apply(expansion.K, vectors))
    masses = column_products(comm, vectors, apply(expansion.M, vectors))
    couplings = column_products(comm, vectors, apply(expansion.H, vectors))
    return rayleigh_values(energies, masses, couplings)


def island_errors(expansion: Expansion, vectors: Array, values: Array) -> Array:
    """The error of each λ from the motions of islands that its mode still holds. Collective.

    In a true mode, the forces on a floating body and the flow into a pocket add up to nothing.
    """
    operator = expansion.operator
    loose = expansion.coupling.loose
    motions = loose.motions(expansion.k, [body for body in loose.bodies if body.is_island])
    if not motions.shape[1]:
        return np.zeros(len(values))
    motions = orthonormalize(expansion.comm, operator.mass, motions)
    forces = inner(expansion.comm, motions, operator.inertia(expansion.nodal(vectors), values))
    return np.asarray((np.abs(forces) ** 2).sum(axis=0) / np.maximum(values, 1e-300))


def _invariant_subspace(
    expansion: Expansion,
    shift: float,
    count: int,
    tol: float,
    thorough: bool,
    reach: Reach | None = None,
) -> Array:
    """Right vectors of the λ > 0 nearest a shift, up to rigid motions. Here ω₀² is its size."""
    with ExitStack() as cleanup:
        linear = LinearExpansion(expansion.operator, expansion.k, abs(shift) ** 0.5)
        cleanup.enter_context(linear)
        # Arnoldi's method measures plain lengths, which are thus made about those in the mass.
        scaling = diagonal(linear.M) ** -0.5
        for matrix in (linear.K, linear.M):
            scale_both_sides(matrix, scaling, scaling)
        at_rest = FewNullVectors(_modes_at_rest(expansion) / scaling[:, None], linear.M)
        pencil = cleanup.enter_context(
            shifted_pencil(linear.K, linear.M, shift, count, linear.solver_options, at_rest)
        )
        if thorough:
            vectors = pencil.complete_search(count, tol, reach=reach)
        else:
            vectors = pencil.search(count, tol)[1]
        # Those lengths hardly see the tiny elements at a corner. One more solve smooths them.
        vectors = pencil.inverse(apply(linear.M, vectors))
    return np.asarray(scaling[:, None] * vectors)


def _without_rigid(expansion: Expansion, block: Array, rigid: Array) -> Array:
    """What is left of a block's columns beside M-orthonormal motions, if that is no rounding."""
    comm = expansion.comm
    sizes = []
    for _ in range(2):
        block = block - rigid @ inner(comm, rigid, apply(expansion.M, block))
        sizes.append(column_products(comm, block, block))
    # If the second pass takes most of what the first has left, that was rigid too.
    return block[:, comm.bcast(sizes[1] > sizes[0] / 4)]


def _loose_motions(expansion: Expansion, with_islands: bool = True) -> list[Array]:
    """The solids' rigid motions at this k, and the fluids' uniform pressures, as unknowns."""
    loose = expansion.coupling.loose
    bodies = [body for body in loose.in_phase(expansion.k) if with_islands or not body.is_island]
    return [
        expansion.operator.unknowns(
            loose.motions(expansion.k, [body for body in bodies if body.is_fluid == is_fluid])
        )
        for is_fluid in (False, True)
    ]


def _modes_at_rest(expansion: Expansion, with_islands: bool = True) -> Array:
    """The rigid motions, and those uniform pressures that push no solid away."""
    rigid, pressures = _loose_motions(expansion, with_islands)
    pressing = int(expansion.coupling.loose.rigid_modes.pressing(expansion.k))
    if pressing:
        forces = inner(expansion.comm, rigid, apply(expansion.H, pressures))
        pressures = pressures @ adjoint(expansion.comm.bcast(np.linalg.svd(forces)[2])[pressing:])
    return np.hstack([rigid, pressures])


def _zeros_of_bands(expansion: Expansion) -> Array:
    """The modes that stand for the bands with ω = 0 at this k, each of unit mass."""
    block = _modes_at_rest(expansion, with_islands=False)
    return np.asarray(
        block / column_products(expansion.comm, block, apply(expansion.M, block)) ** 0.5
    )
