"""Bands by the fast route: one factorization, and a reduced basis."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

from mpi4py import MPI

import numpy as np

from ...arrays import Array
from ...errors import ComputationError
from ...operators.bloch import HIGH_CONTRAST, BlochOperator, Expansion
from ...parallel import from_root, share_out
from ...progress import report_count
from ...solvers.blocks import apply
from ...solvers.eigen import verify_eigenpairs
from ..eigensolves.eigenmodes import Eigenmodes, solve_modes
from ..eigensolves.rounding import relative_errors
from ..points.band_table import BandTable
from ..points.checkpoint import UNSAVED, Checkpoint
from ..points.kpoints import spread
from ..points.observables import Observable
from .basis_training import BasisTrainer
from .compression import MANY_BANDS
from .look_ahead import LookAhead
from .preconditioner import Conditioning, Preconditioner
from .reduced_model import ReducedModel

# Bands above the wanted ones are followed roughly, so that none can dip among them unseen.
_GUARD_BANDS = 2
_GUARD_TOL = 3e-3
# Shares of λ within which two bands are about to cross, and within which they mix.
_CROWDED = 0.012, 0.06
# Shares of the tolerance: the basis's, and that of rounding. Compression has the rest.
_BASIS_SHARE = 0.5
_ROUNDING_SHARE = 0.25
# The points of a sweep are solved, and saved, this many at a time.
_RUN_POINTS = 100
# Of many bands, this many at each end have their mesh's error judged at every probe.
_END_BANDS = 4
# The largest error of the vectors that start a basis. For many bands, one Lanczos pass meets it.
_ROUGHEST_SEED = 0.05
# A basis whose error is this many times its tolerance has not caught some band.
_FAR_OFF = 100


def solve_seed(operator: BlochOperator, k: Array, bands: int, tol: float) -> Eigenmodes:
    """A full solve with enough modes to start a basis for `bands` bands. Collective."""
    count = max(min(bands + max(_GUARD_BANDS, bands // 12), operator.dofs), bands)
    # Training mends its vectors, and a lost mode would show in the sweep's last check.
    accuracy = _ROUGHEST_SEED if bands > MANY_BANDS else min(tol**0.5, _ROUGHEST_SEED)
    unpolished = max(1e-2, 100 * accuracy**2)
    return solve_modes(operator, k, count, unpolished, accuracy, thorough=False)


class ReducedSolver:
    """Solves for `bands` bands to the relative error `tol`, wherever it was trained. Collective.

    Args:
        start: The modes of a full solve, or a coarser level's solver to take over from.
        bands: How many bands.
        tol: The relative error of ω.
        comm: The ranks that take part.
        checkpoint: Where finished work is kept.
    """

    def __init__(
        self,
        start: "Eigenmodes | Handover",
        bands: int,
        tol: float,
        comm: MPI.Comm,
        checkpoint: Checkpoint = UNSAVED,
    ) -> None:
        self._bands = bands
        self._tol = tol
        self._checkpoint = checkpoint
        self._observables: list[Observable] = []
        self._observed: ReducedModel | None = None
        self._split = 4 * tol  # Bands this close cannot be told apart.
        if isinstance(start, Eigenmodes):
            kpoint_comm = start.expansion.operator.kpoint_comm(comm)
            count = len(start.values)
            conditioning = Conditioning.of(start, _BASIS_SHARE * tol, kpoint_comm)
            preconditioner = Preconditioner.of(start.expansion.operator, conditioning)
        else:
            preconditioner = start.ahead.preconditioner
            count = start.count
        self._rounding = preconditioner.conditioning.rounding
        self.operator = preconditioner.operator
        self._kpoint_comm = self.operator.kpoint_comm(comm)
        self._count = count
        limits = np.full(count, max(_BASIS_SHARE * tol, _GUARD_TOL))
        limits[:bands] = _BASIS_SHARE * tol
        with _dense_failures():
            self._trainer = BasisTrainer(preconditioner, start.vectors, limits, self._kpoint_comm)

    @property
    def model(self) -> ReducedModel:
        """The operator on the basis as it stands."""
        return self._trainer.basis.model

    @property
    def error(self) -> float:
        """The relative error of ω that the basis is believed to have where it was trained."""
        return self._trainer.error * _BASIS_SHARE * self._tol + self._rounding

    def observe(self, observables: list[Observable]) -> None:
        """Read these off the modes from now on."""
        self._observables = observables
        self._observed = None

    def fields(self, k: Array, vectors: Array) -> Array:
        """The nodal Bloch fields at one k, from eigenvectors of the model."""
        return self._trainer.basis.fields(k, vectors)

    def probes(self, k: Array) -> Array:
        """The few of these points that training would start with, to judge the mesh at."""
        fresh = self._trainer.fresh_points(k)
        lengths = np.linalg.norm(k, axis=1)
        if (
            self.operator.contrast < HIGH_CONTRAST and not self.operator.flexural
        ) or not lengths.any():
            return fresh
        # Only the longest wave strains a stiff matrix. The other modes live in the soft parts.
        longest = k[np.where(lengths > 0, lengths, np.inf).argmin()]
        return fresh if (fresh == longest).all(axis=1).any() else np.vstack([fresh, longest])

    def converge(self, k: Array) -> None:
        """Correct the basis at each of a few points."""
        with _dense_failures():
            self._trainer.converge(k)

    def train(self, k: Array) -> None:
        """Grow the basis until it serves these wavevectors (points, d) of the first zone."""
        basis = self._trainer.basis
        key = ("basis", k, self._bands, self._tol)
        saved = from_root(self._kpoint_comm, lambda: self._checkpoint.recall(self.operator, *key))
        with _dense_failures():
            if saved is not None:
                basis.add(saved)
            self._trainer.train(k)
        if self._kpoint_comm.rank == 0:
            self._checkpoint.save(basis.nodal[self.operator.constraints.free], self.operator, *key)

    def compress(self, k: Array) -> None:
        """Shrink the basis to what these points need, once it is trained at them."""
        with _dense_failures():
            self._trainer.compress(k)

    def hand_over(self, finer: BlochOperator, k: Array) -> "Handover | None":
        """The modes at a few points on a finer level, if that holds this level's fields."""
        basis = self._trainer.basis
        own = self._trainer.preconditioner
        modes = [basis.modes(point, self._count) for point in k]
        fields = finer.interpolate(
            self.operator,
            np.hstack([basis.fields(p, y) for p, (_, y) in zip(k, modes, strict=True)]),
        )
        if fields is None:
            return None
        own.keep_only(k[:0])
        # Rounding grows with the degree's fourth power, by less than this from one to the next.
        ahead = LookAhead(finer, replace(own.conditioning, rounding=3 * self._rounding))
        blocks = np.hsplit(fields, len(k))

        def change_at(point: int) -> float:
            bands = np.arange(self._bands)
            if self._bands > MANY_BANDS:  # Those between the lowest and the highest are dealt out.
                ends = np.minimum(bands, bands[::-1]) < _END_BANDS
                bands = bands[ends | (bands % len(k) == point)]
            return float(
                ahead.changes(k[point], blocks[point][:, bands], modes[point][0][bands]).max()
            )

        change = max(share_out(self._kpoint_comm, change_at, range(len(k))))
        return Handover(ahead, fields[finer.constraints.free], self._count, change)

    def check(self, k: Array) -> float:
        """The relative error of ω at the least trained of these points, by a factorization there.

        It is infinite if the basis has missed a band.
        """
        known = len(self._trainer.trained)
        points = np.vstack([self._trainer.trained, k])
        point = points[spread(self.model.likeness(points), known + 1, known)[-1]]
        operator = self.operator
        expansion = Expansion(self.operator, point)
        values, vectors = self._trainer.basis.modes(point, self._count)
        fields = self._trainer.basis.fields(point, vectors)
        residuals = (
            self._trainer.preconditioner.forces(fields) - apply(operator.mass, fields) * values
        )
        errors, next_value = verify_eigenpairs(
            expansion.K,
            expansion.M,
            fields[operator.constraints.free],
            expansion.restrict(residuals[:, : self._bands]),
            self.model.shift,
            self._trainer.preconditioner.conditioning.approach(expansion),
        )
        expansion.release()
        if next_value < values[self._bands - 1] - 1e-3 * self.model.shift:
            return np.inf
        return float(
            relative_errors(values[: self._bands], errors, operator.rigid_modes.count(point)).max()
        )

    def misses_bands(self, k: Array) -> bool:
        """Whether a factorization finds a band missing, or one far from its tolerance."""
        miss = self.operator.comm.bcast(self.check(k))
        return bool(self._kpoint_comm.bcast(not miss < _FAR_OFF * self._tol))

    def solve(self, k: Array) -> BandTable:
        """The bands at wavevectors (points, d) of the first zone."""
        table = self._solve_in_runs(k).table
        size = self.model.size
        error = self.error
        with _dense_failures():
            # The top band may have traded places with one that training followed only roughly.
            passed = self._trainer.train_top_band(k, table["slope"][:, : self._bands])
            for closeness in _CROWDED:
                if len(crowded := self._crowded(table, closeness)):
                    self._trainer.train_crossings(k[crowded])
        table["bound"] += self.error - error
        if self.model.size > size:
            stale = crowded if passed else np.arange(len(k))
            table[stale] = self._solve_in_runs(k[stale]).table
        return BandTable(table[:, : self._bands])

    def _crowded(self, table: Array, closeness: float) -> Array:
        """Where a guard band is close to the top one. It may truly lie below, or have mixed in."""
        top = table["value"][:, self._bands - 1 :]
        near = top[:, 0] > (1 - closeness) * top[:, 1:].min(axis=1, initial=np.inf)
        return np.asarray(self.operator.comm.bcast(np.flatnonzero(near)))

    def _solve_in_runs(self, k: Array) -> BandTable:
        """The bands and one more, in runs of points that the ranks share out and save."""
        ranks = self._kpoint_comm.size
        runs = np.array_split(k, max(len(k) // _RUN_POINTS + 1, min(ranks, len(k))))
        solve = partial(self._solve_or_recall, self._observing_model())
        tables: list[Array] = []
        for start in range(0, len(runs), 4 * ranks):
            tables += share_out(self._kpoint_comm, solve, runs[start : start + 4 * ranks])
            report_count("k-points", sum(map(len, tables)), len(k))
        return BandTable(np.concatenate(tables))

    def solve_scattered(self, k: Array) -> BandTable:
        """The bands at a few wavevectors, on the basis as it stands. Nothing is saved."""
        solve = partial(self._evaluate, self._observing_model())
        parts = np.array_split(k, min(self._kpoint_comm.size, len(k)))
        table = np.concatenate(share_out(self._kpoint_comm, solve, parts))
        return BandTable(table[:, : self._bands])

    def _observing_model(self) -> ReducedModel:
        if self._observed is None or self._observed.size != self.model.size:
            self._observed = self._trainer.basis.observing(self._observables)
        return self._observed

    def _solve_or_recall(self, model: ReducedModel, k: Array) -> Array:
        key = (
            "run",
            k,
            self._bands,
            self._tol,
            model.size,
            [each.key for each in self._observables],
        )
        return self._checkpoint.once(lambda: self._evaluate(model, k), self.operator, *key)

    def _evaluate(self, model: ReducedModel, k: Array) -> Array:
        with _dense_failures():
            found = model.bands(k, self._bands, self._split)
        return self._finish(k, found.table)

    def _finish(self, k: Array, table: Array) -> Array:
        """Clear the values of rounding where that matters, and add the basis's error."""
        bands = BandTable(table[:, : self._bands])
        allowed = _ROUNDING_SHARE * self._tol
        for row in self.operator.comm.bcast(np.flatnonzero((bands.bounds > allowed).any(axis=1))):
            bands.values[row] = self._trainer.basis.accurate_eigenvalues(k[row], self._bands)
            # Rounding is left in the vectors alone, and so enters at second order.
            bands.bounds[row] = 10 * bands.bounds[row] ** 2
        bands.bounds[...] += self.error
        # Ranks that share the mesh must agree on what follows from the numbers.
        return np.asarray(self.operator.comm.bcast(table))

    def close(self) -> None:
        """Free the factorization."""
        self._trainer.close()


@dataclass(frozen=True, eq=False)
class Handover:
    """What one level's solver passes to the next.

    Attributes:
        ahead: What judged this level on the finer one. Whoever drops the handover must close it.
        vectors: The coarser level's modes on the finer one, as free unknowns.
        count: The number of modes per point.
        change: How much the finer level would lower ω, relatively.
    """

    ahead: LookAhead
    vectors: Array
    count: int
    change: float


@contextmanager
def _dense_failures() -> Iterator[None]:
    try:
        yield
    except np.linalg.LinAlgError as error:
        raise ComputationError(f"the reduced basis is lost to rounding: {error}") from error
