"""The result of a band computation."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, positive_number, whole_number
from ..errors import InputError
from ..geometry.lattices.lattice import Lattice
from .density_of_states import count_states
from .gaps import Gap


@dataclass(frozen=True, eq=False, kw_only=True)
class Bands:
    """Bloch bands. Every rank holds the same copy.

    Attributes:
        k: Cartesian wavevectors, (points, d).
        omega: Angular frequencies, ascending at each k, (points, bands).
        group_velocity: ∂ω/∂k, (points, bands, d). NaN where a band has a kink.
        gaps: The gaps among these bands.
        labels: The name of each named point, by its index.
        distance: On a path, the arc length at each point. Otherwise None.
        grid: On a grid, its points per reciprocal vector. Otherwise None.
        lattice: The cell's lattice.
        method: "reduced" or "direct".
        dofs: The number of unknowns of the discretisation.
        error_estimate: The estimated relative error of ω.
    """

    k: Array
    omega: Array
    group_velocity: Array
    gaps: list[Gap]
    labels: dict[int, str]
    distance: Array | None
    grid: int | None
    lattice: Lattice
    method: str
    dofs: int
    error_estimate: float

    @property
    def k_reduced(self) -> Array:
        """The wavevectors in the reciprocal basis."""
        return np.round(self.lattice.reduced(self.k), 14) + 0.0

    def branches(self) -> Array:
        """ω along a path, with each column following one branch through its crossings."""
        from .branches import follow_branches  # scipy is slow to import.

        if self.distance is None:
            raise InputError("bands can be followed along a path only")
        order = follow_branches(self.k, self.omega, self.group_velocity)
        return np.take_along_axis(self.omega, order, axis=1)

    def density_of_states(self, bins: int = 200) -> tuple[Array, Array]:
        """Bin centres, and the states per cell and per unit of ω in each. Needs a grid.

        The bins end where a band that was not computed could begin.
        """
        grid = self._on_grid("the density of states")
        complete = self.omega.shape[1] == self.dofs
        top = self.omega.max() if complete else self.omega[:, -1].min()
        if top == 0:
            raise InputError("the density of states needs two bands or more")
        levels = np.linspace(0, top, whole_number(bins, "bins") + 1)
        return (levels[1:] + levels[:-1]) / 2, np.diff(count_states(grid, levels)) / levels[1]

    def contours(self, omega: float) -> dict[int, list[Array]]:
        """For each band that has the frequency ω, its Cartesian polylines. Needs a grid.

        In 3D they lie in the plane of the first two reciprocal vectors.
        """
        from .contours import trace_contours

        grid, level = self._on_grid("a contour"), positive_number(omega, "omega")
        if self.lattice.dimension == 1:
            raise InputError("contours need two or three dimensions")
        if level > self.omega[:, -1].max():
            raise InputError(f"ω = {level:g} is above the bands that were computed: ask for more")
        plane = grid if grid.ndim == 3 else grid[:, :, 0]
        found = {
            n + 1: trace_contours(self.lattice, plane[..., n], level) for n in range(grid.shape[-1])
        }
        return {band: lines for band, lines in found.items() if lines}

    def _on_grid(self, what: str) -> Array:
        if self.grid is None:
            raise InputError(f"{what} needs bands on a grid")
        return self.omega.reshape((self.grid,) * self.lattice.dimension + (-1,))
