"""The mean over the zone, taken exactly along its last axis.

Along a line of wavevectors the system is A₀ + μA₊ + A₋/μ, with μ = exp(iθ): that of a chain of
blocks. Cyclic reduction doubles the chain's length at each step, so a field that lasts a thousand
cells costs little more than one that lasts ten.
"""

from mpi4py import MPI

import numpy as np

from ..arrays import Array
from ..errors import ComputationError
from ..geometry.lattices.lattice import Lattice
from ..parallel import together, total
from .line_grid import LineGrid
from .resolvent import Resolvent

_POWERS = (-1, 0, 1)
_MOST_DOUBLINGS = 44
# The chain is endless once doubling it changes its matrix by less than rounding does.
_NO_ECHO = 1e-17
# The entries of the matrices that are worked on at once.
_BATCH_ENTRIES = 100_000


def suits_lines(resolvent: Resolvent, lattice: Lattice) -> bool:
    """Whether only neighbouring cells are coupled along the last vector, as nearly always."""
    translations = np.vstack([resolvent.translations, resolvent.basis.model.translations])
    return bool(np.abs(lattice.fractions(translations)[:, -1]).max() < 1.5)


def sum_lines(
    resolvent: Resolvent,
    lattice: Lattice,
    grid: LineGrid,
    steps: Array,
    cells: Array,
    comm: MPI.Comm,
) -> Array:
    """The weighted sum over lines of the mean of exp(ik·R) times the coefficients. Collective.

    `steps` are the lines' places in the grid, and `cells` the integer R.
    """
    first = cells[:, -1].min()
    last = cells[:, -1].max()
    twinned = np.zeros(len(steps), dtype=bool)
    if resolvent.is_reciprocal and steps.size:  # The line at −k has the transposed blocks.
        own = np.ravel_multi_index(tuple(steps.T), grid.counts)
        opposite = np.ravel_multi_index(tuple(grid.opposite(steps).T), grid.counts)
        steps = steps[own <= opposite]
        twinned = (own < opposite)[own <= opposite]
    starts = grid.starts(steps)
    weights = grid.weights(steps)

    def my_lines() -> Array:
        mine = np.arange(comm.rank, len(starts), comm.size)
        summed = np.zeros(1, dtype=complex)
        for rows in np.array_split(mine, len(mine) * resolvent.size**2 // _BATCH_ENTRIES + 1):
            batch = np.vstack([starts[rows], -starts[rows][twinned[rows]]])
            blocks, loads = _blocks(resolvent, lattice, batch)
            condensed = [
                np.concatenate([matrices, matrices[twinned[rows]].swapaxes(1, 2)])
                for matrices in _decimate(*blocks[:, : len(rows)])
            ]
            along = _along_lines(blocks, condensed, loads, first, last)
            phases = np.exp(2j * np.pi * cells[:, :-1] @ batch.T)
            phases *= np.append(weights[rows], weights[rows][twinned[rows]])
            part = np.empty((len(cells), *along.shape[2:]), dtype=complex)
            for place, values in enumerate(along, start=first):
                part[cells[:, -1] == place] = np.tensordot(phases[cells[:, -1] == place], values, 1)
            summed = summed + part
        return summed

    return total(comm, together(comm, my_lines))


def _blocks(resolvent: Resolvent, lattice: Lattice, starts: Array) -> list[Array]:
    """The factors of 1/μ, 1 and μ in the matrices and in the loads, each (3, lines, size, ·)."""
    thirds = np.arange(3) / 3
    k = np.vstack([np.pad(starts, [(0, 0), (0, 1)], constant_values=t) for t in thirds])
    transform = np.exp(-2j * np.pi * np.outer(_POWERS, thirds)) / 3
    return [
        np.tensordot(transform, part.reshape(3, len(starts), *part.shape[1:]), 1)
        for part in resolvent.system(k @ lattice.reciprocal)
    ]


def _along_lines(
    blocks: Array, condensed: list[Array], loads: Array, first: int, last: int
) -> Array:
    """The mean of μ^j times the solution, j = `first` to `last`, (j, lines, size, forces)."""
    down, _, up = blocks
    middle, ahead, behind = condensed
    fields = {0: np.linalg.solve(middle, np.concatenate(list(loads), axis=2))}
    for step, surface, coupling, end in ((1, ahead, down, last + 1), (-1, behind, up, first - 1)):
        transfer = -np.linalg.solve(surface, coupling)
        for j in range(step, end + step, step):
            fields[j] = transfer @ fields[j - step]
    forces = loads.shape[-1]
    return np.array(
        [
            sum(fields[j + s][..., (s + 1) * forces : (s + 2) * forces] for s in _POWERS)
            for j in range(first, last + 1)
        ]
    )


def _decimate(down: Array, own: Array, up: Array) -> tuple[Array, Array, Array]:
    """One block's matrix with the endless chain condensed into it: on both sides, ahead, behind.

    `own` is the block's matrix, and `down` and `up` couple it to its neighbours, for each line.
    Each step eliminates every other block, which doubles the length that the couplings span.
    """
    middle = own.copy()
    ahead = own.copy()
    behind = own.copy()
    active = np.arange(len(own))
    size = own.shape[-1]
    least = _NO_ECHO * np.abs(own).max(axis=(1, 2), initial=0)
    for _ in range(_MOST_DOUBLINGS):
        if not len(active):
            return middle, ahead, behind
        couplings = np.concatenate([down, up], axis=2)
        products = np.concatenate([up, down], axis=1) @ np.linalg.solve(middle[active], couplings)
        forth = products[:, :size, :size]
        up = products[:, :size, size:]
        down = products[:, size:, :size]
        back = products[:, size:, size:]
        ahead[active] -= forth
        behind[active] -= back
        middle[active] -= forth + back
        echoes = np.abs(forth).max(axis=(1, 2)) + np.abs(back).max(axis=(1, 2))
        goes_on = echoes > least[active]
        active = active[goes_on]
        up = -up[goes_on]
        down = -down[goes_on]
    raise ComputationError("some wave does not decay at this frequency: give a damping")
