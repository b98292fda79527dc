"""The eigenfunctions of a model, in the paper's scaling and in a reproducible basis."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..operators.bloch import Expansion, Power
from ..solvers.blocks import apply, inner
from ..solvers.deflated import DeflatedSolver
from ..spectrum.eigenmodes import Eigenmodes

type Groups = tuple[tuple[int, ...], ...]


@dataclass(frozen=True, eq=False)
class Eigenspace:
    """Eigenfunctions Φ that are ρ-orthogonal, with |φ|² averaging 1 over the material.

    Attributes:
        modes: All modes computed at this k.
        groups: The indices of Φ among them, one tuple per distinct eigenvalue.
        eigenvalues: λ for each φ, equal within a group.
        phi: The block Φ. It is real at an apex.
        rho: ⟨ρ|φ|²⟩ for each φ.
        averaging: The block with averagingᴴ u = ⟨u⟩, the unweighted projection of u on Φ.
    """

    modes: Eigenmodes
    groups: Groups
    eigenvalues: Array
    phi: Array
    rho: Array
    averaging: Array

    @property
    def expansion(self) -> Expansion:
        """The operator about this k."""
        return self.modes.expansion

    @property
    def indices(self) -> Array:
        """The bands, counted from 0."""
        return np.concatenate(self.groups)

    @property
    def at_apex(self) -> bool:
        """Whether k is equivalent to −k."""
        return self.expansion.operator.is_real_at(self.expansion.k)

    def dot(self, left: Array, right: Array) -> Array:
        """The matrix leftᴴ right. Collective."""
        return inner(self.expansion.comm, left, right)

    def mean(self, block: Array) -> Array:
        """⟨u⟩ for each column, (Q, columns). Collective."""
        return self.dot(self.averaging, block)

    def without_mean(self, block: Array) -> Array:
        """The block in the paper's gauge, ⟨u⟩ = 0. Collective."""
        return block - self.phi @ self.mean(block)

    def load(self) -> Array:
        """The load of the source exp(ik·x), as one column. Collective."""
        return self.expansion.plane_wave_load()

    def images(self, block: Array, order: int) -> dict[Power, Array]:
        """−A_β·block for each term up to `order`: T·block, S·block, and so on. Collective."""
        images = {}
        for term in self.expansion.operator.terms(order):
            images.update(dict.fromkeys(term.powers, -self.expansion.act(term.matrix, block)))
        return images

    def solver(self) -> DeflatedSolver:
        """The one factorization that serves all correctors. Collective."""
        expansion, modes = self.expansion, self.modes
        return DeflatedSolver(
            expansion.K,
            expansion.M,
            modes.values,
            modes.vectors,
            self.indices,
            expansion.operator.scale,
            expansion.approach,
        )


def select_eigenspace(modes: Eigenmodes, groups: Groups) -> Eigenspace:
    """The eigenspace of some groups of modes. Collective.

    Within a group, the basis is fixed by its overlaps with given smooth functions. So signs,
    phases and rotations depend neither on the eigensolver, nor the mesh, nor the ranks.
    """
    expansion, comm = modes.expansion, modes.expansion.comm
    operator = expansion.operator
    real = operator.is_real_at(expansion.k)
    blocks = []
    for group in groups:
        vectors = modes.vectors[:, list(group)]
        markers = expansion.act(operator.unit_mass, _markers(expansion, len(group), real))
        rotation, triangle = np.linalg.qr(inner(comm, vectors, markers))
        blocks.append(vectors @ (rotation * np.exp(1j * np.angle(np.diag(triangle)))))
    phi = np.hstack(blocks).real if real else np.hstack(blocks)
    ones = operator.translations[:, :1]
    material = inner(comm, ones, apply(operator.unit_mass, ones)).real.item()
    weighted = expansion.act(operator.unit_mass, phi)
    scaling = np.sqrt(material / np.diag(inner(comm, phi, weighted)).real)
    phi, weighted = phi * scaling, weighted * scaling
    return Eigenspace(
        modes=modes,
        groups=groups,
        eigenvalues=np.concatenate([[modes.values[list(g)].mean()] * len(g) for g in groups]),
        phi=phi,
        rho=np.diag(inner(comm, phi, apply(expansion.M, phi))).real,
        averaging=weighted @ np.linalg.inv(inner(comm, phi, weighted)),
    )


def _markers(expansion: Expansion, count: int, real: bool) -> Array:
    """Bloch functions with a bump each, placed so that they share no symmetry with any cell."""
    lattice = expansion.operator.lattice
    centres = (np.arange(count)[:, None] + 0.1) * np.sqrt([2, 3, 5][: lattice.dimension]) % 1
    apart = lattice.compact.fractions(expansion.points)[:, None] - centres
    bumps = np.exp(2 * np.cos(2 * np.pi * apart).sum(axis=2))
    waves = np.exp(2j * np.pi * apart @ lattice.compact.reduced(lattice.fold(expansion.k)))
    return bumps * ((waves * np.exp(0.4j)).real if real else waves)
