"""The eigenvectors with λ = 0 of the linear pencil of a cell with fluids.

A pressure strains the solids, which is in its right vector. A rigid motion sets the fluids flowing,
which is in its left one. So the product of the two has the solids' give, and the added masses.

Among layers, not every pressure and motion can stand alone. A pressure that would push a plate away
is *bound* to the others, so that they balance. A motion that would squeeze a layer of fluid has
that layer's pressure as its left vector.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from ..arrays import Array, adjoint
from ..operators.coupling import by_phase
from ..operators.expansion import Expansion
from ..operators.loose_bodies import LooseBody
from ..solvers.blocks import apply, inner, orthonormalize
from ..solvers.deflated import DeflatedSolver, ShiftedInverse
from ..spectrum.eigensolves.eigenmodes import Eigenmodes
from .pencil import Pencil


@dataclass(frozen=True, eq=False)
class VectorsAtRest:
    """One column for each rigid motion, and then one for each pressure that is not bound.

    Attributes:
        right: The right vectors, with a unit displacement or a unit ψ.
        left: The left ones, with leftᴴ M right = I.
        inertia: That product, if the left ones had unit size too.
        is_fluid: Whether each is a pressure.
        is_island: Whether its body is an island.
    """

    right: Array
    left: Array
    inertia: Array
    is_fluid: Array
    is_island: Array


def vectors_at_rest(pencil: Pencil, bodies: list[LooseBody]) -> VectorsAtRest:
    """Those of all loose bodies at a k, for a pencil about the operator's scale. Collective."""
    expansion = pencil.modes.expansion
    counts = [body.motions.shape[1] for body in bodies]
    is_fluid = np.repeat([body.is_fluid for body in bodies], counts)
    is_island = np.repeat([body.is_island for body in bodies], counts)
    motions = expansion.operator.unknowns(expansion.coupling.loose.motions(expansion.k, bodies))
    with expansion:
        to_right, to_left, is_bound = expansion.comm.bcast(_balance(expansion, motions, is_fluid))
        is_fluid = is_fluid[~is_bound]
        right = motions @ to_right
        left = motions @ to_left
        loads = np.where(is_fluid, right, by_phase(left, expansion.in_fluid)[0])
        answers = _static_answers(pencil.modes, motions, loads)
    right += answers * is_fluid
    left += answers * ~is_fluid

    # A pressure's right vector is free to hold rigid motions. It gets those that leave no momentum.
    inertia = inner(expansion.comm, left, apply(pencil.expansion.M, right))
    solids = np.ix_(~is_fluid, ~is_fluid)
    between = np.ix_(~is_fluid, is_fluid)
    right[:, is_fluid] -= right[:, ~is_fluid] @ np.linalg.solve(inertia[solids], inertia[between])
    inertia[is_fluid[:, None] != is_fluid] = 0
    left = left @ adjoint(np.linalg.inv(inertia))
    return VectorsAtRest(right, left, inertia, is_fluid, is_island[~is_bound])


def _balance(expansion: Expansion, motions: Array, is_fluid: Array) -> tuple[Array, Array, Array]:
    """The combinations of motions that start the right and the left vectors, and the bound ones."""
    comm = expansion.comm
    right = np.eye(len(is_fluid), dtype=complex)
    is_bound = np.zeros_like(is_fluid)
    count = int(expansion.coupling.loose.rigid_modes.pressing(expansion.k))
    if not count:
        return right, right, is_bound

    solids = np.flatnonzero(~is_fluid)
    fluids = np.flatnonzero(is_fluid)
    rigid = motions[:, solids]
    forces = inner(comm, rigid, apply(expansion.H, motions[:, fluids]))
    chosen = qr(forces, mode="r", pivoting=True)[1][:count]
    bound = fluids[chosen]
    is_bound[bound] = True
    right[np.ix_(bound, fluids)] -= np.linalg.lstsq(forces[:, chosen], forces)[0]

    fluxes = adjoint(forces[:, chosen])
    pushed = np.linalg.solve(inner(comm, rigid, apply(expansion.M, rigid)), adjoint(fluxes))
    stopping = np.linalg.solve(fluxes @ pushed, fluxes)
    left = right.copy()
    left[np.ix_(solids, solids)] -= pushed @ stopping
    left[np.ix_(bound, solids)] = -(expansion.operator.scale**0.5) * stopping
    return right[:, ~is_bound], left[:, ~is_bound], is_bound


def _static_answers(modes: Eigenmodes, motions: Array, loads: Array) -> Array:
    """The strains under pressures, and the flows around motions, which must leave no net force."""
    expansion = modes.expansion
    scale = expansion.operator.scale
    null = orthonormalize(expansion.comm, expansion.M, motions)
    zeros = np.zeros(null.shape[1])
    every = np.arange(len(zeros))
    options = expansion.solver_options
    with ShiftedInverse(expansion.K, expansion.M, zeros, every, scale, options) as inverse:
        solver = DeflatedSolver(inverse, zeros, null, every, modes.vector_error)
        return solver.solve(0.0, -(scale**0.5) * apply(expansion.H, loads))
