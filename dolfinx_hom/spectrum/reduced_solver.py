"""Bands by the fast route: one full solve, one factorization, and a reduced basis."""

from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI

import numpy as np

from ..arrays import Array
from ..errors import ComputationError
from ..operators.bloch import BlochOperator
from ..parallel import from_root, share_out
from ..progress import report_count
from .band_table import BandTable
from .basis_training import BasisTrainer
from .checkpoint import Checkpoint
from .eigenmodes import Eigenmodes, solve_modes
from .kpoints import patches, spread
from .local_bases import PATCH_POINTS, solve_patch
from .reduced_model import ReducedModel

# Bands above the wanted ones are followed roughly, so that none can dip among them unseen.
_GUARD_BANDS, _GUARD_TOL = 2, 3e-3
# Shares of the tolerance: the basis's, and that of the local bases taken from it.
_BASIS_SHARE, _LOCAL_SHARE = 0.6, 0.4


def solve_seed(
    operator: BlochOperator, k: Array, bands: int, tol: float, thorough: bool
) -> Eigenmodes:
    """A full solve with enough modes to start a basis for `bands` bands. Collective."""
    count = min(bands + max(_GUARD_BANDS, bands // 12), operator.dofs)
    return solve_modes(operator, k, max(count, bands), tol, thorough=thorough)


class ReducedSolver:
    """Solves for `bands` bands to the relative error `tol`, wherever it was trained. Collective."""

    def __init__(
        self, seed: Eigenmodes, bands: int, tol: float, comm: MPI.Comm, checkpoint: Checkpoint
    ) -> None:
        self.operator = seed.expansion.operator
        self._bands, self._tol, self._checkpoint = bands, tol, checkpoint
        self._kpoint_comm = self.operator.kpoint_comm(comm)
        self._split = 4 * tol  # Bands this close cannot be told apart.
        limits = np.full(len(seed.values), max(_BASIS_SHARE * tol, _GUARD_TOL))
        limits[:bands] = _BASIS_SHARE * tol
        self._trainer = BasisTrainer(seed, limits, self._kpoint_comm)

    @property
    def model(self) -> ReducedModel:
        """The operator on the basis as it stands."""
        return self._trainer.basis.model

    def train(self, k: Array) -> None:
        """Grow the basis until it serves these wavevectors (points, d) of the first zone."""
        basis, key = self._trainer.basis, ("basis", k, self._bands, self._tol)
        saved = from_root(self._kpoint_comm, lambda: self._checkpoint.recall(self.operator, *key))
        with _dense_failures():
            if saved is not None:
                basis.add(saved)
            self._trainer.train(k)
        if self._kpoint_comm.rank == 0:
            self._checkpoint.save(basis.nodal[self.operator.constraints.free], self.operator, *key)

    def least_trained(self, k: Array) -> Array:
        """The one of these points at which the basis is likeliest to miss a band."""
        known, points = len(self._trainer.trained), np.vstack([self._trainer.trained, k])
        return np.asarray(points[spread(self.model.likeness(points), known + 1, known)[-1]])

    def solve(self, k: Array) -> BandTable:
        """The bands at wavevectors (points, d) of the first zone."""
        groups = patches(k, min(PATCH_POINTS, max(len(k) // 2, 1) + 1))
        table, width = np.empty((len(k), self._bands, 3 + k.shape[1])), 4 * self._kpoint_comm.size
        for start in range(0, len(groups), width):
            batch = groups[start : start + width]
            pieces = share_out(
                self._kpoint_comm, self._solve_or_recall, [k[group] for group in batch]
            )
            table[np.concatenate(batch)] = np.concatenate(pieces)
            if len(groups) > width:
                report_count("k-points", sum(map(len, groups[: start + width])), len(k))
        return BandTable(table)

    def solve_scattered(self, k: Array) -> BandTable:
        """The same at points that are too few, or too far apart, for local bases."""
        count, parts = (
            min(self._bands + 1, self.model.size),
            np.array_split(k, min(self._kpoint_comm.size, len(k))),
        )
        with _dense_failures():
            pieces = share_out(
                self._kpoint_comm,
                lambda part: self.model.bands(part, count, self._split).table,
                parts,
            )
        return BandTable(self._finish(np.concatenate(pieces)[:, : self._bands]))

    def _solve_or_recall(self, k: Array) -> Array:
        key = "patch", k, self._bands, self._tol
        return self._checkpoint.once(lambda: self._evaluate(k), self.operator, *key)

    def _evaluate(self, k: Array) -> Array:
        with _dense_failures():
            found = solve_patch(self.model, k, self._bands, _LOCAL_SHARE * self._tol, self._split)
        return self._finish(found.table)

    def _finish(self, table: Array) -> Array:
        """Add the basis's error to the bounds."""
        BandTable(table).bounds[...] += (
            self._trainer.error * _BASIS_SHARE * self._tol + self._trainer.rounding
        )
        # Ranks that share the mesh must agree on what follows from the numbers.
        return np.asarray(self.operator.comm.bcast(table))

    def close(self) -> None:
        """Free the factorization."""
        self._trainer.close()


@contextmanager
def _dense_failures() -> Iterator[None]:
    try:
        yield
    except np.linalg.LinAlgError as error:
        raise ComputationError(f"the reduced basis is lost to rounding: {error}") from error
