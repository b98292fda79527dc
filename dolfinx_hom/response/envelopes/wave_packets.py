"""An envelope in time, by rational steps of fourth order that keep its energy."""

from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np
from petsc4py import PETSc

from ... import limits
from ...arrays import Array
from ...progress import report_count
from ...solvers.blocks import apply, column_products, combine
from ...solvers.inverse import Approach, Inverse

# Two midpoint steps of these complex lengths make Padé's approximation of fourth order.
_SUBSTEPS = 0.5 + 1j / 12**0.5 * np.array([1, -1])
# The frequencies that matter reach this multiple of their root mean square.
_TAIL = 3.0


def evolve(
    A: PETSc.Mat, M: PETSc.Mat, start: Array, times: Array, acoustic: bool, tol: float
) -> list[Array]:
    """The solution of M U″ + A U = 0 at evenly spaced times from 0. Collective.

    An `acoustic` one starts at rest. Any other has positive frequencies only: iU′ = √(A/M) U.
    """
    comm, weighted = A.comm.tompi4py(), apply(M, start)
    norm = column_products(comm, start, weighted)[0]
    centre = (
        0.0 if acoustic else comm.bcast(column_products(comm, start, apply(A, start))[0] / norm)
    )
    with Inverse(M.copy(), Approach(symmetric=True)) as inverse:
        residual = apply(A, start) - centre * weighted
        spread = (column_products(comm, residual, inverse(residual))[0] / norm) ** 0.5
    rate = _TAIL * (spread**0.5 if acoustic else spread / (2 * centre**0.5))
    turn = min((720 * tol / max(rate * times[-1], 1)) ** 0.25, 1)
    steps = comm.bcast(int(rate * times[1] / turn) + 1)
    limits.enforce("time steps", steps * len(times), limits.STEPS)
    lengths, found = _SUBSTEPS * times[1] / steps, [start]
    with ExitStack() as cleanup:
        states = (
            _from_rest(A, M, start, lengths, cleanup)
            if acoustic
            else _one_way(A, M, start, lengths, centre, cleanup)
        )
        for time in times[1:]:
            for _ in range(steps):
                state = next(states)
            found.append(state * np.exp(-1j * centre**0.5 * time))
            report_count("frames", len(found), len(times))
    return found


def _one_way(
    A: PETSc.Mat, M: PETSc.Mat, U: Array, lengths: Array, centre: float, cleanup: ExitStack
) -> Iterator[Array]:
    """With X = A − λM, √(A/M) − ω is X/(2ω + X/2ω) to second order, and real for any X."""
    omega = centre**0.5

    def matrix(length: complex) -> PETSc.Mat:
        of_X = 1 / (4 * centre) + 1j * length / (4 * omega)
        return combine([(of_X, A), (1 - of_X * centre, M)])

    inverses = [cleanup.enter_context(Inverse(matrix(h), Approach())) for h in lengths]
    while True:
        for length, inverse in zip(lengths, inverses, strict=True):
            U = U - 1j * length / (2 * omega) * inverse(apply(A, U) - centre * apply(M, U))
        yield U


def _from_rest(
    A: PETSc.Mat, M: PETSc.Mat, U: Array, lengths: Array, cleanup: ExitStack
) -> Iterator[Array]:
    matrices = (combine([(1, M), (length**2 / 4, A)]) for length in lengths)
    inverses, V = [cleanup.enter_context(Inverse(each, Approach())) for each in matrices], 0 * U
    while True:
        for length, inverse in zip(lengths, inverses, strict=True):
            change = -length * inverse(apply(A, U + length / 2 * V))
            U, V = U + length * (V + change / 2), V + change
        yield U
