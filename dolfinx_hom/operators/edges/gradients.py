"""The gradients among the fields of edge elements. They have ω = 0 at every k, and are no bands."""

from functools import cached_property

import numpy as np
from petsc4py import PETSc

from ...arrays import Array
from ...solvers.blocks import apply, column_products, inner, matrix_product
from ...solvers.inverse import Inverse, SolverOptions
from ..bloch_matrix import BlochMatrix
from ..constraints import Constraints
from .potentials import Potentials


class Gradients:
    """The nodal matrices that tell a field's gradient part. Its methods are collective.

    Attributes:
        potentials: The scalars whose gradients they are.
        constraints: The Bloch conditions of the edge elements.
        mass: The nodal mass matrix, in whose inner product bands are orthogonal to gradients.
        is_real: Whether that is real.
    """

    def __init__(
        self, potentials: Potentials, constraints: Constraints, mass: PETSc.Mat, is_real: bool
    ) -> None:
        self.potentials = potentials
        self.constraints = constraints
        self.mass = mass
        self.is_real = is_real

    @cached_property
    def divergence(self) -> PETSc.Mat:
        """The matrix (εE, ∇p), from a nodal field to the charges on the potentials' nodes."""
        transposed = self.potentials.gradient.transpose(PETSc.Mat())
        divergence = matrix_product(transposed, self.mass)
        transposed.destroy()
        return divergence

    @cached_property
    def laplacian(self) -> PETSc.Mat:
        """The nodal matrix (ε∇p, ∇q)."""
        return matrix_product(self.divergence, self.potentials.gradient)

    @cached_property
    def poisson(self) -> BlochMatrix:
        """That matrix between the independent Bloch potentials."""
        return self.potentials.between_independent(self.laplacian)

    def at(self, k: Array) -> "BlochGradients":
        """The gradients at one wavevector, for the caller to close."""
        return BlochGradients(self, k)


class BlochGradients:
    """Takes the gradients out of Bloch fields, by solving Poisson's equation. Collective.

    Attributes:
        dimension: How many independent gradients there are.
    """

    def __init__(self, gradients: Gradients, k: Array) -> None:
        potentials = gradients.potentials
        constraints = gradients.constraints
        self._gradients = gradients
        self._comm = constraints.comm
        self._fields = constraints.prolongation(k)
        self._scalars = potentials.independent(k)
        self._charges = self._scalars.hermitianTranspose(PETSc.Mat())
        self.dimension: int = self._scalars.getSize()[1]
        self._poisson = None
        if self.dimension:
            matrix = gradients.poisson.at(k)
            is_symmetric = gradients.is_real and bool(constraints.lattice.is_apex(k))
            self._poisson = Inverse(matrix, SolverOptions(symmetric=is_symmetric))

        # The last gradient, which is dense, and the mass times it.
        self._longest = np.empty((len(constraints.free), 0))
        self._weighted = self._longest
        if potentials.is_open:
            longest = potentials.uniform_gradient(k)
            longest = longest - self.sparse_part(longest)
            weighted = apply(gradients.mass, longest)
            size = np.sqrt(column_products(self._comm, longest, weighted))
            self._longest = longest / size
            self._weighted = weighted / size
            self.dimension += 1

    def remove(self, block: Array) -> Array:
        """A block of unknowns, less its gradient part."""
        free = self._gradients.constraints.free
        return np.asarray(block - self.part(apply(self._fields, block))[free])

    def part(self, nodal: Array) -> Array:
        """The gradient part of a nodal block of Bloch fields."""
        along_longest = self._longest @ inner(self._comm, self._weighted, nodal)
        return np.asarray(self.sparse_part(nodal) + along_longest)

    def sparse_part(self, nodal: Array) -> Array:
        """That part, but for the one gradient that becomes a uniform field at Γ."""
        return self.of_charges(apply(self._gradients.divergence, nodal))

    def of_charges(self, charges: Array) -> Array:
        """The nodal gradients that have some charges on the potentials' nodes."""
        gradient = self._gradients.potentials.gradient
        if self._poisson is None:
            return np.zeros((gradient.getLocalSize()[0], charges.shape[1]))
        potentials = self._poisson(apply(self._charges, charges))
        return apply(gradient, apply(self._scalars, potentials))

    def close(self) -> None:
        """Free the matrices and the factors."""
        if self._poisson is not None:
            self._poisson.destroy()
        for matrix in (self._fields, self._scalars, self._charges):
            matrix.destroy()
