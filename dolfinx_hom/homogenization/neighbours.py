"""How strongly the other bands at a base point mix into a model's."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..solvers.blocks import apply
from ..solvers.deflated import DeflatedSolver
from .eigenspace import Eigenspace
from .series import Series, sample_directions

# The correctors of this many bands on each side are kept, to tell where those bands run.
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
    def survey(cls, space: Eigenspace, solver: DeflatedSolver | None, chi: Series) -> "Neighbours":
        """Gather the vectors while the factorization is at hand, or none without. Collective."""
        pencil = space.pencil
        vectors = pencil.right
        own = space.indices
        if solver is None:
            return cls(space, vectors[:, :0], Series({}))
        near = np.arange(
            max(own[0] - _NEIGHBOURS, 0), min(own[-1] + _NEIGHBOURS + 1, vectors.shape[1])
        )
        images = space.images(vectors[:, np.setdiff1d(near, own)], 1)
        correctors = chi.degrees(1, 2, 3).terms
        fields = np.hstack(
            [*correctors.values(), solver.beyond_known(np.hstack(list(images.values())))]
        )
        left = vectors if pencil.left is None else pencil.left
        leaks = {
            a: space.dot(left, apply(space.expansion.M, c)) / np.sqrt(space.rho)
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
        if self.space.expansion.operator.gradients:
            mixing[self.space.modes.values == 0] = 0
        return np.asarray(mixing)
