"""What every cell and result can do: draw itself, and save itself.

The rooms that draw and write know the results, and not the reverse. So these methods find them by
name when they are called, which also keeps matplotlib from loading before it is needed.
"""

from collections.abc import Mapping
from importlib import import_module
from os import PathLike
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Drawable:
    """A cell or a result that has a picture."""

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw on a matplotlib Axes, or on a new one of pyplot's, and return it. Collective."""
        axes: Axes = import_module(".plot.dispatch", __package__).draw(self, ax, **options)
        return axes


class Result(Drawable):
    """The outcome of a computation.

    Attributes:
        stored: If it comes from `load_result`, the file's whole JSON object.
    """

    stored: Mapping[str, Any] = MappingProxyType({})

    def save(self, path: str | PathLike[str]) -> None:
        """Write the command's JSON, which `load_result` reads back, or a .csv table. Collective."""
        import_module(".io.result_files", __package__).save_result(self, path)
