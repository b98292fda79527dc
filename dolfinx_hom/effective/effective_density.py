"""The result of `compute_effective`."""

from dataclasses import dataclass

from ..arrays import Array
from ..result import Result


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class EffectiveDensity(Result):
    """The density that a force on a cell's host feels, at some frequencies.

    Attributes:
        omega: The angular frequencies.
        density: For each, a number, or in a solid a matrix. It is real without loss.
        density_error: For each, the estimated absolute error. It is large near a pole.
        quantity: What it stands for: "density", or for sound "compressibility".
        host: The name of the material that is pushed.
        poles: In a range, the frequencies at which it is infinite. With loss each is ω − iγ.
        zeros: Those at which it vanishes in some direction: the modes at Γ that move the host.
        negative: The ranges (n, 2) in which its real part is negative in some direction.
        dofs: The number of unknowns of the discretisation.
        error_estimate: The estimated relative error of the poles and the zeros, and of the
            density away from them.
    """

    omega: Array
    density: Array
    density_error: Array
    quantity: str
    host: str
    poles: Array | None = None
    zeros: Array | None = None
    negative: Array | None = None
    dofs: int
    error_estimate: float

    def __repr__(self) -> str:
        poles = "" if self.poles is None else f", {len(self.poles)} poles"
        return (
            f"<EffectiveDensity: the {self.quantity} at {len(self.omega):,} frequencies{poles}, "
            f"error {self.error_estimate:.0e}>"
        )
