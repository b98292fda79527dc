"""Complex wavenumbers at given frequencies: evanescent waves, and those of lossy materials."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..result import Result


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Waves(Result):
    """Bloch waves that decay, or carry energy, along a direction.

    Their wavevectors are transverse + k·direction, and their factor in time is exp(−iωt).

    Attributes:
        omega: The angular frequency, or those of a range, (points,).
        direction: The unit vector.
        transverse: The part of the wavevector across it, or None if none was given.
        period: The spacing a of the lattice's planes across it. Re k lies in (−π/a, π/a].
        k: The wavenumbers of least decay, (count,) or (points, count). They ascend in Im k, and
            those of equal decay fall in Re k.
        attenuation: For each, the decibels that the amplitude loses per period.
        travels: For each, whether it has no decay. With loss, whether it decays by fewer nepers per
            period than the radians by which its phase differs from 0 and from π.
        polarisation: In a solid, the shares of each travelling wave's kinetic energy along k,
            across k, and out of a plate's plane, (..., count, 3). They are NaN for the others.
        dofs: The number of unknowns of the discretisation.
        error_estimate: The estimated error of k, relative to the larger of |k| and π/a.
    """

    omega: Array
    direction: Array
    transverse: Array | None = None
    period: float
    k: Array
    attenuation: Array
    travels: Array | None = None
    polarisation: Array | None = None
    dofs: int
    error_estimate: float

    def __repr__(self) -> str:
        return (
            f"<Waves: {self.k.shape[-1]} along {self.direction.round(4).tolist()} at "
            f"{self.omega.size} frequencies, error {self.error_estimate:.0e}>"
        )


def travelling(waves: Waves) -> Array:
    """Which waves travel. Release 70782b0 did not store that, so then those without decay do."""
    return np.asarray(waves.k.imag == 0 if waves.travels is None else waves.travels, dtype=bool)
