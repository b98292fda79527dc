"""Which of its lattice's rotations a cell's bands share. They are tested, not assumed."""

import numpy as np

from ...arrays import Array, distinct_rows
from ...media import safety
from ...media.convergence import relative_change
from ..points.equivalent_points import BandSymmetry
from ..points.kpoints import spread
from .reduced_solver import ReducedSolver

# Points at which each rotation is tested.
_TEST_POINTS = 4


def find_symmetry(
    solver: ReducedSolver, known: BandSymmetry, k: Array, allowed: float
) -> tuple[BandSymmetry, float]:
    """The rotations that change ω at these points by less than `allowed`. Collective.

    The solver must be trained at the points. A rotation counts only if it maps them onto each
    other, so it is trained at their images too.

    Returns:
        The group, and the relative error of ω that relying on it may add.
    """
    lattice = known.lattice
    group = known.rotations
    error = 0.0
    inner = k[np.abs(lattice.fold(1.05 * k) - 1.05 * k).max(axis=1) == 0]
    # Points on a mirror are their own images, and would show nothing.
    moved = np.linalg.norm(inner @ lattice.rotations[1:].swapaxes(1, 2) - inner, axis=2)
    generic = inner[(moved > 0.2 * np.linalg.norm(inner, axis=1)).all(axis=0)]
    if len(generic) < _TEST_POINTS:
        return known, 0.0
    tests = generic[spread(solver.model.likeness(generic), _TEST_POINTS)]
    values = solver.solve_scattered(tests).values
    refuted: list[Array] = []
    for rotation in lattice.rotations:
        wider = generate_group(np.concatenate([group, rotation[None]]))
        if len(wider) == len(group) or any(_distance(wider, other) < 1e-6 for other in refuted):
            continue
        images = tests @ rotation.T
        if len(known.reduce(np.vstack([k, images]))[0]) == len(k):
            change = (
                safety.SYMMETRY_ELSEWHERE
                * relative_change(values, solver.solve_scattered(images).values).max()
            )
            if solver.operator.comm.bcast(change <= allowed):
                group = wider
                error = max(error, float(change))
                continue
        refuted.append(rotation)
    return BandSymmetry(lattice, group), error


def generate_group(rotations: Array) -> Array:
    """The group that some rotations generate, with them first."""
    while True:
        products = np.concatenate(
            [rotations, (rotations[:, None] @ rotations).reshape(-1, *rotations.shape[1:])]
        )
        first = np.sort(distinct_rows(products.reshape(len(products), -1).round(6) + 0.0)[0])
        if len(first) <= len(rotations) and first[-1] < len(rotations):
            return products[first]
        rotations = products[first]


def _distance(group: Array, rotation: Array) -> float:
    return float(np.abs(group - rotation).max(axis=(1, 2)).min())
