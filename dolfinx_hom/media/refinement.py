"""The one loop of refinement: compute on ever finer levels, and compare each with the last."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

from ..progress import report
from .discretisation import Discretisation
from .medium import Medium
from .resolution import Resolution


class Refinable(Protocol):
    """What the loop needs to know of a discretisation."""

    @property
    def label(self) -> str:
        """The discretisation, in words."""

    @property
    def exact(self) -> bool:
        """Whether it has no error, so that no other follows."""


@dataclass(frozen=True, eq=False)
class Step[D, T]:
    """A result on two successive discretisations. If there is one exact one, both are the same.

    Attributes:
        coarse: The earlier result.
        fine: The later result.
        coarse_discretisation: That of `coarse`.
        discretisation: That of `fine`.
    """

    coarse: T
    fine: T
    coarse_discretisation: D
    discretisation: D


class Refinement[D: Refinable, T]:
    """An iterator of steps, which the caller leaves once the change is small enough. Collective.

    Args:
        discretisations: Ever finer ones. Each is built only when it is needed.
        compute: Gives the result on one of them. It also gets the result before, or None.
    """

    def __init__(self, discretisations: Iterator[D], compute: Callable[[D, T | None], T]) -> None:
        self._discretisations = discretisations
        self._compute = compute
        self._upcoming: D | None = None

    def __iter__(self) -> Iterator[Step[D, T]]:
        last: tuple[T, D] | None = None
        while (discretisation := self.peek()) is not None:
            self._upcoming = None
            report("solving with %s", discretisation.label)
            result = self._compute(discretisation, last[0] if last else None)
            if discretisation.exact:
                yield Step(result, result, discretisation, discretisation)
            elif last is not None:
                yield Step(last[0], result, last[1], discretisation)
            last = result, discretisation

    def peek(self) -> D | None:
        """The next discretisation, if there is one, before anything is computed on it."""
        if self._upcoming is None:
            self._upcoming = next(self._discretisations, None)
        return self._upcoming


def steps[T](
    medium: Medium, resolution: Resolution, compute: Callable[[Discretisation], T]
) -> Iterator[Step[Discretisation, T]]:
    """Refine a medium, for a computation that starts afresh each time. Collective."""

    def afresh(discretisation: Discretisation, _: T | None) -> T:
        return compute(discretisation)

    return iter(Refinement(medium.discretisations(resolution), afresh))
