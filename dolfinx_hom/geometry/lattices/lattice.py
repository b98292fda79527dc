"""Bravais lattices in one, two and three dimensions."""

from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from ...arrays import Array, finite_array
from ...errors import InputError

# Lengths and angles this close are equal: enough for a hexagonal lattice typed as 0.866.
SAME_LENGTH = 1e-3


def integer_box(dimension: int, reach: int = 1) -> Array:
    """All integer vectors with entries in [−reach, reach], shortest first."""
    box = np.array(list(product(range(-reach, reach + 1), repeat=dimension)), dtype=int)
    return box[np.argsort(np.abs(box).sum(axis=1), kind="stable")]


def shortest_basis(basis: Array) -> Array:
    """The Minkowski-reduced basis of the same lattice. A reduced one comes back unchanged."""
    basis = basis.copy()
    improved = len(basis) > 1
    while improved:
        improved = False
        for row in range(len(basis)):
            others = np.delete(basis, row, axis=0)
            nearest = np.rint(np.linalg.lstsq(others.T, basis[row])[0])
            trials = basis[row] - (nearest + integer_box(len(others))) @ others
            lengths = np.linalg.norm(trials, axis=1)
            if lengths.min() < (1 - 1e-3) * np.linalg.norm(basis[row]):
                basis[row] = trials[lengths.argmin()]
                improved = True
    return basis


class Lattice:
    """The translations that leave a crystal unchanged.

    Attributes:
        vectors: One lattice vector per row.
        reciprocal: One reciprocal vector per row, with a_i·b_j = 2π δ_ij.
        dimension: The number of vectors.
        volume: The cell's length, area or volume.
        length: The side of a cube of that volume: the scale of every tolerance.
    """

    def __init__(self, vectors: Any) -> None:
        rows = np.atleast_2d(finite_array(vectors, "lattice vectors"))
        if rows.shape not in ((1, 1), (2, 2), (3, 3)):
            raise InputError(
                f"lattice vectors must be 1, 2 or 3 rows of as many numbers, got {rows.tolist()}"
            )
        self.vectors: Array = rows
        self.dimension = len(rows)
        self.volume = float(abs(np.linalg.det(rows)))
        if self.volume <= 1e-6 * np.linalg.norm(rows, axis=1).prod():
            raise InputError(f"lattice vectors {rows.tolist()} are parallel, coplanar or zero")
        self.length: float = self.volume ** (1 / self.dimension)
        self.reciprocal: Array = 2 * np.pi * np.linalg.inv(rows).T

    def __repr__(self) -> str:
        return f"Lattice({[[float(f'{x:.6g}') for x in row] for row in self.vectors]})"

    @property
    def inner(self) -> "Lattice":
        """The translations that are the crystal's own: all, unless this is an `Enclosure`."""
        return self

    @property
    def periodic(self) -> Array:
        """For each vector, whether it is one of those."""
        return np.arange(self.dimension) < self.inner.dimension

    @property
    def neighbours(self) -> Array:
        """The whole steps to the cell itself, and to those around it in the crystal."""
        steps = integer_box(self.inner.dimension)
        return np.pad(steps, [(0, 0), (0, self.dimension - steps.shape[1])])

    @cached_property
    def compact(self) -> "Lattice":
        """This lattice, written in its shortest vectors."""
        return Lattice(shortest_basis(self.vectors))

    @cached_property
    def short_reciprocal(self) -> Array:
        """The shortest basis of the reciprocal lattice."""
        return shortest_basis(self.reciprocal)

    @cached_property
    def rotations(self) -> Array:
        """The rotations and mirrors (n, d, d) of wavevectors that keep the lattice, identity first.

        For a lattice typed to few digits, they are the exact maps that are nearly such.
        """
        short = self.short_reciprocal
        steps = integer_box(self.dimension)[1:]
        metric = short @ short.T
        lengths = np.sqrt(np.diag(metric))
        fits = np.abs(np.linalg.norm(steps @ short, axis=1) / lengths[:, None] - 1) < SAME_LENGTH
        images = np.array(list(product(*(steps[row] for row in fits)))) @ short
        misfits = np.abs(images @ images.swapaxes(1, 2) - metric) / np.outer(lengths, lengths)
        found = (
            np.linalg.inv(short) @ images[misfits.max(axis=(1, 2)) < 2 * SAME_LENGTH]
        ).swapaxes(1, 2)
        return np.asarray(found[np.argsort(-np.trace(found, axis1=1, axis2=2), kind="stable")])

    @cached_property
    def zone_radius(self) -> float:
        """The distance from Γ to the nearest face of the Brillouin zone."""
        return float(np.linalg.norm(self.short_reciprocal, axis=1).min() / 2)

    def fractions(self, x: Array) -> Array:
        """Positions in units of the lattice vectors."""
        return x @ self.reciprocal.T / (2 * np.pi)

    def wrap(self, x: Array) -> Array:
        """The images of positions in the cell at the origin."""
        return np.asarray(x - np.floor(self.fractions(x)) * self.periodic @ self.vectors)

    @property
    def body_vectors(self) -> Array:
        """The sides of the cell. Across a plate or a duct, they span only the body."""
        return self.vectors

    @property
    def body_volume(self) -> float:
        """The volume that the `body_vectors` span."""
        return float(abs(np.linalg.det(self.body_vectors)))

    def body_points(self, fractions: Array) -> Array:
        """The points at these shares of the `body_vectors`, in the cell at the origin."""
        return fractions @ self.vectors

    def reduced(self, k: Array) -> Array:
        """Wavevectors in units of the reciprocal vectors."""
        return k @ self.vectors.T / (2 * np.pi)

    def fold(self, k: Array) -> Array:
        """The equivalent wavevectors in the first Brillouin zone. Those inside it stay put."""
        basis = self.short_reciprocal
        near = k - np.rint(k @ np.linalg.inv(basis) * (1 - 1e-9)) @ basis
        best = k
        for step in integer_box(self.dimension) @ basis:
            trial = near - step
            shorter = (trial**2).sum(axis=-1) < (1 - 1e-9) * (best**2).sum(axis=-1)
            best = np.where(shorter[..., None], trial, best)
        return np.where(np.abs(best).max(-1, keepdims=True) < 1e-14 * self.zone_radius, 0.0, best)

    def is_apex(self, k: Array) -> Array:
        """Whether each wavevector (..., d) is equivalent to its opposite."""
        doubled = 2 * self.reduced(k)
        return np.abs(doubled - np.rint(doubled)).max(axis=-1) < 1e-12
