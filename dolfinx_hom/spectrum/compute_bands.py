"""From a cell and a request to its bands."""

from contextlib import closing
from os import PathLike
from typing import Any

import numpy as np

from ..arrays import Array, whole_number
from ..errors import InputError, require_choice, warn
from ..geometry.lattices.symmetry_points import find_zone
from ..media.convergence import warn_if_short
from ..media.medium import Medium
from ..media.requests import default_bands, resolution_for
from ..media.resolution import Numerics, Resolution
from ..progress import announce, one_job
from .bands import Bands
from .eigensolves.derivatives import differentiating, for_derivatives, quality_factors
from .points.band_table import BandTable
from .points.checkpoint import open_checkpoint
from .points.kpoints import KPoints, grid_points, listed_points, path_points, short_grid
from .points.observables import Observer, polarisation
from .reduced.zone_model import ZoneModel
from .sweeps.inner_bands import sweep_near
from .sweeps.ribbons import location, projected_bands
from .sweeps.sweep import sweep
from .sweeps.swept_bands import Sweep
from .zone.band_survey import SURVEY_GRID
from .zone.gaps import differentiate_gaps, find_gaps


@one_job()
def compute_bands(
    cell: Medium,
    *,
    at: Any = None,
    path: Any = None,
    points: int = 100,
    grid: int | None = None,
    bands: int | None = None,
    near: float | None = None,
    derivatives: bool = False,
    tol: float | None = None,
    method: str = "auto",
    numerics: Numerics | None = None,
    checkpoint: str | PathLike[str] | None = None,
) -> Bands:
    """The lowest Bloch bands at listed points, on a path, or on a grid. Collective.

    A point is a name such as "M", or coordinates in the reciprocal basis. With none of `at`,
    `path` and `grid`, the lattice's default path is used.

    Args:
        cell: A `Cell`, a `Chain`, or what `load` returns.
        at: A point, or a list of points.
        path: Corners, as in "G,X,M,G", or as a list of points.
        points: The number of points on the path, in all.
        grid: The number of points per reciprocal vector, at i/grid.
        bands: How many bands. The default is 8, or 4 for scalar waves in 3D.
        near: Give the bands whose ω is nearest this at each point, instead of the lowest.
        derivatives: Also give ∂ω/∂p for each of the case's parameters, to 100 times `tol`.
        tol: The relative error asked of ω. The default is 1e-5, or 1e-3 in 3D.
        method: "reduced" for a reduced basis, "direct" for a full solve at each point, or "auto".
        numerics: Expert choices.
        checkpoint: A folder for finished work, from which an interrupted call resumes.
    """
    cell.require_lossless(but_for_loss=True)
    if sum(choice is not None for choice in (at, path, grid)) > 1:
        raise InputError("give only one of at, path and grid")
    if near is not None and grid is not None:
        raise InputError("near applies to points and paths: gaps and densities need every band")
    require_choice("method", method, ("auto", "reduced", "direct"))
    count = default_bands(cell) if bands is None else whole_number(bands, "bands")
    resolution = resolution_for(cell, tol, count, numerics, near)
    kpoints = _wavevectors(cell, at, path, points, grid)

    # What else is read off the modes.
    observers: list[Observer] = []
    ribbon = cell.ribbon if grid is None else None
    if cell.physics.has_polarisation and grid is None:
        observers.append(polarisation)
    if ribbon:
        observers.append(location(ribbon))
    if cell.has_loss:
        observers.append(quality_factors(cell, resolution.tol))
        announce("these are the bands without loss, with each mode's quality factor to first order")
    names = list(cell.parameters)
    if derivatives:
        observers.append(differentiating(cell, names, resolution.tol))
    swept = for_derivatives(cell, resolution) if derivatives or cell.has_loss else resolution

    saved = open_checkpoint(checkpoint)
    route = sweep if near is None else sweep_near
    with closing(route(cell, swept, kpoints.k, method, saved, observers)) as result:
        gaps = []
        if near is None:
            found = find_gaps(kpoints, result, resolution.tol)
            gaps = [gap for gap in found if gap.bands[1] <= count]
        if derivatives:
            gaps = differentiate_gaps(gaps, kpoints.k, result, names)
        zone_model = _zone_model(result, kpoints, resolution)
    cell.comm.barrier()
    saved.clear()
    warn_if_short(result.error_estimate, resolution.tol, obstacle=result.discretisation.obstacle)

    table = result.bands.lowest(count)
    omega = np.sqrt(table.values)
    # ∇ω = ∇λ/2ω, which has no value at ω = 0.
    per_slope = 1 / (2 * np.where(omega > 0, omega, np.nan))
    velocity = table.slopes * per_slope[..., None]
    velocity_error = result.error_estimate * table.sensitivities * per_slope
    return Bands(
        k=kpoints.k,
        omega=omega,
        group_velocity=velocity,
        group_velocity_error=np.where(np.isnan(velocity).all(axis=2), np.nan, velocity_error),
        polarisation=table.observed("polarisation"),
        location=table.observed("location"),
        bulk=projected_bands(ribbon, kpoints.k, omega.max(), resolution.tol) if ribbon else None,
        derivatives=_derivatives_by_name(table, names),
        quality_factor=table.observed("quality"),
        gaps=gaps,
        labels=kpoints.labels,
        distance=kpoints.distance,
        grid=kpoints.grid,
        near=resolution.near,
        lattice=cell.lattice,
        method=result.method,
        dofs=result.discretisation.operator.dofs,
        error_estimate=result.error_estimate,
        _zone_model=zone_model,
    )


def _wavevectors(cell: Medium, at: Any, path: Any, points: int, grid: int | None) -> KPoints:
    """The points that a user has asked for, or else the cell's default path."""
    if at is not None:
        return listed_points(cell.lattice, at)
    if grid is not None:
        return grid_points(cell.lattice, grid)
    if path is None:
        # An edge state may run one way only, so a ribbon shows both halves of its zone.
        path = "-0.5;G;X" if cell.ribbon else find_zone(cell.lattice).path
    return path_points(cell.lattice, path, points)


def _derivatives_by_name(table: BandTable, names: list[str]) -> dict[str, Array] | None:
    """∂ω/∂p (points, bands) for each parameter, if they were asked for."""
    rates = table.observed("derivatives")
    if rates is None:
        return None
    if np.isnan(rates).any():
        warn("the derivatives of the longest waves are lost to rounding, and are left out")
    return dict(zip(names, np.moveaxis(rates, 2, 0), strict=True))


def _zone_model(result: Sweep, kpoints: KPoints, resolution: Resolution) -> ZoneModel | None:
    """For a grid, the reduced model, trained between its points too. Collective."""
    if kpoints.grid is None:
        return None
    lattice = result.symmetry.lattice
    if kpoints.grid < (dense := SURVEY_GRID[lattice.dimension]):
        result.train_for(short_grid(lattice, dense))
    if result.reduced is None:
        return None
    return ZoneModel(
        result.reduced.model, result.symmetry, resolution.bands, max(resolution.tol, 1e-8)
    )
