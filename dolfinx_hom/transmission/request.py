"""Checking what a user asks of a slab: its incident waves, and what lies outside it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array, whole_number
from ..errors import InputError, require_choice
from ..geometry.lattices.layer import Layer
from ..geometry.materials import Material
from ..media.chain import Chain
from ..media.layer_cell import materials_on_faces
from ..media.medium import Medium
from ..media.piecewise_cell import PiecewiseCell
from ..progress import announce
from ..ranges import range_counts, spread_frequencies, spread_values
from .diffraction import lossless_constants
from .outside import Incidence
from .plane_waves import POLARISATIONS

# Two turns about different axes, which leave only an isotropic solid as it is.
_TURN_IN_PLANE = np.array([[0.8, -0.6, 0], [0.6, 0.8, 0], [0, 0, 1]])
_TURN_IN_SPACE = np.roll(_TURN_IN_PLANE, 1, axis=(0, 1))


@dataclass(frozen=True, eq=False)
class Illumination:
    """The incident waves, in arrays of the result's shape.

    Attributes:
        omega: Their angular frequencies.
        angle: Their angles in degrees.
        azimuth: Their azimuths.
        polarisation: The number of theirs among the `POLARISATIONS`.
        is_range: Whether the frequencies stand for all between them.
    """

    omega: Array
    angle: Array
    azimuth: Array
    polarisation: int
    is_range: bool

    @classmethod
    def checked(
        cls, cell: Medium, omega: Any, angle: Any, azimuth: Any, points: Any, incident: str | None
    ) -> "Illumination":
        """The waves that a user asks for."""
        given = {"omega": omega, "angle": angle, "azimuth": azimuth}
        counts = range_counts(given, points)
        omegas = spread_frequencies(omega, counts.get("omega"))
        angles = spread_values(angle, "angle", counts.get("angle"))
        azimuths = spread_values(azimuth, "azimuth", counts.get("azimuth"))
        _check_angles(cell, angles, azimuths)

        turns = max(len(angles), len(azimuths))
        limits.enforce("incident waves", len(omegas) * turns, limits.STEPS)
        arrays = np.broadcast_arrays(omegas[:, None], angles, azimuths)
        shape = (len(omegas), turns) if min(len(omegas), turns) > 1 else (-1,)
        omegas, angles, azimuths = (each.reshape(shape).copy() for each in arrays)
        return cls(omegas, angles, azimuths, _polarisation(cell, incident), "omega" in counts)

    @property
    def waves(self) -> list[Incidence]:
        """Each wave, row by row."""
        columns = (each.ravel().tolist() for each in (self.omega, self.angle, self.azimuth))
        return [
            Incidence(omega, angle, azimuth, self.polarisation)
            for omega, angle, azimuth in zip(*columns, strict=True)
        ]


def require_slab(cell: Medium) -> None:
    """Refuse the cells of which no slab can be computed."""
    if not isinstance(cell, PiecewiseCell | Chain):
        raise InputError(
            "transmit cuts and extends the mesh, so it needs a case of shapes, a mesh file or a "
            "chain. Write the mesh of a Cell to a file, with a group for each material"
        )
    if cell.ribbon:
        raise InputError("a ribbon has no plain guide to continue it. Use a supercell instead")
    periods = cell.lattice.dimension
    if periods == 2 and cell.dimension == 3:
        raise InputError(
            "transmit does not take a plate that is periodic in two directions. It takes crystals "
            "that fill their space, ducts, and strips"
        )
    if periods == 1 and cell.dimension == 3 and cell.physics.has_polarisation:
        raise InputError("transmit does not take an elastic beam in 3D. It takes strips in 2D")


def checked_cells(cells: Any) -> float:
    """The number of layers, which is infinite for a half-space."""
    if cells == np.inf or str(cells).strip().lower() == "inf":
        return np.inf
    if isinstance(cells, str) and cells.strip().isdecimal():
        cells = int(cells)
    try:
        count = whole_number(cells, "cells")
    except InputError:
        raise InputError(f"cells must be a whole number from 1, or inf, got {cells!r}") from None
    limits.enforce("cells in a slab", count, limits.LAYERS)
    return count


def outside_material(cell: PiecewiseCell, layer: Layer, omegas: Array) -> Material:
    """The material on both sides: that of the case, the background, or that on the faces."""
    outside: Material = cell.outside or _background(cell, layer)
    if outside.loss:
        announce("the outside is the background without its loss")
        outside = replace(outside, loss=0.0)
    for omega in omegas if outside.law else omegas[:1]:
        G, _ = lossless_constants(outside, omega)
        if cell.physics.has_polarisation and not layer.is_guide and not _is_isotropic(outside, G):
            raise InputError(
                "the solid outside the slab must be isotropic, so that it has P and S waves. Give "
                "an isotropic [outside]"
            )
    return outside.tuned(omegas)


def outside_chain(chain: Chain) -> Chain:
    """The uniform chain on both sides: the case's, or of the first mass and the last spring."""
    if chain.outside:
        outside: Chain = chain.outside
        return outside
    if chain.law:
        raise InputError(f"{chain.law.reason}, so give the mass and the spring of an [outside]")
    spacing = chain.lattice.volume / len(chain.masses)
    return Chain(chain.masses[:1], chain.springs[-1:], spacing, comm=chain.comm)


def _background(cell: PiecewiseCell, layer: Layer) -> Material:
    materials = [filling for filling in cell.fillings if isinstance(filling, Material)]
    found = [material for material in materials if material.name == "background"]
    if not found and len(on_faces := materials_on_faces(cell, layer)) == 1:
        found = on_faces
    if not found:
        raise InputError(
            "the cell has no background, and no one material fills the slab's faces. Give the "
            "material on both sides as [outside]"
        )
    return found[0]


def _is_isotropic(material: Material, C: Array) -> bool:
    turns = [_TURN_IN_PLANE[:2, :2]] if len(C) == 3 else [_TURN_IN_PLANE, _TURN_IN_SPACE]
    turned = (material.physics.turn_modulus(C, turn) for turn in turns)
    return all(np.abs(each - C).max() < 1e-10 * np.abs(C).max() for each in turned)


def _check_angles(cell: Medium, angles: Array, azimuths: Array) -> None:
    if cell.lattice.dimension == 1 and angles.any():
        raise InputError("along a line, a duct or a strip, the incident wave has no angle")
    if cell.lattice.dimension < 3 and azimuths.any():
        raise InputError("an azimuth applies to a crystal in 3D")
    if np.abs(angles).max() >= 90:
        raise InputError("an angle must lie between −90 and 90 degrees, or the wave never arrives")
    if min(len(angles), len(azimuths)) > 1:
        raise InputError("only one of angle and azimuth can have several values")


def _polarisation(cell: Medium, incident: str | None) -> int:
    if incident is None:
        return 0
    if not cell.physics.has_polarisation:
        raise InputError("incident chooses between the waves of a solid, and these are scalar")
    require_choice("incident wave", str(incident).lower(), POLARISATIONS[: cell.dimension])
    return POLARISATIONS.index(str(incident).lower())
