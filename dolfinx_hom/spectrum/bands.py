"""The result of a band computation."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array, whole_number
from ..errors import InputError, warn
from ..frequencies import positive_frequency
from ..geometry.lattices.lattice import Lattice
from ..result import Result, notation_of
from .points.kpoints import reduced_k, short_grid_order
from .reduced.zone_model import ZoneModel
from .zone.band_surfaces import BandSurfaces
from .zone.density_of_states import density_with_error
from .zone.gaps import Gap

# A coarser grid is filled in from the reduced model, to this many points per axis, by dimension.
_DENSE_GRID = {1: 256, 2: 48, 3: 12}
# A warning is due if this share of the states may be in the wrong bin, or ω is this far off on a
# contour.
_ROUGH_DENSITY = 0.05
_ROUGH_CONTOUR = 0.01


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Bands(Result):
    """Bloch bands. Every rank holds the same copy.

    Attributes:
        k: Cartesian wavevectors, (points, d).
        omega: Angular frequencies, ascending at each k, (points, bands).
        group_velocity: ∂ω/∂k, (points, bands, d). NaN where a band has a kink.
        group_velocity_error: The estimated error of each, as a speed, (points, bands). It is
            largest where two bands almost touch.
        polarisation: For an elastic cell, off a grid: the shares of each mode's kinetic energy
            along k (at Γ, along x), across k, and out of a plate's plane, (points, bands, 3).
        solid_share: For a cell with fluids, off a grid: the share of each mode's energy that is in
            the solids, (points, bands). It is NaN where ω = 0.
        location: For a ribbon, off a grid: the shares of each mode's kinetic energy in the lower,
            the middle and the upper quarter of its width, (points, bands, 3).
        confinement: For a supercell with defects, off a grid: the share of each mode's kinetic
            energy within one lattice constant of them, (points, bands).
        parity: For a supercell or a ribbon, off a grid: for each mirror through its centre, by the
            axis that it reverses, +1 for an even mode and −1 for an odd one, (points, bands). It
            is NaN where the mirror changes k.
        bulk: For a supercell or a ribbon, off a grid: the least and the largest ω of each band of
            the plain crystal, over all wavevectors across it, (points, bands of the crystal, 2).
        derivatives: If asked for, ∂ω/∂p for each parameter, (points, bands), at a fixed k in the
            reciprocal basis. At a repeated frequency they are those of its branches, ascending.
        quality_factor: If materials have a `loss`, ω is that without it, and this is each mode's Q
            to first order, (points, bands).
        gaps: The gaps among these bands.
        unresolved_gaps: Further ones, which are narrower than the error of their two edges.
        labels: The name of each named point, by its index.
        distance: On a path, the arc length at each point. Otherwise None.
        grid: On a grid, its points per reciprocal vector. Otherwise None.
        near: If given, `omega` holds the frequencies nearest this at each k, and no gaps are
            sought. A column is then no single band.
        lattice: The cell's lattice.
        method: "reduced" or "direct".
        dofs: The number of unknowns of the discretisation.
        error_estimate: The estimated relative error of ω.
        refined: If bands are steep or turn sharply between the points of a path, the bands on that
            path with more points there. Figures show these.
        models: The effective models, if these bands were loaded from the results of `run`.
    """

    k: Array
    omega: Array
    group_velocity: Array
    group_velocity_error: Array | None = None
    polarisation: Array | None = None
    solid_share: Array | None = None
    location: Array | None = None
    confinement: Array | None = None
    parity: dict[str, Array] | None = None
    bulk: Array | None = None
    derivatives: dict[str, Array] | None = None
    quality_factor: Array | None = None
    gaps: list[Gap]
    unresolved_gaps: tuple[Gap, ...] = ()
    labels: dict[int, str]
    distance: Array | None
    grid: int | None
    near: float | None = None
    lattice: Lattice
    method: str
    dofs: int
    error_estimate: float
    refined: "Bands | None" = None
    models: tuple[Any, ...] = ()
    _zone_model: ZoneModel | None = None
    # What a saved result keeps of that model: the denser grids that it gave.
    _filled_in: dict[str, BandSurfaces] | None = None

    def __repr__(self) -> str:
        layout = ""
        if self.grid:
            layout = " of a grid"
        elif self.distance is not None:
            layout = " of a path"
        return (
            f"<Bands: {self.omega.shape[1]} bands at {len(self.k):,} points{layout}, ω up to "
            f"{self.omega.max():.4g}, {len(self.gaps)} gaps, error {self.error_estimate:.0e}>"
        )

    @property
    def k_reduced(self) -> Array:
        """The wavevectors in the reciprocal basis."""
        return reduced_k(self.lattice, self.k)

    def branches(self) -> Array:
        """ω along a path, with each column following one branch through its crossings.

        Near a frequency, branches come and go. A column is then NaN where its branch is not among
        the bands.
        """
        from .zone.branches import along_branches  # scipy is slow to import.

        return along_branches(self.omega, branch_order(self))

    def density_of_states(self, bins: int = 200) -> tuple[Array, Array]:
        """Bin centres, and the states per cell and per unit of ω in each. Needs a grid.

        The bins end where a band that was not computed could begin. An `AccuracyWarning` says if
        they are rough, and `density_of_states_error` how rough each one is.
        """
        omega, density, error = self._density(whole_number(bins, "bins"))
        if (share := error.sum() / density.sum()) > _ROUGH_DENSITY:
            warn(
                f"the bins of the density of states may be off by {share:.0%} on average: use a "
                "finer grid, or fewer bins"
            )
        return omega, density

    def density_of_states_error(self, bins: int = 200) -> Array:
        """The estimated error of each bin of `density_of_states`, in the same units."""
        return self._density(whole_number(bins, "bins"))[2]

    def contours(self, omega: float | str) -> dict[int, list[Array]]:
        """For each band that has the frequency ω, its Cartesian polylines. Needs a grid.

        On them the band is within 1% of ω, or an `AccuracyWarning` says how far off it may be.
        In 3D they lie in the plane of the first two reciprocal vectors.
        """
        from .zone.contours import trace_contour  # contourpy is slow to import.

        self._require_grid("a contour")
        level = positive_frequency(omega, "omega")
        where = notation_of(self).equation(level)
        found = {}
        if self.lattice.dimension == 1:
            raise InputError("contours need two or three dimensions")
        for band, values in enumerate(np.sqrt(np.moveaxis(self._plane.values, -1, 0))):
            # A band may reach beyond its samples, but not by half its range.
            if abs(level - np.clip(level, values.min(), values.max())) > np.ptp(values) / 2:
                continue
            contour = trace_contour(self.lattice, self._plane, band, level)
            if contour.lines:
                found[band + 1] = contour.lines
            if contour.lines and contour.error > _ROUGH_CONTOUR:
                warn(
                    f"on the contour of {where}, band {band + 1} may be {contour.error:.0%} "
                    "off: use a finer grid"
                )
            elif contour.error and not contour.lines:
                warn(
                    f"{where} is too near an extreme of band {band + 1} to tell whether it "
                    "has a contour: use a finer grid"
                )
        if not found and level > self.omega[:, -1].max():
            raise InputError(f"{where} is above the bands that were computed: ask for more")
        return found

    def _require_grid(self, what: str) -> None:
        if self.grid is None:
            raise InputError(f"{what} needs bands on a grid")

    def _density(self, bins: int) -> tuple[Array, Array, Array]:
        self._require_grid("the density of states")
        limits.enforce("bins", bins, limits.BINS)
        if bins not in self._densities:
            complete = self.omega.shape[1] == self.dofs
            top = self.omega.max() if complete else self.omega[:, -1].min()
            if top == 0:
                raise InputError("the density of states needs two bands or more")
            levels = np.linspace(0, top, bins + 1)
            self._densities[bins] = (
                (levels[1:] + levels[:-1]) / 2,
                *density_with_error(self._zone, levels),
            )
        return self._densities[bins]

    @cached_property
    def _densities(self) -> dict[int, tuple[Array, Array, Array]]:
        return {}

    @cached_property
    def _zone(self) -> BandSurfaces:
        """The bands over the zone."""
        assert self.grid is not None
        order = short_grid_order(self.lattice, self.grid)
        return self._surfaces("zone", self.lattice.short_reciprocal, order)

    @cached_property
    def _plane(self) -> BandSurfaces:
        """The bands on the plane of the contours."""
        assert self.grid is not None
        if self.lattice.dimension == 2:
            return self._zone
        return self._surfaces(
            "plane", self.lattice.reciprocal[:2], np.arange(0, len(self.k), self.grid)
        )

    def _surfaces(self, name: str, basis: Array, rows: Array) -> BandSurfaces:
        """The bands on the grid along `basis`: these rows, or a denser grid from the model."""
        assert self.grid is not None
        if self._filled_in and name in self._filled_in:
            return self._filled_in[name]
        count = self.grid
        omega = self.omega[rows]
        velocity = np.where(omega[..., None] > 0, self.group_velocity[rows], 0)
        values = omega**2
        slopes = 2 * omega[..., None] * velocity
        dense = max(_DENSE_GRID[len(basis)], count + count % 2)
        if self._zone_model is not None and dense > count:
            count = dense
            steps = np.indices((dense,) * len(basis)).reshape(len(basis), -1).T
            table = self._zone_model.solve(steps / dense @ basis)
            values = table.values
            slopes = table.slopes
        shape = (count,) * len(basis)
        return BandSurfaces(
            basis, values.reshape(*shape, -1), slopes.reshape(*shape, *slopes.shape[1:])
        )


def branch_order(bands: Bands) -> Array:
    """For each point of a path and each branch, the column of `omega` that it is in, or −1."""
    from .zone.branches import follow_branches, follow_passing_branches  # scipy is slow to import.

    if bands.distance is None:
        raise InputError("bands can be followed along a path only")
    if (refined := bands.refined) is not None:
        assert refined.distance is not None
        order = branch_order(refined)[np.searchsorted(refined.distance, bands.distance)]
        return np.asarray(order[:, (order >= 0).any(axis=0)])
    if bands.near is None:
        return follow_branches(bands.k, bands.omega, bands.group_velocity)
    parities = list((bands.parity or {}).values())
    return follow_passing_branches(bands.k, bands.omega, bands.group_velocity, parities)


def parity_along(bands: Bands) -> tuple[str, Array] | None:
    """The name and the parities of the mirror that keeps most of the points, if it keeps half."""
    shares = {name: np.isfinite(signs).mean() for name, signs in (bands.parity or {}).items()}
    name = max(shares, key=shares.__getitem__, default=None)
    if bands.parity is None or name is None or shares[name] < 0.5:
        return None
    return name, bands.parity[name]


def band_ranges(bands: Bands) -> tuple[Array, Array]:
    """Each band's least and largest ω, with the gaps' edges that lie between the points."""
    lowest = bands.omega.min(axis=0)
    highest = bands.omega.max(axis=0)
    for gap in bands.gaps:
        below, above = gap.bands
        lowest[above - 1] = gap.upper
        if below:
            highest[below - 1] = gap.lower
    return lowest, highest


def denser_grids(bands: Bands) -> dict[str, BandSurfaces]:
    """The grids behind the densities and contours of some bands, if they are finer than its own."""
    if bands.grid is None or (bands._zone_model is None and not bands._filled_in):
        return {}
    grids = {"zone": bands._zone}
    if bands.lattice.dimension == 3:
        grids["plane"] = bands._plane
    return {name: grid for name, grid in grids.items() if grid.count > bands.grid}
