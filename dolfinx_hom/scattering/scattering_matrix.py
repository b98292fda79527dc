"""What a stack of cells sends out by its two faces, for what comes in.

A stack without loss has a unitary matrix, and one with loss a contraction. So joining stacks is
stable where products of transfer matrices overflow, and a tiny transmission keeps its digits.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError

# A wave that outlasts 2 to this power of cells has no loss that rounding leaves visible.
_MOST_DOUBLINGS = 44
# A stack is endless once a wave that crosses it and comes back keeps less than this. It is far
# below rounding, since a face that matches a wave badly lets little of it in.
_NO_ECHO = 1e-30


@dataclass(frozen=True, eq=False)
class ScatteringMatrix:
    """Four blocks, on the waves that enter and leave by two faces.

    Attributes:
        from_left: The reflection of what comes in by the left face.
        rightward: Its transmission.
        from_right: The reflection of what comes in by the right face.
        leftward: Its transmission.
    """

    from_left: Array
    rightward: Array
    from_right: Array
    leftward: Array

    @classmethod
    def of(cls, whole: Array, on_left: int | None = None) -> "ScatteringMatrix":
        """The blocks of a matrix that has the left face's ports first: so many, or else half."""
        split = [len(whole) // 2 if on_left is None else on_left]
        left, right = np.vsplit(whole, split)
        from_left, leftward = np.hsplit(left, split)
        rightward, from_right = np.hsplit(right, split)
        return cls(from_left, rightward, from_right, leftward)

    @classmethod
    def reflecting(cls, reflection: Array) -> "ScatteringMatrix":
        """The matrix of a half-space on the right, which has no far face."""
        none = reflection[:0]
        return cls(reflection, none, none[:, :0], none.T)

    def mirrored(self) -> "ScatteringMatrix":
        """The same stack, with left and right exchanged."""
        return ScatteringMatrix(self.from_right, self.leftward, self.from_left, self.rightward)

    def repeated(self, count: int) -> "ScatteringMatrix":
        """One or more copies in a row, by doubling."""
        stack = self
        for digit in f"{count:b}"[1:]:
            stack = stack.followed_by(stack)
            if digit == "1":
                stack = stack.followed_by(self)
        return stack

    def followed_by(self, after: "ScatteringMatrix") -> "ScatteringMatrix":
        """The stack with another on its right: Redheffer's star product."""
        into_after = with_echoes(self.from_right @ after.from_left, self.rightward)
        into_self = with_echoes(after.from_left @ self.from_right, after.leftward)
        return ScatteringMatrix(
            from_left=self.from_left + self.leftward @ after.from_left @ into_after,
            rightward=after.rightward @ into_after,
            from_right=after.from_right + after.rightward @ self.from_right @ into_self,
            leftward=self.leftward @ into_self,
        )

    def endless(self) -> "ScatteringMatrix":
        """So many copies in a row that nothing passes. Its reflections are a half-space's."""
        stack = self
        for _ in range(_MOST_DOUBLINGS):
            if np.linalg.norm(stack.rightward) * np.linalg.norm(stack.leftward) < _NO_ECHO:
                return stack
            stack = stack.followed_by(stack)
        raise InputError(
            f"some wave lasts over {2.0**_MOST_DOUBLINGS / 100:.0e} cells at this frequency, so "
            "that its loss is lost in rounding: give a damping, or a larger one"
        )


def with_echoes(round_trip: Array, waves: Array) -> Array:
    """Some waves, and all that returns of them after any number of round trips."""
    return np.linalg.solve(np.eye(len(round_trip)) - round_trip, waves)
