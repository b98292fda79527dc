"""Blocks of distributed vectors, held as numpy arrays (local rows, vectors)."""

from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ..arrays import Array, adjoint, hermitian
from ..parallel import total


def through_dense(
    act: Callable[[PETSc.Mat, PETSc.Mat], Any], matrix: PETSc.Mat, block: Array
) -> Array:
    """Call `act(block, result)` on dense PETSc views, with the layout of `matrix @ block`."""
    rows, columns = matrix.getSizes()
    count = block.shape[1]
    result = np.zeros((rows[0], count), dtype=complex, order="F")
    if count:
        views = [
            PETSc.Mat().createDense((sizes, (None, count)), array=data, comm=matrix.comm)
            for sizes, data in ((columns, np.asfortranarray(block, complex)), (rows, result))
        ]
        act(*views)
        for view in views:
            view.destroy()
    return result


def apply(matrix: PETSc.Mat, block: Array) -> Array:
    """The product of a sparse matrix and a block. Collective."""
    return through_dense(matrix.matMult, matrix, block)


def inner(comm: MPI.Comm, left: Array, right: Array) -> Array:
    """The matrix leftᴴ right. Collective."""
    # Conjugating copies, so it goes to the narrower block. Widths agree on all ranks.
    if left.shape[1] <= right.shape[1]:
        return total(comm, adjoint(left) @ right)
    return adjoint(total(comm, adjoint(right) @ left))


def column_products(comm: MPI.Comm, left: Array, right: Array) -> Array:
    """The real part of the diagonal of leftᴴ right. Collective."""
    return total(comm, np.vecdot(left.T, right.T).real)


def whitening(gram: Array, drop: float = 1e-13) -> Array:
    """A matrix W with Wᴴ gram W = I, leaving out directions that are lost to rounding."""
    lengths = np.sqrt(np.abs(np.diag(gram)))
    scaling = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)
    values, vectors = np.linalg.eigh(hermitian(gram) * np.outer(scaling, scaling))
    keep = values > drop * values.max(initial=0)
    return scaling[:, None] * vectors[:, keep] / np.sqrt(values[keep])


def orthonormalize(
    comm: MPI.Comm, mass: PETSc.Mat, block: Array, against: Array | None = None
) -> Array:
    """An M-orthonormal basis of what `block` adds to the M-orthonormal `against`. Collective."""
    for _ in range(2):  # The second pass removes what rounding left in the first.
        weighted = apply(mass, block)
        if against is not None:
            overlaps = inner(comm, against, weighted)
            block = block - against @ overlaps
            gram = inner(comm, block, apply(mass, block))
            new = np.diag(gram).real > 1e-20 * (np.abs(overlaps) ** 2).sum(axis=0)
            block, gram = block[:, new], gram[np.ix_(new, new)]
        else:
            gram = inner(comm, block, weighted)
        block = block @ whitening(gram)
    return block


def combine(terms: list[tuple[complex, PETSc.Mat]]) -> PETSc.Mat:
    """A new matrix Σ c A, from (c, A) pairs. Collective."""
    (first, matrix), *rest = terms
    result = matrix.copy()
    result.scale(first)
    for coefficient, matrix in rest:
        result.axpy(coefficient, matrix, PETSc.Mat.Structure.UNKNOWN)
    return result


def diagonal(matrix: PETSc.Mat) -> Array:
    """The local part of a matrix's diagonal, as real numbers."""
    vector = matrix.getDiagonal()
    values = vector.array_r.real.copy()
    vector.destroy()
    return values


def sparse_rows(comm: MPI.Comm, width: int, columns: Array, values: Array) -> PETSc.Mat:
    """A matrix from its local rows, each with as many slots. A column of −1 is an empty slot.

    `width` is this rank's share of the columns. Collective.
    """
    order = np.argsort(columns, axis=1)
    columns, values = (np.take_along_axis(a, order, axis=1) for a in (columns, values))
    used = columns >= 0
    starts = np.concatenate([[0], np.cumsum(used.sum(axis=1))]).astype(PETSc.IntType)
    csr = (starts, columns[used].astype(PETSc.IntType), values[used].astype(complex))
    matrix = PETSc.Mat().createAIJ(((len(columns), None), (width, None)), csr=csr, comm=comm)
    matrix.assemble()
    return matrix


def triple_product(left: PETSc.Mat, middle: PETSc.Mat, right: PETSc.Mat) -> PETSc.Mat:
    """A new matrix, without the work space that PETSc keeps attached to a product. Collective."""
    product = left.matMatMult(middle, right)
    result = product.copy()
    product.destroy()
    return result
