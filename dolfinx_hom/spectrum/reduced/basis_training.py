"""Growing a reduced basis until it holds the lowest bands wherever they are wanted.

At a point k the basis gives approximate modes. Their residuals, passed through a preconditioner,
are both a measure of the error and the best vectors to add. No eigenproblem of full size is solved.

A band's *excess* is its error over its limit, so a basis passes where every excess is below 1.
"""

from functools import partial

from mpi4py import MPI

import numpy as np

from ...arrays import Array, hermitian
from ...errors import ConvergenceError
from ...media import safety
from ...operators.bloch import BlochOperator
from ...parallel import share_out
from ...progress import report
from ...solvers.blocks import inner
from ..points.kpoints import farthest_points
from .band_limits import BandLimits
from .compression import compress, dominant_span
from .coupled_basis import CoupledBasis
from .gradient_free_basis import GradientFreeBasis
from .greedy import train_greedily
from .mode_metric import ModeMetric
from .preconditioner import Preconditioner
from .reduced_basis import ReducedBasis

# Training points are taken down to this excess, so that the points between them pass too.
_TARGET = 0.3
# Fresh points per round, by the number of directions in which the wanted points spread.
_FRESH_POINTS = {1: 4, 2: 4, 3: 6}
# The top band is checked at this many points per round. Its full slope counts as this many radii.
_TOP_BAND_POINTS = 3
_SLOPE_WEIGHT = 3.0
_MOST_COMPARED = 5000
# So many of the highest bands are checked with it, since they may have traded places.
_TOP_BANDS = 8
# The excess that compression may add. It added most at a weak contrast.
_COMPRESSION_EXCESS = 0.5
# A correction is kept if it has this share of the energy of the strongest.
_WEAKEST_KEPT = 1e-4
_MOST_ITERATIONS = 40
# The entries of the block of residuals that is worked on at once.
_BLOCK_ENTRIES = 1_000_000


class BasisTrainer:
    """Adds preconditioned residuals to a basis. Its methods are collective.

    Args:
        preconditioner: The trainer takes it over.
        start: A block of unknowns that roughly spans the modes at one wavevector or more.
        limits: The errors that the bands may have.
        kpoint_comm: Ranks that can take different k.

    Attributes:
        basis: The basis.
        metric: How much the modes at two wavevectors differ.
        trained: The wavevectors at which the basis was corrected.
    """

    def __init__(
        self,
        preconditioner: Preconditioner,
        start: Array,
        limits: BandLimits,
        kpoint_comm: MPI.Comm,
    ) -> None:
        operator = preconditioner.operator
        self.preconditioner = preconditioner
        self.limits = limits
        self._kpoint_comm = kpoint_comm
        sound = kpoint_comm.bcast(preconditioner.sound_speeds())
        top = 4 * preconditioner.shift  # The shift is a quarter of the top band's λ.
        self.metric = ModeMetric.of(operator.long_waves, sound, top)
        self.trained = np.empty((0, operator.lattice.dimension))
        self._visited = self.trained
        self._measured_excess = 0.0
        self._is_compressed = False
        kind = _kind_of_basis(operator)
        self.basis = kind(operator, preconditioner.shift, preconditioner.forces, kpoint_comm)
        self.basis.add(start)

    @property
    def excess(self) -> float:
        """The largest excess that the basis is believed to have."""
        return self._measured_excess + (_COMPRESSION_EXCESS if self._is_compressed else 0.0)

    def fresh_points(self, k: Array) -> Array:
        """A few of these points that are least like those visited so far, or none if all were."""
        directions = int(np.linalg.matrix_rank(k - k[0], 1e-6 * np.abs(k).max()))
        count = _FRESH_POINTS[max(directions, 1)]
        if self.basis.operator.gradients:  # Each point costs two factorizations.
            count = min(count, _FRESH_POINTS[2])
        if self.limits.are_many:
            count -= 1
        return self.metric.most_unlike(k, count, self._visited)

    def train(self, k: Array, top_only: bool = False) -> None:
        """Correct the basis at some of these points, until it passes at fresh ones."""
        train_greedily(partial(self.fresh_points, k), partial(self.correct_at, top_only=top_only))
        self.preconditioner.keep_only(k[:0])

    def train_crossings(self, k: Array) -> None:
        """Train the top bands at points where they cross."""
        self.train(k, top_only=True)
        self._measured_excess = 1.0  # Samples say little there, so the whole limit is claimed.

    def train_top_band(self, k: Array, slopes: Array) -> None:
        """Train where the top band is least like any band at a point that was visited.

        Between crossings, a mode is known by its place and its slope. `slopes` are those of the
        wanted bands at the points k, (points, bands, d).
        """
        stride = len(k) // _MOST_COMPARED + 1
        k = k[::stride]
        slopes = np.nan_to_num(slopes[::stride])
        slopes = _SLOPE_WEIGHT * slopes / (np.abs(slopes[:, -1]).max() or 1)
        places = np.broadcast_to(k[:, None] / self.basis.model.lattice.zone_radius, slopes.shape)
        signatures = np.concatenate([places, slopes], axis=2)

        def least_familiar() -> Array:
            visited = np.linalg.norm(self._visited[:, None] - k, axis=2).argmin(axis=1)
            seen = signatures[visited].reshape(-1, signatures.shape[2])
            candidates = np.vstack([seen, signatures[:, -1]])
            chosen = farthest_points(candidates, len(seen) + _TOP_BAND_POINTS, len(seen))
            return np.asarray(k[self.basis.operator.comm.bcast(chosen[len(seen) :] - len(seen))])

        train_greedily(least_familiar, partial(self.correct_at, top_only=True))
        self.preconditioner.keep_only(k[:0])

    def correct_at(self, k: Array, top_only: bool = False) -> bool:
        """Correct the basis at a few points, and return whether it passed there as it was.

        With `top_only`, the lower bands are taken to be right.
        """
        self._visited = np.vstack([self._visited, k])
        self.preconditioner.keep_only(k)
        excess = np.full((len(k), self.limits.count), np.inf)
        if top_only:
            excess[:, : max(self.limits.held_tightly - _TOP_BANDS, 0)] = 0
        excess, corrections = self._examine(k, excess)
        elsewhere = safety.BASIS_ELSEWHERE * excess.max()
        if elsewhere <= 1:
            self._measured_excess = max(self._measured_excess, elsewhere)
            return True

        self.trained = np.vstack([self.trained, k])
        # A basis that needs more than this has gone astray.
        largest = 60 * self.limits.count + 200 + self.basis.fixed_count
        for _ in range(_MOST_ITERATIONS):
            before = self.basis.size
            self.basis.add(self._strongest(corrections))
            report("the reduced basis has %d vectors", self.basis.size)
            if not before < self.basis.size < largest:
                break
            unmet = (excess > _TARGET).any(axis=1)
            excess[unmet], corrections = self._examine(k[unmet], excess[unmet])
            if excess.max() <= _TARGET:
                self._measured_excess = max(self._measured_excess, excess.max())
                return False
        raise ConvergenceError("the reduced basis does not converge")

    def compress(self, k: Array) -> None:
        """Drop the vectors that these points do not need. The basis must be trained at them."""
        basis = self.basis
        mixing = basis.decide(
            partial(compress, basis.model, self.metric, k, self.limits, basis.fixed_count)
        )
        if mixing is not None:
            basis.restrict(mixing)
            self._is_compressed = True
        report("the reduced basis has %d vectors", basis.size)

    def close(self) -> None:
        """Free the factorization and the sparse matrices."""
        self.preconditioner.destroy()
        self.basis.close()

    def _examine(self, k: Array, earlier: Array) -> tuple[Array, Array]:
        """The excess (points, bands), and a nodal block of corrections whose energy is that excess.

        Only the bands whose `earlier` excess was above the target are looked at again.
        """

        def examine(point: int) -> tuple[Array, Array]:
            return self._examine_point(k[point], earlier[point])

        excess, corrections = zip(
            *share_out(self._kpoint_comm, examine, range(len(k))), strict=True
        )
        return np.array(excess), np.hstack(corrections)

    def _examine_point(self, k: Array, earlier: Array) -> tuple[Array, Array]:
        basis = self.basis
        operator = basis.operator
        values, vectors = basis.modes(k, self.limits.count)
        limits = self.limits.at(values)
        # An error of λ is twice that of ω. Rigid modes are exact.
        per_error = self.preconditioner.safety_factor / np.maximum(2 * values * limits, 1e-300)
        per_error[: operator.rigid_modes.count(k)] = 0

        # A growing basis makes no band worse, but neighbours may change places.
        doubtful = np.flatnonzero(np.convolve(earlier > _TARGET, [1, 1, 1])[1:-1])
        entries = len(doubtful) * operator.dofs // operator.comm.size
        batches = min(entries // _BLOCK_ENTRIES + 1, len(doubtful))

        excess = earlier.copy()
        blocks = []
        for bands in np.array_split(doubtful, batches):
            fields = basis.fields(k, vectors[:, bands])
            corrections, errors = self.preconditioner.correct(k, fields, values[bands])
            # A penalty is known exactly, and needs no safety factor.
            whole = errors + basis.penalties(k, fields) / self.preconditioner.safety_factor
            excess[bands] = np.minimum(whole * per_error[bands], 1 / limits[bands])
            unmet = excess[bands] > _TARGET / 2
            blocks.append(corrections[:, unmet] * np.sqrt(excess[bands][unmet] / errors[unmet]))
        periodic = basis.periodic.nodal(np.hstack(blocks)).astype(complex, copy=False)
        return excess, operator.with_phases(k, periodic)

    def _strongest(self, corrections: Array) -> Array:
        """The few combinations that hold most of some corrections' energy, as unknowns."""
        basis = self.basis
        operator = basis.operator
        block, in_fluid = basis.by_phase(basis.real_span(corrections))
        gram = hermitian(inner(operator.comm, block, basis.energies(block)))
        directions, energies = dominant_span(gram, np.eye(len(gram)), in_fluid)
        strong = (energies > max(_TARGET / 2, _WEAKEST_KEPT * energies[0])).sum()
        count = np.clip(strong, 1, 3 * self.limits.count + 12)
        return operator.unknowns(block @ operator.comm.bcast(directions[:, :count]))


def _kind_of_basis(operator: BlochOperator) -> type[ReducedBasis]:
    if operator.gradients:
        return GradientFreeBasis
    return CoupledBasis if operator.coupling else ReducedBasis
