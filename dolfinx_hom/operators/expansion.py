"""The Bloch operator about one wavevector, on its unknowns."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from math import prod
from typing import Self

import numpy as np
from petsc4py import PETSc

from ..arrays import Array, distinct_rows
from ..solvers.blocks import apply, combine, diagonal, stored_copy, triple_product
from ..solvers.implicit import BlockFunction
from ..solvers.inverse import SolverOptions
from .bloch import BlochOperator
from .coupling import Coupling, scale_fluid
from .edges.gradients import BlochGradients
from .sampler import Sampler
from .terms import monomials


class Expansion:
    """The operator about a base point k, on fields with its Bloch phase. Methods are collective.

    The constrained matrices `K` and `M` are large, so they exist only inside a `with` block. They
    are built when they are first used, and freed when the outermost block ends:

        with Expansion(operator, k) as expansion:
            solve(expansion.K, expansion.M)
        nodal = expansion.nodal(vectors)  # All that needs only P(k) still works.
    """

    def __init__(self, operator: BlochOperator, k: Array) -> None:
        self.operator = operator
        self.k = k
        self.comm = operator.comm
        self._P = operator.constraints.prolongation(k)
        self._PH = self._P.hermitianTranspose(PETSc.Mat())
        self._open_blocks = 0
        self._cleanup = ExitStack()
        self._K: PETSc.Mat | None = None
        self._M: PETSc.Mat | None = None
        self._H: PETSc.Mat | None = None
        self._null_space: BlochGradients | None = None

    def __enter__(self) -> Self:
        self._open_blocks += 1
        return self

    def __exit__(self, *_: object) -> None:
        self._open_blocks -= 1
        if not self._open_blocks:
            self._cleanup.close()
            self._K = None
            self._M = None
            self._H = None
            self._null_space = None

    @property
    def K(self) -> PETSc.Mat:
        """The constrained stiffness PᴴKP."""
        if self._K is None:
            self._K = self._new_stiffness()
        return self._K

    @property
    def M(self) -> PETSc.Mat:
        """The constrained mass PᴴMP."""
        if self._M is None:
            self._M = self._new_mass()
        return self._M

    @property
    def H(self) -> PETSc.Mat:
        """In a cell with fluids, the constrained coupling PᴴHP."""
        if self._H is None:
            self._H = self._constrain(self.coupling.matrix)
        return self._H

    @property
    def coupling(self) -> Coupling:
        """The wet surface of a cell with fluids."""
        coupling = self.operator.coupling
        assert coupling is not None
        return coupling

    @property
    def in_fluid(self) -> Array:
        """In a cell with fluids, whether each of this rank's unknowns is a fluid's."""
        return self.operator.unknowns(self.coupling.in_fluid)

    @property
    def null_space(self) -> BlochGradients | None:
        """The fields that must be kept out of the bands at this k, if there are any."""
        if self._null_space is None and (gradients := self.operator.gradients):
            assert self._open_blocks, "the null space exists only inside a `with` block"
            self._null_space = gradients.at(self.k)
            self._cleanup.callback(self._null_space.close)
        return self._null_space

    @property
    def points(self) -> Array:
        """The positions of this rank's unknowns, along the lattice's axes."""
        return self.operator.unknowns(self.operator.points)

    @property
    def solver_options(self) -> SolverOptions:
        """How solvers should invert this expansion's matrices."""
        operator = self.operator
        if operator.iterative:
            gauge = np.exp(1j * self.points @ operator.lattice.fold(self.k))
            return SolverOptions(gauge, operator.coarsening)
        return SolverOptions(symmetric=operator.is_real_at(self.k))

    def nodal(self, block: Array) -> Array:
        """The nodal values P·block."""
        return apply(self._P, block)

    def nodal_rates(self, block: Array) -> list[Array]:
        """How the nodal values of a block change with k: (∂P/∂k_j)·block for each axis j."""
        return self.operator.constraints.rates(self.k, block)

    def with_pressure(self, block: Array, values: Array | float) -> Array:
        """Fields of some λ as users see them, with a fluid's pressure in place of its ψ."""
        operator = self.operator
        if operator.coupling is None:
            return block
        # A pressure at rest has no size of its own.
        omega = np.sqrt(np.where(np.asarray(values) > 0, values, operator.scale))
        return scale_fluid(block, self.in_fluid, omega * operator.coupling.impedance)

    def restrict(self, nodal: Array) -> Array:
        """The loads Pᴴ·nodal on the unknowns."""
        return apply(self._PH, nodal)

    def act(self, matrix: PETSc.Mat, block: Array) -> Array:
        """PᴴAP·block, for a nodal matrix A."""
        return self.restrict(apply(matrix, self.nodal(block)))

    def rough_diagonal(self, matrix: PETSc.Mat) -> Array:
        """The diagonal of PᴴAP, without the entries of A that join two copies of an unknown."""
        return self.operator.constraints.constrained_diagonal(diagonal(matrix))

    def sum(self, terms: Sequence[tuple[complex, PETSc.Mat]]) -> PETSc.Mat:
        """A new matrix Pᴴ(Σ c A)P from nodal matrices A, for the caller to destroy."""
        nodal = combine(terms)
        matrix = triple_product(self._PH, nodal, self._P)
        nodal.destroy()
        return matrix

    def shifted(self, q: Array) -> PETSc.Mat:
        """A new matrix PᴴA(q)P, for the caller to destroy."""
        operator = self.operator
        terms = [(1 + 0j, operator.stiffness)]
        for term in operator.terms(operator.order):
            terms.append((complex(monomials(term.powers, q)), term.matrix))
        return self.sum(terms)

    def plane_wave_load(self) -> Array:
        """The loads of the source exp(ik·x), one column per component."""
        components = np.eye(self.operator.components)

        def wave(x: Array) -> Array:
            return np.asarray(np.exp(1j * x[:, : len(self.k)] @ self.k)[:, None, None] * components)

        return self.restrict(self.operator.loads(wave))

    def sample(self, block: Array, points: Array) -> Array:
        """Bloch fields (unknowns, ...) at points (..., d) anywhere in the crystal, NaN in voids.

        A vector field's component stands between the points' indices and the fields'.
        """
        indices = block.shape[1:]
        nodal = self.nodal(block.reshape(len(block), prod(indices)))
        values = self.sample_nodal(nodal, points, self.operator.sampler)
        return values.reshape(values.shape[:-1] + indices)

    def sample_nodal(
        self, nodal: Array, points: Array, sampler_at: Callable[[Array], Sampler]
    ) -> Array:
        """As `sample`, for a nodal block of any space, and what makes that space's samplers."""
        operator = self.operator
        lattice = operator.lattice
        # The points of a map repeat from cell to cell, so each place is located once.
        flat = points.reshape(-1, points.shape[-1])
        cells = np.floor(lattice.fractions(flat[:, : len(self.k)]) + 1e-11) @ lattice.vectors
        places = flat - np.pad(cells, [(0, 0), (0, operator.dimension - len(self.k))])
        first, which = distinct_rows(np.round(places / lattice.length, 12) + 0.0)
        with sampler_at(places[first]) as sampler:
            in_cell = sampler.bloch_values(nodal, self.k)[which]
        values = (in_cell.T * np.exp(1j * cells @ self.k)).T
        return values.reshape((*points.shape[:-1], *operator.value_shape, nodal.shape[1]))

    def _new_stiffness(self) -> PETSc.Mat:
        return self._constrain(self.operator.stiffness)

    def _new_mass(self) -> PETSc.Mat:
        return self._constrain(self.operator.mass)

    def _constrain(self, matrix: PETSc.Mat) -> PETSc.Mat:
        assert self._open_blocks, "K and M exist only inside a `with` block"
        if self.operator.iterative:
            # Multigrid has a copy of its own, and all else needs only products.
            factors = self._PH, matrix, self._P
            function = BlockFunction(partial(_product, *factors), partial(_assembled, *factors))
            function.diagonal = self.rough_diagonal(matrix)
            columns = self._P.getSizes()[1]
            constrained = function.as_matrix((columns, columns), self.comm)
        else:
            constrained = triple_product(self._PH, matrix, self._P)
        self._cleanup.callback(constrained.destroy)
        return constrained


def _product(PH: PETSc.Mat, matrix: PETSc.Mat, P: PETSc.Mat, block: Array) -> Array:
    return apply(PH, apply(matrix, apply(P, block)))


def _assembled(PH: PETSc.Mat, matrix: PETSc.Mat, P: PETSc.Mat) -> PETSc.Mat:
    stored = stored_copy(matrix)
    product = triple_product(PH, stored, P)
    stored.destroy()
    return product
