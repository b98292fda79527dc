"""How results are shown: the unit of their frequencies, and the name of their field.

Results themselves always hold angular frequencies and Cartesian wavevectors.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any

from .errors import InputError, suggest
from .hertz import HERTZ, hertz_unit

# ωa/2π, which is the lattice constant over the wavelength in vacuum if c = 1.
PER_WAVELENGTH = "a/lambda"
_ANGULAR = "omega"


def checked_unit(word: Any) -> str | None:
    """The unit that a user names, in its one spelling. None stands for the angular frequency."""
    plain = str(word).replace(" ", "").replace("λ", "lambda").replace("ω", "omega")
    if plain.lower() == _ANGULAR:
        return None
    if plain.lower() == PER_WAVELENGTH:
        return PER_WAVELENGTH
    if unit := hertz_unit(plain):
        return unit
    choices = [*HERTZ, PER_WAVELENGTH, _ANGULAR]
    raise InputError(f"unknown unit '{word}'. {suggest(plain, choices)}")


@dataclass(frozen=True)
class Notation:
    """What tables, figures and messages show of a result.

    Attributes:
        unit: That of frequencies: one of `HERTZ`, `PER_WAVELENGTH`, or None for ω itself.
        length: The lattice constant a, if it is known.
        field: The field's symbol.
    """

    unit: str | None = None
    length: float | None = None
    field: str = "u"

    def in_unit(self, word: Any) -> "Notation":
        """This notation with the unit that a user names. None leaves it as it is."""
        if word is None:
            return self
        unit = checked_unit(word)
        if unit == PER_WAVELENGTH and self.length is None:
            raise InputError("a/lambda needs the lattice, which was not stored with this result")
        return replace(self, unit=unit)

    @property
    def per_omega(self) -> float:
        """The frequency that is shown for ω = 1."""
        if self.unit is None:
            return 1.0
        if self.unit == PER_WAVELENGTH:
            assert self.length is not None
            return self.length / (2 * math.pi)
        return 1 / (2 * math.pi * HERTZ[self.unit])

    @property
    def symbol(self) -> str:
        """What stands for a frequency in a formula."""
        return {None: "ω", PER_WAVELENGTH: "a/λ"}.get(self.unit, "f")

    @property
    def title(self) -> str:
        """The head of a column of frequencies."""
        return f"f ({self.unit})" if self.unit in HERTZ else self.symbol

    @property
    def axis_label(self) -> str:
        """The label of an axis of frequencies."""
        if self.unit in HERTZ:
            return f"frequency ({self.unit})"
        return f"frequency {self.symbol}"

    @property
    def one_unit(self) -> str:
        """What a density over frequency is given per."""
        return self.unit if self.unit in HERTZ else f"unit of {self.symbol}"

    def frequency(self, omega: Any) -> Any:
        """Angular frequencies in the unit."""
        return omega * self.per_omega

    def quantity(self, omega: float, digits: int = 6) -> str:
        """One frequency with its unit, as in "1.6 kHz"."""
        number = f"{self.frequency(omega):.{digits}g}"
        return f"{number} {self.unit}" if self.unit in HERTZ else number

    def equation(self, omega: float, digits: int = 6) -> str:
        """One frequency with its symbol too, as in "f = 1.6 kHz"."""
        return f"{self.symbol} = {self.quantity(omega, digits)}"

    @property
    def per_wavenumber(self) -> float:
        """The wavenumber that is shown for k = 1. Beside a unit, it is ka/π."""
        return self.length / math.pi if self.unit and self.length else 1.0

    def wavenumber_label(self, symbol: str) -> str:
        """What is shown of a wavenumber with this symbol."""
        return f"{symbol} a/π" if self.unit and self.length else symbol


_SPOKEN = ContextVar("notation", default=Notation())  # noqa: B039 (It is frozen.)


@contextmanager
def speaking(notation: Notation) -> Iterator[None]:
    """A context whose messages give frequencies in a notation."""
    token = _SPOKEN.set(notation)
    try:
        yield
    finally:
        _SPOKEN.reset(token)


def spoken() -> Notation:
    """The notation of the job at hand, for its messages."""
    return _SPOKEN.get()
