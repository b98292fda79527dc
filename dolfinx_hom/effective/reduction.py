"""Reducing a cell at Γ to the few fields that a force on its host sets in motion.

They span a Krylov space of the inverse of K + σM, so one factorization serves all frequencies.
"""

from collections.abc import Iterator

from mpi4py import MPI

import numpy as np

from ..arrays import Array
from ..operators.bloch import BlochOperator
from ..operators.expansion import Expansion
from ..solvers.blocks import apply, combine, inner, orthonormalize
from ..solvers.inverse import Inverse
from .landmarks import change_between
from .pushed_cell import PushedCell

# The shift σ, as a share of the highest ω², and at least of the operator's own scale.
_SHIFT = 0.3
_LEAST_SHIFT = 0.05
# The reduced cell is judged after so many more solves, at about this many of the frequencies.
SOLVES = 3
_JUDGED = 30
_MOST_FIELDS = 900
# A response with less than this share left beside the fields W is rounding.
_NOTHING = 1e-11


def reduce_cell(
    operator: BlochOperator, true: BlochOperator, means: Array, omegas: Array, tol: float
) -> tuple[PushedCell, float]:
    """The reduced cell, and its last relative change, which is to be below `tol`. Collective.

    Args:
        operator: The cell with lossless materials, whose mass measures the fields.
        true: The same with its true materials.
        means: The nodal block that gives the host's mean displacement.
        omegas: The frequencies that it is for, ascending.
        tol: The change at which to stop.
    """
    shift = shift_for(operator, omegas)
    gamma = np.zeros(operator.lattice.dimension)
    with Expansion(operator, gamma) as plain:
        expansion = plain if true is operator else Expansion(true, gamma)
        with expansion:
            shifted = combine([(1, expansion.K), (shift, expansion.M)])
            with Inverse(shifted, expansion.solver_options) as inverse:
                cells = _growing_cells(plain, expansion, inverse, plain.restrict(means))
                return first_settled(cells, operator.comm, omegas, tol)


def shift_for(operator: BlochOperator, omegas: Array) -> float:
    """The σ that suits some ascending frequencies."""
    return float(max(_SHIFT * omegas[-1] ** 2, _LEAST_SHIFT * operator.scale))


def first_settled(
    cells: Iterator[PushedCell], comm: MPI.Comm, omegas: Array, tol: float
) -> tuple[PushedCell, float]:
    """The first of ever larger cells to change by less than `tol`, and its change. Collective."""
    judged = np.append(omegas[:: len(omegas) // _JUDGED + 1], omegas[-1])
    reduced = next(cells)
    for larger in cells:
        change = comm.bcast(change_between(reduced, larger, judged, tol))
        reduced = larger
        if change < tol or len(reduced.K) > _MOST_FIELDS:
            return reduced, change
    return reduced, 0.0  # The fields span all that the force can move.


def _growing_cells(
    plain: Expansion, true: Expansion, inverse: Inverse, means: Array
) -> Iterator[PushedCell]:
    """The cell in ever more fields, until no new one is left."""
    comm = plain.comm
    operator = true.operator
    is_free = not operator.is_clamped
    if is_free:
        pushed = operator.unknowns(operator.uniform_fields).astype(complex)
        loads = means
    else:
        response = inverse(means)
        pushed = response @ np.linalg.inv(inner(comm, means, response))
        loads = apply(true.M, pushed)
    # A stiff part that moves as a whole would leave its rounding in the plain product.
    stiffness = operator.accurate_stiffness()

    def forces_of(block: Array) -> Array:
        return true.restrict(stiffness(true.nodal(block), with_energies=False)[0])

    count = pushed.shape[1]
    others = pushed[:, :0]
    forces = forces_of(pushed)
    inertia = apply(true.M, pushed)
    while loads.shape[1]:
        for _ in range(SOLVES):
            new = _new_fields(plain, inverse(loads), pushed, others, means)
            if not new.shape[1]:
                loads = new
                break
            loads = apply(true.M, new)
            others = np.hstack([others, new])
            forces = np.hstack([forces, forces_of(new)])
            inertia = np.hstack([inertia, loads])
        fields = np.hstack([pushed, others])
        K = inner(comm, fields, forces)
        if is_free:  # Rounding would show in long waves, where K is divided by ω².
            K[:count] = K[:, :count] = 0
        K, M = comm.bcast((K, inner(comm, fields, inertia)))
        yield PushedCell(K, M, count)


def _new_fields(
    plain: Expansion, responses: Array, pushed: Array, others: Array, means: Array
) -> Array:
    """What some responses add to the fields Z, as orthonormal fields that leave the host still."""
    comm = plain.comm

    def holding_host(block: Array) -> Array:
        return np.asarray(block - pushed @ inner(comm, means, block))

    def sizes(block: Array) -> Array:
        return np.diag(inner(comm, block, block)).real ** 0.5

    held = holding_host(responses)
    held = held[:, comm.bcast(sizes(held) > _NOTHING * sizes(responses))]
    if not held.shape[1]:
        return held
    # Normalising a small remainder magnifies what rounding has left of the host's motion.
    return holding_host(orthonormalize(comm, plain.M, held, others))
