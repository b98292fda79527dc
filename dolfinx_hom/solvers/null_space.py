"""Projecting out a null space: a few rigid motions, or the gradients in Maxwell's equations."""

from typing import Protocol

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from .blocks import apply, inner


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
