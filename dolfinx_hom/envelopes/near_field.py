"""The near field of a point source, which no envelope has: that of short waves and other bands.

It dies out within a few cells, and hardly depends on the frequency or on distant walls. So it is
what the envelope misses in a small periodic array of cells, at the band edge's own frequency. The
array's phases keep all of its wavevectors clear of that edge.
"""

from functools import partial
from itertools import product

import numpy as np

from ..arrays import Array
from ..homogenization.model import EffectiveModel, cell_fields_of
from ..operators.expansion import Expansion
from ..parallel import share_out
from ..progress import report
from ..solvers.deflated import solve_indefinite

# The array's cells along each lattice vector, by the lattice's dimension.
_CELLS = {1: 8, 2: 8, 3: 4}
# The near field fades out from this share of the way to the array's boundary.
_FADES = 0.7


class SourceArray:
    """The true field of one source in each small array of cells. All methods are collective.

    Args:
        model: The model of a band edge.
        eigenvalue: The edge's λ.
        place: Where the source is.
    """

    def __init__(self, model: EffectiveModel, eigenvalue: float, place: Array) -> None:
        fields = cell_fields_of(model)
        assert fields.cell is not None
        self._operator = operator = fields.operator
        self._lattice = model.lattice.compact
        self._place = place
        self._cells = _CELLS[len(model.k)]
        self.eigenvalue = eigenvalue
        self.volume = self._lattice.volume * self._cells ** len(model.k)

        steps = self._steps(self._cells // 2)
        # With time reversal, the waves at opposite offsets from an apex are conjugate.
        self._is_real = model.at_apex
        steps = steps[steps[:, 0] > 0] if self._is_real else steps
        self._k = model.k + steps @ self._lattice.reciprocal
        report("solving for the source's near field at %d wavevectors", len(self._k))
        with operator.sampler(place[None]) as sampler:
            solve = partial(self._solve, sampler.point_load(), sampler.translations[0])
        self._nodal = np.hstack(share_out(operator.kpoint_comm(fields.cell.comm), solve, self._k))

    def offsets(self, reach: float) -> Array:
        """The offsets q from the base point that the array allows, up to some length."""
        lattice = self._lattice
        longest = np.linalg.norm(lattice.vectors, axis=1).max()
        q = self._steps(int(reach * longest * self._cells / (2 * np.pi)) + 1) @ lattice.reciprocal
        return np.asarray(q[np.linalg.norm(q, axis=1) <= reach])

    def weights(self, x: Array) -> Array:
        """How much of the near field each point gets: all near the source, and none beyond."""
        lattice = self._lattice
        fractions = lattice.fractions((x - self._place)[:, : lattice.dimension])
        far = (2 * np.abs(fractions).max(axis=1) / self._cells - _FADES) / (1 - _FADES)
        return np.where(far < 1, np.cos(np.pi / 2 * far.clip(0, 1)) ** 2, 0)

    def ring(self) -> Array:
        """The source's own place in the cells halfway to the array's boundary."""
        lattice = self._lattice
        half = self._cells // 4
        steps = np.array(list(product(range(-half, half + 1), repeat=lattice.dimension)))
        shifts = steps[np.abs(steps).max(axis=1) == half] @ lattice.vectors
        return self._place + np.pad(shifts, [(0, 0), (0, len(self._place) - lattice.dimension)])

    def field(self, x: Array) -> Array:
        """The field (points, components, forces)."""
        size = self._operator.components
        with self._operator.sampler(x) as sampler:
            values = sampler.values(self._nodal).reshape(len(x), size, len(self._k), size)
            phases = np.exp(1j * sampler.translations @ self._k.T)
        total = np.einsum("xckf,xk->xcf", values, phases) / self.volume
        return np.asarray(2 * total.real if self._is_real else total)

    def _steps(self, most: int) -> Array:
        """Reduced offsets, so many to each side of the base point, and none on it."""
        line = (np.arange(-most, most) + 0.5) / self._cells
        return np.array(list(product(line, repeat=self._lattice.dimension)))

    def _solve(self, load: Array, translation: Array, k: Array) -> Array:
        with Expansion(self._operator, k) as expansion:
            loads = expansion.restrict(load) * np.exp(-1j * k @ translation)
            K, M = (
                expansion.sum([(1, A)]) for A in (self._operator.stiffness, self._operator.mass)
            )
            block = solve_indefinite(K, M, self.eigenvalue, loads)
            K.destroy()
            M.destroy()
            return expansion.nodal(block)
