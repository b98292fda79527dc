"""Bloch eigenpairs at one wavevector, by a full solve."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Array, adjoint
from ...errors import InputError
from ...operators.bloch import BlochOperator, Expansion
from ...solvers.blocks import apply, inner
from ...solvers.eigen import lowest_eigenpairs, nearest_eigenpairs
from .rounding import SUM_ERROR, energy_noise, polish_eigenpairs

# Terms that cancel in a mode's energy may be this many times the highest λ.
_WELL_CONDITIONED = 3000


@dataclass(frozen=True, eq=False)
class Eigenmodes:
    """Successive eigenpairs at one k.

    Attributes:
        expansion: The operator about that k.
        values: The eigenvalues λ = ω², ascending.
        vectors: Their M-orthonormal vectors, as a block.
        rounding: The relative error that rounding and the eigensolver left in each ω.
        vector_error: The relative accuracy of the vectors.
    """

    expansion: Expansion
    values: Array
    vectors: Array
    rounding: Array
    vector_error: float

    @cached_property
    def couplings(self) -> Array:
        """The Hermitian matrices ∂A/∂q_j between the modes, (d, modes, modes). Collective."""
        nodal = self.expansion.nodal(self.vectors)
        operator = self.expansion.operator
        return np.array(
            [1j * inner(operator.comm, nodal, apply(t.matrix, nodal)) for t in operator.terms(1)]
        )

    def on_level(self, finer: BlochOperator) -> Array | None:
        """The modes' nodal fields on another level, if that holds this one's. Collective."""
        return finer.interpolate(self.expansion.operator, self.expansion.nodal(self.vectors))

    @cached_property
    def suit_single_precision(self) -> bool:
        """Whether rough factors pay, as in 3D, and still gain three digits a step. Collective."""
        operator = self.expansion.operator
        if operator.dimension < 3 or operator.flexural:
            return False
        stiffest = energy_noise(self.expansion, self.vectors).max() / SUM_ERROR
        return bool(operator.comm.bcast(stiffest < _WELL_CONDITIONED * self.values[-1]))

    def wall_fluxes(self) -> Array:
        """The matrices ∂A/∂q_j between the modes, from the flux through the walls. Collective.

        It needs no further matrix, and gives the discrete bands' own slopes. Between distinct
        eigenvalues it differs from `couplings` by a multiple of their distance.
        """
        nodal = self.expansion.nodal(self.vectors)
        operator = self.expansion.operator
        forces = apply(operator.stiffness, nodal) - apply(operator.mass, nodal) * self.values
        steps = operator.constraints.translation.T
        work = np.array(
            [inner(operator.comm, 1j * step[:, None] * nodal, forces) for step in steps]
        )
        return np.asarray(work + adjoint(work))


def solve_modes(
    operator: BlochOperator,
    k: Array,
    count: int,
    tol: float,
    vector_error: float | None = None,
    thorough: bool = True,
    coarser: Eigenmodes | None = None,
) -> Eigenmodes:
    """The lowest `count` modes with the Bloch phase of k. Collective over the operator's ranks.

    Args:
        operator: The discretised medium.
        k: The wavevector.
        count: How many modes.
        tol: The relative error of ω beside which the solver's own is to be negligible.
        vector_error: The relative accuracy of the vectors, if it must be better than that needs.
        thorough: Whether to search for lost copies of repeated eigenvalues.
        coarser: The same modes on a coarser level, to start from.
    """
    _require_unknowns(operator, count)
    expansion = Expansion(operator, k)
    vector_error = vector_error or min(1e-4, 1e-2 * tol**0.5)
    guess = coarser.on_level(operator) if coarser and len(coarser.values) == count else None
    guess = guess if guess is None else guess[operator.constraints.free]
    K = expansion.K
    M = expansion.M
    approach = expansion.approach
    values, vectors = lowest_eigenpairs(
        K, M, count, operator.scale, vector_error, approach, thorough, guess
    )
    return Eigenmodes(
        expansion,
        *polish_eigenpairs(expansion, values, vectors, vector_error, tol / 30),
        vector_error,
    )


def solve_modes_near(
    operator: BlochOperator, k: Array, count: int, omega: float, tol: float, vector_error: float
) -> Eigenmodes:
    """The `count` modes whose ω is nearest `omega`, and any that they may repeat. Collective."""
    _require_unknowns(operator, count)
    # Below this, the shifted matrix would be as singular as K itself is at Γ.
    expansion = Expansion(operator, k)
    target = max(omega**2, 1e-3 * operator.scale)

    def reach(values: Array) -> float:
        """The solver goes by the distance in λ, and the upper end of the run is the farther."""
        farthest = np.sort(np.abs(np.sqrt(np.abs(values)) - omega))[count - 1]
        top = (omega + farthest) ** 2 * (1 + 8 * tol)
        return float(operator.comm.bcast(max(top - target, target - (omega - farthest) ** 2)))

    values, vectors = nearest_eigenpairs(
        expansion.K, expansion.M, count, target, vector_error, operator.is_real_at(k), reach
    )
    # A few values from beyond the reach may come too, and need not follow on from the others.
    radius = reach(values) * (1 + 1e-9)
    kept = operator.comm.bcast(np.abs(values - target) <= radius + 1e-9 * target)
    lowest = radius > target * (1 - 1e-8)
    polished = polish_eigenpairs(
        expansion, values[kept], vectors[:, kept], vector_error, tol / 30, lowest
    )
    return Eigenmodes(expansion, *polished, vector_error)


def nearest_run(values: Array, count: int, omega: float | None) -> slice:
    """Of ascending eigenvalues, the `count` whose ω is nearest `omega`, or else the lowest."""
    if omega is None:
        return slice(0, count)
    distances = np.abs(np.sqrt(values) - omega)
    first = int(np.maximum(distances[: len(values) - count + 1], distances[count - 1 :]).argmin())
    return slice(first, first + count)


def _require_unknowns(operator: BlochOperator, count: int) -> None:
    if count > operator.dofs:
        raise InputError(f"{count} bands need more unknowns than this mesh's {operator.dofs}")
