"""From a cell and a request to its bands."""

from contextlib import closing
from os import PathLike
from typing import Any

import numpy as np

from ..arrays import whole_number
from ..errors import InputError, require_choice, warn
from ..geometry.lattices.symmetry_points import find_zone
from ..media.convergence import warn_if_short
from ..media.medium import Medium, Numerics, Resolution
from ..progress import announce
from .bands import Bands
from .eigensolves.derivatives import differentiating, for_derivatives, quality_factors
from .points.band_table import BandTable
from .points.checkpoint import open_checkpoint
from .points.kpoints import KPoints, grid_points, listed_points, path_points, short_grid
from .points.observables import Observer, polarisation
from .reduced.zone_model import ZoneModel
from .sweeps.inner_bands import sweep_near
from .sweeps.ribbons import location, projected_bands
from .sweeps.sweep import Sweep, sweep
from .zone.band_survey import SURVEY_GRID
from .zone.gaps import differentiate_gaps, find_gaps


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
    lattice = cell.lattice
    cell.require_lossless(but_for_loss=True)
    if sum(choice is not None for choice in (at, path, grid)) > 1:
        raise InputError("give only one of at, path and grid")
    if near is not None and grid is not None:
        raise InputError("near applies to points and paths: gaps and densities need every band")
    require_choice("method", method, ("auto", "reduced", "direct"))
    count = cell.default_bands() if bands is None else whole_number(bands, "bands")
    resolution = cell.resolution(tol, count, numerics, near)
    if at is not None:
        kpoints = listed_points(lattice, at)
    elif grid is not None:
        kpoints = grid_points(lattice, grid)
    else:
        # An edge state may run one way only, so a ribbon shows both halves of its zone.
        default = "-0.5;G;X" if cell.ribbon else find_zone(lattice).path
        kpoints = path_points(lattice, default if path is None else path, points)

    saved = open_checkpoint(checkpoint)
    observers: list[Observer] = [polarisation] if cell.elastic and grid is None else []
    if ribbon := cell.ribbon if grid is None else None:
        observers.append(location(ribbon))
    names = list(cell.parameters)
    wanted = resolution
    if cell.has_loss:
        observers.append(quality_factors(cell, resolution.tol))
        wanted = for_derivatives(cell, resolution)
        announce("these are the bands without loss, with each mode's quality factor to first order")
    if derivatives:
        observers.append(differentiating(cell, names, resolution.tol))
        wanted = for_derivatives(cell, resolution)
    route = sweep if near is None else sweep_near
    result = route(cell, wanted, kpoints.k, method, saved, observers)
    with closing(result):
        gaps = find_gaps(kpoints, result, resolution.tol) if near is None else []
        gaps = [gap for gap in gaps if gap.bands[1] <= count]
        gaps = differentiate_gaps(gaps, kpoints.k, result, names) if derivatives else gaps
        zone_model = _zone_model(result, kpoints, resolution)
    cell.comm.barrier()
    saved.clear()
    warn_if_short(result.error_estimate, resolution.tol, obstacle=result.level.obstacle)
    table = BandTable(result.bands.table[:, :count])
    if (rates := table.observed("derivatives")) is not None and np.isnan(rates).any():
        warn("the derivatives of the longest waves are lost to rounding, and are left out")
    omega = np.sqrt(table.values)
    per_slope = 1 / (2 * np.where(omega > 0, omega, np.nan))
    velocity = table.slopes * per_slope[..., None]
    errors = result.error_estimate * table.sensitivities * per_slope
    return Bands(
        k=kpoints.k,
        omega=omega,
        group_velocity=velocity,
        group_velocity_error=np.where(np.isnan(velocity).all(axis=2), np.nan, errors),
        polarisation=table.observed("polarisation"),
        location=table.observed("location"),
        bulk=projected_bands(ribbon, kpoints.k, omega.max(), resolution.tol) if ribbon else None,
        derivatives=None
        if rates is None
        else dict(zip(names, np.moveaxis(rates, 2, 0), strict=True)),
        quality_factor=table.observed("quality"),
        gaps=gaps,
        labels=kpoints.labels,
        distance=kpoints.distance,
        grid=kpoints.grid,
        near=resolution.near,
        lattice=lattice,
        method=result.method,
        dofs=result.level.operator.dofs,
        error_estimate=result.error_estimate,
        _zone_model=zone_model,
    )


def _zone_model(result: Sweep, kpoints: KPoints, resolution: Resolution) -> ZoneModel | None:
    """For a grid, the reduced model, trained between its points too. Collective."""
    if kpoints.grid is None:
        return None
    lattice = result.symmetry.lattice
    if kpoints.grid < (dense := SURVEY_GRID[lattice.dimension]):
        result.cheap_solver(short_grid(lattice, dense))
    if result.reduced is None:
        return None
    return ZoneModel(
        result.reduced.model, result.symmetry, resolution.bands, max(resolution.tol, 1e-8)
    )
