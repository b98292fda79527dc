"""Reducing a cell with fluids at Γ, as `reduction` does for the others.

The Krylov space is that of the linear pencil. The fields are its solid and its fluid parts, and
all motions without energy, which decide the density of long waves.
"""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from ..arrays import Array
from ..operators.bloch import BlochOperator
from ..operators.coupling import by_phase
from ..operators.expansion import Expansion
from ..operators.linear_expansion import LinearExpansion
from ..solvers.blocks import apply, column_products, combine, inner, orthonormalize
from ..solvers.inverse import Inverse
from .pushed_cell import PushedCell
from .reduction import SOLVES, first_settled, shift_for

# A load or a field with less than this share left is rounding.
_NOTHING = 1e-11


@dataclass(frozen=True, eq=False)
class Push:
    """A uniform force on a host.

    Attributes:
        loads: Its nodal loads, for each direction. For a solid they also give the host's mean.
        energies: For a fluid, the matrix K between the uniform gradients that have those loads.
    """

    loads: Array
    energies: Array | None = None


def reduce_coupled_cell(
    operator: BlochOperator, true: BlochOperator, push: Push, omegas: Array, tol: float
) -> tuple[PushedCell, float]:
    """The reduced cell and its last relative change, as `reduce_cell` gives them. Collective."""
    shift = shift_for(operator, omegas)
    gamma = np.zeros(operator.lattice.dimension)
    with ExitStack() as cleanup:
        plain = cleanup.enter_context(Expansion(operator, gamma))
        linear = cleanup.enter_context(LinearExpansion(true, gamma, shift**0.5))
        shifted = combine([(1, linear.K), (shift, linear.M)])
        inverse = cleanup.enter_context(Inverse(shifted, linear.solver_options))
        cells = _growing_cells(plain, linear, inverse, push)
        return first_settled(cells, operator.comm, omegas, tol)


def _growing_cells(
    plain: Expansion, linear: Expansion, inverse: Inverse, push: Push
) -> Iterator[PushedCell]:
    """The cell in ever more fields, until no new one is left."""
    comm = plain.comm
    loads = plain.restrict(push.loads)
    # In a uniform fluid the loads on opposite walls cancel, and there are no others.
    left, whole = (column_products(comm, block, block) for block in (loads, push.loads))
    loads = loads * comm.bcast(left > _NOTHING**2 * whole)
    krylov = loads[:, :0]
    while loads.shape[1]:
        for _ in range(SOLVES):
            new = orthonormalize(comm, plain.M, inverse(loads), krylov)
            krylov = np.hstack([krylov, new])
            loads = apply(linear.M, new)
            if not loads.shape[1]:
                break
        yield _projected(plain, linear.operator, krylov, push)


def _projected(plain: Expansion, true: BlochOperator, krylov: Array, push: Push) -> PushedCell:
    """The cell on the two parts of some fields, and on all motions without energy."""
    comm = plain.comm
    loose = plain.coupling.loose
    motions = true.unknowns(loose.motions(plain.k, loose.bodies))
    rigid = [orthonormalize(comm, plain.M, part) for part in by_phase(motions, plain.in_fluid)]
    parts = zip(by_phase(krylov, plain.in_fluid), rigid, strict=True)
    blocks = [*rigid, *(orthonormalize(comm, plain.M, part, known) for part, known in parts)]
    counts = [block.shape[1] for block in blocks]
    in_fluid = np.repeat([False, True, False, True], counts)
    nodal = plain.nodal(np.hstack(blocks))

    # A stiff part that moves as a whole would leave its rounding in the plain product.
    forces, _ = true.accurate_stiffness()(nodal, with_energies=False)
    K = inner(comm, nodal, forces)
    at_rest = counts[0] + counts[1]
    K[:at_rest] = K[:, :at_rest] = 0
    M, H = (inner(comm, nodal, apply(A, nodal)) for A in (true.mass, plain.coupling.matrix))
    works = inner(comm, nodal, push.loads)
    count = works.shape[1]
    if push.energies is None:
        mixing = _pushed_first(works, in_fluid, counts[0])
        K, M, H = (mixing.conj().T @ matrix @ mixing for matrix in (K, M, H))
        in_fluid = mixing[in_fluid].any(axis=0)
    else:
        K, M, H = (np.pad(matrix, [(count, 0), (count, 0)]) for matrix in (K, M, H))
        K[:, :count] = np.vstack([push.energies, works])
        K[:count, count:] = inner(comm, push.loads.conj(), nodal)
        in_fluid = np.append([True] * count, in_fluid)
    cell: PushedCell = comm.bcast(PushedCell(K, M, count, H, in_fluid))
    return cell


def _pushed_first(works: Array, in_fluid: Array, rigid: int) -> Array:
    """The combinations W that give a solid host a unit mean, and then those that leave it still.

    `works` are the conjugates of each field's mean. The first fields are `rigid`, and if they can
    move the host, W is made of them alone and has no energy.
    """
    count = works.shape[1]
    means = works.conj().T * ~in_fluid
    is_loose = np.linalg.matrix_rank(means[:, :rigid], _NOTHING * np.abs(means).max()) == count
    movers = rigid if is_loose else len(works)
    pivots = qr(means[:, :movers], mode="r", pivoting=True)[1][:count]
    identity = np.eye(len(works))
    pushed = identity[:, pivots] @ np.linalg.inv(means[:, pivots])
    others = np.delete(identity - pushed @ means, pivots, axis=1)
    return np.hstack([pushed, others])
