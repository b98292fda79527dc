"""The trapezoid rule over the zone.

Inside a gap the integrand is analytic, so the rule converges exponentially. With N points per
direction it gives the response to sources N cells apart.
"""

from mpi4py import MPI

import numpy as np

from ..arrays import Array, distinct_rows
from ..errors import InputError
from ..operators.bloch import BlochOperator
from ..parallel import together, total
from ..progress import report
from .resolvent import Resolvent

MOST_K_POINTS = 6_000_000


class ZoneSum:
    """Sums a resolvent over the zone at fixed receivers. Its methods are collective.

    Args:
        operator: The discretised cell.
        points: The receivers, in a frame where the source lies in the meshed cell.
        kpoint_comm: Ranks that can take different k.
    """

    def __init__(self, operator: BlochOperator, points: Array, kpoint_comm: MPI.Comm) -> None:
        self._lattice, self._kpoint_comm = operator.lattice.compact, kpoint_comm
        # The receivers of a map repeat from cell to cell, so each place is located once.
        fractions = self._lattice.fractions(points)
        whole = np.floor(fractions + 1e-11)
        first, self._place = distinct_rows(np.round(fractions - whole, 11) + 0.0)
        self._sampler = operator.sampler((fractions - whole)[first] @ self._lattice.vectors)
        cells = whole.astype(int) + self._steps(self._sampler.translations)[self._place]
        first, self._cell = distinct_rows(cells)
        self._cells = cells[first]
        if self.grid(0).prod(dtype=float) > MOST_K_POINTS:
            raise InputError("the receivers are too far from the source for the exact method")

    def grid(self, margin: int) -> Array:
        """Points per direction that put the source's images `margin` cells beyond its own reach."""
        farthest = np.linalg.norm(self._cells, axis=1).max()
        return np.asarray(np.abs(self._cells).max(axis=0) + int(farthest) + margin + 2)

    def __call__(self, resolvent: Resolvent, margin: int) -> Array:
        """The field at the receivers."""
        # A node on a wall takes its value from the neighbouring cell.
        needed = np.vstack([self._cells + step for step in self._steps(resolvent.translations)])
        first, slots = distinct_rows(needed)
        amplitudes = self._amplitudes(resolvent, needed[first], self.grid(margin))
        u = np.zeros(len(self._cell))
        for slot, image in zip(
            slots.reshape(len(resolvent.images), -1), resolvent.images, strict=True
        ):
            shapes = self._sampler.values(image).real
            for part in np.array_split(np.arange(len(u)), len(u) // 20_000 + 1):
                u[part] += (shapes[self._place[part]] * amplitudes[slot[self._cell[part]]]).sum(
                    axis=1
                )
        return u

    def _steps(self, translations: Array) -> Array:
        return np.rint(self._lattice.fractions(translations)).astype(int)

    def _amplitudes(self, resolvent: Resolvent, cells: Array, counts: Array) -> Array:
        """The mean over the zone of exp(ik·R) times the coefficients, for integer cells R."""
        report("integrating over %s k-points", " × ".join(map(str, counts)))
        (across, *others), kpoint_comm, reciprocal = (
            counts,
            self._kpoint_comm,
            self._lattice.reciprocal,
        )
        steps = np.indices(others).reshape(len(others), int(np.prod(others))).T
        sheet = steps / others @ reciprocal[1:]

        def my_sheets() -> Array:
            amplitudes = np.zeros((len(cells), resolvent.size))
            for row in range(kpoint_comm.rank, across // 2 + 1, kpoint_comm.size):
                solved = resolvent.solve(sheet + row / across * reciprocal[0])
                solved = np.fft.ifftn(solved.reshape(*others, -1), axes=range(len(others)))
                phases = np.exp(2j * np.pi * row * cells[:, :1] / across)
                # The sheet at −k is the conjugate of that at k.
                copies = 1 if 2 * row % across == 0 else 2
                amplitudes += (
                    copies / across * (phases * solved[tuple((cells % counts)[:, 1:].T)]).real
                )
            return amplitudes

        return total(kpoint_comm, together(kpoint_comm, my_sheets))

    def close(self) -> None:
        """Free the interpolation matrix."""
        self._sampler.matrix.destroy()
