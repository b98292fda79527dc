"""Checking what a user asks of a slab: its incident waves, and its number of layers."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array, whole_number
from ..errors import InputError, require_choice
from ..media.medium import Medium
from ..ranges import range_counts, spread_frequencies, spread_values
from .ends import Incidence
from .plane_waves import POLARISATIONS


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
    if not (cell.physics.has_polarisation or cell.physics.has_fluid):
        raise InputError("incident chooses between the waves of a solid, and these are scalar")
    require_choice("incident wave", str(incident).lower(), POLARISATIONS[: cell.dimension])
    return POLARISATIONS.index(str(incident).lower())
