"""Blocks of distributed vectors, held as numpy arrays (local rows, vectors)."""

from collections.abc import Callable, Sequence
from typing import Any, Literal

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ..arrays import Array, adjoint, hermitian
from ..parallel import first_of, total
from .halo import Halo
from .implicit import function_of

# Up to this many columns, one product per column is quicker than wrapping them in a matrix.
_FEW_COLUMNS = 3
# Above these entries, a real copy of a matrix is kept only while it multiplies a wide block.
_KEPT_ENTRIES = 10_000_000
_WIDE_BLOCK = 6
_MOST_ENTRIES = 15_000_000
_CACHED_ENTRIES = 20_000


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
            for sizes, data in ((columns, laid_out(block, "F", complex)), (rows, result))
        ]
        act(*views)
        for view in views:
            view.destroy()
    return result


def laid_out(block: Array, order: Literal["C", "F"], dtype: type) -> Array:
    """The block by rows ("C") or by columns ("F"), copied in slices that fit a cache."""
    if block.size < _CACHED_ENTRIES or (block.flags[order] and block.dtype == dtype):
        return np.asarray(block, dtype, order)
    copy: Array = np.empty(block.shape, dtype, order)
    step = _CACHED_ENTRIES // block.shape[1] + 1
    for start in range(0, len(block), step):
        copy[start : start + step] = block[start : start + step]
    return copy


def apply(matrix: PETSc.Mat, block: Array) -> Array:
    """The product of a sparse matrix and a block. Collective."""
    if implicit := function_of(matrix):
        return implicit.function(block)
    if copy := _as_scipy(matrix, block.shape[1]):
        rows, halo = copy
        return _by_rows(rows, halo.extend(block))
    if block.shape[1] > _FEW_COLUMNS:
        return through_dense(matrix.matMult, matrix, block)
    result = np.empty((matrix.getLocalSize()[0], block.shape[1]), complex, "F")
    x, y = matrix.createVecs()
    for index, column in enumerate(block.T):
        x.array_w[:] = column
        matrix.mult(x, y)
        result[:, index] = y.array_r
    x.destroy()
    y.destroy()
    return result


def _as_scipy(matrix: PETSc.Mat, width: int) -> tuple[Any, Halo] | None:
    """This rank's rows, real where they can be. None if a copy takes too much memory."""
    state, copy = matrix.getAttr("rows") or (None, None)
    if state == matrix.stateGet():
        return copy
    entries = _count_entries(matrix)
    if entries > (_MOST_ENTRIES if width >= _WIDE_BLOCK else _KEPT_ENTRIES):
        return None
    from scipy.sparse import csr_array

    starts, columns, values = matrix.getValuesCSR()
    values = values if values.imag.any() else values.real.copy()
    halo = Halo(matrix, columns)
    copy = csr_array((values, halo.index, starts), (len(starts) - 1, halo.size)), halo
    if entries <= _KEPT_ENTRIES:
        matrix.setAttr("rows", (matrix.stateGet(), copy))
    return copy


def _by_rows(rows: Any, block: Array) -> Array:
    """The product row by row, in real arithmetic where it can be: several times PETSc's speed."""
    if np.isrealobj(rows) and np.iscomplexobj(block):
        return np.asarray((rows @ laid_out(block, "C", complex).view(float)).view(complex))
    return np.asarray(rows @ laid_out(block, "C", float if np.isrealobj(rows) else complex))


def inner(comm: MPI.Comm, left: Array, right: Array) -> Array:
    """The matrix leftᴴ right. Collective."""
    if np.isrealobj(left) and np.iscomplexobj(right) and right.flags.c_contiguous and right.size:
        part = (left.T @ right.view(float)).view(complex)
    elif left.shape[1] <= right.shape[1]:  # Conjugating copies, so it goes to the narrower block.
        part = adjoint(left) @ right
    else:
        part = adjoint(adjoint(right) @ left)
    return total(comm, part)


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
    comm: MPI.Comm, mass: PETSc.Mat | None, block: Array, against: Array | None = None
) -> Array:
    """An M-orthonormal basis of what `block` adds to the M-orthonormal `against`. Collective.

    Without a mass matrix, M is the identity.
    """

    def weigh(vectors: Array) -> Array:
        return vectors if mass is None else apply(mass, vectors)

    for _ in range(2):  # The second pass removes what rounding left in the first.
        weighted = weigh(block)
        if against is not None:
            overlaps = inner(comm, against, weighted)
            block = block - against @ overlaps
            gram = inner(comm, block, weigh(block))
            new = np.diag(gram).real > 1e-20 * (np.abs(overlaps) ** 2).sum(axis=0)
            block = block[:, new]
            gram = gram[np.ix_(new, new)]
        else:
            gram = inner(comm, block, weighted)
        block = block @ whitening(gram)
    return block


def combine(terms: Sequence[tuple[complex, PETSc.Mat]]) -> PETSc.Mat:
    """A new matrix Σ c A, from (c, A) pairs. Collective."""
    (first, matrix), *rest = terms
    result = stored_copy(matrix)
    result.scale(first)
    for coefficient, matrix in rest:
        stored = stored_copy(matrix) if function_of(matrix) else matrix
        result.axpy(coefficient, stored, _likely_structure(result, stored))
        if stored is not matrix:
            stored.destroy()
    return result


def _likely_structure(result: PETSc.Mat, term: PETSc.Mat) -> int:
    """How a term's pattern lies in that of a sum. A solid's mass has a part of its stiffness's."""
    if _count_entries(term) >= _count_entries(result):
        return int(PETSc.Mat.Structure.UNKNOWN)
    # If the guess is wrong, the sum grows as it must.
    result.setOption(PETSc.Mat.Option.NEW_NONZERO_LOCATION_ERR, False)
    result.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    return int(PETSc.Mat.Structure.SUBSET)


def _count_entries(matrix: PETSc.Mat) -> float:
    return float(matrix.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"])


def stored_copy(matrix: PETSc.Mat) -> PETSc.Mat:
    """A new sparse matrix, also of one that is only a function. Collective."""
    implicit = function_of(matrix)
    return implicit.assemble() if implicit and implicit.assemble else matrix.copy()


def diagonal(matrix: PETSc.Mat) -> Array:
    """The local part of a matrix's diagonal, as real numbers."""
    if (implicit := function_of(matrix)) and implicit.diagonal is not None:
        return implicit.diagonal
    vector = matrix.getDiagonal()
    values = vector.array_r.real.copy()
    vector.destroy()
    return values


def scale_both_sides(matrix: PETSc.Mat, rows: Array, columns: Array | None) -> None:
    """Multiply a matrix's rows by some factors, and its columns by others if any. Collective."""
    right, left = matrix.createVecs()
    left.array[:] = rows
    right.array[:] = 1 if columns is None else columns
    matrix.diagonalScale(left, right)
    left.destroy()
    right.destroy()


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


def from_rows(comm: MPI.Comm, rows: Any) -> PETSc.Mat:
    """A new matrix that has one of SciPy's on each rank along its diagonal. Collective."""
    height, width = rows.shape
    columns = first_of(comm, width) + rows.indices
    csr = (rows.indptr.astype(PETSc.IntType), columns.astype(PETSc.IntType), rows.data + 0j)
    matrix = PETSc.Mat().createAIJ(((height, None), (width, None)), csr=csr, comm=comm)
    matrix.assemble()
    return matrix


def for_each_component(matrix: PETSc.Mat, components: Array) -> PETSc.Mat:
    """A new matrix that acts as this one does on each component in a mask. Collective."""
    from scipy.sparse import csr_array, kron

    count = len(components)
    starts, columns, values = matrix.getValuesCSR()
    height, width = matrix.getLocalSize()
    own = csr_array((values, columns, starts), (height, matrix.getSize()[1]))
    rows = kron(own, csr_array(np.diag(1.0 * components)), format="coo").tocsr()
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    sizes = (count * height, None), (count * width, None)
    result = PETSc.Mat().createAIJ(sizes, csr=csr, comm=matrix.comm)
    result.assemble()
    return result


def matrix_product(left: PETSc.Mat, right: PETSc.Mat) -> PETSc.Mat:
    """A new matrix, without the work space that PETSc keeps attached to a product. Collective."""
    product = left.matMult(right)
    result = product.copy()
    product.destroy()
    return result


def triple_product(left: PETSc.Mat, middle: PETSc.Mat, right: PETSc.Mat) -> PETSc.Mat:
    """A new matrix, the product of three. Collective."""
    half = left.matMult(middle)
    result = matrix_product(half, right)
    half.destroy()
    return result
