"""A slab and its meshed surroundings as parts in a line, and the waves between those parts."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ..arrays import Array
from ..scattering.scattering_matrix import ScatteringMatrix, with_echoes
from .piece import Piece
from .row import Row


@dataclass(frozen=True, eq=False)
class Part:
    """Copies of a piece in a row, or a junction, which takes no room.

    Attributes:
        row: The copies' scattering matrices.
        count: How many there are. It is infinite for a half-space.
        piece: What each one is. A junction has none.
        shift: The translation from the piece's mesh to the first copy.
    """

    row: Row
    count: float = 1
    piece: Piece | None = None
    shift: Array | None = None


class Assembly:
    """Parts from left to right. The first and the last close it, unless it ends in a half-space."""

    def __init__(self, parts: list[Part]) -> None:
        self._parts = parts
        self._stacks = [part.row.stack(part.count) for part in parts]

    def whole(self) -> ScatteringMatrix:
        """The scattering matrix of all parts together."""
        return _joined(self._stacks)

    def entering_last(self) -> float:
        """The net power into the last part, as a sum of squares of the ports' waves."""
        rightgoing, leftgoing = _between(_joined(self._stacks[:-1]), self._stacks[-1])
        return float(np.linalg.norm(rightgoing) ** 2 - np.linalg.norm(leftgoing) ** 2)

    def sample(
        self,
        points: Array,
        values_in: Callable[[Piece, Array, Array, Array], Array],
        transverse: Array,
    ) -> Iterator[tuple[Array, Array]]:
        """For each part, the indices of the points that lie in it, and the field there. Collective.

        `values_in` takes a piece, columns of incoming waves, points in its mesh, and their columns.
        """
        is_left = np.ones(len(points), dtype=bool)
        for index, part in enumerate(self._parts):
            if part.piece is None or part.shift is None:
                continue
            layer = part.piece.layer
            depths = layer.depth(points - part.shift)
            rows = np.flatnonzero(is_left & (depths > -1e-9) & (depths < part.count + 1e-9))
            is_left[rows] = False
            if not len(rows):
                continue
            copies = np.clip(np.floor(depths[rows]), 0, part.count - 1)
            distinct, columns = np.unique(copies, return_inverse=True)
            incoming = np.column_stack([self.incoming(index, int(copy)) for copy in distinct])
            shifts = part.shift + np.outer(copies, layer.step)
            values = values_in(part.piece, incoming, points[rows] - shifts, columns)
            yield rows, values * np.exp(1j * shifts @ transverse)[:, None]

    def incoming(self, index: int, copy: int) -> Array:
        """The waves that enter one copy of a part, by its first face and then by its last."""
        part = self._parts[index]
        layer = part.row.layer
        after = part.count - 1 - copy
        left = _joined(self._stacks[:index] + ([part.row.stack(copy)] if copy else []))
        right = _joined(([part.row.stack(after)] if after else []) + self._stacks[index + 1 :])
        by_first, _ = _between(left, layer.followed_by(right))
        _, by_last = _between(left.followed_by(layer), right)
        return np.append(by_first, by_last)


def _joined(stacks: list[ScatteringMatrix]) -> ScatteringMatrix:
    return reduce(ScatteringMatrix.followed_by, stacks)


def _between(left: ScatteringMatrix, right: ScatteringMatrix) -> tuple[Array, Array]:
    """The rightgoing and the leftgoing waves where two stacks meet, for the incident wave."""
    rightgoing = with_echoes(left.from_right @ right.from_left, left.rightward[:, 0])
    return rightgoing, right.from_left @ rightgoing
