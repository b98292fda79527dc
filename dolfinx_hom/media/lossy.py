"""A medium's loss and dispersion.

Bands need lossless materials that do not depend on the frequency. So a medium's operators are
made of such stand-ins, and a computation at a given frequency asks for the true materials.
"""

from collections.abc import Callable
from typing import Self

from ..arrays import Array
from ..errors import InputError
from ..geometry.materials import Law
from ..operators.bloch import BlochOperator


class Lossy:
    """The part of a medium that knows its true materials. By default they are lossless."""

    @property
    def has_loss(self) -> bool:
        """Whether some material's modulus has the factor 1 − iη."""
        return False

    @property
    def laws(self) -> list[Law]:
        """The laws of materials that are complex or negative, or depend on the frequency."""
        return []

    def require_lossless(self, but_for_loss: bool = False) -> None:
        """Refuse materials whose bands are not real and fixed, but if asked allow a factor η."""
        if self.laws:
            reason = self.laws[0].reason
        elif self.has_loss and not but_for_loss:
            reason = "a material has a loss"
        else:
            return
        raise InputError(
            f"{reason}, and this needs lossless, fixed materials with a positive density. Use "
            "waves, or green, which work at a given frequency"
        )

    def tuned(self, omegas: Array) -> Self:
        """The medium, with stand-ins whose waves are as short as the true ones. Collective."""
        return self

    def true_operators(self, operator: BlochOperator) -> Callable[[complex], BlochOperator]:
        """A function from a frequency to `operator` with the true materials. Collective.

        Each operator that it returns lasts until the next is asked for.
        """
        return lambda _: operator
