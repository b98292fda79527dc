"""Which bands belong in one model."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..media.convergence import relative_change
from ..media.medium import Discretisation
from ..spectrum.eigenmodes import Eigenmodes
from .eigenspace import Groups
from .series import sample_directions

# Two coupled bands have a series in q only while their mixing stays below 1/2.
STRONG_MIXING = 0.25
# As a fraction of the distance from Γ to the nearest face of the zone.
DEFAULT_RADIUS = 0.1


@dataclass(frozen=True)
class BandSelection:
    """The modes at one k, grouped into repeated eigenvalues. Indices count from 0."""

    groups: Groups

    @classmethod
    def of(
        cls,
        coarse: Eigenmodes,
        fine: Eigenmodes,
        level: Discretisation,
        tol: float,
        degeneracy: float | None,
    ) -> "BandSelection":
        """Group eigenvalues whose ω differ by less than their error, or than `degeneracy`."""
        values = fine.values
        if degeneracy is None:
            errors = (
                level.safety_factor * relative_change(coarse.values, values)
                + level.unresolved_error
            )
            errors += fine.rounding
            # A gap far below the tolerance is likelier a rounded input than the user's intent. And
            # on a mesh far too coarse, every band would be within the next one's error.
            least, most = 1e-11 if level.exact else tol / 100, max(3 * tol, 1e-3)
            splitting = np.clip(1.5 * (errors[1:] + errors[:-1]), least, most)
        else:
            splitting = np.full(len(values) - 1, degeneracy)
        starts = np.flatnonzero(relative_change(values[:-1], values[1:]) > splitting) + 1
        return cls(tuple(tuple(g.tolist()) for g in np.split(np.arange(len(values)), starts)))

    def around(self, indices: Iterable[int]) -> Groups:
        """The groups that hold any of these modes."""
        wanted = set(indices)
        return tuple(group for group in self.groups if wanted.intersection(group))

    def widened(self, groups: Groups, mixing: Array) -> Groups:
        """These groups, those that mix strongly with them, and all in between."""
        strong = np.flatnonzero(mixing > STRONG_MIXING)
        if not set(strong) - set(np.concatenate(groups)):
            return groups
        members = np.concatenate([*groups, strong])
        return self.around(range(members.min(), members.max() + 1))

    def closed(self, groups: Groups, pair_mixing: Array) -> Groups:
        """The smallest set around these groups that mixes strongly with no other mode."""
        while (
            wider := self.widened(groups, pair_mixing[:, np.concatenate(groups)].max(axis=1))
        ) != groups:
            groups = wider
        return groups

    def pair_mixing(self, modes: Eigenmodes, radius: float) -> Array:
        """The coupling of each two modes within `radius` of k, over their distance. Collective."""
        couplings = modes.couplings
        along = np.tensordot(sample_directions(len(couplings)), couplings, 1)
        distances = np.abs(np.subtract.outer(modes.values, modes.values))
        for group in self.groups:
            distances[np.ix_(group, group)] = np.inf
        return np.asarray(radius * np.abs(along).max(axis=0) / distances)
