"""The trapezoid rule over the zone.

Inside a gap the integrand is analytic, so the rule converges exponentially. With N points per
direction it gives the response to sources N cells apart. If rotations about the source leave the
crystal as it is, a wedge of the zone is enough, summed at all images of each receiver.
"""

from mpi4py import MPI

import numpy as np

from ..arrays import Array, distinct_rows
from ..errors import InputError
from ..operators.bloch import BlochOperator
from ..parallel import together, total
from ..physics.physics import Physics
from ..progress import report
from ..spectrum.reduced.point_symmetry import contains, generate_group
from .line_grid import LineGrid
from .line_sum import suits_lines, sum_lines
from .resolvent import Resolvent

MOST_K_POINTS = 6_000_000
# A rotation is worth a full test if the solution at this many points keeps it this well.
_TEST_POINTS = 12
_ROUGHLY = 0.02


class ZoneSum:
    """Sums a resolvent over the zone at fixed receivers. Its methods are collective.

    Args:
        operator: The discretised cell.
        points: The receivers, in a frame where the source lies in the meshed cell.
        kpoint_comm: Ranks that can take different k.
        source: Where the source lies.
        rotations: A group (n, d, d) that the crystal has about the source.
        damped: Whether the field is complex, and may last long. The last axis is then exact.
    """

    def __init__(
        self,
        operator: BlochOperator,
        points: Array,
        kpoint_comm: MPI.Comm,
        source: Array,
        rotations: Array,
        damped: bool = False,
    ) -> None:
        self._rotations = rotations
        self._real = operator.has_time_reversal and not damped
        self._damped = damped
        self._last: tuple[tuple[Resolvent, int], Array, Array] | None = None
        self._turns = _in_space(rotations, operator.dimension)
        self._physics = operator.physics
        self._size = operator.components
        if len(rotations) > 1:
            points = np.concatenate(source + (points - source) @ self._turns.swapaxes(1, 2))
        points, across = np.hsplit(points, [operator.lattice.dimension])
        self._lattice = operator.lattice.compact
        self._kpoint_comm = kpoint_comm
        # The receivers of a map repeat from cell to cell, so each place is located once.
        fractions = self._lattice.fractions(points)
        whole = np.floor(fractions + 1e-11)
        # Grids are sized by this, and not by the mesh's walls, so that all levels agree.
        apart = fractions - self._lattice.fractions(source[: self._lattice.dimension])
        self._apart = np.floor(apart + 0.499).astype(int)
        first, self._place = distinct_rows(
            np.round(np.hstack([fractions - whole, across / self._lattice.length]), 11) + 0.0
        )
        places = np.hstack([(fractions - whole)[first] @ self._lattice.vectors, across[first]])
        self._sampler = operator.sampler(places)
        cells = whole.astype(int) + self._steps(self._sampler.translations)[self._place]
        first, self._cell = distinct_rows(cells)
        self._cells = cells[first]
        if len(rotations) == 1 and self.grid(0).prod(dtype=float) > MOST_K_POINTS:
            raise InputError("the receivers are too far from the source for the exact method")

    def grid(self, margin: int) -> Array:
        """Points per direction that put the source's images `margin` cells beyond its own reach."""
        farthest = np.linalg.norm(self._apart, axis=1).max()
        counts = np.abs(self._apart).max(axis=0) + int(farthest) + margin + 2
        # Rotations must map the grid onto itself.
        return np.asarray(
            counts if len(self._rotations) == 1 else np.full_like(counts, counts.max())
        )

    def __call__(self, resolvent: Resolvent, counts: Array, squeezes: Array | None = None) -> Array:
        """The field (receivers, components, forces), from a grid of these points per direction.

        The lines of a damped sum crowd about Γ by the `squeezes`. Without those they are even and
        avoid Γ, whose long waves would drown all else on a narrow grid.
        """
        # A node on a wall takes its value from the neighbouring cell.
        needed = np.vstack([self._cells + step for step in self._steps(resolvent.translations)])
        first, slots = distinct_rows(needed)
        if self._damped and suits_lines(resolvent, self._lattice):
            grid = LineGrid(counts[:-1], np.ones(len(counts) - 1), is_staggered=True)
            if squeezes is not None:
                grid = LineGrid(counts[:-1], squeezes)
            amplitudes = self._by_lines(resolvent, needed[first], grid)
        else:
            amplitudes = self._amplitudes(resolvent, needed[first], counts)
        u = np.zeros((len(self._cell), self._size, self._size), dtype=amplitudes.dtype)
        by_translation = resolvent.basis.operator.split_by_translation(resolvent.basis.nodal)
        slots = slots.reshape(len(resolvent.translations), -1)
        for slot, nodal in zip(slots, by_translation, strict=True):
            shapes = self._sampler.values(nodal)
            shapes = (shapes.real if self._real else shapes).reshape(len(shapes), self._size, -1)
            for part in np.array_split(np.arange(len(u)), len(u) // 20_000 + 1):
                u[part] += shapes[self._place[part]] @ amplitudes[slot[self._cell[part]]]
        images = zip(self._turns, np.split(u, len(self._turns)), strict=True)
        return np.asarray(sum(_turned_back(self._physics, image, turn) for turn, image in images))

    def _steps(self, translations: Array) -> Array:
        """Lattice vectors, in whole steps of the shortest basis."""
        return np.rint(self._lattice.fractions(translations)).astype(int)

    def _by_lines(self, resolvent: Resolvent, cells: Array, grid: LineGrid) -> Array:
        """The mean of exp(ik·R) times the coefficients. A doubled grid reuses the last lines."""
        report("integrating over %d lines of the zone", grid.counts.prod())
        steps = grid.steps()
        summed = np.zeros(1)
        integrand = resolvent, resolvent.size
        if self._last and steps.size and not grid.is_staggered:
            before, counts_before, sum_before = self._last
            if before == integrand and np.array_equal(grid.counts, 2 * counts_before):
                steps = steps[(steps % 2).any(axis=1)]
                summed = sum_before
        summed = summed + sum_lines(resolvent, self._lattice, grid, steps, cells, self._kpoint_comm)
        self._last = None if grid.is_staggered else (integrand, grid.counts, summed)
        return np.asarray(summed / grid.counts.prod())

    def _amplitudes(self, resolvent: Resolvent, cells: Array, counts: Array) -> Array:
        """The mean over the zone of exp(ik·R) times the coefficients, for integer cells R."""
        report("integrating over %s k-points", " × ".join(map(str, counts)))
        # One sheet of the grid at a time, with a fast Fourier transform within it.
        across, *others = counts
        kpoint_comm = self._kpoint_comm
        sheet = np.indices((1, *others)).reshape(len(counts), -1).T

        def my_sheets() -> Array:
            amplitudes = np.zeros((len(cells), resolvent.size * self._size), dtype=complex)
            for row in range(kpoint_comm.rank, across, kpoint_comm.size):
                sheet[:, 0] = row
                weights = self._weights(sheet, counts)
                used = weights > 0
                if not used.any():
                    continue
                solved = np.zeros((len(sheet), amplitudes.shape[1]), dtype=complex)
                k = sheet[used] / counts @ self._lattice.reciprocal
                solved[used] = weights[used, None] * resolvent.solve(k).reshape(len(k), -1)
                solved = np.fft.ifftn(solved.reshape(*others, -1), axes=range(len(others)))
                phases = np.exp(2j * np.pi * row * cells[:, :1] / across) / across
                amplitudes += phases * solved[tuple((cells % counts)[:, 1:].T)]
            return amplitudes.real if self._real else amplitudes

        return total(kpoint_comm, together(kpoint_comm, my_sheets)).reshape(
            len(cells), -1, self._size
        )

    def _weights(self, steps: Array, counts: Array) -> Array:
        """For the first grid point of each family, the family's size per rotation. Else zero."""
        reciprocal = self._lattice.reciprocal
        maps = np.rint(reciprocal @ self._rotations @ np.linalg.inv(reciprocal)).astype(int)
        # The solution at −k is the conjugate of that at k.
        maps = np.concatenate([maps, -maps]) if self._real else maps
        images = np.ravel_multi_index(tuple(np.moveaxis(steps @ maps, 2, 0)), counts, "wrap")
        own = images[0]
        family = len(maps) / (images == own).sum(axis=0)
        return np.asarray((images.min(axis=0) == own) * family / len(self._rotations))

    def close(self) -> None:
        """Free the interpolation matrix."""
        self._sampler.matrix.destroy()


def likely_rotations(resolvent: Resolvent, source: Array) -> Array:
    """The lattice's rotations about the source that one solution roughly keeps. Collective."""
    operator = resolvent.basis.operator
    lattice = operator.lattice
    random = np.random.default_rng(1)
    k = random.random(lattice.dimension) @ lattice.reciprocal
    offsets = lattice.length * (random.random((_TEST_POINTS, lattice.dimension)) - 0.5)
    offsets = np.pad(offsets, [(0, 0), (0, operator.dimension - lattice.dimension)])
    wanted = np.nan_to_num(resolvent.sample(k, source + offsets))
    group = lattice.rotations[:1]
    for rotation in lattice.rotations[1:]:
        if not contains(group, rotation):
            turn = _in_space(rotation[None], operator.dimension)[0]
            found = np.nan_to_num(resolvent.sample(rotation @ k, source + offsets @ turn.T))
            found = _turned_back(operator.physics, found, turn)
            if np.abs(found - wanted).max() < _ROUGHLY * np.abs(wanted).max():
                group = generate_group(np.concatenate([group, rotation[None]]))
    return group


def _in_space(rotations: Array, dimension: int) -> Array:
    """Rotations of the lattice, as those that leave a plate's further axes alone."""
    turns = np.tile(np.eye(dimension), (len(rotations), 1, 1))
    turns[:, : rotations.shape[1], : rotations.shape[1]] = rotations
    return turns


def _turned_back(physics: Physics, u: Array, turn: Array) -> Array:
    """Values (points, components, forces) at the images of some points, as those at the points."""
    of_field = physics.field_rotation(turn)
    if np.array_equal(of_field, np.eye(len(of_field))):
        return u
    return np.asarray(of_field.T @ u @ of_field)
