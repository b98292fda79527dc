"""From a cell and a group of bands to their converged phases and integers."""

from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array, positive_number, whole_number
from ..errors import InputError, warn
from ..homogenization.band_selection import band_indices
from ..media.convergence import ErrorEstimator, warn_if_short
from ..media.discretisation import Discretisation
from ..media.jobs import job
from ..media.medium import Medium
from ..media.refinement import steps
from ..media.requests import refuse_fluids, resolution_for
from ..media.resolution import Numerics
from ..parallel import from_root, share_out
from ..progress import report
from ..spectrum.points.kpoints import grid_points, listed_points, parse_point
from ..spectrum.zone.band_survey import SURVEY_GRID
from .contacts import find_contacts
from .curvature import curvature_of, geometric_tensor
from .flux import fluxes
from .frames import Frames
from .loops import Loop, circular_loop, loop_phases, straight_loop
from .topology import Topology

# Phases and curvatures are of first order in the modes' error, and get this multiple of `tol`.
_SLACK = 100
# Shares of that: for the steps of a loop, and for the modes on a reduced basis.
_STEP_SHARE = 0.3
_BASIS_SHARE = 0.7
# A valley's default radius, as a share of the zone's.
_VALLEY_RADIUS = 0.25
# A curvature that symmetry makes zero is judged against this share of the quantum metric.
_LEAST_CURVATURE = 0.01
# The mesh is judged by the Wilson loops that start at these fractions of b2.
_JUDGED_LOOPS = (0, 1 / 3, 1 / 2)
_POINTS_PER_LOOP = 48
_DISC_GRID = (4, 16)


@job
def compute_topology(
    cell: Medium,
    *,
    band: int | Sequence[int],
    at: Any = None,
    valley: Any = None,
    radius: float | None = None,
    grid: int = 24,
    tol: float | None = None,
    numerics: Numerics | None = None,
) -> Topology:
    """The Zak phase, Wilson loops, Berry curvature and Chern number of some bands. Collective.

    Bands that touch others have none of these over the whole zone, and are refused. With `at` or
    `valley`, that is a warning instead, and the rest is still given.

    Args:
        cell: A `Cell`, a `Chain`, or what `load` returns.
        band: A band, or a group of successive bands, counted from 1.
        at: A point, or a list of points, at which to give the curvature.
        valley: A point around which to give the Berry phase and flux.
        radius: That circle's radius. The default is a quarter of the zone's.
        grid: The number of Wilson loops, and of the map's plaquettes along each side.
        tol: The relative error asked of ω. Phases and curvatures get 100 times that.
        numerics: Expert choices.
    """
    refuse_fluids(cell, "topology")
    cell.require_lossless()
    lattice = cell.lattice
    indices = band_indices(band)
    bands = range(indices[0], indices[-1] + 1)
    local = at is not None or valley is not None
    if len(bands) > len(indices):
        raise InputError(f"a group's bands must follow each other, got {band}")
    if local and lattice.dimension == 1:
        raise InputError("curvature and valleys need a lattice of two or three dimensions")
    if radius is not None and valley is None:
        raise InputError("a radius needs a valley")
    limits.enforce("k-points", whole_number(grid, "grid", 4) ** 2, limits.K_POINTS)
    if valley is not None:
        valley = parse_point(lattice, valley)[0]
        radius = _VALLEY_RADIUS * lattice.zone_radius if radius is None else radius
        if (radius := positive_number(radius, "radius")) > 2 * lattice.zone_radius:
            raise InputError(f"the radius {radius:g} is wider than the zone: is it in 1/length?")
    k = None if at is None else listed_points(lattice, at).k
    resolution = resolution_for(cell, tol, bands.stop, numerics)

    contacts = find_contacts(cell, resolution, bands)
    if contacts.complaint and not local:
        raise InputError(contacts.complaint)
    task = _Job(cell, bands, resolution.tol, contacts.k, not contacts.complaint, k, valley, radius)
    estimator = ErrorEstimator(cell, (1 - _STEP_SHARE) * task.accuracy)
    with ExitStack() as cleanup:
        for step in steps(cell, resolution, partial(task.measure, cleanup=cleanup), estimator):
            if step.coarse is not step.fine:
                step.coarse.frames.close()
            if estimator.converged(step.fine.change_from(step.coarse), step.discretisation, 0.0):
                break
        found, error = task.complete(step.fine, grid)
    if contacts.complaint:
        warn(f"{contacts.complaint}, for a Chern number or a flux")
    error += estimator.estimate
    warn_if_short(error, task.accuracy, "the phases and curvatures", step.discretisation.obstacle)
    return Topology(
        bands=tuple(n + 1 for n in bands),
        lattice=lattice,
        k=k,
        curvature=None if k is None else curvature_of(step.fine.tensors),
        valley=valley,
        radius=radius,
        dofs=step.discretisation.operator.dofs,
        error_estimate=error,
        **found,
    )


@dataclass(frozen=True, eq=False)
class _Measured:
    """What a level is judged by: some loops' phases with their error, and geometric tensors."""

    frames: Frames
    phases: Array
    step_error: float
    tensors: Array

    def change_from(self, coarse: "_Measured") -> float:
        turns = np.abs(_wrap(self.phases[:, :, None] - coarse.phases[:, None])).min(axis=2)
        sums = np.abs(_wrap(self.phases.sum(axis=1) - coarse.phases.sum(axis=1)))
        size = np.maximum(np.abs(self.tensors.imag), _LEAST_CURVATURE * np.abs(self.tensors))
        changes = np.abs((self.tensors - coarse.tensors).imag) / size.max(initial=1e-300)
        return max(float(each.max(initial=0)) for each in (turns, sums, changes))


@dataclass(frozen=True, eq=False)
class _Job:
    """What is asked for. `isolated` says that no other band touches. Its methods are collective."""

    cell: Medium
    bands: range
    tol: float
    contacts: Array
    isolated: bool
    k: Array | None
    valley: Array | None
    radius: float | None

    @property
    def accuracy(self) -> float:
        return min(_SLACK * self.tol, 0.05)

    @cached_property
    def plane(self) -> Array:
        """Orthonormal rows that span b1 and b2: x and y, or in 3D turning from b1 to b2."""
        if self.cell.lattice.dimension == 2:
            return np.eye(2)
        axes, triangle = np.linalg.qr(self.cell.lattice.reciprocal[:2].T)
        return np.asarray((axes * np.sign(np.diag(triangle))).T)

    def measure(self, discretisation: Discretisation, cleanup: ExitStack) -> _Measured:
        """The curvatures and a few loops on one level: Wilson loops first, the valley's last."""
        operator = discretisation.operator
        lattice = self.cell.lattice
        frames = Frames(operator, self.bands, _BASIS_SHARE * self.accuracy, self.cell.comm)
        cleanup.enter_context(closing(frames))
        tensors = share_out(
            operator.kpoint_comm(self.cell.comm),
            lambda k: geometric_tensor(self.cell, operator, k, self.bands, self.tol),
            [] if self.k is None else list(self.k),
        )
        loops = self._rows(_JUDGED_LOOPS if lattice.dimension > 1 else [0]) * self.isolated
        if self.valley is not None:
            loops.append(circular_loop(self.valley, np.multiply(self.radius or 0, self.plane)))
        if loops:
            samples = [loop(np.arange(_POINTS_PER_LOOP) / _POINTS_PER_LOOP) for loop in loops]
            frames.prepare(np.vstack([*samples, self.contacts]))
        shape = (-1, lattice.dimension, lattice.dimension)
        return _Measured(frames, *self._phases(frames, loops), np.reshape(tensors, shape))

    def complete(self, measured: _Measured, grid: int) -> tuple[dict[str, Any], float]:
        """The phases and fluxes on the last level, and the error that the loops' steps leave."""
        frames = measured.frames
        lattice = self.cell.lattice
        error = measured.step_error
        sums = _wrap(measured.phases.sum(axis=1), self.accuracy)
        found = dict[str, Any]()
        if self.valley is not None:
            found["valley_phase"] = float(sums[-1])
        if self.isolated:
            found["zak"] = float(sums[0])
        if not self.isolated or lattice.dimension == 1:
            return found, error
        report("following the bands over the zone")
        sides = lattice.reciprocal[:2]
        covered = grid_points(lattice, SURVEY_GRID[lattice.dimension]).k
        frames.prepare(np.vstack([covered, self.contacts]))
        area = np.linalg.det(sides @ self.plane.T)  # It is negative for a left-handed basis.
        flux = self._flux(frames, lambda at: at @ sides, (grid, grid))
        found["chern"] = round(np.sign(area) * flux.sum() / (2 * np.pi))
        found["curvature_map"] = flux * grid**2 / area
        found["wilson_loops"], more = self._phases(frames, self._rows(np.arange(grid) / grid))
        if self.valley is not None:
            rough = self._flux(frames, self._disc, _DISC_GRID).sum()
            found["valley_flux"] = float(rough + _wrap(sums[-1] - rough))
        return found, max(error, more)

    def _rows(self, fractions: Any) -> list[Loop]:
        first, second = np.resize(self.cell.lattice.reciprocal, (2, self.cell.lattice.dimension))
        return [straight_loop(fraction * second, first) for fraction in fractions]

    def _disc(self, at: Array) -> Array:
        rim = circular_loop(0 * self.plane[0], np.multiply(self.radius or 0, self.plane))
        return np.asarray(self.valley + at[..., :1] * rim(at[..., 1]))

    def _phases(self, frames: Frames, loops: list[Loop]) -> tuple[Array, float]:
        around = partial(
            loop_phases, frames, contacts=self.contacts, tol=_STEP_SHARE * self.accuracy
        )
        found = share_out(frames.operator.kpoint_comm(self.cell.comm), around, loops)
        phases = np.reshape([phases for phases, _ in found], (-1, len(self.bands)))
        return self.cell.comm.bcast((phases, max((error for _, error in found), default=0.0)))

    def _flux(self, frames: Frames, surface: Loop, shape: tuple[int, int]) -> Array:
        ranks = frames.operator.kpoint_comm(self.cell.comm)
        flux = from_root(ranks, lambda: fluxes(frames, surface, shape, self.contacts))
        return np.asarray(self.cell.comm.bcast(flux))


def _wrap(phases: Any, noise: float = 0.0) -> Array:
    """Angles brought into (−π, π]. One within the noise of −π is given as near π."""
    return np.asarray(np.pi + min(noise, 1e-3) - (np.pi + min(noise, 1e-3) - phases) % (2 * np.pi))
