"""Which bands belong in one model."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, whole_number
from ..errors import InputError
from ..spectrum.eigensolves.eigenmodes import Eigenmodes
from ..spectrum.eigensolves.mode_basis import Groups
from .series import sample_directions

# Two coupled bands have a series in q only while their mixing stays below 1/2.
STRONG_MIXING = 0.25
# As a fraction of the distance from Γ to the nearest face of the zone.
DEFAULT_RADIUS = 0.1


@dataclass(frozen=True)
class BandSelection:
    """The modes at one k, grouped into repeated eigenvalues. Indices count from 0."""

    groups: Groups

    def around(self, indices: Iterable[int]) -> Groups:
        """The groups that hold any of these modes."""
        wanted = set(indices)
        return tuple(group for group in self.groups if wanted.intersection(group))

    def widened(self, groups: Groups, mixing: Array) -> Groups:
        """Some groups of modes, with those that mix strongly with them, and all in between."""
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
        if modes.expansion.operator.long_waves_stand_apart:
            distances[modes.values == 0] = np.inf
            distances[:, modes.values == 0] = np.inf
        return np.asarray(radius * np.abs(along).max(axis=0) / distances)


def band_indices(band: int | Sequence[int]) -> list[int]:
    """A user's band or bands, ascending and counted from 0."""
    listed = band if isinstance(band, Sequence | np.ndarray) else [band]
    if not (indices := sorted({whole_number(number, "band") - 1 for number in listed})):
        raise InputError("no band was given")
    return indices
