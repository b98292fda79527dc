"""Bloch eigenpairs at one wavevector, by a full solve."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Array, adjoint
from ...errors import InputError
from ...operators.bloch import BlochOperator
from ...operators.expansion import Expansion
from ...solvers.blocks import apply, inner
from ...solvers.eigen import lowest_eigenpairs, nearest_eigenpairs
from .coupled_modes import lowest_coupled_pairs, nearest_coupled_pairs
from .rounding import SUM_ERROR, energy_noise, polish_eigenpairs

# For single precision, terms that cancel in a mode's energy may be this many times the highest λ.
_WELL_CONDITIONED = 3000
# Rounding is removed where it exceeds this share of the tolerance.
_ROUNDING_SHARE = 1 / 30
# Refinement lowers every λ. Quadrature and geometry may raise one by this share, and rounding by
# this multiple of the coarser level's.
_RISE = 1e-7
_NOISE_MULTIPLE = 10


@dataclass(frozen=True, eq=False)
class Eigenmodes:
    """Successive eigenpairs at one k.

    Attributes:
        expansion: The operator about that k.
        values: The eigenvalues λ = ω², ascending.
        vectors: Their M-orthonormal vectors, as a block of unknowns.
        rounding: The relative error that rounding and the eigensolver left in each ω.
        noise: The rounding error that each λ would have from the plain product with K.
        vector_error: The relative accuracy of the vectors.
    """

    expansion: Expansion
    values: Array
    vectors: Array
    rounding: Array
    noise: Array
    vector_error: float

    @property
    def fields(self) -> Array:
        """The modes as a nodal block. Collective."""
        return self.expansion.nodal(self.vectors)

    @cached_property
    def couplings(self) -> Array:
        """The Hermitian matrices ∂A/∂q_j between the modes, (d, modes, modes). Collective."""
        operator = self.expansion.operator
        fields = self.fields
        images = (apply(term.matrix, fields) for term in operator.terms(1))
        return np.array([1j * inner(operator.comm, fields, image) for image in images])

    def wall_fluxes(self) -> Array:
        """The matrices ∂A/∂q_j between the modes, from the flux through the walls. Collective.

        It needs no further matrix, and gives the discrete bands' own slopes. Between distinct
        eigenvalues it differs from `couplings` by a multiple of their distance.
        """
        operator = self.expansion.operator
        fields = self.fields
        forces = apply(operator.stiffness, fields) - operator.inertia(fields, self.values)
        rates = self.expansion.nodal_rates(self.vectors)
        work = np.array([inner(operator.comm, rate, forces) for rate in rates])
        return np.asarray(work + adjoint(work))

    def interpolated_to(self, finer: BlochOperator) -> Array | None:
        """The modes' nodal fields on a finer operator, if that holds them. Collective."""
        return finer.interpolate(self.expansion.operator, self.fields)

    @cached_property
    def suit_single_precision(self) -> bool:
        """Whether such factors pay, as in 3D, and still gain three digits a step. Collective."""
        operator = self.expansion.operator
        if operator.dimension < 3:
            return False
        largest_term = self.noise.max() / SUM_ERROR
        return bool(operator.comm.bcast(largest_term < _WELL_CONDITIONED * self.values[-1]))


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
        coarser: The same modes on a coarser operator, which were found thoroughly. An iterative
            solver starts from them, and a lost copy would show against them.
    """
    _require_unknowns(operator, count)
    vector_error = vector_error or min(1e-4, 1e-2 * tol**0.5)
    if coarser and len(coarser.values) != count:
        coarser = None
    guess = None
    if operator.iterative and coarser:
        fields = coarser.interpolated_to(operator)
        guess = None if fields is None else operator.unknowns(fields)

    with Expansion(operator, k) as expansion:

        def solve(thorough: bool) -> tuple[Array, Array]:
            if operator.coupling:
                return lowest_coupled_pairs(expansion, count, vector_error, thorough)
            return lowest_eigenpairs(
                expansion.K,
                expansion.M,
                count,
                operator.scale,
                vector_error,
                expansion.solver_options,
                thorough,
                guess,
                expansion.null_space,
            )

        values, vectors = solve(thorough=thorough and coarser is None)
        if thorough and coarser and not operator.iterative and _have_risen(values, coarser):
            values, vectors = solve(thorough=True)
        return _polished(expansion, values, vectors, vector_error, tol, are_lowest=True)


def solve_modes_near(
    operator: BlochOperator, k: Array, count: int, omega: float, tol: float, vector_error: float
) -> Eigenmodes:
    """The `count` modes whose ω is nearest `omega`, and any that they may repeat. Collective."""
    _require_unknowns(operator, count)
    # Below this, the shifted matrix would be as singular as K itself is at Γ.
    target = max(omega**2, 1e-3 * operator.scale)

    def reach(values: Array) -> float:
        """The distance in λ from the target that covers the `count` nearest in ω."""
        farthest = np.sort(np.abs(np.sqrt(np.abs(values)) - omega))[count - 1]
        above = (omega + farthest) ** 2 * (1 + 8 * tol) - target
        below = target - (omega - farthest) ** 2
        return float(operator.comm.bcast(max(above, below)))

    with Expansion(operator, k) as expansion:
        if operator.coupling:
            values, vectors = nearest_coupled_pairs(expansion, count, target, vector_error, reach)
        else:
            values, vectors = nearest_eigenpairs(
                expansion.K,
                expansion.M,
                count,
                target,
                vector_error,
                operator.is_real_at(k),
                reach,
                expansion.null_space,
            )
        # A few values from beyond the reach may come too, and need not follow on from the others.
        radius = reach(values) * (1 + 1e-9)
        kept = operator.comm.bcast(np.abs(values - target) <= radius + 1e-9 * target)
        are_lowest = radius > target * (1 - 1e-8)
        return _polished(expansion, values[kept], vectors[:, kept], vector_error, tol, are_lowest)


def nearest_run(values: Array, count: int, omega: float | None) -> slice:
    """Of ascending eigenvalues, the `count` whose ω is nearest `omega`, or else the lowest."""
    if omega is None:
        return slice(0, count)
    distances = np.abs(np.sqrt(values) - omega)
    # The farthest alone would not tell two runs apart that both begin with a zero.
    first = int(np.convolve(distances, np.ones(count), "valid").argmin())
    return slice(first, first + count)


def _have_risen(values: Array, coarser: Eigenmodes) -> bool:
    """Whether an eigenvalue lies above the coarser one, as all do past a lost copy. Collective."""
    highest = coarser.values * (1 + _RISE) + _NOISE_MULTIPLE * coarser.noise
    return bool(coarser.expansion.comm.bcast((values > highest).any()))


def _polished(
    expansion: Expansion,
    values: Array,
    vectors: Array,
    vector_error: float,
    tol: float,
    are_lowest: bool,
) -> Eigenmodes:
    values, vectors, rounding = polish_eigenpairs(
        expansion, values, vectors, vector_error, _ROUNDING_SHARE * tol, are_lowest
    )
    noise = energy_noise(expansion, vectors)
    return Eigenmodes(expansion, values, vectors, rounding, noise, vector_error)


def _require_unknowns(operator: BlochOperator, count: int) -> None:
    if count > operator.dofs:
        raise InputError(f"{count} bands need more unknowns than this mesh's {operator.dofs}")
