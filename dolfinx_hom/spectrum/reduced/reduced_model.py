"""The Bloch eigenproblem on a reduced basis: small dense matrices, exactly periodic in k."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh

from ...arrays import Array, adjoint, hermitian, mix
from ...geometry.lattices.lattice import Lattice
from ...operators.rigid_modes import RigidModes
from ..eigensolves.rounding import SUM_ERROR, relative_errors
from ..points.band_table import BandTable
from ..points.observables import Observable

# Matrix entries that one batch of wavevectors may hold.
_BATCH_ENTRIES = 500_000
# Long waves lie within this share of the zone's radius, and of the top band's frequency.
_LONG_WAVE = 0.15
# The acoustic branch's rise through all bands counts as this many radii of the zone.
_ACOUSTIC_WEIGHT = 2.0


@dataclass(frozen=True, eq=False)
class ReducedModel:
    """K(k) y = λ M(k) y, where each matrix is A_Γ + Σ_t [(cos k·t − 1) C_t + i sin(k·t) S_t].

    Written so, long waves lose nothing to cancellation. No method is collective.

    Attributes:
        lattice: The cell's lattice.
        rigid_modes: Where eigenvalues vanish.
        translations: The t, (pairs, d).
        matrices: A_Γ, the C_t and the S_t, of K and of M, (1 + 2 pairs, 2, n, n).
        shift: A σ of the size of the eigenvalues, which makes K + σM positive definite.
        to_acoustic: The matrix (d, d) that maps k to a vector as long as the acoustic branch's
            frequency, over that of the top band. It need only be rough.
        flexural: Whether some branches start as ω ∝ k².
        observables: What is read off the modes, each with its forms laid out as `matrices` are.
    """

    lattice: Lattice
    rigid_modes: RigidModes
    translations: Array
    matrices: Array
    shift: float
    to_acoustic: Array
    flexural: bool = False
    observables: tuple[tuple[Observable, Array], ...] = ()

    @property
    def size(self) -> int:
        """The number of basis vectors."""
        return self.matrices.shape[-1]

    def at(self, k: Array) -> Array:
        """K and M at wavevectors (points, d), which may be complex, as (2, points, n, n)."""
        return self._evaluate(self.matrices, k).swapaxes(0, 1)

    def gradient(self, k: Array) -> Array:
        """The derivatives of K and M by k, as (2, points, d, n, n)."""
        return np.moveaxis(_sum(self.matrices, *self._rates(k)), 2, 0)

    def eigenpairs(self, k: Array, count: int) -> tuple[Array, Array, Array]:
        """The lowest eigenvalues (points, count), their vectors, and their rounding errors."""
        found = [self._eigenpairs(batch, count) for batch in self._batches(k)]
        values, vectors, rounding = map(np.concatenate, zip(*found, strict=True))
        return values, vectors, rounding

    def bands(self, k: Array, count: int, split: float) -> BandTable:
        """The lowest bands, and the next one if there is any, which shows if the top one repeats.

        Args:
            k: The wavevectors, (points, d).
            count: How many bands are wanted.
            split: Frequencies within this share of each other count as one.
        """
        values, vectors, rounding = self.eigenpairs(k, min(count + 1, self.size))
        couplings = []
        observed = dict[str, list[Array]]()
        for rows in self._batches(np.arange(len(k))):
            modes = vectors[rows, None]
            forces, inertia = self.gradient(k[rows]) @ modes
            forces -= inertia * values[rows, None, None]
            couplings.append(hermitian(adjoint(modes) @ forces))
            for observable, forms in self.observables:
                products = hermitian(adjoint(modes) @ (self._evaluate(forms, k[rows]) @ modes))
                found = observable.evaluate(k[rows], values[rows], products)
                observed.setdefault(observable.name, []).append(found)
        bounds = relative_errors(values, rounding, self.rigid_modes.count(k))
        return BandTable.from_modes(
            values,
            np.concatenate(couplings),
            bounds,
            split,
            self.lattice,
            {name: np.concatenate(parts) for name, parts in observed.items()},
        )

    def restrict(self, basis: Array) -> "ReducedModel":
        """The model on some combinations of the basis, given as columns."""

        def project(matrices: Array) -> Array:
            rows = matrices.reshape(-1, self.size)
            halfway = mix(rows, basis) if np.iscomplexobj(basis) else rows @ basis
            return np.asarray(adjoint(basis) @ halfway.reshape(*matrices.shape[:-1], -1))

        observables = tuple((observable, project(forms)) for observable, forms in self.observables)
        return replace(self, matrices=project(self.matrices), observables=observables)

    def likeness(self, k: Array) -> Array:
        """Coordinates in which to spread points, so that near ones have like modes.

        Long waves differ by their direction. And in a stiff matrix the acoustic branch crosses
        all the bands very near Γ, which needs as many points as the rest of the zone. A
        flexural branch needs a better basis with each halving of k.
        """
        plain = k / self.lattice.zone_radius
        acoustic = k @ self.to_acoustic
        sizes = np.linalg.norm(acoustic, axis=1, keepdims=True)
        nearness = np.exp(
            -np.maximum(sizes, np.linalg.norm(plain, axis=1, keepdims=True)) / _LONG_WAVE
        )
        lengths = np.linalg.norm(plain, axis=1, keepdims=True) + 1e-300
        depth = np.log(np.maximum(_LONG_WAVE / lengths, 1)) * self.flexural
        return np.hstack(
            [
                plain * (1 + depth / lengths),
                _ACOUSTIC_WEIGHT * acoustic / np.hypot(1, sizes),
                0.7 * nearness * acoustic / np.maximum(sizes, 1e-300),
            ]
        )

    def _evaluate(self, matrices: Array, k: Array) -> Array:
        return _sum(matrices, *self._weights(k))

    def _weights(self, k: Array) -> tuple[Array, Array]:
        """The weights of A_Γ and the C_t, and those of the i S_t, each as (points, terms)."""
        angles = k @ self.translations.T
        return np.hstack([np.ones((len(k), 1)), -2 * np.sin(angles / 2) ** 2]), np.sin(angles)

    def _rates(self, k: Array) -> tuple[Array, Array]:
        """The derivatives of the weights by k, each as (points, d, terms)."""
        angles = (k @ self.translations.T)[:, None]
        steps = self.translations.T
        return np.pad(-np.sin(angles) * steps, [(0, 0), (0, 0), (1, 0)]), np.cos(angles) * steps

    def _batches(self, rows: Array) -> list[Array]:
        return np.array_split(rows, min(len(rows) * self.size**2 // _BATCH_ENTRIES + 1, len(rows)))

    def _eigenpairs(self, k: Array, count: int) -> tuple[Array, Array, Array]:
        K, M = self.at(k)
        # The lowest λ are the largest 1/(λ + σ), which a dense solver gets best.
        largest = max(self.size - count, 0), self.size - 1
        vectors = np.array(
            [
                eigh(mass, energy, subset_by_index=largest, check_finite=False)[1]
                for mass, energy in zip(M, K + self.shift * M, strict=True)
            ]
        )
        vectors = vectors / np.sqrt(_quadratic_forms(M, vectors))[:, None]
        values = _quadratic_forms(K, vectors)
        rounding = SUM_ERROR * _quadratic_forms(np.abs(K), np.abs(vectors))
        order = np.argsort(values, axis=1)
        values, rounding = (np.take_along_axis(part, order, 1) for part in (values, rounding))
        values[(np.arange(count) < self.rigid_modes.count(k)[:, None]) | (values < 0)] = 0
        return values, np.take_along_axis(vectors, order[:, None], 2), rounding


def _sum(matrices: Array, even: Array, odd: Array) -> Array:
    """A_Γ and the C_t with the weights `even`, plus i times the S_t with the weights `odd`."""
    parts = np.split(matrices, [even.shape[-1]])
    if not any(map(np.iscomplexobj, (matrices, even))):
        total = np.empty(even.shape[:-1] + matrices.shape[1:], dtype=complex)
        total.real = _weighted(even, parts[0])
        total.imag = _weighted(odd, parts[1])
        return total
    total = _weighted(odd, parts[1]) * 1j
    total += _weighted(even, parts[0])
    return total


def _weighted(weights: Array, matrices: Array) -> Array:
    """Σ_t weights[..., t] matrices[t], without making a real factor complex."""
    if np.iscomplexobj(weights) and np.isrealobj(matrices):
        real, imaginary = np.tensordot(np.stack([weights.real, weights.imag]), matrices, 1)
        return np.asarray(real + 1j * imaginary)
    if np.isrealobj(weights) and np.iscomplexobj(matrices):
        return np.tensordot(weights, np.ascontiguousarray(matrices).view(float), 1).view(complex)
    return np.tensordot(weights, matrices, 1)


def _quadratic_forms(matrices: Array, vectors: Array) -> Array:
    return np.asarray((vectors.conj() * (matrices @ vectors)).sum(axis=1).real)
