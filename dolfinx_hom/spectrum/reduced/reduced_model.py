"""The Bloch eigenproblem on a reduced basis: small dense matrices, exactly periodic in k."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from ...arrays import Array, adjoint, hermitian, mix
from ...geometry.lattices.lattice import Lattice
from ...operators.rigid_modes import RigidModes
from ..eigensolves.rounding import SUM_ERROR, relative_errors
from ..points.band_table import BandTable
from ..points.observables import Observable

# The matrix entries that one batch of wavevectors may hold.
_BATCH_ENTRIES = 500_000


class ReducedPairs(NamedTuple):
    """Eigenpairs of a reduced model at some wavevectors.

    Attributes:
        values: The eigenvalues, ascending, (points, count).
        vectors: Their M-orthonormal coefficients on the basis, (points, size, count).
        rounding: The rounding error of each eigenvalue.
    """

    values: Array
    vectors: Array
    rounding: Array


# Gives observables by name, each (points, modes, ...), from wavevectors and their eigenpairs.
type FromFields = Callable[[Array, ReducedPairs], dict[str, Array]]


@dataclass(frozen=True, eq=False)
class ReducedModel:
    """K(k) y = λ M(k) y, where each matrix is A_Γ + Σ_t [(cos k·t − 1) C_t + i sin(k·t) S_t].

    Written so, long waves lose nothing to cancellation. No method is collective.

    Attributes:
        lattice: The cell's lattice.
        rigid_modes: Where eigenvalues vanish.
        translations: The t, (pairs, d).
        matrices: A_Γ, the C_t and the S_t, of K and of M, (1 + 2 pairs, 2, size, size).
        shift: A σ of the size of the eigenvalues, which makes K + σM positive definite.
        observables: What is read off the modes, each with its forms laid out as `matrices` are.
        in_fluid: In a cell with fluids, whether each vector is a fluid's and not a solid's.
    """

    lattice: Lattice
    rigid_modes: RigidModes
    translations: Array
    matrices: Array
    shift: float
    observables: tuple[tuple[Observable, Array], ...] = ()
    in_fluid: Array | None = None

    @property
    def size(self) -> int:
        """The number of basis vectors."""
        return self.matrices.shape[-1]

    @property
    def energy_at_origin(self) -> Array:
        """The matrix K + σM at Γ."""
        K, M = self.matrices[0, :2]
        return np.asarray(K + self.shift * M)

    def at(self, k: Array) -> Array:
        """K and M at wavevectors (points, d), which may be complex, as (2, points, size, size)."""
        return self._evaluate(self.matrices[:, :2], k).swapaxes(0, 1)

    def gradient(self, k: Array) -> Array:
        """The derivatives of K and M by k, as (2, points, d, size, size)."""
        angles = (k @ self.translations.T)[:, None]
        steps = self.translations.T
        even = np.pad(-np.sin(angles) * steps, [(0, 0), (0, 0), (1, 0)])
        odd = np.cos(angles) * steps
        return np.moveaxis(_sum(self.matrices, even, odd), 2, 0)

    def eigenpairs(self, k: Array, count: int) -> ReducedPairs:
        """The `count` lowest eigenpairs at wavevectors (points, d)."""
        batches = [self._eigenpairs(batch, count) for batch in self._batches(k)]
        return ReducedPairs(*map(np.concatenate, zip(*batches, strict=True)))

    def bands(
        self, k: Array, count: int, split: float, from_fields: FromFields | None = None
    ) -> BandTable:
        """The lowest bands, and the next one if there is any, which shows if the top one repeats.

        Args:
            k: The wavevectors, (points, d).
            count: How many bands are wanted.
            split: Frequencies within this share of each other count as one.
            from_fields: What gives further observables, which need the modes at full size.
        """
        pairs = self.eigenpairs(k, min(count + 1, self.size))
        values, vectors, rounding = pairs
        couplings = []
        observed: dict[str, list[Array]] = {each.name: [] for each, _ in self.observables}
        for rows in self._batches(np.arange(len(k))):
            modes = vectors[rows, None]
            forces = self._force_rates(k[rows], vectors[rows], values[rows])
            couplings.append(hermitian(adjoint(modes) @ forces))
            for observable, forms in self.observables:
                products = hermitian(adjoint(modes) @ (self._evaluate(forms, k[rows]) @ modes))
                found = observable.evaluate(k[rows], values[rows], products)
                observed[observable.name].append(found)
        columns = {name: np.concatenate(parts) for name, parts in observed.items()}
        return BandTable.from_modes(
            values=values,
            couplings=np.concatenate(couplings),
            bounds=relative_errors(values, rounding, self.rigid_modes.count(k)),
            split=split,
            lattice=self.lattice,
            observed=columns | (from_fields(k, pairs) if from_fields else {}),
        )

    def restrict(self, mixing: Array) -> "ReducedModel":
        """The model on some combinations of the basis, which are given as columns."""

        def project(matrices: Array) -> Array:
            rows = matrices.reshape(-1, self.size)
            halfway = mix(rows, mixing) if np.iscomplexobj(mixing) else rows @ mixing
            return np.asarray(adjoint(mixing) @ halfway.reshape(*matrices.shape[:-1], -1))

        observables = tuple((observable, project(forms)) for observable, forms in self.observables)
        return replace(self, matrices=project(self.matrices), observables=observables)

    def _force_rates(self, k: Array, modes: Array, values: Array) -> Array:
        """∂(K − λM)/∂k times some modes (points, size, n), as (points, d, size, n)."""
        return self._balance(self.gradient(k) @ modes[:, None], values[:, None, None])

    def _balance(self, images: Array, values: Array) -> Array:
        """(K − λM)x, from the images of some modes x under each of its matrices."""
        return np.asarray(images[0] - images[1] * values)

    def _evaluate(self, matrices: Array, k: Array) -> Array:
        angles = k @ self.translations.T
        cosines_less_one = -2 * np.sin(angles / 2) ** 2
        even = np.hstack([np.ones((len(k), 1)), cosines_less_one])
        return _sum(matrices, even, np.sin(angles))

    def _batches(self, rows: Array) -> list[Array]:
        count = len(rows) * self.size**2 // _BATCH_ENTRIES + 1
        return np.array_split(rows, min(count, len(rows)))

    def _eigenpairs(self, k: Array, count: int) -> ReducedPairs:
        K, M = self.at(k)
        vectors = np.array(
            [self._lowest_vectors(*at_point, count) for at_point in zip(k, K, M, strict=True)]
        )
        vectors = vectors / np.sqrt(quadratic_forms(M, vectors))[:, None]
        values = quadratic_forms(K, vectors)
        rounding = SUM_ERROR * quadratic_forms(np.abs(K), np.abs(vectors))
        return self._in_order(k, values, vectors, rounding)

    def _lowest_vectors(self, k: Array, K: Array, M: Array, count: int) -> Array:
        """The lowest eigenvectors of the matrices at one k, in any order and scale."""
        # The lowest λ are the largest 1/(λ + σ), which a dense solver gets best.
        largest = max(len(K) - count, 0), len(K) - 1
        energy = K + self.shift * M
        return np.asarray(eigh(M, energy, subset_by_index=largest, check_finite=False)[1])

    def _in_order(self, k: Array, values: Array, vectors: Array, rounding: Array) -> ReducedPairs:
        """Some eigenpairs, ascending, and with exact zeros."""
        order = np.argsort(values, axis=1)
        values = np.take_along_axis(values, order, 1)
        is_rigid = np.arange(values.shape[1]) < self.rigid_modes.count(k)[:, None]
        values[is_rigid | (values < 0)] = 0
        return ReducedPairs(
            values,
            np.take_along_axis(vectors, order[:, None], 2),
            np.take_along_axis(rounding, order, 1),
        )


def _sum(matrices: Array, even: Array, odd: Array) -> Array:
    """A_Γ and the C_t with the weights `even`, plus i times the S_t with the weights `odd`."""
    even_matrices, odd_matrices = np.split(matrices, [even.shape[-1]])
    if np.isrealobj(matrices) and np.isrealobj(even):
        total = np.empty(even.shape[:-1] + matrices.shape[1:], dtype=complex)
        total.real = _weighted(even, even_matrices)
        total.imag = _weighted(odd, odd_matrices)
        return total
    total = _weighted(odd, odd_matrices) * 1j
    total += _weighted(even, even_matrices)
    return total


def _weighted(weights: Array, matrices: Array) -> Array:
    """Σ_t weights[..., t] matrices[t], without making a real factor complex."""
    if np.iscomplexobj(weights) and np.isrealobj(matrices):
        real, imaginary = np.tensordot(np.stack([weights.real, weights.imag]), matrices, 1)
        return np.asarray(real + 1j * imaginary)
    if np.isrealobj(weights) and np.iscomplexobj(matrices):
        return np.tensordot(weights, np.ascontiguousarray(matrices).view(float), 1).view(complex)
    return np.tensordot(weights, matrices, 1)


def quadratic_forms(matrices: Array, vectors: Array) -> Array:
    """xᴴAx for each column x of the vectors at each point, (points, columns)."""
    return np.asarray((vectors.conj() * (matrices @ vectors)).sum(axis=1).real)
