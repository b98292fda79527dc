"""What every cell and result can do: draw itself, and save itself.

The packages that draw and write import the results, so the results cannot import them. The top of
the package hands over two functions for that instead, by `register`.
"""

from collections.abc import Callable, Mapping
from os import PathLike
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_REGISTERED: dict[str, Callable[..., Any]] = {}


def register(*, draw: Callable[..., "Axes"], save: Callable[..., None]) -> None:
    """Set the functions behind `Drawable.plot` and `save`."""
    _REGISTERED.update(draw=draw, save=save)


def save(subject: Any, path: str | PathLike[str]) -> None:
    """Write a cell or a result to a file."""
    _REGISTERED["save"](subject, path)


class Drawable:
    """A cell or a result that has a picture."""

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw on a matplotlib Axes, or on a new one of pyplot's, and return it. Collective."""
        axes: Axes = _REGISTERED["draw"](self, ax, **options)
        return axes


class Result(Drawable):
    """The outcome of a computation.

    Attributes:
        stored: If it comes from `load_result`, the file's whole JSON object.
    """

    stored: Mapping[str, Any] = MappingProxyType({})

    def save(self, path: str | PathLike[str]) -> None:
        """Write the command's JSON, which `load_result` reads back, or a .csv table. Collective."""
        save(self, path)


def with_record[R: Result](result: R, record: Mapping[str, Any]) -> R:
    """A result that was just read, with the JSON object that it came from as its `stored`."""
    object.__setattr__(result, "stored", record)  # Results are frozen.
    return result
