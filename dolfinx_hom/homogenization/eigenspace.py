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

# The fields' accuracy: this share of the tolerance is 1e-5 of what the coefficients are allowed.
_SHARE_OF_TOL = 1e-3
_ROUGHEST = 1e-6
# Down to this accuracy, the models at a point share one factorization.
_FINEST_SHARED = 5e-9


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
        modes = self.modes
        with nullcontext(shared) if shared else shifted_inverse(modes, self.indices) as inverse:
            yield DeflatedSolver(
                inverse, modes.values, modes.vectors, self.indices, modes.vector_error
            )


def shifted_inverse(modes: Eigenmodes, indices: Array) -> ShiftedInverse:
    """A new inverse that serves the correctors of some modes. Collective."""
    expansion = modes.expansion
    is_rough = modes.vector_error >= _ROUGHEST and modes.suit_single_precision
    options = replace(expansion.solver_options, single_precision=is_rough)
    scale = expansion.operator.scale
    return ShiftedInverse(expansion.K, expansion.M, modes.values, indices, scale, options)


def is_worth_sharing(modes: Eigenmodes) -> bool:
    """Whether one inverse for all models at a point costs less than one for each.

    With its own, a band needs two solves for a corrector. With a shared one it needs one or two
    for each digit, and in 2D a factorization is worth only a few such solves.
    """
    return modes.vector_error >= _FINEST_SHARED


def field_accuracy(operator: BlochOperator, tol: float) -> float:
    """The accuracy of φ and the correctors. Coefficients are of first order in its error.

    With a stiff part or a plate they are what is left of far larger terms. In 3D each digit is
    costly, and no mesh comes near the last ones.
    """
    finest = 1e-8 if operator.dimension == 3 else 1e-11
    if operator.energies_cancel:
        return finest
    return float(np.clip(_SHARE_OF_TOL * tol, finest, _ROUGHEST))


def select_eigenspace(modes: Eigenmodes, groups: Groups) -> Eigenspace:
    """The eigenspace of some groups of modes. Collective."""
    expansion = modes.expansion
    comm = modes.expansion.comm
    phi = reproducible_basis(modes, groups)
    weighted = expansion.act(expansion.operator.unit_mass, phi)
    return Eigenspace(
        modes=modes,
        groups=groups,
        eigenvalues=np.concatenate([[modes.values[list(g)].mean()] * len(g) for g in groups]),
        phi=phi,
        rho=column_products(comm, phi, expansion.act(expansion.operator.mass, phi)),
        averaging=weighted @ np.linalg.inv(inner(comm, phi, weighted)),
    )
