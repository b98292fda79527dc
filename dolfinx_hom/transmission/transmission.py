"""The result of `transmit`."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..result import Result


@dataclass(frozen=True, eq=False)
class Order:
    """One wave that travels away from a slab.

    Attributes:
        order: Its diffraction order along a₂, and in 3D along a₃. In a guide, its mode's number.
        polarisation: In a solid, "p", "s" or "sh". In a strip, "p" stretches and "s" bends.
        transmission: Its share of the incident power behind the slab, or 0 where it decays.
        reflection: Its share in front of the slab.
    """

    order: tuple[int, ...]
    polarisation: str | None
    transmission: Array
    reflection: Array


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Transmission(Result):
    """What a slab lets through, sends back and absorbs. Every rank holds the same copy.

    Arrays have one entry per incident wave. If there are several frequencies and several angles,
    they have one row per frequency.

    Attributes:
        omega: The angular frequencies.
        angle: The angles from the first reciprocal vector, in degrees.
        azimuth: In 3D, the angles about that vector, from a₂.
        cells: The number of layers, or None for a half-space.
        start: The first reduced coordinate of the first face.
        incident: In a solid, the incident wave's polarisation.
        transmission: The share of the incident power that passes. In a half-space, it is what
            travels on for ever.
        reflection: The share that comes back.
        absorption: The rest. Without loss it shows the error, since it is never set to 0.
        t: For scalar waves and sound, the zeroth order's amplitude on the last face.
        r: Its amplitude on the first face, where the incident wave has the amplitude 1.
        orders: The waves that travel away, each with its shares.
        points: The probes, (probes, d).
        u: The field there, with a last axis of components in a solid. It is NaN in voids.
        bloch_phases: For a range, ka of the endless crystal's waves that decay least, with
            NaN for none, (frequencies, waves).
        resonances: For a range, ω − iγ of each resonance whose width 2γ is below the step.
        refined: If frequencies were added to a range to draw those, the result with them.
        dofs: The number of unknowns of one layer, on the finest level.
        error_estimate: The estimated absolute error of the shares and the amplitudes.
        relative_error: For each entry of `transmission`, its estimated error relative to itself.
    """

    omega: Array
    angle: Array
    azimuth: Array | None = None
    cells: int | None
    start: float
    incident: str | None = None
    transmission: Array
    reflection: Array
    absorption: Array
    t: Array | None = None
    r: Array | None = None
    orders: list[Order]
    points: Array | None = None
    u: Array | None = None
    bloch_phases: Array | None = None
    resonances: Array | None = None
    refined: "Transmission | None" = None
    dofs: int
    error_estimate: float
    relative_error: Array | None = None

    def __repr__(self) -> str:
        return (
            f"<Transmission: {slab_words(self)}, {self.omega.size:,} incident waves, from "
            f"{self.transmission.min():.3g} to {self.transmission.max():.3g}, "
            f"error {self.error_estimate:.0e}>"
        )


def slab_words(result: Transmission) -> str:
    """The slab's thickness, in words."""
    if result.cells is None:
        return "a half-space"
    return "1 cell" if result.cells == 1 else f"{result.cells:,} cells"


def swept_angle(result: Transmission) -> tuple[str, Array] | None:
    """The name and the values of the angle that varies, if one does."""
    if np.ptp(result.angle):
        return "angle", result.angle
    if result.azimuth is not None and np.ptp(result.azimuth):
        return "azimuth", result.azimuth
    return None


def decibels(shares: Array) -> Array:
    """Shares of power in dB. One that is 0 has none."""
    return np.asarray(10 * np.log10(np.where(shares > 0, shares, np.nan)))
