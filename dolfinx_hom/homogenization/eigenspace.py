"""The eigenfunctions of a model, in the paper's scaling and in a reproducible basis."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..operators.bloch import BlochOperator
from ..operators.expansion import Expansion
from ..operators.terms import Power
from ..solvers.blocks import column_products, inner
from ..solvers.deflated import DeflatedSolver, ShiftedInverse
from ..spectrum.eigensolves.eigenmodes import Eigenmodes
from ..spectrum.eigensolves.mode_basis import Groups, is_acoustic, reproducible_basis
from .pencil import ROUGHEST, Pencil

# The fields' accuracy: this share of the tolerance is 1e-5 of what the coefficients are allowed.
_SHARE_OF_TOL = 1e-3
# Down to this accuracy, the models at a point share one factorization.
_FINEST_SHARED = 5e-9


@dataclass(frozen=True, eq=False)
class Eigenspace:
    """Eigenfunctions Φ that are ρ-orthogonal, with |φ|² averaging 1 over the material.

    Attributes:
        pencil: The operator about this k, and all modes that were computed there.
        groups: The indices of Φ among them, one tuple per distinct eigenvalue.
        eigenvalues: λ for each φ, equal within a group.
        phi: The block Φ. It is real at an apex.
        left: The block with leftᴴMΦ = diag(rho). It is Φ, unless the cell has a fluid.
        rho: ⟨ρ|φ|²⟩ for each φ.
        averaging: The block with averagingᴴ u = ⟨u⟩, the unweighted projection of u on Φ.
    """

    pencil: Pencil
    groups: Groups
    eigenvalues: Array
    phi: Array
    left: Array
    rho: Array
    averaging: Array

    @property
    def modes(self) -> Eigenmodes:
        """All modes computed at this k."""
        return self.pencil.modes

    @property
    def expansion(self) -> Expansion:
        """The operator about this k."""
        return self.pencil.expansion

    @property
    def indices(self) -> Array:
        """The bands, counted from 0."""
        return np.concatenate(self.groups)

    @property
    def at_apex(self) -> bool:
        """Whether k is equivalent to −k."""
        return self.expansion.operator.is_real_at(self.expansion.k)

    @property
    def acoustic(self) -> bool:
        """Whether it starts with the rigid motions of an elastic body, translations first."""
        return is_acoustic(self.modes, self.groups[0])

    def dot(self, left: Array, right: Array) -> Array:
        """The matrix leftᴴ right. Collective."""
        return inner(self.expansion.comm, left, right)

    def mean(self, block: Array) -> Array:
        """⟨u⟩ for each column, (Q, columns). Collective."""
        return self.dot(self.averaging, block)

    def without_mean(self, block: Array) -> Array:
        """The block in the paper's gauge, ⟨u⟩ = 0. Collective."""
        return block - self.phi @ self.mean(block)

    def with_pressure(self, blocks: dict[str, Array]) -> dict[str, Array]:
        """Some named fields as users see them, with a fluid's pressure in place of its ψ."""
        mean = self.eigenvalues.mean()
        return {name: self.expansion.with_pressure(block, mean) for name, block in blocks.items()}

    def load(self) -> Array:
        """The load of the source exp(ik·x), one column per direction of the force. Collective."""
        return self.expansion.plane_wave_load()

    def images(self, block: Array, order: int) -> dict[Power, Array]:
        """−A_β·block for each term up to `order`: T·block, S·block, and so on. Collective."""
        images = {}
        for term in self.expansion.operator.terms(order):
            images.update(dict.fromkeys(term.powers, -self.expansion.act(term.matrix, block)))
        return images

    @contextmanager
    def solver(self, shared: ShiftedInverse | None = None) -> Iterator[DeflatedSolver]:
        """A context with the solver of all correctors, within the expansion's `with`. Collective.

        It makes one factorization, unless it is given one.
        """
        with nullcontext(shared) if shared else self.pencil.inverse(self.indices) as inverse:
            yield self.pencil.solver(inverse, self.indices)


def is_worth_sharing(modes: Eigenmodes) -> bool:
    """Whether one inverse for all models at a point costs less than one for each.

    With its own, a band needs two solves for a corrector. With a shared one it needs one or two
    for each digit, and in 2D a factorization is worth only a few such solves.
    """
    # With fluids, each model has a pencil of its own.
    return modes.vector_error >= _FINEST_SHARED and modes.expansion.operator.coupling is None


def field_accuracy(operator: BlochOperator, tol: float) -> float:
    """The accuracy of φ and the correctors. Coefficients are of first order in its error.

    With a stiff part or a plate they are what is left of far larger terms. In 3D each digit is
    costly, and no mesh comes near the last ones.
    """
    finest = 1e-8 if operator.dimension == 3 else 1e-11
    if operator.energies_cancel:
        return finest
    return float(np.clip(_SHARE_OF_TOL * tol, finest, ROUGHEST))


def select_eigenspace(modes: Eigenmodes, groups: Groups) -> Eigenspace:
    """The eigenspace of some groups of modes. Collective."""
    expansion = modes.expansion
    comm = expansion.comm
    eigenvalues = np.concatenate([[modes.values[list(g)].mean()] * len(g) for g in groups])
    pencil = Pencil.of(modes, eigenvalues.mean())
    phi = reproducible_basis(replace(modes, vectors=pencil.right), groups)
    if pencil.left is None:
        left = phi
        rho = column_products(comm, phi, expansion.act(expansion.operator.mass, phi))
    else:
        own = np.concatenate(groups)
        right = pencil.right[:, own]
        mixing = np.linalg.solve(inner(comm, right, right), inner(comm, right, phi))
        left = pencil.left[:, own] @ mixing
        rho = (np.abs(mixing) ** 2).sum(axis=0)
    return Eigenspace(pencil, groups, eigenvalues, phi, left, rho, averaging_of(expansion, phi))


def averaging_of(expansion: Expansion, phi: Array) -> Array:
    """The block whose products with a field are its unweighted projection on Φ. Collective."""
    weighted = expansion.act(expansion.operator.unit_mass, phi)
    return np.asarray(weighted @ np.linalg.inv(inner(expansion.comm, phi, weighted)))
