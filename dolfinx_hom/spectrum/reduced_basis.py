"""A basis of periodic fields that represents the low bands across the zone."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from ..arrays import Array, adjoint, hermitian
from ..homogenization.ritz_pencil import RitzPencil
from ..operators.bloch import Expansion
from ..parallel import from_root, share_out
from ..solvers.blocks import apply, combine, inner, orthonormalize
from ..solvers.inverse import Inverse


@dataclass(frozen=True, eq=False)
class ReducedModel:
    """A pencil, and what it takes to measure the residuals of its eigenpairs.

    The residual of a Ritz pair (θ, Vy) is r = Σ_t c_t A_t V y − θ M V y. Its size in the norm of
    B = (K + σM)⁻¹ bounds the error of θ, up to a modest factor, and costs nothing that grows with
    the mesh.

    Attributes:
        pencil: The projected operator.
        gram: The B-products of the images (K + σM)V, A_1 V, ..., MV, as (images, n, images, n).
        shift: σ.
    """

    pencil: RitzPencil
    gram: Array
    shift: float

    def residuals(self, q: Array, values: Array, vectors: Array) -> Array:
        """Each residual as a combination of the images, (images · n, points · count)."""
        weights = np.repeat(self.pencil.coefficients(q).T[..., None], values.shape[1], axis=2)
        weights = np.concatenate([weights, -(values + self.shift)[None]])
        return (weights[:, None] * vectors.transpose(1, 0, 2)).reshape(-1, values.size)

    def products(self, residuals: Array) -> Array:
        """The Gram matrix times `residuals`."""
        return self.gram.reshape(len(residuals), -1) @ residuals

    def errors(self, q: Array, values: Array, vectors: Array) -> Array:
        """The relative error of each ω, as its residual measures it, (points, count)."""
        residuals = self.residuals(q, values, vectors)
        squares = (residuals.conj() * self.products(residuals)).sum(axis=0).real
        rounding = 1e-15 * np.einsum("titi->ti", self.gram).real.ravel() @ np.abs(residuals) ** 2
        squares = np.maximum(squares - rounding, 0).reshape(values.shape)
        return squares / (2 * np.maximum(values, 1e-7 * self.shift))

    def restrict(self, basis: Array) -> "ReducedModel":
        """The model on orthonormal combinations of the basis."""
        gram = (adjoint(basis) @ (self.gram @ basis).transpose(0, 2, 1, 3)).transpose(0, 2, 1, 3)
        return ReducedModel(self.pencil.restrict(basis), np.ascontiguousarray(gram), self.shift)


class ReducedBasis:
    """The vectors behind a `ReducedModel`, which can grow. Its methods are collective.

    Args:
        expansion: The operator about Γ, so that fields at every k are periodic.
        shift: σ, of the size of the eigenvalues of interest.
        kpoint_comm: Ranks that each hold the whole operator, and can share out solves.
    """

    def __init__(self, expansion: Expansion, shift: float, kpoint_comm: MPI.Comm) -> None:
        self._expansion, self._kpoint_comm = expansion, kpoint_comm
        operator = expansion.operator
        self._terms = operator.terms(operator.order)
        self._inverse = Inverse(
            combine([(1, expansion.K), (shift, expansion.M)]), expansion.approach
        )
        self._vectors = np.empty((len(expansion.points), 0), dtype=complex)
        self._images: list[Array] = []  # One (rows, images, vectors) array per addition.
        count = len(self._terms) + 1
        pencil = RitzPencil(np.empty((count, 0, 0)), [term.powers for term in self._terms])
        self.model = ReducedModel(pencil, np.empty((count + 1, 0, count + 1, 0)), shift)

    @property
    def size(self) -> int:
        """The number of vectors."""
        return self._vectors.shape[1]

    def add(self, block: Array) -> None:
        """Add the span of a block."""
        expansion, comm, model = self._expansion, self._expansion.comm, self.model
        # Ranks on unlike processors could otherwise choose unlike vectors for the same span.
        new = from_root(
            self._kpoint_comm, lambda: orthonormalize(comm, expansion.M, block, self._vectors)
        )
        if not new.shape[1]:
            return
        old, count = self.size, len(model.gram)
        self._vectors = np.hstack([self._vectors, new])
        images = [apply(expansion.K, new), *(expansion.act(t.matrix, new) for t in self._terms)]
        matrices = np.pad(model.pencil.matrices.astype(complex), [(0, 0), *[(0, new.shape[1])] * 2])
        for matrix, image in zip(matrices, images, strict=True):
            matrix[:, old:] = inner(comm, self._vectors, image)
        # Terms of odd degree in iq are skew.
        signs = np.array([1, *((-1) ** sum(term.powers[0]) for term in self._terms)])
        matrices[:, old:, :old] = signs[:, None, None] * adjoint(matrices[:, :old, old:])

        images.append(apply(expansion.M, new))
        images[0] += model.shift * images[-1]
        stacked = np.hstack(images)
        if expansion.approach.exact:
            solved = np.hstack([new, self._solve(stacked[:, new.shape[1] :])])
        else:
            solved = self._solve(stacked)
        self._images.append(stacked)
        gram = np.pad(model.gram.astype(complex), [(0, 0), (0, new.shape[1])] * 2)
        blocks = [
            inner(comm, past, solved).reshape(count, -1, count, new.shape[1])
            for past in self._images
        ]
        gram[..., old:] = np.concatenate(blocks, axis=1)
        gram[:, old:, :, :old] = gram[:, :old, :, old:].conj().transpose(2, 3, 0, 1)
        self.model = ReducedModel(RitzPencil(matrices, model.pencil.powers), gram, model.shift)

    def correct(self, residuals: Array, most: int) -> None:
        """Add up to `most` vectors B r, along which `residuals` are of size one or more."""
        sizes, mixing = np.linalg.eigh(
            hermitian(adjoint(residuals) @ self.model.products(residuals))
        )
        wanted = np.clip((sizes > 0.5).sum(), 1, most)
        weights = (residuals @ mixing[:, -wanted:]).reshape(len(self.model.gram), self.size, -1)
        ends = np.cumsum([images.shape[1] // len(weights) for images in self._images])
        parts = np.split(weights, ends[:-1], axis=1)
        loads = sum(
            images @ part.reshape(-1, wanted)
            for images, part in zip(self._images, parts, strict=True)
        )
        self.add(self._solve(from_root(self._kpoint_comm, lambda: np.asarray(loads))))

    def _solve(self, loads: Array) -> Array:
        if self._kpoint_comm.size == 1:
            return self._inverse(loads)
        shares = np.array_split(loads, self._kpoint_comm.size, axis=1)
        return np.hstack(share_out(self._kpoint_comm, self._inverse, shares))

    def close(self) -> None:
        """Free the factorization."""
        self._inverse.destroy()
        self._expansion.release()
