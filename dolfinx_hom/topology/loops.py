"""Parallel transport around closed paths: Zak phases, Wilson loops, and a valley's Berry phase."""

from collections.abc import Callable
from functools import cache
from itertools import pairwise

import numpy as np

from ..arrays import Array
from ..errors import InputError, show_point
from ..geometry.lattices.lattice import Lattice
from .frames import Frames

# Wavevectors (..., d) from parameters (...), which close up from 0 to 1.
type Loop = Callable[[Array], Array]

# A loop starts in this many pieces, each of four steps.
_PIECES = 6
# The modes at a piece's ends must overlap by this much, or it hides a turn of theirs.
_LEAST_OVERLAP = 0.8
_SHORTEST_PIECE = 1e-8


def straight_loop(start: Array, vector: Array) -> Loop:
    """Across the zone, along a reciprocal vector."""
    return lambda t: start + np.multiply.outer(t, vector)


def circular_loop(centre: Array, radii: Array) -> Loop:
    """From the first of two perpendicular radii toward the second."""
    return lambda t: centre + np.stack([np.cos(2 * np.pi * t), np.sin(2 * np.pi * t)], -1) @ radii


def loop_phases(frames: Frames, loop: Loop, contacts: Array, tol: float) -> tuple[Array, float]:
    """The phases of the Wilson loop's eigenvalues, ascending, and the error that its steps leave.

    Their sum is ∮A. Steps are halved where the modes turn fast, and each piece is extrapolated
    from the second order to the fourth. Collective over the operator's ranks.

    Args:
        frames: The modes.
        loop: The path.
        contacts: Wavevectors (n, d) at which another band comes near.
        tol: The error allowed, in radians.
    """
    operator = frames.operator

    @cache
    def link(start: float, end: float) -> tuple[Array, float]:
        return _unitary_part(frames.overlap(*loop(np.array([start, end]))))

    def transport(start: float, end: float) -> tuple[Array, float]:
        marks = np.linspace(start, end, 5)
        whole, halves, quarters = (
            np.linalg.multi_dot([np.eye(len(link(start, end)[0])), *steps])
            for steps in ([link(*pair)[0] for pair in pairwise(marks[::n])] for n in (4, 2, 1))
        )
        rough = (4 * halves - whole) / 3
        fine = (4 * quarters - halves) / 3
        # At the fourth order, the error of the finer is a fifteenth of the difference.
        error = float(np.linalg.norm(fine - rough, "nuc")) / 6
        least = min(link(start, end)[1], link(start, marks[2])[1], link(marks[2], end)[1])
        if operator.comm.bcast(error <= tol * max(end - start, 0.01) and least > _LEAST_OVERLAP):
            return _unitary_part(fine)[0], error
        if end - start < _SHORTEST_PIECE:
            where = show_point(operator.lattice.reduced(loop(marks[2])).round(6))
            raise InputError(f"another band touches these on the loop, at k = {where}")
        first, one = transport(start, marks[2])
        second, other = transport(marks[2], end)
        return first @ second, one + other

    marks = np.linspace(0, 1, _PIECES + 1)
    for mark in _passes(loop, contacts, operator.lattice):
        marks = marks if np.abs(marks - mark).min() < 1e-7 else np.union1d(marks, mark)
    pieces, errors = zip(*(transport(*ends) for ends in pairwise(marks.tolist())), strict=True)
    phases = -np.angle(np.linalg.eigvals(np.linalg.multi_dot(pieces)))
    return np.sort(phases), sum(errors)


def _unitary_part(matrix: Array) -> tuple[Array, float]:
    """The nearest unitary matrix, and the least singular value."""
    left, sizes, right = np.linalg.svd(matrix)
    return left @ right, float(sizes[-1])


def _passes(loop: Loop, contacts: Array, lattice: Lattice) -> list[float]:
    """Where the loop comes nearest to each contact that a piece could step over."""
    found = []
    piece = np.linalg.norm(np.diff(loop(np.array([0, 1 / _PIECES])), axis=0))
    for contact in contacts:
        t = 0.5
        for width in 0.5 / 32 ** np.arange(5):
            trials = (t + np.linspace(-width, width, 129)) % 1
            distances = np.linalg.norm(lattice.fold(loop(trials) - contact), axis=1)
            t = trials[distances.argmin()]
        found += [float(t)] * bool(distances.min() < piece / 2)
    return found
