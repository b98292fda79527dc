"""An envelope in time, by projection onto rational Krylov spaces.

On such a space the operator is a small Hermitian matrix, so its square root is exact and the energy
is kept. One space serves for as long as a smaller one agrees with it, and then the next begins.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from .. import limits
from ..arrays import Array, adjoint, hermitian
from ..errors import InputError
from ..progress import report_count
from ..solvers.blocks import apply, column_products, combine, inner
from ..solvers.inverse import Inverse, SolverOptions

# The frequencies that matter reach this multiple of their root mean square.
_TAIL = 3.0
# The vectors of a space, and how many fewer the one has that judges it.
_SPACE = 48
_FEWER = 8
# A new vector of which this share is left is within the space already.
_NOTHING_NEW = 1e-12
# A span of time that is too long is cut to this share, but not below one radian of the packet.
_SHORTER = 0.7


def evolve(
    A: PETSc.Mat, M: PETSc.Mat, start: Array, times: Array, acoustic: bool, tol: float
) -> tuple[list[Array], float]:
    """The solution of M U″ + A U = 0 at some times from 0, and its relative error. Collective.

    An `acoustic` one starts at rest. Any other has positive frequencies only: iU′ = √(A/M) U.
    """
    comm = A.comm.tompi4py()
    centre, spread = _spectrum_of(A, M, start, acoustic)
    reach = _TAIL**2 * spread if acoustic else _TAIL * spread
    rate = reach**0.5 if acoustic else reach / (2 * centre**0.5)
    limits.enforce("time steps", rate * times[-1], limits.STEPS)
    # Powers of the inverse about this pole resolve the packet's own frequencies, and no others.
    pole = -reach if acoustic else centre + 1j * reach

    # An acoustic packet's state has its velocity too, in units of the rate.
    state = np.hstack([start, 0 * start]) if acoustic else start
    frames = [start]
    now = 0.0
    error = 0.0
    with Inverse(combine([(1, A), (-pole, M)]), SolverOptions()) as inverse:
        while len(frames) < len(times):
            basis = _krylov_basis(inverse, M, state)
            weighted = apply(M, basis)
            matrix = hermitian(inner(comm, basis, apply(A, basis) - centre * weighted))
            motion = comm.bcast(_Motion(matrix, inner(comm, weighted, state), centre, rate))
            span, miss = comm.bcast(_longest_span(motion, times[-1] - now, tol / times[-1]))
            for time in times[len(frames) :]:
                if time - now <= span:
                    frames.append(basis @ motion.at(time - now)[:, :1])
            state = basis @ motion.at(span)
            now += span
            error += miss
            report_count("frames", len(frames), len(times))
    return frames, error


@dataclass(frozen=True, eq=False)
class _Motion:
    """A packet on an M-orthonormal basis.

    Attributes:
        matrix: A − λM there, for the packet's mean λ.
        state: The coefficients of U at the start, and if it is acoustic of U′ over the rate.
        centre: That λ, which is 0 for an acoustic packet.
        rate: The fastest that its phases part.
    """

    matrix: Array
    state: Array
    centre: float
    rate: float

    @cached_property
    def _modes(self) -> tuple[Array, Array]:
        return np.linalg.eigh(self.matrix)

    def at(self, time: float) -> Array:
        """The state after some time."""
        offsets, vectors = self._modes
        # A model's λ may turn negative far beyond its range. Such waves are left standing.
        omega = np.sqrt(np.maximum(self.centre + offsets, 0))
        amplitudes = adjoint(vectors) @ self.state
        if self.centre:
            return np.asarray(vectors @ (np.exp(-1j * omega * time)[:, None] * amplitudes))
        U, V = amplitudes.T
        cos = np.cos(omega * time)
        sin_over_omega = time * np.sinc(omega * time / np.pi)
        later = [
            cos * U + self.rate * sin_over_omega * V,
            cos * V - omega**2 / self.rate * sin_over_omega * U,
        ]
        return np.asarray(vectors @ np.column_stack(later))

    def truncated(self, size: int) -> "_Motion":
        """The motion on the first `size` vectors of the basis."""
        return _Motion(self.matrix[:size, :size], self.state[:size], self.centre, self.rate)


def _spectrum_of(A: PETSc.Mat, M: PETSc.Mat, start: Array, acoustic: bool) -> tuple[float, float]:
    """The mean λ of a packet, or 0 if it is acoustic, and the root mean square distance from it."""
    comm = A.comm.tompi4py()
    weighted = apply(M, start)
    forces = apply(A, start)
    norm = column_products(comm, start, weighted)[0]
    mean = column_products(comm, start, forces)[0] / norm
    if not (acoustic or mean > 0):
        raise InputError("the packet is far too narrow for the model, whose ω² is negative on it")
    centre = 0.0 if acoustic else mean
    residual = forces - centre * weighted
    with Inverse(M.copy(), SolverOptions(symmetric=True)) as inverse:
        spread = (column_products(comm, residual, inverse(residual))[0] / norm) ** 0.5
    centre, spread = comm.bcast((centre, max(spread, _NOTHING_NEW * mean)))
    return float(centre), float(spread)


def _krylov_basis(inverse: Inverse, M: PETSc.Mat, state: Array) -> Array:
    """An M-orthonormal basis of a state's columns, and of the inverse's powers on them."""
    comm = M.comm.tompi4py()
    basis = np.empty((len(state), _SPACE), dtype=complex, order="F")
    size = 0
    waiting = np.hsplit(state, state.shape[1])
    while waiting and size < _SPACE:
        vector = waiting.pop(0)
        weighted = apply(M, vector)
        before = column_products(comm, vector, weighted)[0]
        for _ in range(2):  # The second pass removes what rounding left in the first.
            vector = vector - basis[:, :size] @ inner(comm, basis[:, :size], weighted)
            weighted = apply(M, vector)
        left = column_products(comm, vector, weighted)[0]
        if comm.bcast(left > _NOTHING_NEW**2 * before):
            basis[:, size] = vector[:, 0] / left**0.5
            size += 1
            waiting.append(inverse(weighted))
    return basis[:, :size]


def _longest_span(motion: _Motion, longest: float, error_rate: float) -> tuple[float, float]:
    """How long a motion can be trusted, to an error per unit of time, and its error by then."""
    if len(motion.state) < _SPACE:  # The space holds all that the packet ever becomes.
        return longest, 0.0
    rougher = motion.truncated(_SPACE - _FEWER)
    span = longest
    while True:
        apart = motion.at(span)
        apart[:-_FEWER] -= rougher.at(span)
        miss = float(np.linalg.norm(apart[:, 0]) / np.linalg.norm(motion.state))
        if miss <= error_rate * span or span * motion.rate <= 1:
            return span, miss
        span *= _SHORTER
