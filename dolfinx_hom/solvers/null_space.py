"""Projecting out a null space: a few rigid motions, or the gradients in Maxwell's equations."""

from typing import Protocol

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from .blocks import apply, inner, triple_product
from .inverse import Inverse, SolverOptions


class Removable(Protocol):
    """Eigenvectors that an eigensolver is to leave out."""

    dimension: int

    def remove(self, block: Array) -> Array:
        """The block less its part in their span. Collective."""


class FewNullVectors:
    """The span of a block N. The pencil's M, which must outlive it, need not be Hermitian."""

    def __init__(self, basis: Array, M: PETSc.Mat) -> None:
        self.dimension = basis.shape[1]
        self._comm = M.comm.tompi4py()
        self._M = M
        self._N = basis
        self._parts = basis @ np.linalg.inv(inner(self._comm, basis, apply(M, basis)))

    def remove(self, block: Array) -> Array:
        """The block less its part in the span: x − N (NᴴMN)⁻¹ NᴴM x. Collective."""
        if not self.dimension:
            return block
        return block - self._parts @ inner(self._comm, self._N, apply(self._M, block))


class NullSpace:
    """The span of the independent columns of a sparse matrix N. Its methods are collective.

    Args:
        basis: N, which it takes over.
        M: The mass matrix, in whose inner product it projects. That must outlive it.

    Attributes:
        dimension: The number of columns of N.
    """

    def __init__(self, basis: PETSc.Mat, M: PETSc.Mat) -> None:
        self.dimension: int = basis.getSize()[1]
        self._N = basis
        self._NH = basis.hermitianTranspose(PETSc.Mat())
        self._M = M
        self._gram_inverse = Inverse(triple_product(self._NH, M, basis), SolverOptions())

    def remove(self, block: Array) -> Array:
        """The block less its part in the null space: x − N (NᴴMN)⁻¹ NᴴM x."""
        overlaps = apply(self._NH, apply(self._M, block))
        return block - apply(self._N, self._gram_inverse(overlaps))

    def destroy(self) -> None:
        """Free the matrices and the factors."""
        self._gram_inverse.destroy()
        self._N.destroy()
        self._NH.destroy()
