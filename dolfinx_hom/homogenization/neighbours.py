"""The true bands around a model's base point, from the vectors that the model already has."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..solvers.blocks import apply, orthonormalize
from ..solvers.deflated import DeflatedSolver
from .eigenspace import Eigenspace
from .ritz_pencil import RitzPencil
from .series import Series, sample_directions

_NEIGHBOURS = 3


@dataclass(frozen=True, eq=False)
class Neighbours:
    """What the other bands do to a model.

    Attributes:
        space: The model's eigenspace.
        fields: Its correctors, and the first correctors of the neighbouring bands.
        leaks: The amplitude of each mode in the correctors of degrees 1 and 2, (modes, Q).
    """

    space: Eigenspace
    fields: Array
    leaks: Series

    @classmethod
    def survey(cls, space: Eigenspace, solver: DeflatedSolver, chi: Series) -> "Neighbours":
        """Gather the vectors while the factorization is at hand. Collective."""
        vectors, own = space.modes.vectors, space.indices
        near = np.arange(
            max(own[0] - _NEIGHBOURS, 0), min(own[-1] + _NEIGHBOURS + 1, vectors.shape[1])
        )
        images = space.images(vectors[:, np.setdiff1d(near, own)], 1)
        correctors = {a: c.reshape(len(c), len(own)) for a, c in chi.degrees(1, 2, 3).terms.items()}
        fields = np.hstack(
            [*correctors.values(), solver.beyond_known(np.hstack(list(images.values())))]
        )
        weighted = apply(space.expansion.M, vectors)
        leaks = {
            a: space.dot(weighted, c) / np.sqrt(space.rho)
            for a, c in correctors.items()
            if sum(a) < 3
        }
        return cls(space, fields, Series(leaks))

    def mixing(self, radius: float) -> Array:
        """How much of each other mode the model's fields take on within `radius` of k."""
        q = radius * sample_directions(len(self.space.expansion.k))
        amplitudes = [np.linalg.norm(self.leaks.degrees(n)(q), axis=2).max(axis=0) for n in (1, 2)]
        mixing = np.maximum(*amplitudes)
        mixing[self.space.indices] = 0
        return np.asarray(mixing)

    @cached_property
    def _pencil(self) -> RitzPencil:
        expansion, vectors = self.space.expansion, self.space.modes.vectors
        more = orthonormalize(expansion.comm, expansion.M, self.fields, vectors)
        expansion.release()
        return RitzPencil.project(expansion, np.hstack([vectors, more]))

    def radius_within(self, model: Callable[[Array], Array], error: float) -> float:
        """How far from k the eigenvalues `model(q)` keep ω within `error`. Collective.

        The true bands are Ritz values on the modes and correctors, whose error is of higher order
        than the model's.
        """
        lattice, pencil = self.space.expansion.operator.lattice, self._pencil
        directions = sample_directions(lattice.dimension)
        if not self.space.at_apex:
            directions = np.concatenate([directions, -directions])

        def fails(radius: float, among: Array) -> Array:
            true = np.linalg.eigvalsh(pencil.at(radius * among))[:, self.space.indices]
            ratios = np.sqrt(np.abs(model(radius * among).reshape(true.shape) / true))
            return np.asarray(~(np.abs(ratios - 1) <= error).all(axis=1))

        good = 0.0
        for bad in lattice.zone_radius * 1.4 ** np.arange(-11.0, 1):
            if (failing := fails(bad, directions)).any():
                break
            good = bad
        else:
            return good
        while bad - good > 0.01 * bad and bad > 1e-6 * lattice.zone_radius:
            middle = (good + bad) / 2
            good, bad = (
                (good, middle) if fails(middle, directions[failing]).any() else (middle, bad)
            )
        return good
