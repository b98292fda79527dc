"""The exact Green's function: the Bloch integral over the zone, by the trapezoid rule.

Inside a gap the integrand is analytic, so the rule converges exponentially. With N points per
direction it gives the response to sources N cells apart.
"""

from collections.abc import Callable
from dataclasses import dataclass


import numpy as np
from mpi4py import MPI

from ...arrays import Array
from ...errors import InputError
from ...operators.bloch import BlochOperator
from ...operators.convergence import Referee, steps
from ...operators.medium import Demand, Medium
from ...parallel import together, total
from ...progress import report
from .resolvent import Resolvent
from .survey import Survey

_MOST_K_POINTS = 6_000_000


@dataclass(frozen=True, eq=False)
class Integral:
    """The values at the receivers, the estimated error relative to the largest, and the dofs."""

    u: Array
    error: float
    dofs: int


def integrate_zone(
    cell: Medium, demand: Demand, survey: Survey, omega: float, source: Array, points: Array
) -> Integral:
    """The Green's function at `points`, refined until it meets the tolerance. Collective."""
    referee = Referee(cell, 0.7 * demand.tol)
    compute = _Integrator(cell.comm, survey, omega, source, points, 0.1 * demand.tol)
    for step in steps(cell, demand, compute):
        if referee.settled(relative_distance(step.coarse.u, step.fine.u), step.fine_rung):
            break
        if referee.estimate < 3 * step.fine.error:
            break  # The zone integral, and not the mesh, limits the accuracy.
    return Integral(step.fine.u, referee.estimate + step.fine.error, step.fine.dofs)


def relative_distance(rough: Array, u: Array) -> float:
    """The largest difference over the largest value. Points in voids do not count."""
    largest = np.nanmax(np.abs(u), initial=0)
    return float(np.nanmax(np.abs(rough - u), initial=0) / largest) if largest else 0.0


@dataclass(eq=False)
class _Integrator:
    """Integrates on one rung after another, starting from the grid that the last one needed."""

    comm: MPI.Comm
    survey: Survey
    omega: float
    source: Array
    points: Array
    tol: float
    margin: int = 6

    def __call__(self, operator: BlochOperator) -> Integral:
        lattice, dimension = operator.lattice.compact, operator.lattice.dimension
        with operator.sampler(self.source[None]) as sampler:
            if not sampler.found[0]:
                raise InputError(f"the source at {self.source.tolist()} lies in a void")
            load, home = sampler.point_load().real / lattice.volume, sampler.translations[0]
        resolvent = Resolvent(operator, self.omega, load, self.survey.bands_below, self.comm)
        # The receivers of a map repeat from cell to cell, so each place is located once.
        fractions = lattice.fractions(self.points - home)
        whole = np.floor(fractions + 1e-11)
        _, first, place = np.unique(
            np.round(fractions - whole, 11) + 0.0, axis=0, return_index=True, return_inverse=True
        )
        edges = np.array([extreme.k for extreme in self.survey.extremes[:6]])
        random = np.random.default_rng(0)
        nearby = (
            edges[:, None]
            + lattice.zone_radius
            * random.normal(size=(60, dimension))
            * np.geomspace(1e-3, 0.3, 60)[:, None]
        )
        trials = np.vstack(
            [random.random((60 * dimension**2, dimension)) @ lattice.reciprocal, *nearby]
        )

        with operator.sampler((fractions - whole)[first] @ lattice.vectors) as sampler:
            cells = (
                whole + np.rint(lattice.fractions(sampler.translations))[place.ravel()]
            ).astype(int)

            def integrate(margin: int) -> Array:
                u = np.zeros(len(cells))
                shifts = np.rint(lattice.fractions(resolvent.translations)).astype(int)
                distinct, which = np.unique(cells, axis=0, return_inverse=True)
                needed, slots = np.unique(
                    (distinct + shifts[:, None]).reshape(-1, dimension), axis=0, return_inverse=True
                )
                amplitudes = _cell_amplitudes(
                    operator.team(self.comm), resolvent, lattice.reciprocal, needed, margin
                )
                for slot, image in zip(
                    slots.reshape(len(shifts), -1), resolvent.images, strict=True
                ):
                    shapes = sampler.values(image).real
                    for part in np.array_split(np.arange(len(u)), len(u) // 20_000 + 1):
                        u[part] += (
                            shapes[place.ravel()[part]] * amplitudes[slot[which.ravel()[part]]]
                        ).sum(axis=1)
                return u

            # Far receivers see a small part of the field, so the basis is judged by their values.
            accuracy, before = self.tol**0.5, None
            resolvent.train(edges[:2], trials, accuracy)
            u, aliasing = self._converge_grid(integrate, np.abs(cells).max(axis=0))
            while before is None or (relative_distance(before, u) > self.tol and accuracy > 1e-13):
                accuracy, before = min(accuracy, resolvent.error) / 10, u
                resolvent.train(edges[:0], trials, accuracy)
                u = integrate(self.margin)
                u = self.comm.bcast(u)
        return Integral(u, aliasing + relative_distance(before, u), operator.dofs)

    def _converge_grid(
        self, integrate: Callable[[int], Array], reach: Array
    ) -> tuple[Array, float]:
        """Widen the margin of cells beyond the receivers until the images of the source fade."""
        u = integrate(self.margin)
        while True:
            wider = self.margin * 3 // 2 + 2
            before, u = u, integrate(wider)
            change = self.comm.bcast(relative_distance(before, u))
            if change <= self.tol or (2.0 * reach + 3 * wider).prod() > _MOST_K_POINTS:
                return (before, change) if change <= self.tol else (u, change)
            self.margin = wider


def _cell_amplitudes(
    team: MPI.Comm, resolvent: Resolvent, reciprocal: Array, cells: Array, margin: int
) -> Array:
    """The mean over the zone of exp(ik·R) times the coefficients, for integer cells R (n, d)."""
    # A source's nearest image is then farther than the source from every receiver, by the margin.
    counts = np.abs(cells).max(axis=0) + np.linalg.norm(cells, axis=1).max().astype(int) + margin
    if counts.prod(dtype=float) > 4 * _MOST_K_POINTS:
        raise InputError("the receivers are too far from the source for the exact method")
    report("integrating over %s k-points", " × ".join(map(str, counts)))
    sheet = (
        np.indices(counts[1:]).reshape(len(counts) - 1, int(counts[1:].prod())).T
        / counts[1:]
        @ reciprocal[1:]
    )

    def my_sheets() -> Array:
        amplitudes = np.zeros((len(cells), resolvent.images[0].shape[1]))
        # The sheet at −k is the conjugate of that at k.
        for row in range(team.rank, counts[0] // 2 + 1, team.size):
            k = sheet + row / counts[0] * reciprocal[0]
            solved = np.concatenate(
                [resolvent.solve(part) for part in np.array_split(k, len(k) // 64 + 1)]
            )
            solved = np.fft.ifftn(solved.reshape(*counts[1:], -1), axes=range(len(counts) - 1))
            phases = np.exp(2j * np.pi * row * cells[:, :1] / counts[0])
            copies = 1 if 2 * row % counts[0] == 0 else 2
            amplitudes += (
                copies / counts[0] * (phases * solved[tuple((cells % counts)[:, 1:].T)]).real
            )
        return amplitudes

    return total(team, together(team, my_sheets))
