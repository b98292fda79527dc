"""Which of its lattice's rotations a cell's bands share. They are tested, not assumed."""

import numpy as np

from ...arrays import Array, distinct_rows
from ...media import safety
from ...media.convergence import relative_change
from ..points.equivalent_points import BandSymmetry
from .reduced_solver import ReducedSolver

# The points at which each rotation is tested.
_TEST_POINTS = 4


def find_symmetry(
    solver: ReducedSolver, known: BandSymmetry, k: Array, allowed: float
) -> tuple[BandSymmetry, float]:
    """The rotations that change ω at these points by less than `allowed`. Collective.

    The solver must be trained at the points. A rotation counts only if it maps them onto each
    other, so the solver is trained at their images too.

    Returns:
        The group, and the relative error of ω that relying on it may add.
    """
    generic = _generic_points(known, k)
    if len(generic) < _TEST_POINTS:
        return known, 0.0
    tests = solver.metric.most_unlike(generic, _TEST_POINTS)
    values = solver.solve(tests).values

    def change_under(rotation: Array) -> float:
        images = tests @ rotation.T
        if len(known.reduce(np.vstack([k, images])).distinct) != len(k):
            return np.inf
        change = relative_change(values, solver.solve(images).values).max()
        return float(solver.operator.comm.bcast(safety.SYMMETRY_ELSEWHERE * change))

    group = known.rotations
    error = 0.0
    refuted: list[Array] = []
    for rotation in known.lattice.rotations:
        wider = generate_group(np.concatenate([group, rotation[None]]))
        if len(wider) == len(group) or any(contains(wider, other) for other in refuted):
            continue
        change = change_under(rotation)
        if change <= allowed:
            group = wider
            error = max(error, change)
        else:
            refuted.append(rotation)
    return BandSymmetry(known.lattice, group), error


def generate_group(rotations: Array) -> Array:
    """The group that some rotations (n, d, d) generate, with them first."""
    while True:
        products = (rotations[:, None] @ rotations).reshape(-1, *rotations.shape[1:])
        members = np.concatenate([rotations, products])
        first, _ = distinct_rows(members.reshape(len(members), -1).round(6) + 0.0)
        is_closed = first.max() < len(rotations)
        rotations = members[np.sort(first)]
        if is_closed:
            return rotations


def contains(group: Array, rotation: Array) -> bool:
    """Whether a rotation is among those (n, d, d) of a group."""
    return bool(np.abs(group - rotation).max(axis=(1, 2)).min() < 1e-6)


def _generic_points(symmetry: BandSymmetry, k: Array) -> Array:
    """The points that every rotation moves. One on a mirror or a face would show nothing."""
    lattice = symmetry.lattice
    is_inside = np.abs(lattice.fold(1.05 * k) - 1.05 * k).max(axis=1) == 0
    inside = k[is_inside]
    moves = np.linalg.norm(inside @ lattice.rotations[1:].swapaxes(1, 2) - inside, axis=2)
    return np.asarray(inside[(moves > 0.2 * np.linalg.norm(inside, axis=1)).all(axis=0)])
