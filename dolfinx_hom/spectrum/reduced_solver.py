"""Bands by the fast route: a few full solves, then a basis that grows until every point is met."""

from functools import partial

from mpi4py import MPI

import numpy as np

from ..arrays import Array
from ..errors import ComputationError
from ..geometry.lattices.lattice import Lattice
from ..operators.bloch import BlochOperator, Expansion
from ..parallel import share_out
from ..progress import report
from ..solvers.eigen import lowest_eigenpairs
from .band_table import BandTable
from .checkpoint import Checkpoint
from .direct_solver import DirectSolver, vector_tolerance
from .kpoints import patches, spread
from .reduced_basis import ReducedBasis, ReducedModel

# Bands above the wanted ones are followed roughly, so that none can dip among them unseen.
_GUARD_BANDS, _GUARD_TOL = 2, 3e-3
_MANY_POINTS = 400
# In units of the amplitude whose loss would use up the tolerance. A point that fails is redone.
_LOCAL_CUTOFF = 0.2


def seed_points(lattice: Lattice, k: Array) -> Array:
    """Where to solve in full, so that no point is far from a full solve."""
    return k[spread(k, 4 * 2**lattice.dimension, 0.75 * lattice.zone_radius)]


class ReducedSolver:
    """Solves for `bands` bands, with a residual bound below `tol` at every point."""

    def __init__(
        self,
        operator: BlochOperator,
        bands: int,
        tol: float,
        comm: MPI.Comm,
        checkpoint: Checkpoint,
    ) -> None:
        self.operator, self._bands, self._tol = operator, bands, tol
        self._comm, self._kpoint_comm, self._checkpoint = (
            comm,
            operator.kpoint_comm(comm),
            checkpoint,
        )
        self._count = bands + max(_GUARD_BANDS, bands // 8)
        self._limits = np.where(np.arange(self._count) < bands, tol, max(tol, _GUARD_TOL))
        # A multigrid cycle underestimates the norm of a residual.
        self._safety = 10.0 if operator.iterative else 3.0
        self._expansion = Expansion(operator, np.zeros(operator.lattice.dimension))
        self._snapshots: list[tuple[Array, Array]] = []
        self._basis: ReducedBasis | None = None

    def full_solve(self, k: Array, thorough: bool) -> Array:
        """The eigenvalues of a full solve at k, whose modes are kept for the basis. Collective."""
        self._snapshots.append((k, self._snapshot(k, thorough)))
        return self._snapshots[-1][1][0].real

    def _snapshot(self, k: Array, thorough: bool = False) -> Array:
        """A row of eigenvalues, above the block of their vectors."""

        def compute() -> Array:
            expansion, A = self._expansion, self._expansion.shifted(k)
            accuracy, scale = 30 * vector_tolerance(self._tol), self.operator.scale
            pairs = lowest_eigenpairs(
                A, expansion.M, self._count, scale, accuracy, expansion.approach, thorough
            )
            A.destroy()
            return np.vstack(pairs)

        return self._checkpoint.once(compute, self.operator, "snapshot", k, self._count, self._tol)

    def solve(self, k: Array) -> BandTable:
        """The rows at wavevectors (points, d) of the first zone. Collective."""
        groups = patches(k, 128 if len(k) > _MANY_POINTS else 16)
        rows = BandTable(np.zeros((len(k), self._count, 2 + k.shape[1])))
        rows.bounds[:] = np.inf
        recalled = share_out(self._kpoint_comm, self._recall, [k[group] for group in groups])
        for group, piece in zip(groups, recalled, strict=True):
            if piece is not None:
                rows.table[group] = piece
        for _ in range(20):
            if not (unmet := self._unmet(rows)).any():
                return self._with_long_waves(k, BandTable(rows.table[:, : self._bands]))
            # A basis that served earlier points may serve these as it is.
            untried = self._basis is not None and np.isinf(rows.bounds).any()
            self._basis = self._basis or self._seed(k)
            if not untried:
                self._train(self._basis, k[unmet])
            self._fill(
                self._basis.model, k, rows, [group for group in groups if unmet[group].any()]
            )
        raise ComputationError("the reduced basis does not converge")

    def _unmet(self, rows: BandTable) -> Array:
        return np.asarray((rows.bounds > self._limits).any(axis=1))

    def _recall(self, k: Array) -> Array | None:
        return self._checkpoint.recall(self.operator, "patch", k, self._count, self._tol)

    def _fill(self, model: ReducedModel, k: Array, rows: BandTable, groups: list[Array]) -> None:
        """Evaluate the unmet points of these patches, and save each patch."""
        unmet, width = self._unmet(rows), 8 * self._kpoint_comm.size
        left = unmet.sum()
        for start in range(0, len(groups), width):
            batch = groups[start : start + width]
            parts = [group[unmet[group]] for group in batch]
            tables = share_out(
                self._kpoint_comm, partial(self._evaluate, model), [k[p] for p in parts]
            )
            for group, part, table in zip(batch, parts, tables, strict=True):
                rows.table[part], left = table, left - len(part)
                if self._kpoint_comm.rank == 0:
                    key = "patch", k[group], self._count, self._tol
                    self._checkpoint.save(rows.table[group], self.operator, *key)
            report("%d of %d k-points done", len(k) - left, len(k))

    def _seed(self, k: Array) -> ReducedBasis:
        """Start from full solves."""
        lattice = self.operator.lattice
        seeds = seed_points(lattice, k)
        for known, _ in self._snapshots:
            seeds = seeds[np.linalg.norm(seeds - known, axis=1) > 0.3 * lattice.zone_radius]
        report("full solves at %d more k-points", len(seeds))
        snapshots = [snapshot for _, snapshot in self._snapshots]
        snapshots += share_out(self._kpoint_comm, self._snapshot, list(seeds))
        self._snapshots.clear()
        shift = max(snapshot[0, self._bands - 1].real for snapshot in snapshots) / 3
        basis = ReducedBasis(self._expansion, shift, self._kpoint_comm)
        constant = np.ones((len(self._expansion.points), int(self.operator.has_rigid_mode)))
        basis.add(constant)
        basis.add(np.hstack([snapshot[1:] for snapshot in snapshots]))
        return basis

    def _train(self, basis: ReducedBasis, k: Array) -> None:
        """Grow the basis until a spread of the points meets the tolerance with room to spare."""
        trial = k[spread(k, 6 * 2 ** k.shape[1] if len(k) > _MANY_POINTS else 10)]
        for _ in range(60):
            model = basis.model
            values, vectors = model.pencil.eigenpairs(trial, self._count)
            excess = 2 * self._safety * model.errors(trial, values, vectors) / self._limits
            excess = self._comm.bcast(excess).ravel()
            if excess.max() <= 1:
                return
            worst = np.argsort(-excess)[: min((excess > 1).sum(), 8 * self._count)]
            residuals = model.residuals(trial, values, vectors)[:, worst]
            sizes = (residuals.conj() * model.products(residuals)).sum(axis=0).real
            before = basis.size
            basis.correct(residuals * np.sqrt(excess[worst] / sizes), most=2 * self._count)
            report("the reduced basis has %d vectors", basis.size)
            if basis.size == before or basis.size > 60 * self._count + 200:
                break
        raise ComputationError("the reduced basis does not converge")

    def _evaluate(self, model: ReducedModel, k: Array) -> Array:
        """A patch's table. Many nearby points first try the much smaller basis that they span."""
        if len(k) < 40:
            return self._table(model, k)
        anchors = model.pencil.eigenpairs(k[spread(k, 3 + 2 ** k.shape[1])], self._count)[1]
        weighted = np.hstack(list(anchors / np.sqrt(self._limits)))
        directions, sizes, _ = np.linalg.svd(weighted, full_matrices=False)
        table = self._table(model.restrict(directions[:, sizes > _LOCAL_CUTOFF]), k)
        if (unmet := self._unmet(BandTable(table))).any():
            table[unmet] = self._table(model, k[unmet])
        return table

    def _table(self, model: ReducedModel, k: Array) -> Array:
        values, vectors = model.pencil.eigenpairs(k, self._count)
        bounds = self._safety * model.errors(k, values, vectors)
        if self.operator.has_rigid_mode:
            values[~k.any(axis=1), 0] = bounds[~k.any(axis=1), 0] = 0
        couplings = model.pencil.couplings(k, vectors)
        values, lattice = np.maximum(values, 0), self.operator.lattice
        return BandTable.from_modes(values, couplings, bounds, 4 * self._tol, lattice).table

    def _with_long_waves(self, k: Array, rows: BandTable) -> BandTable:
        """Solve in full next to Γ, where the acoustic band drowns in the pencil's rounding."""
        lengths = np.linalg.norm(k, axis=1) / self.operator.lattice.zone_radius
        tiny = (lengths > 0) & (lengths < 2e-3) & self.operator.has_rigid_mode
        if tiny.any():
            direct = DirectSolver(
                self.operator, self._bands, self._tol, self._comm, self._checkpoint
            )
            rows.table[tiny] = direct.solve(k[tiny]).table
        return rows

    def close(self) -> None:
        """Free the factorization."""
        if self._basis is not None:
            self._basis.close()
