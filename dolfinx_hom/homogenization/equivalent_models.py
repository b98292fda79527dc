"""Models at a point that symmetry makes like an earlier one: one level, and a comparison."""

from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np

from ..arrays import Array, hermitian
from ..media.convergence import relative_change
from ..media.discretisation import Discretisation
from ..spectrum.eigensolves.mode_basis import Groups
from .model import base_point_of, series_of
from .model_builder import Model, ModelBuilder
from .series import sample_directions

# Two equivalent points may differ by this multiple of the error, since each has its own.
_BOTH_ERRORS = 2.0


@dataclass(frozen=True, eq=False)
class SettledPoint:
    """The converged models at one wavevector.

    Attributes:
        seeds: The bands that they were asked for.
        discretisation: Their discretisation.
        values: The eigenvalues of all modes that were computed.
        clusters: The modes of each model.
        models: The models.
    """

    seeds: list[list[int]]
    discretisation: Discretisation
    values: Array
    clusters: list[Groups]
    models: list[Model]

    def rotations_to(self, k: Array) -> Array:
        """The rotations of the lattice that take this point to k."""
        lattice = self.models[0].lattice
        apart = np.linalg.norm(lattice.fold(lattice.rotations @ self.models[0].k - k), axis=1)
        return np.asarray(lattice.rotations[apart < 1e-9 * lattice.zone_radius])

    def copy_by(self, builder: ModelBuilder, comm: MPI.Comm) -> list[Model] | None:
        """The builder's models, if they prove to be these, rotated. Collective.

        They then need no refinement of their own, and take these models' errors.
        """
        first = self.models[0]
        top = self.clusters[-1][-1][-1] + 1
        moved = relative_change(self.values, builder.modes.values)[:top].max()
        if comm.bcast(moved > _BOTH_ERRORS * first.error_estimate):
            return None
        with builder.sharing():
            models = [builder.build(groups).model for groups in self.clusters]
        bent = min(
            max(_difference(*pair, rotation) for pair in zip(self.models, models, strict=True))
            for rotation in self.rotations_to(builder.modes.expansion.k)
        )
        if comm.bcast(bent > _BOTH_ERRORS * first.coefficient_error + 1e-9):
            return None
        errors = comm.bcast((first.error_estimate + float(moved), first.coefficient_error + bent))
        return [replace(m, error_estimate=errors[0], coefficient_error=errors[1]) for m in models]


def _difference(model: Model, other: Model, rotation: Array) -> float:
    """The largest relative difference of their slopes and curvatures along like directions."""
    directions = sample_directions(len(rotation))
    worst = 0.0
    for degree in (1, 2):
        own, theirs = (
            np.linalg.eigvalsh(hermitian(series_of(m).degrees(degree)(d)))
            for m, d in ((model, directions), (other, directions @ rotation.T))
        )
        least = 1e-2 * base_point_of(model).slope_scale * model.lattice.length ** (degree - 1)
        worst = max(worst, float(np.abs(own - theirs).max() / max(np.abs(own).max(), least)))
    return worst
