"""From a cell and a request to its bands."""

from contextlib import closing
from dataclasses import fields, replace
from os import PathLike
from typing import Any

import numpy as np

from ..arrays import Array, whole_number
from ..errors import InputError, require_choice, warn
from ..geometry.lattices.symmetry_points import find_zone
from ..media.convergence import warn_if_short
from ..media.jobs import job
from ..media.medium import Medium
from ..media.requests import default_bands, resolution_for
from ..media.resolution import Numerics, Resolution
from ..progress import announce
from ..result import with_notation
from .bands import Bands
from .eigensolves.derivatives import differentiating, for_derivatives, quality_factors
from .points.band_table import BandTable
from .points.checkpoint import open_checkpoint
from .points.kpoints import KPoints, grid_points, listed_points, path_points, short_grid
from .points.location import confinement, location
from .points.observables import Observer, polarisation, solid_share
from .points.parity import Mirrors
from .reduced.zone_model import ZoneModel
from .sweeps.inner_bands import sweep_near
from .sweeps.projection import projected_bands
from .sweeps.sweep import sweep
from .sweeps.swept_bands import Sweep
from .sweeps.velocity_errors import velocity_errors
from .zone.band_survey import SURVEY_GRID
from .zone.finer_path import refine_path
from .zone.gaps import Gaps, differentiate_gaps, find_gaps


@job
def compute_bands(
    cell: Medium,
    *,
    at: Any = None,
    path: Any = None,
    points: int = 100,
    grid: int | None = None,
    bands: int | None = None,
    near: float | str | None = None,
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
        points: The number of points on the path, in all. Any that a steep branch needs beside
            them go to the result's `refined`.
        grid: The number of points per reciprocal vector, at i/grid.
        bands: How many bands. The default is 8, or in 3D 4 for scalar waves and 6 for light.
        near: Give the bands nearest this ω, or a text such as "1.6kHz", instead of the lowest.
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

    names = list(cell.parameters)
    mirrors = Mirrors.of(cell) if grid is None else None
    observers = _observers(cell, mirrors, grid is None, derivatives, resolution.tol)
    swept = for_derivatives(cell, resolution) if derivatives or cell.has_loss else resolution

    saved = open_checkpoint(checkpoint)
    route = sweep if near is None else sweep_near
    with closing(route(cell, swept, kpoints.k, method, saved, observers)) as result:
        found = find_gaps(kpoints, result, resolution.tol) if near is None else Gaps([], [])
        gaps, unresolved = ([gap for gap in kind if gap.bands[1] <= count] for kind in found)
        if derivatives:
            gaps = differentiate_gaps(gaps, kpoints.k, result, names)
        zone_model = _zone_model(result, kpoints, resolution)
        finer = None if kpoints.distance is None else refine_path(kpoints, result, count)
    cell.comm.barrier()
    saved.clear()

    every_point, table = finer or (kpoints, result.bands)
    error = result.error_estimate + table.bounds.max() - result.bands.bounds.max()
    warn_if_short(error, resolution.tol, obstacle=result.discretisation.obstacle)
    table = table.lowest(count)
    bulk = None
    if grid is None:
        bulk = projected_bands(cell, every_point.k, table.omega.max(), resolution.tol)
    parity = None
    if mirrors:
        parity = mirrors.parities(table.table["parity"], max(error, resolution.tol))
    found_bands = Bands(
        k=every_point.k,
        omega=table.omega,
        group_velocity=table.velocities,
        group_velocity_error=velocity_errors(cell, table, result.mesh_errors, parity),
        polarisation=table.observed("polarisation"),
        solid_share=table.observed("solid_share"),
        location=table.observed("location"),
        confinement=table.observed("confinement"),
        parity=parity,
        bulk=bulk,
        derivatives=_derivatives_by_name(table, names),
        quality_factor=table.observed("quality"),
        gaps=gaps,
        unresolved_gaps=tuple(unresolved),
        labels=every_point.labels,
        distance=every_point.distance,
        grid=kpoints.grid,
        near=resolution.near,
        lattice=cell.lattice,
        method=result.method,
        dofs=result.discretisation.operator.dofs,
        error_estimate=float(error),
        _zone_model=zone_model,
    )
    if finer is None:
        return found_bands
    return _on_own_points(with_notation(found_bands, cell.notation), kpoints)


def _observers(
    cell: Medium, mirrors: Mirrors | None, off_grid: bool, derivatives: bool, tol: float
) -> list[Observer]:
    """What else is to be read off the modes."""
    observers: list[Observer] = []
    if off_grid and cell.physics.has_polarisation:
        observers.append(polarisation)
    if off_grid and cell.physics.has_fluid:
        observers.append(solid_share)
    if off_grid and cell.ribbon:
        observers.append(location(cell.ribbon))
    if off_grid and cell.supercell and cell.supercell.defects:
        observers.append(confinement(cell))
    if mirrors:
        observers.append(mirrors.observer(tol))
    if cell.has_loss:
        observers.append(quality_factors(cell, tol))
        announce("these are the bands without loss, with each mode's quality factor to first order")
    if derivatives:
        observers.append(differentiating(cell, list(cell.parameters), tol))
    return observers


def _on_own_points(refined: Bands, path: KPoints) -> Bands:
    """The bands at the points that were asked for, with those on the finer path beside them."""
    assert refined.distance is not None and path.distance is not None
    rows = np.searchsorted(refined.distance, path.distance)
    own: dict[str, Any] = {}
    for field in fields(refined):
        value = getattr(refined, field.name)
        if isinstance(value, np.ndarray):
            own[field.name] = value[rows]
        elif value and field.name in ("parity", "derivatives"):
            own[field.name] = {name: values[rows] for name, values in value.items()}
    return replace(refined, labels=path.labels, refined=refined, **own)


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
