"""What every cell and result can do: draw itself, and save itself.

The packages that draw and write import the results, so the results cannot import them. The top of
the package hands over three functions for that instead, by `register`.
"""

import math
from collections.abc import Callable, Mapping
from os import PathLike
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar

from .errors import InputError
from .notation import Notation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_REGISTERED: dict[str, Callable[..., Any]] = {}


def register(
    *, draw: Callable[..., "Axes"], save: Callable[..., None], summarize: Callable[..., str]
) -> None:
    """Set the functions behind `Drawable.plot`, `save`, and a result's table in a notebook."""
    _REGISTERED.update(draw=draw, save=save, summarize=summarize)


def save(subject: Any, path: str | PathLike[str], unit: str | None = None) -> None:
    """Write a cell or a result to a file."""
    _REGISTERED["save"](subject, path, unit)


class Drawable:
    """A cell or a result that has a picture."""

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw on a matplotlib Axes, or on a new one of pyplot's, and return it. Collective.

        It takes `unit`, and matplotlib's usual keywords, such as `color`, `label` and `linestyle`.
        A second result on the same Axes is laid over the first.
        """
        axes: Axes = _REGISTERED["draw"](self, ax, **options)
        return axes


class Result(Drawable):
    """The outcome of a computation.

    Attributes:
        stored: If it comes from `load_result`, the file's whole JSON object.
    """

    stored: Mapping[str, Any] = MappingProxyType({})
    _notation: ClassVar[Notation | None] = None

    def save(self, path: str | PathLike[str], unit: str | None = None) -> None:
        """Write the command's JSON, which `load_result` reads back, or a .csv table. Collective.

        A table has its frequencies in `unit` too, or else in that of the case.
        """
        save(self, path, unit)

    def _repr_html_(self) -> str:
        """The table that a notebook shows."""
        html: str = _REGISTERED["summarize"](self)
        return html


def notation_of(result: Result) -> Notation:
    """How a result is to be shown. One from an earlier release may know its lattice, at least."""
    if result._notation is not None:
        return result._notation
    try:
        lattice = getattr(result, "lattice", None)
    except InputError:
        lattice = None
    return Notation(length=None if lattice is None else math.hypot(*lattice.vectors[0]))


def with_notation[R: Result](result: R, notation: Notation) -> R:
    """A result that was just made, to be shown in this notation."""
    object.__setattr__(result, "_notation", notation)  # Results are frozen.
    return result


def with_record[R: Result](result: R, record: Mapping[str, Any]) -> R:
    """A result that was just read, with the JSON object that it came from as its `stored`."""
    object.__setattr__(result, "stored", record)  # Results are frozen.
    return result
