"""The grid on which a slab's field is drawn, and the waves for which it is."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..geometry.lattices.enclosure import Enclosure
from ..geometry.lattices.layer import Layer
from ..media.medium import Medium
from .transmission import Transmission

# Of a thicker slab, only the first of its cells are shown.
_MOST_CELLS = 16
# The room on each side, as a share of the cells that are shown, and at least in periods.
_MARGIN = 0.3
_LEAST_MARGIN = 2
# By dimension: the points per period, and the periods that are shown along the faces.
_POINTS = {1: 60, 2: 30, 3: 12}
_PERIODS = {2: 2, 3: 1}


@dataclass(frozen=True, eq=False)
class FieldWindow:
    """A grid along the faces' normal, and then along the faces.

    Attributes:
        directions: The unit vector of each axis, as rows.
        axes: The coordinates along each.
        faces: The first coordinate of the slab's faces that lie in it.
    """

    directions: Array
    axes: list[Array]
    faces: list[float]

    @classmethod
    def around(cls, cell: Medium, result: Transmission) -> "FieldWindow":
        """The window that shows a slab, or the beginning of a thick one."""
        layer = Layer(cell.enclosure, result.start)
        cells = min(result.cells or _MOST_CELLS, _MOST_CELLS)
        is_whole = cells == result.cells
        margin = max(round(_MARGIN * cells), _LEAST_MARGIN)
        ends = layer.spacing * (result.start + np.array([-margin, cells + margin * is_whole]))
        faces = layer.spacing * (result.start + np.array([0, cells] if is_whole else [0]))

        dimension = cell.dimension
        directions = np.linalg.qr(np.vstack([layer.normal, cell.enclosure.vectors[1:]]).T)[0].T
        directions *= np.sign(directions[:1] @ layer.normal)
        spans = [ends]
        if isinstance(cell.enclosure, Enclosure):
            directions[1:] = np.eye(dimension)[1:]
            spans += list(cell.enclosure.across)
        elif dimension > 1:
            if dimension == 2:  # So that an angle turns the same way in the picture.
                directions[1] = -layer.normal[1], layer.normal[0]
            centre = np.zeros(dimension) if cell.centre is None else cell.centre
            half = _PERIODS[dimension] * np.linalg.norm(layer.periods, axis=1).max() / 2
            spans += [centre @ direction + np.array([-half, half]) for direction in directions[1:]]
        # Each period gets the same points, which are then found in the mesh only once.
        periods = [cells + margin * (1 + is_whole)] + [_PERIODS.get(dimension, 1)] * (dimension - 1)
        axes = [
            np.linspace(low, high, _POINTS[dimension] * count + 1)
            for (low, high), count in zip(spans, periods, strict=True)
        ]
        return cls(directions, axes, faces.tolist())

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of points along each axis."""
        return tuple(map(len, self.axes))

    @property
    def points(self) -> Array:
        """All points, (n, d), with the last axis running fastest."""
        grid = np.stack(np.meshgrid(*self.axes, indexing="ij"), axis=-1)
        return np.asarray(grid.reshape(-1, len(self.axes)) @ self.directions)


def telling_waves(result: Transmission) -> list[int]:
    """The flat indices of the waves to draw: up to three, or else the best and the worst passed."""
    if result.omega.size <= 3:
        return list(range(result.omega.size))
    # The longest waves of a range pass through anything, and tell nothing.
    shares = np.where(result.omega > result.omega.max() / 4, result.transmission, np.nan)
    return sorted({int(np.nanargmax(shares)), int(np.nanargmin(shares))})
