"""The exact Green's function: the mesh, the reduced basis and the zone's grid, each converged."""

from contextlib import ExitStack, closing
from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np

from ..arrays import Array
from ..errors import ComputationError, InputError
from ..geometry.lattices.lattice import Lattice
from ..media.convergence import ErrorEstimator
from ..media.discretisation import Discretisation
from ..media.medium import Medium
from ..media.refinement import steps
from ..media.resolution import Resolution
from ..operators.bloch import BlochOperator
from ..spectrum.eigensolves.eigenmodes import solve_modes
from .gap_survey import GapSurvey
from .resolvent import Resolvent
from .zone_sum import MOST_K_POINTS, ZoneSum, likely_rotations

# Shares of the tolerance: the mesh's, and that which the basis and the grid each have.
MESH_SHARE = 0.7
SUM_SHARE = 0.15
# In cells. A grid with this margin is enough to show whether the basis has converged.
NARROW_MARGIN = 12
# From this many k-points on, looking for a symmetry costs less than it may save.
_LARGE_GRID = 5000


@dataclass(frozen=True, eq=False)
class Integral:
    """The Green's function on one discretisation.

    Attributes:
        u: The values (receivers, components, forces).
        error: The estimated error relative to the largest, but for that of rounding.
        rounding: That of rounding.
        dofs: The number of unknowns.
        obstacle: What in the cell slows convergence.
    """

    u: Array
    error: float
    rounding: float
    dofs: int
    obstacle: str


def point_load(operator: BlochOperator, source: Array) -> tuple[Array, Array]:
    """A unit source's nodal load, and the lattice vector from the meshed cell to it. Collective."""
    with operator.sampler(source[None]) as sampler:
        if not sampler.found[0]:
            raise InputError(f"the source at {source.tolist()} lies in a void")
        home = np.pad(sampler.translations[0], (0, len(source) - operator.lattice.dimension))
        return sampler.point_load().real / operator.lattice.volume, home


def integrate_zone(
    cell: Medium,
    resolution: Resolution,
    survey: GapSurvey,
    source: Array,
    points: Array,
    decay_length: float,
) -> Integral:
    """The Green's function at `points`, refined until it meets the tolerance. Collective."""
    tol = SUM_SHARE * resolution.tol
    estimator = ErrorEstimator(cell, MESH_SHARE * resolution.tol)
    margin = 2 + int(decay_length / cell.lattice.length * np.log(1 / tol))
    if float(margin) ** cell.lattice.dimension > 2 * MOST_K_POINTS:
        cells = decay_length / cell.lattice.length
        raise ComputationError(
            f"ω is so near a band edge that the field lasts {cells:.0f} cells, too many for the "
            "exact method at this tolerance. The method 'edges' is at its best there"
        )
    start = survey.sharpened(resolution)
    result = None
    integrate = _Integrator(cell.comm, survey, source, points, tol, margin)
    for step in steps(cell, start, integrate, estimator):
        if step.coarse is None or step.fine is None:
            continue
        settled = estimator.converged(
            field_distance(step.coarse.u, step.fine.u), step.discretisation, step.fine.rounding
        )
        result = replace(step.fine, error=estimator.estimate + step.fine.error)
        if settled or estimator.estimate < step.fine.error:  # Or the mesh is not what limits it.
            break
    if result is None:
        raise ComputationError("ω is too close to a band edge for any mesh within reach")
    return result


@dataclass(eq=False)
class _Integrator:
    """Integrates on one discretisation after another. The first finds the grid for all.

    A call gives None if its mesh is so coarse that it closes the gap at ω.

    Attributes:
        margin: How many cells beyond the receivers the grid puts the source's images.
        aliasing: The error that those images leave, once it is known.
    """

    comm: MPI.Comm
    survey: GapSurvey
    source: Array
    points: Array
    tol: float
    margin: int
    aliasing: float | None = None

    def __call__(self, discretisation: Discretisation) -> Integral | None:
        operator = discretisation.operator
        clearance, noise = self.comm.bcast(self._nearest_edges(operator))
        if clearance <= 0:
            return None
        load, home = point_load(operator, self.source)
        resolvent = Resolvent(operator, self.survey.omega, load, self.survey.bands_below, self.comm)
        with ExitStack() as cleanup:
            cleanup.callback(resolvent.basis.close)

            def start_sum(rotations: Array) -> ZoneSum:
                ranks = operator.kpoint_comm(self.comm)
                made = ZoneSum(operator, self.points - home, ranks, self.source - home, rotations)
                return cleanup.enter_context(closing(made))

            zone_sum = start_sum(operator.lattice.rotations[:1])
            edges = np.array([extreme.k for extreme in self.survey.extremes[:6]])
            _, truncation = converge_basis(
                resolvent, zone_sum, edges, self.margin, self.tol, self.comm
            )
            if self._symmetry_may_pay(zone_sum):
                rotations = self.comm.bcast(likely_rotations(resolvent, self.source - home))
                if len(rotations) > 2:  # Time reversal has halved the zone already.
                    wedge = start_sum(rotations)
                    asymmetry = self._asymmetry(resolvent, zone_sum, wedge)
                    if asymmetry <= self.tol:
                        zone_sum = wedge
                        truncation += asymmetry
            u, aliasing = self._sum_widely(resolvent, zone_sum)
        rounding = noise / clearance
        return Integral(u, aliasing + truncation, rounding, operator.dofs, discretisation.obstacle)

    def _sum_widely(self, resolvent: Resolvent, zone_sum: ZoneSum) -> tuple[Array, float]:
        """The field, and the error that the images of the source leave in it.

        The first call widens the grid until the sum settles, and later ones keep that grid.
        """

        def point_count(margin: int) -> float:
            return float(zone_sum.grid(margin).prod(dtype=float))

        while point_count(self.margin) > MOST_K_POINTS:
            self.margin = self.margin * 3 // 4
        u = zone_sum(resolvent, zone_sum.grid(self.margin))
        while self.aliasing is None:
            wider = self.margin * 5 // 4 + 3
            better = zone_sum(resolvent, zone_sum.grid(wider))
            change = self.comm.bcast(field_distance(u, better))
            if change <= self.tol or point_count(wider) > MOST_K_POINTS:
                self.aliasing = 1.5 * change
            else:
                u = better
                self.margin = wider
        return u, self.aliasing

    def _symmetry_may_pay(self, zone_sum: ZoneSum) -> bool:
        """Whether the grid is much larger than that of a test, and than the list of receivers."""
        wide, narrow = (zone_sum.grid(n).prod(dtype=float) for n in (self.margin, NARROW_MARGIN))
        return bool(wide > max(4 * narrow, len(self.points), _LARGE_GRID))

    def _asymmetry(self, resolvent: Resolvent, whole: ZoneSum, wedge: ZoneSum) -> float:
        """The error that summing over a wedge makes, by both sums on one narrow grid."""
        counts = wedge.grid(NARROW_MARGIN)
        miss = field_distance(wedge(resolvent, counts), whole(resolvent, counts))
        return float(self.comm.bcast(2 * miss))

    def _nearest_edges(self, operator: BlochOperator) -> tuple[float, float]:
        """The distance in λ from the nearest edge, and the rounding of λ.

        A coarse mesh raises the bands. If it carries the one below halfway to ω, the distance is 0.
        """
        survey = self.survey
        eigenvalue = self.survey.omega**2
        edge = next(
            (e for e in survey.extremes if e.band == survey.bands_below), survey.extremes[0]
        )
        modes = solve_modes(operator, edge.k, edge.band, min(survey.tol, 1e-8))
        noise = modes.noise.max()
        if (
            edge.band == survey.bands_below
            and modes.values[-1] >= (edge.eigenvalue + eigenvalue) / 2
        ):
            return 0.0, float(noise)
        return abs(survey.extremes[0].eigenvalue - eigenvalue), float(noise)


def converge_basis(
    resolvent: Resolvent, zone_sum: ZoneSum, edges: Array, margin: int, tol: float, comm: MPI.Comm
) -> tuple[Array, float]:
    """Train until the sum on a narrow grid settles, and return it with its change. Collective.

    Far receivers see a small part of the field, so their values judge the basis.
    """
    trials = trial_points(resolvent.basis.operator.lattice, edges)
    accuracy = tol**0.5
    before = None
    resolvent.add(edges[:2] if len(edges) else trials[:2])
    while True:
        resolvent.train(trials, accuracy)
        u = zone_sum(resolvent, zone_sum.grid(min(margin, NARROW_MARGIN)))
        change = np.inf if before is None else comm.bcast(field_distance(before, u))
        if change <= tol or (before is not None and accuracy < 1e-13):
            return u, max(change, resolvent.error * resolvent.is_rounded)
        accuracy = min(accuracy, resolvent.error) / 10
        before = u


def trial_points(lattice: Lattice, edges: Array) -> Array:
    """Wavevectors all over the zone, and ever closer to the edges, where the integrand peaks."""
    random = np.random.default_rng(0)
    dimension = lattice.dimension
    spread = random.random((60 * dimension**2, dimension)) @ lattice.reciprocal
    radii = lattice.zone_radius * np.geomspace(1e-3, 0.3, 60)[:, None]
    return np.vstack(
        [spread, *(edge + radii * random.normal(size=(60, dimension)) for edge in edges)]
    )


def field_distance(other: Array, u: Array) -> float:
    """The largest difference over the largest value. Points in voids do not count."""
    largest = np.nanmax(np.abs(u), initial=0)
    return float(np.nanmax(np.abs(other - u), initial=0) / largest) if largest else 0.0
