"""From a cell and incident waves to what a slab of it lets through."""

import sys
from contextlib import closing
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array, finite_array, vectors
from ..errors import InputError, warn
from ..media.convergence import NO_OBSTACLE
from ..media.cuts import cut_slab, require_slab
from ..media.jobs import job
from ..media.medium import Medium
from ..media.requests import refuse_unpolarised_light, resolution_for
from ..media.resolution import Numerics, Resolution
from ..result import with_notation
from ..spectrum.points.checkpoint import open_checkpoint
from .plane_waves import POLARISATIONS
from .range_search import bloch_table, search_range
from .request import Illumination, checked_cells
from .slab_solver import Setup
from .spectrum import RELATIVE_SLACK, Estimated, Spectrum
from .transmission import Order, Transmission

# An error of the crystal's frequencies moves a wave's phase by that share of its radians across the
# slab. Meshes are made for this many radians, and finer in proportion for more.
_RADIANS = 5
_MOST_TIGHTENING = 1e3
# The mesher takes a decay of one neper as a wave of this many radians.
_RADIANS_PER_NEPER = 1.2


@job
def transmit(
    cell: Medium,
    *,
    cells: int | float | str,
    omega: Any,
    start: float = -0.5,
    angle: Any = 0.0,
    azimuth: Any = 0.0,
    incident: str | None = None,
    points: Any = None,
    probes: Any = None,
    tol: float | None = None,
    numerics: Numerics | None = None,
    checkpoint: str | PathLike[str] | None = None,
) -> Transmission:
    """What a slab of a crystal transmits, reflects and absorbs of a wave from outside. Collective.

    Each of `omega`, `angle` and `azimuth` is one value, a list, or a range. A range is a text such
    as "1kHz:3kHz", or if there is no such text and `points` is given, a pair of ends.

    Args:
        cell: A `Chain`, or what `load` returns.
        cells: The number of layers, or infinity for a half-space.
        omega: The angular frequency, or a text such as "1.6kHz".
        start: The first reduced coordinate of the slab's first face.
        angle: In degrees, from the first reciprocal vector. In 2D it turns counter-clockwise.
        azimuth: In 3D, the turn of the plane of incidence about that vector, from a₂.
        incident: In a solid, "p" (default), "s", or in 3D "sh".
        points: How many values each range has (100), or a number for each.
        probes: Points (n, d) at which to give the field.
        tol: The absolute error asked of the shares of power and of the amplitudes.
        numerics: Expert choices.
        checkpoint: A folder for finished work, from which an interrupted call resumes.
    """
    refuse_unpolarised_light(cell, "transmit")
    require_slab(cell)
    light = Illumination.checked(cell, omega, angle, azimuth, points, incident)
    if numerics and numerics.solver == "iterative":
        raise InputError("transmission needs a factorization, not the iterative solver")
    if finite_array(start, "start").ndim:
        raise InputError(f"start must be one number, got {start!r}")
    resolution = resolution_for(cell, tol, 1, numerics)
    places = np.zeros((0, cell.dimension))
    if probes is not None and len(probes):
        places = vectors(probes, cell.dimension, "probes").reshape(-1, cell.dimension)
    limits.enforce("receivers", len(places) * light.omega.size, limits.RECEIVERS)
    omegas = np.unique(light.omega)
    count = checked_cells(cells)
    cut = cut_slab(cell, float(start), omegas)
    if light.polarisation and not cut.outside.is_solid:
        raise InputError("the outside is a fluid, which has no shear wave: leave incident out")
    wavenumber = cut.outside.largest_wavenumber(omegas)
    setup = Setup(
        **vars(cut), cells=count, wavenumber=wavenumber, probes=places, tol=resolution.tol
    )

    saved = open_checkpoint(checkpoint)
    with np.printoptions(threshold=sys.maxsize):  # A case may hold an array of pixels.
        key = repr((cell.case, setup.cells, start, places.tolist(), setup.tol))
    is_spectrum = light.is_range and light.omega.ndim == 1
    waves = light.waves
    with closing(
        Spectrum(setup, _mesh_resolution(setup, resolution, omegas), saved, key)
    ) as spectrum:
        found = spectrum.solve(waves, with_bands=is_spectrum)
        added, resonances = (
            search_range(setup, spectrum, waves, found) if is_spectrum else ({}, None)
        )
    cell.comm.barrier()
    saved.clear()

    dofs = spectrum.finest.operator.dofs
    result = replace(_collect(cell, setup, light, found, float(start), dofs), resonances=resonances)
    _warn_if_short(result, setup.tol, spectrum.finest.obstacle)
    if light.is_range and not is_spectrum:
        warn("a map is not searched for resonances, so it may miss some between its points")
    if not is_spectrum:
        return result
    result = replace(result, bloch_phases=bloch_table(spectrum.on_second))
    if not added:
        return result
    every = dict(sorted((dict(zip(light.omega.tolist(), found, strict=True)) | added).items()))
    finer = replace(
        light,
        omega=np.array(list(every)),
        angle=np.resize(light.angle, len(every)),
        azimuth=np.resize(light.azimuth, len(every)),
    )
    refined = _collect(cell, setup, finer, list(every.values()), float(start), dofs)
    return replace(result, refined=with_notation(refined, cell.notation))


def _mesh_resolution(setup: Setup, asked: Resolution, omegas: Array) -> Resolution:
    """What the meshes must resolve: the crystal's waves, and on the faces those of the outside."""
    radians = (
        setup.wavenumber * setup.layer.spacing * (setup.cells if np.isfinite(setup.cells) else 1)
    )
    tol = max(asked.tol / np.clip(radians / _RADIANS, 1, _MOST_TIGHTENING), limits.SMALLEST_TOL)
    decay = setup.wavenumber / _RADIANS_PER_NEPER if setup.cell.dimension > 1 else 0.0
    return replace(asked, tol=float(tol), near=float(omegas[-1]), decay=decay)


def _collect(
    cell: Medium, setup: Setup, light: Illumination, found: list[Estimated], start: float, dofs: int
) -> Transmission:
    """The result for some waves, from the response to each."""
    shape = light.omega.shape

    def column(name: str) -> Array:
        return np.array([getattr(each.response, name) for each in found]).reshape(shape)

    is_solid = setup.outside.is_solid
    is_finite = bool(np.isfinite(setup.cells))
    has_probes = bool(len(setup.probes))
    field_shape = setup.cell.physics.value_shape(cell.dimension)
    u = np.array([each.response.u for each in found])
    return Transmission(
        omega=light.omega,
        angle=light.angle,
        azimuth=light.azimuth if cell.lattice.dimension == 3 else None,
        cells=int(setup.cells) if is_finite else None,
        start=start,
        incident=POLARISATIONS[light.polarisation] if is_solid else None,
        transmission=column("transmission"),
        reflection=column("reflection"),
        absorption=1 - column("transmission") - column("reflection"),
        t=column("t") if is_finite and not is_solid else None,
        r=None if is_solid else column("r"),
        orders=_orders(found, shape, max(cell.lattice.dimension - 1, 1), is_solid),
        points=setup.probes if has_probes else None,
        u=u.reshape(*shape, -1, *field_shape) if has_probes else None,
        dofs=dofs,
        error_estimate=max(each.error for each in found),
        relative_error=np.reshape([each.relative_error for each in found], shape)
        if is_finite
        else None,
    )


def _orders(
    found: list[Estimated], shape: tuple[int, ...], numbers: int, is_solid: bool
) -> list[Order]:
    """Each wave that travels away for some incident one, with the zeroth order first."""
    shares: dict[tuple[int, ...], Array] = {}
    for index, each in enumerate(found):
        for side, *label, share in each.response.orders.tolist():
            key = tuple(map(int, label))
            if key not in shares:
                shares[key] = np.zeros((2, len(found)))
            shares[key][int(side), index] = share
    orders = []
    for kind, *order in sorted(
        shares, key=lambda key: (abs(key[1]) + abs(key[2]), key[1:], key[0])
    ):
        reflection, transmission = shares[kind, *order].reshape(2, *shape)
        polarisation = POLARISATIONS[kind] if is_solid else None
        orders.append(Order(tuple(order[:numbers]), polarisation, transmission, reflection))
    return orders


def _warn_if_short(result: Transmission, tol: float, obstacle: str) -> None:
    cause = obstacle or NO_OBSTACLE
    if result.error_estimate > tol:
        warn(
            f"the estimated error of the transmission is {result.error_estimate:.1e}, above the "
            f"{tol:.1e} asked for: {cause}"
        )
    elif (
        result.relative_error is not None and result.relative_error.max() > RELATIVE_SLACK**2 * tol
    ):
        worst = result.relative_error.argmax()
        warn(
            f"the transmission of {result.transmission.flat[worst]:.1e} may be off by "
            f"{result.relative_error.flat[worst]:.1e} of itself: {cause}"
        )
