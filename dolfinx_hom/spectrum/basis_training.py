"""Growing a reduced basis until it holds the lowest bands wherever they are wanted."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np

from ..arrays import Array, hermitian
from ..errors import ComputationError
from ..parallel import share_out
from ..progress import report
from ..solvers.blocks import apply, column_products, inner
from .eigenmodes import Eigenmodes
from .kpoints import spread
from .preconditioner import ZonePreconditioner
from .reduced_basis import ReducedBasis
from .rounding import energy_noise, relative_errors

# A residual's size in the preconditioner's norm is the error of λ, up to a factor that stayed
# below these on random cells. One multigrid cycle underestimates the norm.
_SAFETY, _MULTIGRID_SAFETY = 2.0, 8.0
# Training points are taken this far below the limit, so that the points between them meet it.
_OVERSHOOT = 0.2
# The error may be this many times larger at a point that was not checked than at those that were.
_UNCHECKED = 1.5
# A correction is kept if it has this share of the energy of the strongest.
_WEAKEST_KEPT = 1e-3
_MOST_ITERATIONS = 40
# Entries of the block of residuals that is worked on at once.
_BLOCK_ENTRIES = 1_500_000


class BasisTrainer:
    """Adds preconditioned residuals to a basis, with no eigensolve of full size. Collective.

    Args:
        seed: A full solve, whose modes start the basis.
        limits: The relative error allowed in the ω of each band.
        kpoint_comm: Ranks that can take different k.

    Attributes:
        basis: The basis.
        trained: The wavevectors at which it was corrected.
        error: The largest error of ω, over its limit, that the basis is believed to have.
        rounding: The relative error of ω that the projection of K may carry.
    """

    def __init__(self, seed: Eigenmodes, limits: Array, kpoint_comm: MPI.Comm) -> None:
        operator = seed.expansion.operator
        self._limits, self._kpoint_comm = limits, kpoint_comm
        self._safety = _MULTIGRID_SAFETY if operator.iterative else _SAFETY
        noise = energy_noise(seed.expansion, seed.vectors)
        seed.expansion.release()
        rounding = relative_errors(
            seed.values, noise, operator.rigid_modes.count(seed.expansion.k)
        ).max()
        shift = max(seed.values[-1] / 4, operator.scale, 100 * noise.max())
        shift, rounding = kpoint_comm.bcast((shift, float(rounding)))
        by_differences = rounding > limits.min() / 30
        self.error, self.rounding = 0.0, 0.0 if by_differences else rounding
        self.basis = ReducedBasis(operator, shift, by_differences, kpoint_comm)
        self._preconditioner = ZonePreconditioner(self.basis)
        squares, axes = np.linalg.eigh(kpoint_comm.bcast(self._preconditioner.sound_speeds()))
        to_acoustic = axes * np.sqrt(
            np.maximum(squares, 1e-6 * squares[-1]) / max(seed.values[-1], shift)
        )
        self.basis.model = replace(self.basis.model, to_acoustic=to_acoustic)
        self.trained = self._visited = seed.expansion.k[None]
        self.basis.add(seed.vectors)

    def train(self, k: Array) -> None:
        """Correct the basis at some of these points, until it passes at fresh ones."""
        span = np.linalg.matrix_rank(np.diff(k, axis=0)) if len(k) > 1 else 1
        fresh, candidates = (
            (4, 5, 8)[max(span, 1) - 1],
            self.basis.model.likeness(np.vstack([self._visited, k])),
        )
        known = len(self._visited)
        order = spread(candidates, known + 60 * fresh, first=known)[known:] - known
        for start in range(0, len(order), fresh):
            points = k[order[start : start + fresh]]
            self._visited = np.vstack([self._visited, points])
            if (excess := self.converge(points)) <= 1:
                self.error = max(self.error, excess)
                return
            self.trained = np.vstack([self.trained, points])
        if len(order) == 60 * fresh:
            raise ComputationError("the reduced basis does not converge")

    def converge(self, k: Array) -> float:
        """Correct the basis at these points, unless it passes there. Return how far off it was."""
        excess, corrections = self._examine(k)
        if (first := float(_UNCHECKED * excess.max())) <= 1:
            return first
        for _ in range(_MOST_ITERATIONS):
            before = self.basis.model.size
            self.basis.add(self._strongest(corrections))
            report("the reduced basis has %d vectors", self.basis.model.size)
            if not before < self.basis.model.size < 60 * len(self._limits) + 200:
                break
            met = (excess <= _OVERSHOOT).all(axis=1)
            self.error, k = max(self.error, excess[met].max(initial=0)), k[~met]
            excess, corrections = self._examine(k)
            if excess.max() <= _OVERSHOOT:
                self.error = max(self.error, excess.max())
                return first
        raise ComputationError("the reduced basis does not converge")

    def _examine(self, k: Array) -> tuple[Array, Array]:
        """Each error over its limit (points, bands), and corrections whose energy is that ratio."""
        comm, basis = self._kpoint_comm, self.basis
        entries = basis.operator.dofs * len(self._limits) * len(k) // basis.operator.comm.size
        shares = min(max(comm.size, entries // _BLOCK_ENTRIES + 1), len(k))
        found = share_out(comm, self._residuals, np.array_split(k, shares))
        return np.vstack([excess for excess, _ in found]), np.hstack([block for _, block in found])

    def _residuals(self, k: Array) -> tuple[Array, Array]:
        basis, operator, count = self.basis, self.basis.operator, len(self._limits)
        values, vectors, _ = basis.model.eigenpairs(k, count)
        fields = basis.fields(k, vectors)
        residuals = basis.forces(fields) - apply(operator.mass, fields) * values.ravel()
        corrections = self._preconditioner(
            np.repeat(self._preconditioner.phases(k), count, axis=1), residuals
        )
        errors = np.abs(column_products(operator.comm, residuals, corrections)) + 1e-300
        relative = relative_errors(
            values, self._safety * errors.reshape(values.shape), operator.rigid_modes.count(k)
        )
        excess = operator.comm.bcast(relative / self._limits)
        wanted = excess.ravel() > _OVERSHOOT / 2
        return excess, corrections[:, wanted] * np.sqrt(excess.ravel() / errors)[wanted]

    def _strongest(self, corrections: Array) -> Array:
        """The few combinations that hold most of the corrections' energy, as free unknowns."""
        basis = self.basis
        block = basis.real_span(corrections)
        sizes, mixing = np.linalg.eigh(
            hermitian(inner(basis.operator.comm, block, basis.energies(block)))
        )
        wanted = (sizes > max(_OVERSHOOT / 2, _WEAKEST_KEPT * sizes[-1])).sum()
        wanted = basis.operator.comm.bcast(int(np.clip(wanted, 1, 2 * len(self._limits) + 4)))
        return np.asarray(block[basis.operator.constraints.free] @ mixing[:, -wanted:])

    def close(self) -> None:
        """Free the factorization."""
        self._preconditioner.destroy()
        self.basis.close()
