"""Bands by the fast route: a reduced basis that is trained, checked, and then evaluated."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from mpi4py import MPI

import numpy as np

from ...arrays import Array
from ...errors import ConvergenceError
from ...operators.bloch import BlochOperator
from ...operators.expansion import Expansion
from ...parallel import from_root, share_out
from ...progress import report, report_count
from ...solvers.eigen import verify_eigenpairs
from ..eigensolves.eigenmodes import Eigenmodes, solve_modes
from ..eigensolves.rounding import relative_errors
from ..points.band_table import BandTable
from ..points.checkpoint import UNSAVED, Checkpoint
from ..points.kpoints import longest_wave
from ..points.observables import Observable
from .band_limits import BandLimits
from .basis_training import BasisTrainer
from .mode_metric import ModeMetric
from .preconditioner import Conditioning, Preconditioner
from .reduced_model import ReducedModel, ReducedPairs
from .seed import solve_seed
from .warm_start import WarmStart, warm_start

# Shares of λ within which two bands are about to cross, and within which they mix.
_CROSSING = 0.012
_MIXING = 0.06
# Shares of the tolerance: the basis's, and that of rounding. Compression has the rest.
_BASIS_SHARE = 0.5
_ROUNDING_SHARE = 0.25
# The points of a sweep are solved, and saved, in runs of this many.
_RUN_POINTS = 100
_RUNS_PER_REPORT = 4
# A basis whose error is this many times its tolerance has not caught some band.
_FAR_OFF = 100


class ReducedSolver:
    """Gives the lowest bands wherever it was trained. The caller closes it. Collective.

    Args:
        start: The modes of a full solve, or those of a coarser discretisation's solver.
        bands: How many bands.
        tol: The relative error of ω.
        comm: The ranks that take part.
        checkpoint: Where finished work is kept.
    """

    def __init__(
        self,
        start: Eigenmodes | WarmStart,
        bands: int,
        tol: float,
        comm: MPI.Comm,
        checkpoint: Checkpoint = UNSAVED,
    ) -> None:
        if isinstance(start, Eigenmodes):
            operator = start.expansion.operator
            conditioning = Conditioning.of(start, _BASIS_SHARE * tol, operator.kpoint_comm(comm))
            preconditioner = Preconditioner.of(operator, conditioning)
            count = len(start.values)
        else:
            preconditioner = start.ahead.preconditioner
            count = start.count
        self.operator = preconditioner.operator
        self._bands = bands
        self._tol = tol
        self._checkpoint = checkpoint
        self._kpoint_comm = self.operator.kpoint_comm(comm)
        self._observables: list[Observable] = []
        self._observing: ReducedModel | None = None
        limits = BandLimits(bands, count, _BASIS_SHARE * tol)
        with _dense_failures():
            self._trainer = BasisTrainer(preconditioner, start.vectors, limits, self._kpoint_comm)
        self._basis = self._trainer.basis

    @classmethod
    def from_seed(
        cls,
        operator: BlochOperator,
        k: Array,
        bands: int,
        tol: float,
        comm: MPI.Comm,
        checkpoint: Checkpoint = UNSAVED,
    ) -> "ReducedSolver":
        """An untrained solver for the points k, which starts from one full solve among them."""
        return cls(solve_seed(operator, k, bands, tol), bands, tol, comm, checkpoint)

    @property
    def model(self) -> ReducedModel:
        """The operator on the basis as it stands."""
        return self._basis.model

    @property
    def fixed_count(self) -> int:
        """How many of the model's first vectors hold the motions without energy."""
        return self._basis.fixed_count

    @property
    def metric(self) -> ModeMetric:
        """How much the modes at two wavevectors differ."""
        return self._trainer.metric

    @property
    def error(self) -> float:
        """The relative error of ω that the basis is believed to have where it was trained."""
        trainer = self._trainer
        return trainer.excess * trainer.limits.tight + trainer.preconditioner.conditioning.rounding

    # Training.

    def probes(self, k: Array) -> Array:
        """The few of these points that training would start with, at which to judge the mesh."""
        fresh = self._trainer.fresh_points(k)
        if not (self.operator.energies_cancel and k.any()):
            return fresh
        # Only the longest wave strains a stiff matrix. The other modes live in the soft parts.
        longest = k[longest_wave(k)]
        if (fresh == longest).all(axis=1).any():
            return fresh
        return np.vstack([fresh, longest])

    def correct_at(self, k: Array) -> None:
        """Correct the basis at each of a few points."""
        with _dense_failures():
            self._trainer.correct_at(k)

    def train(self, k: Array) -> None:
        """Grow the basis until it serves these wavevectors (points, d) of the first zone."""
        operator = self.operator
        key = ("basis", k, self._bands, self._tol)
        saved = from_root(self._kpoint_comm, lambda: self._checkpoint.recall(operator, *key))
        with _dense_failures():
            if saved is not None:
                self._basis.add(saved)
            self._trainer.train(k)
        if self._kpoint_comm.rank == 0:
            self._checkpoint.save(operator.unknowns(self._basis.nodal), operator, *key)

    def compress(self, k: Array) -> None:
        """Shrink the basis to what these points need, once it is trained at them."""
        with _dense_failures():
            self._trainer.compress(k)

    def warm_start(self, finer: BlochOperator, k: Array) -> WarmStart | None:
        """The modes at a few points on a finer operator, if that holds this one's fields."""
        return warm_start(self._trainer, finer, k, self._kpoint_comm)

    # Checking.

    def check(self, k: Array) -> float:
        """The relative error of ω at the least trained of these points, by a factorization there.

        It is infinite if the basis has missed a band.
        """
        operator = self.operator
        trainer = self._trainer
        untrained = self.metric.most_unlike(k, 1, trainer.trained)
        point = untrained[0] if len(untrained) else trainer.trained[-1]
        values, coefficients = self._basis.modes(point, trainer.limits.count)
        wanted = values[: self._bands]
        rigid = operator.rigid_modes.count(point)
        if operator.coupling:  # Its modes are not orthogonal in M, so none can be set aside.
            true = solve_modes(operator, point, len(values), self._tol, thorough=False).values
            return float(
                relative_errors(wanted, (values - true)[: self._bands], rigid).max(initial=0)
            )

        fields = self._basis.fields(point, coefficients)
        penalties = self._basis.penalties(point, fields[:, : self._bands])
        with Expansion(operator, point) as expansion:
            if expansion.null_space:
                fields = fields - expansion.null_space.part(fields)
            residuals = trainer.preconditioner.residuals(fields[:, : self._bands], wanted)
            errors, next_value = verify_eigenpairs(
                expansion.K,
                expansion.M,
                operator.unknowns(fields),
                expansion.restrict(residuals),
                self.model.shift,
                trainer.preconditioner.conditioning.solver_options(expansion),
                expansion.null_space,
            )
        if next_value < wanted[-1] - 1e-3 * self.model.shift:
            return np.inf
        return float(relative_errors(wanted, errors + penalties, rigid).max())

    def misses_bands(self, k: Array) -> bool:
        """Whether a factorization finds a band missing, or one far from its tolerance."""
        error = self.operator.comm.bcast(self.check(k))
        return bool(self._kpoint_comm.bcast(not error < _FAR_OFF * self._tol))

    # Evaluating.

    def observe(self, observables: list[Observable]) -> None:
        """Read some observables off the modes from now on."""
        self._observables = observables
        self._observing = None

    def fields(self, k: Array, coefficients: Array) -> Array:
        """The nodal Bloch fields at one k, from eigenvectors of the model."""
        return self._basis.fields(k, coefficients)

    def solve(self, k: Array) -> BandTable:
        """The bands at a few wavevectors of the first zone, on the basis as it stands."""
        evaluate = partial(self._evaluate, self._observing_model())
        parts = np.array_split(k, min(self._kpoint_comm.size, len(k)))
        table = np.concatenate(share_out(self._kpoint_comm, evaluate, parts))
        return BandTable(table).lowest(self._bands)

    def train_and_solve(self, k: Array) -> BandTable:
        """The bands at the many points of a path or a grid. The basis may grow.

        Only the bands at all these points show where the top one has traded places with a guard
        band, which training followed only roughly. The basis is trained there, and the points that
        this affects are solved again.
        """
        bands = self._solve_in_runs(k)
        size = self._basis.size
        error = self.error
        with _dense_failures():
            self._trainer.train_top_band(k, bands.slopes[:, : self._bands])
            all_are_stale = self._basis.size > size
            for closeness in (_CROSSING, _MIXING):
                crowded = self._crowded(bands, closeness)
                if len(crowded):
                    self._trainer.train_crossings(k[crowded])
        bands.bounds[...] += self.error - error
        if self._basis.size > size:
            stale = np.arange(len(k)) if all_are_stale else crowded
            bands.table[stale] = self._solve_in_runs(k[stale]).table
        return bands.lowest(self._bands)

    def close(self) -> None:
        """Free the factorization."""
        self._trainer.close()

    def _crowded(self, bands: BandTable, closeness: float) -> Array:
        """The points where a guard band is within this share of the top wanted one."""
        top = bands.values[:, self._bands - 1]
        guard = bands.values[:, self._bands :].min(axis=1, initial=np.inf)
        return np.asarray(self.operator.comm.bcast(np.flatnonzero(top > (1 - closeness) * guard)))

    def _solve_in_runs(self, k: Array) -> BandTable:
        """The bands and one more, in runs of points that the ranks share out and save."""
        ranks = self._kpoint_comm.size
        runs = np.array_split(k, max(len(k) // _RUN_POINTS + 1, min(ranks, len(k))))
        evaluate = partial(self._evaluate_or_recall, self._observing_model())
        stride = _RUNS_PER_REPORT * ranks
        tables: list[Array] = []
        for start in range(0, len(runs), stride):
            tables += share_out(self._kpoint_comm, evaluate, runs[start : start + stride])
            report_count("k-points", sum(map(len, tables)), len(k))
        return BandTable(np.concatenate(tables))

    def _observing_model(self) -> ReducedModel:
        if self._observing is None or self._observing.size != self._basis.size:
            self._observing = self._basis.observing([o for o in self._observables if o.forms])
        return self._observing

    def _from_fields(self, k: Array, pairs: ReducedPairs) -> dict[str, Array]:
        """The observables that have no forms, and so need the modes at full size."""
        observables = [each for each in self._observables if not each.forms]
        if not observables:
            return {}
        found: dict[str, list[Array]] = {each.name: [] for each in observables}
        pairs = self.operator.comm.bcast(pairs)  # All ranks must give a mode the same phase.
        for point, values, vectors in zip(k, pairs.values, pairs.vectors, strict=True):
            nodal = self._basis.fields(point, vectors)
            for each in observables:
                found[each.name].append(each.of_modes(point, values, nodal))
        return {name: np.array(rows) for name, rows in found.items()}

    def _evaluate_or_recall(self, model: ReducedModel, k: Array) -> Array:
        observed = [each.key for each in self._observables]
        key = ("run", k, self._bands, self._tol, model.size, observed)
        return self._checkpoint.once(lambda: self._evaluate(model, k), self.operator, *key)

    def _evaluate(self, model: ReducedModel, k: Array) -> Array:
        """The records of the wanted bands and one more, with the basis's error in their bounds."""
        comm = self.operator.comm
        with _dense_failures():
            # Bands closer than a few times the tolerance cannot be told apart.
            found = model.bands(k, self._bands, 4 * self._tol, self._from_fields)
        wanted = found.lowest(self._bands)
        is_rounded = (wanted.bounds > _ROUNDING_SHARE * self._tol).any(axis=1)
        for row in comm.bcast(np.flatnonzero(is_rounded)):
            wanted.values[row] = self._basis.accurate_eigenvalues(k[row], self._bands)
            # Rounding is left in the vectors alone, and so enters at second order.
            wanted.bounds[row] = 10 * wanted.bounds[row] ** 2
        wanted.bounds[...] += self.error
        # Ranks that share the mesh must agree on what follows from the numbers.
        return np.asarray(comm.bcast(found.table))


def try_training(start: Callable[[], ReducedSolver], k: Array) -> ReducedSolver | None:
    """The solver that `start` gives, trained and checked at some points. Collective.

    If it fails, it is closed, and the caller gets None and must solve in full.
    """
    solver = None
    try:
        solver = start()
        solver.train(k)
        if not solver.misses_bands(k):
            return solver
    except ConvergenceError as error:
        report("a reduced basis does not serve here: %s", error)
    if solver is not None:
        solver.close()
    return None


@contextmanager
def _dense_failures() -> Iterator[None]:
    """Turn a failure of the small matrices into one of the basis."""
    try:
        yield
    except np.linalg.LinAlgError as error:
        raise ConvergenceError(f"the reduced basis is lost to rounding: {error}") from error
