"""Growing a reduced basis until it holds the lowest bands wherever they are wanted."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np

from ...arrays import Array, hermitian
from ...errors import ComputationError
from ...media import safety
from ...operators.bloch import BlochOperator
from ...parallel import share_out
from ...progress import report
from ...solvers.blocks import inner
from ..points.kpoints import spread
from .compression import MANY_BANDS, band_limits
from .preconditioner import Preconditioner
from .reduced_basis import ReducedBasis

# Training points are taken this far below the limit, so that the points between them meet it.
_OVERSHOOT = 0.3
# Fresh points per round, by the number of directions in which the wanted points spread.
_FRESH_POINTS = {1: 4, 2: 4, 3: 6}
# The top band is checked at this many points per round. Its full slope counts as this many radii.
_STRANGEST = 3
_SLOPE_WEIGHT = 3.0
_MOST_COMPARED = 5000
# So many of the highest bands are checked with it, since they may have traded places.
_TOP_BANDS = 8
# The share of the limit that compression may cost. It cost most at a weak contrast.
_COMPRESSION_ERROR = 0.5
# A correction is kept if it has this share of the energy of the strongest.
_WEAKEST_KEPT = 1e-4
_MOST_ROUNDS = 60
_MOST_ITERATIONS = 40
# Entries of the block of residuals that is worked on at once.
_BLOCK_ENTRIES = 1_000_000


def residual_safety(operator: BlochOperator) -> float:
    """The factor from the preconditioner's errors to those that can be claimed."""
    return safety.RESIDUAL_BY_MULTIGRID if operator.iterative else safety.RESIDUAL


class BasisTrainer:
    """Adds preconditioned residuals to a basis, with no eigensolve of full size. Collective.

    Args:
        preconditioner: The trainer takes it over.
        start: Free unknowns that span the modes at one wavevector or more, roughly.
        limits: The relative error allowed in the ω of each band.
        kpoint_comm: Ranks that can take different k.

    Attributes:
        basis: The basis.
        trained: The wavevectors at which it was corrected.
    """

    def __init__(
        self, preconditioner: Preconditioner, start: Array, limits: Array, kpoint_comm: MPI.Comm
    ) -> None:
        operator = preconditioner.operator
        shift = preconditioner.shift
        self.preconditioner = preconditioner
        self._limits = limits
        self._kpoint_comm = kpoint_comm
        self.basis = ReducedBasis(operator, shift, preconditioner.forces, kpoint_comm)
        squares, axes = np.linalg.eigh(kpoint_comm.bcast(preconditioner.sound_speeds()))
        # The shift is a quarter of the top band's λ.
        to_acoustic = axes * np.sqrt(np.maximum(squares, 1e-6 * squares[-1]) / (4 * shift))
        self.basis.model = replace(self.basis.model, to_acoustic=to_acoustic)
        self.trained = self._visited = np.empty((0, operator.lattice.dimension))
        self._left = self._dropped = 0.0
        self.basis.add(start)

    @property
    def error(self) -> float:
        """The largest error of ω, over its limit, that the basis is believed to have."""
        return self._left + self._dropped

    def fresh_points(self, k: Array) -> Array:
        """A few of these points that are least like those visited so far. None if all were."""
        known = len(self._visited)
        points = np.vstack([self._visited, k])
        span = max(int(np.linalg.matrix_rank(k - k[0], 1e-6 * np.abs(k).max())), 1)
        count = _FRESH_POINTS[span] - (len(self._limits) > MANY_BANDS)
        return np.asarray(
            points[spread(self.basis.model.likeness(points), known + count, known)[known:]]
        )

    def train(self, k: Array, top_only: bool = False) -> None:
        """Correct the basis at some of these points, until it passes at fresh ones."""
        for _ in range(_MOST_ROUNDS):
            if not len(points := self.fresh_points(k)) or self.converge(points, top_only):
                self.preconditioner.keep_only(k[:0])
                return
        raise ComputationError("the reduced basis does not converge")

    def train_crossings(self, k: Array) -> None:
        """Train the top bands where they cross, since samples say little there of their error."""
        self.train(k, top_only=True)
        self._left = 1.0

    def compress(self, k: Array) -> None:
        """Drop the vectors that these points, at which it is trained, do not need."""
        if self.basis.compress(k, self._limits):
            self._dropped = _COMPRESSION_ERROR
        report("the reduced basis has %d vectors", self.basis.model.size)

    def train_top_band(self, k: Array, slopes: Array) -> bool:
        """Train where the top band is least like any band at a point that was visited.

        It returns whether the basis passed as it was.
        Between crossings, a mode is known by its slope. `slopes` are (points, bands, d).
        """
        step = len(k) // _MOST_COMPARED + 1
        k = k[::step]
        slopes = np.nan_to_num(slopes[::step])
        slopes = _SLOPE_WEIGHT * slopes / (np.abs(slopes[:, -1]).max() or 1)
        places = k[:, None] / self.basis.model.lattice.zone_radius + 0 * slopes
        modes = np.concatenate([places, slopes], axis=2)
        size = self.basis.model.size
        for _ in range(_MOST_ROUNDS):
            rows = np.linalg.norm(self._visited[:, None] - k, axis=2).argmin(axis=1)
            seen = modes[rows].reshape(-1, modes.shape[2])
            chosen = spread(np.vstack([seen, modes[:, -1]]), len(seen) + _STRANGEST, len(seen))
            points = k[self.basis.operator.comm.bcast(chosen[len(seen) :] - len(seen))]
            if not len(points) or self.converge(points, top_only=True):
                break
        self.preconditioner.keep_only(k[:0])
        return self.basis.model.size == size

    def converge(self, k: Array, top_only: bool = False) -> bool:
        """Correct the basis at these points. Return whether it passed there as it was.

        With `top_only`, the lower bands are taken to be right.
        """
        self._visited = np.vstack([self._visited, k])
        self.preconditioner.keep_only(k)
        known = np.full((len(k), len(self._limits)), np.inf)
        if top_only:
            known[:, : max((self._limits == self._limits[0]).sum() - _TOP_BANDS, 0)] = 0
        excess, corrections = self._examine(k, known)
        if safety.BASIS_ELSEWHERE * excess.max() <= 1:
            self._left = max(self._left, safety.BASIS_ELSEWHERE * excess.max())
            return True
        self.trained = np.vstack([self.trained, k])
        for _ in range(_MOST_ITERATIONS):
            before = self.basis.model.size
            self.basis.add(self._strongest(corrections))
            report("the reduced basis has %d vectors", self.basis.model.size)
            if not before < self.basis.model.size < 60 * len(self._limits) + 200:
                break
            unmet = (excess > _OVERSHOOT).any(axis=1)
            excess[unmet], corrections = self._examine(k[unmet], excess[unmet])
            if excess.max() <= _OVERSHOOT:
                self._left = max(self._left, excess.max())
                return False
        raise ComputationError("the reduced basis does not converge")

    def _examine(self, k: Array, known: Array) -> tuple[Array, Array]:
        """Each error over its limit (points, bands), and corrections whose energy is that ratio."""
        found = share_out(
            self._kpoint_comm, lambda job: self._residuals(*job), list(zip(k, known, strict=True))
        )
        return np.array([excess for excess, _ in found]), np.hstack([block for _, block in found])

    def _residuals(self, k: Array, known: Array) -> tuple[Array, Array]:
        basis = self.basis
        operator = self.basis.operator
        values, vectors = basis.modes(k, len(known))
        # A growing basis makes no band worse, but neighbours may change places.
        doubtful = np.flatnonzero(np.convolve(known > _OVERSHOOT, [1, 1, 1])[1:-1])
        limits = band_limits(values, self._limits)
        weights = residual_safety(operator) / np.maximum(2 * values * limits, 1e-300)
        weights[: operator.rigid_modes.count(k)] = 0
        excess = known.copy()
        blocks = []
        for bands in np.array_split(
            doubtful,
            min(
                len(doubtful) * operator.dofs // operator.comm.size // _BLOCK_ENTRIES + 1,
                len(doubtful),
            ),
        ):
            corrections, errors = self.preconditioner.correct(
                k, basis.fields(k, vectors[:, bands]), values[bands]
            )
            excess[bands] = np.minimum(errors * weights[bands], 1 / limits[bands])
            unmet = excess[bands] > _OVERSHOOT / 2
            blocks.append(corrections[:, unmet] * np.sqrt(excess[bands][unmet] / errors[unmet]))
        return excess, basis.with_phases(
            k, basis.periodic.nodal(np.hstack(blocks)).astype(complex, copy=False)
        )

    def _strongest(self, corrections: Array) -> Array:
        """The few combinations that hold most of the corrections' energy, as free unknowns."""
        basis = self.basis
        block = basis.real_span(corrections)
        sizes, mixing = np.linalg.eigh(
            hermitian(inner(basis.operator.comm, block, basis.energies(block)))
        )
        wanted = (sizes > max(_OVERSHOOT / 2, _WEAKEST_KEPT * sizes[-1])).sum()
        wanted = basis.operator.comm.bcast(int(np.clip(wanted, 1, 3 * len(self._limits) + 12)))
        return np.asarray((block @ mixing[:, -wanted:])[basis.operator.constraints.free])

    def close(self) -> None:
        """Free the factorization."""
        self.preconditioner.destroy()
        self.basis.close()
