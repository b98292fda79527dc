"""A distributed matrix's entries as plain arrays, for products that PETSc does not offer."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from ..arrays import Array, adjoint, hermitian
from ..parallel import total
from .blocks import apply, diagonal, stored_copy
from .halo import Halo
from .implicit import function_of

# Springs that are worked on at once, so that their differences stay in the cache.
_CHUNK = 4000
# A row is large if its diagonal exceeds most others by this factor.
_LARGE_ROW = 1e4


@dataclass(frozen=True, eq=False)
class Entries:
    """The entries in this rank's rows of a square matrix.

    Attributes:
        matrix: The matrix.
        starts: Where each row begins among the entries, and where the last one ends.
        columns: The global column of each entry.
        values: The entries.
    """

    matrix: PETSc.Mat
    starts: Array
    columns: Array
    values: Array

    @classmethod
    def of(cls, matrix: PETSc.Mat) -> "Entries":
        """A copy of a matrix's entries."""
        if not function_of(matrix):
            return cls(matrix, *matrix.getValuesCSR())
        stored = stored_copy(matrix)
        entries = stored.getValuesCSR()
        stored.destroy()
        return cls(matrix, *entries)

    @property
    def rows(self) -> Array:
        """The local row of each entry."""
        return np.repeat(np.arange(len(self.starts) - 1, dtype=np.int32), np.diff(self.starts))

    @cached_property
    def halo(self) -> Halo:
        """What fetches the rows of a block that the entries refer to. Collective."""
        return Halo(self.matrix, self.columns)


def product_by_differences(matrix: PETSc.Mat, block: Array, components: int) -> Array:
    """The product with a nodal matrix that annihilates uniform fields. Collective.

    Its largest rows, as in a thin layer, are summed as Σ_j A_ij (u_j − u_i). The plain product
    would leave only rounding there.
    """
    images = apply(matrix, block)
    sizes = np.abs(diagonal(matrix))
    is_large = sizes > _LARGE_ROW * (np.median(sizes) if len(sizes) else 0)
    if not any(matrix.comm.tompi4py().allgather(is_large.any())):
        return images
    entries = Entries.of(matrix)
    extended = entries.halo.extend(block)
    images = images.astype(complex)
    images[is_large] = 0
    kept = np.flatnonzero(is_large[entries.rows])
    rows = entries.rows[kept]
    # The unknown at the row's own node that has the column's component.
    own = rows - rows % components + entries.columns[kept] % components
    far = entries.halo.index[kept]
    values = entries.values[kept]
    for part in np.array_split(np.arange(len(kept)), len(kept) // _CHUNK + 1):
        terms = values[part, None] * (extended[far[part]] - extended[own[part]])
        distinct, starts = np.unique(rows[part], return_index=True)
        images[distinct] += np.add.reduceat(terms, starts)
    return images


class Springs:
    """A real symmetric K whose rows sum to zero, as springs between its nodes.

    Where a stiff part moves as a whole, the plain products with K would be all rounding error.
    """

    def __init__(self, matrix: PETSc.Mat) -> None:
        from scipy.sparse import csr_array

        entries = Entries.of(matrix)
        self._comm = matrix.comm.tompi4py()
        self._halo = entries.halo
        near = entries.rows
        far = entries.halo.index
        # A spring within the rank is listed once. One to another rank has half its energy here.
        kept = np.flatnonzero(far > near)
        near = near[kept]
        far = far[kept]
        stiffness = -entries.values[kept].real
        own = far < len(entries.starts) - 1
        self._chunks = []
        for part in np.array_split(np.arange(len(kept)), len(kept) // _CHUNK + 1):
            nodes, ends = np.unique(np.column_stack([near[part], far[part]]), return_inverse=True)
            stretch = csr_array(
                (np.tile([1.0, -1.0], len(part)), ends.ravel(), 2 * np.arange(len(part) + 1)),
                (len(part), len(nodes)),
            )
            pull = stretch.multiply(stiffness[part, None]).T.tocsr()
            self._chunks.append((nodes, stretch, pull, stiffness[part] * (1 + own[part]) / 2))

    def __call__(self, block: Array, with_energies: bool = True) -> tuple[Array, Array]:
        """K·block and blockᴴK·block. Collective.

        They are summed as Σ_j K_ij (u_j − u_i) and −½ Σ_ij K_ij |u_j − u_i|².
        """
        nodal = self._halo.extend(block)
        nodal = np.ascontiguousarray(nodal if np.iscomplexobj(block) else nodal.real)
        forces = np.zeros_like(nodal)
        energies = np.zeros((block.shape[1],) * 2, dtype=nodal.dtype)
        for nodes, stretch, pull, weights in self._chunks:
            differences = stretch @ nodal[nodes].view(float)
            forces[nodes] += (pull @ differences).view(nodal.dtype)
            if with_energies:
                differences = differences.view(nodal.dtype)
                energies += adjoint(differences) @ (weights[:, None] * differences)
        return forces[: len(block)], hermitian(total(self._comm, energies))
