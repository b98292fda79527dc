"""The periodic parts u of some bands at any wavevector, and their overlaps."""

from functools import lru_cache

from mpi4py import MPI

import numpy as np

from ..arrays import Array
from ..operators.bloch import BlochOperator
from ..parallel import from_root
from ..solvers.blocks import apply, inner
from ..spectrum.eigensolves.eigenmodes import solve_modes
from ..spectrum.eigensolves.long_waves import REDUCED_FROM
from ..spectrum.reduced.reduced_solver import ReducedSolver, try_training
from ..spectrum.reduced.seed import is_large_enough

# The memory for fields at full size, on each rank.
_CACHE_BYTES = 1e8
# Below this error of ω, residuals are too close to rounding to train a basis.
_FINEST_BASIS = 1e-9

type Place = tuple[float, ...]


class Frames:
    """The Bloch modes of a group of bands, from a reduced basis if one serves. Collective.

    Equivalent wavevectors get the same Bloch fields, so a loop across the zone closes by itself.

    Args:
        operator: The discretised medium.
        bands: The group, counted from 0.
        accuracy: The error allowed in the modes, which is the root of that of ω.
        comm: The ranks that take part.
    """

    def __init__(
        self, operator: BlochOperator, bands: range, accuracy: float, comm: MPI.Comm
    ) -> None:
        self.operator = operator
        self._bands = bands
        self._comm = comm
        self._tol = max(accuracy**2, _FINEST_BASIS)
        self._solver: ReducedSolver | None = None
        self._may_reduce = is_large_enough(operator, bands.stop)
        self._coefficients: dict[Place, Array] = {}
        size = 32 * len(bands) * operator.components * operator.dofs / operator.comm.size
        self._fields = lru_cache(max(int(_CACHE_BYTES / size), 16))(self._solve)

    def prepare(self, k: Array) -> None:
        """Get ready for wavevectors among these (points, d)."""
        operator = self.operator
        k = operator.lattice.fold(k)
        k = k[~operator.long_waves.are_drowned(k, REDUCED_FROM)]
        self._forget()
        if not (self._may_reduce and len(k)):
            return

        def new_solver() -> ReducedSolver:
            return ReducedSolver.from_seed(operator, k, self._bands.stop, self._tol, self._comm)

        self._solver = try_training(lambda: self._solver or new_solver(), k)
        self._may_reduce = self._solver is not None

    def overlap(self, k: Array, other: Array) -> Array:
        """The matrix of ⟨u(k)|u(other)⟩, weighted by ρ. Collective over the operator's ranks."""
        _, weighted = self._fields(self._place(k))
        fields, _ = self._fields(self._place(other))
        times_wave = self.operator.multiplier(lambda x: np.exp(1j * (x[:, : len(k)] @ (k - other))))
        return inner(self.operator.comm, weighted, times_wave(fields))

    def _place(self, k: Array) -> Place:
        # The offset keeps the fractions that grids have away from the edges of the rounding.
        steps = np.floor(self.operator.lattice.reduced(k) * 2.0**40 + 0.4) % 2.0**40
        return tuple(steps / 2.0**40)

    def _solve(self, place: Place) -> tuple[Array, Array]:
        """The nodal fields, and the mass times them."""
        operator = self.operator
        solver = self._solver
        count = self._bands.stop
        k = operator.lattice.fold(np.array(place) @ operator.lattice.reciprocal)
        if place not in self._coefficients:  # A second solve could choose other phases.
            if solver:
                vectors = from_root(
                    operator.comm, lambda: solver.model.eigenpairs(k[None], count).vectors[0]
                )
            else:
                vectors = solve_modes(operator, k, count, self._tol, self._tol**0.5 / 10).fields
            self._coefficients[place] = vectors[:, self._bands]
        fields = self._coefficients[place]
        fields = solver.fields(k, fields) if solver else fields
        return fields, apply(operator.mass, fields)

    def _forget(self) -> None:
        self._coefficients.clear()
        self._fields.cache_clear()

    def close(self) -> None:
        """Free the reduced basis. Further modes are solved in full."""
        if self._solver:
            self._solver.close()
        self._solver = None
        self._may_reduce = False
        self._forget()
