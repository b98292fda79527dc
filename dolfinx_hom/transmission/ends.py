"""What both kinds of outside have in common: a uniform space, and a plain guide or chain."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..arrays import Array
from ..scattering.scattering_matrix import ScatteringMatrix

REFLECTED = 0
TRANSMITTED = 1


@dataclass(frozen=True)
class Incidence:
    """One incident wave: its angular frequency, its two angles in degrees, and its polarisation."""

    omega: float
    angle: float
    azimuth: float
    polarisation: int


@dataclass(frozen=True, eq=False)
class Outgoing:
    """The waves that travel away on one side.

    Attributes:
        labels: For each, its polarisation and the two numbers of its order, (waves, 3).
        powers: Their shares of the incident power.
        amplitude: That of the one which is like the incident wave, on the slab's face.
    """

    labels: Array
    powers: Array
    amplitude: complex


class Ends(Protocol):
    """The outside for one incident wave, beyond the meshed pieces on both sides of a slab.

    Attributes:
        transverse: The wavevector κ along the faces.
        admittance: That of all ports.
        reflections: On each side, what the outside sends back into the ports for what leaves them.
        drive: What the incident wave sends into the ports on the left.
        power: The incident power, as the sum of squares of ports' waves that would carry it.
    """

    transverse: Array
    admittance: float
    reflections: tuple[Array, Array]
    drive: Array
    power: float

    def outgoing(self, side: int, leaving: Array) -> Outgoing:
        """The waves far away on one side, from those that leave the ports there."""


def closures(ends: Ends) -> tuple[ScatteringMatrix, ScatteringMatrix]:
    """Both sides as scattering matrices. The incident wave enters, and the ports' waves leave."""
    left, right = ends.reflections
    size = len(left)
    none = np.zeros((size, 0))
    return (
        ScatteringMatrix(np.zeros((size, 1)), ends.drive[:, None], left, np.eye(size)),
        ScatteringMatrix(right, np.eye(size), none, none),
    )
