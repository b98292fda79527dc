"""The one loop of refinement: compute on ever finer levels, and compare each with the last."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol, override

from .. import limits
from ..progress import report
from .convergence import ErrorEstimator
from .discretisation import Discretisation
from .medium import Medium
from .resolution import Resolution
from .supervision import Supervisor

# An estimate above this is worth a solve at the next degree, if that has no more unknowns than so.
_USELESS = 1e-2
_CHEAP_UNKNOWNS = 60_000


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
        while (found := self._advance(last[0] if last else None)) is not None:
            result, discretisation = found
            if discretisation.exact:
                yield Step(result, result, discretisation, discretisation)
            elif last is not None:
                yield Step(last[0], result, last[1], discretisation)
            last = found

    def peek(self) -> D | None:
        """The next discretisation, if there is one, before anything is computed on it."""
        if self._upcoming is None:
            self._upcoming = next(self._discretisations, None)
        return self._upcoming

    def _advance(self, before: T | None) -> tuple[T, D] | None:
        """The next result and its discretisation, if there is one."""
        if (discretisation := self.peek()) is None:
            return None
        self._upcoming = None
        return self._solve(discretisation, before), discretisation

    def _solve(self, discretisation: D, before: T | None) -> T:
        report("solving with %s", discretisation.label)
        return self._compute(discretisation, before)


class SupervisedRefinement[T](Refinement[Discretisation, T]):
    """A medium's refinement, which ends early if it is interrupted or runs out of memory.

    It reports the error that `estimator` has so far, and what the next level will cost.
    """

    def __init__(
        self,
        discretisations: Iterator[Discretisation],
        compute: Callable[[Discretisation, T | None], T],
        estimator: ErrorEstimator,
    ) -> None:
        super().__init__(discretisations, compute)
        self.supervisor = Supervisor(estimator)

    @override
    def peek(self) -> Discretisation | None:
        if not self.supervisor.goes_on():
            return None
        upcoming = super().peek()
        return upcoming if upcoming and self.supervisor.admits(upcoming) else None

    @override
    def _advance(self, before: T | None) -> tuple[T, Discretisation] | None:
        found = None
        with self.supervisor.guard():
            found = super()._advance(before)
        return found

    @override
    def _solve(self, discretisation: Discretisation, before: T | None) -> T:
        with self.supervisor.solving(discretisation):
            return self._compute(discretisation, before)


def steps[T](
    medium: Medium,
    resolution: Resolution,
    compute: Callable[[Discretisation], T],
    estimator: ErrorEstimator,
) -> Iterator[Step[Discretisation, T]]:
    """Refine a medium, for a computation that starts afresh each time. Collective.

    The caller gives each step's change to the `estimator`.
    """

    def afresh(discretisation: Discretisation, _: T | None) -> T:
        return compute(discretisation)

    return iter(SupervisedRefinement(medium.discretisations(resolution), afresh, estimator))


def judge_fixed_degree(
    medium: Medium,
    resolution: Resolution,
    estimator: ErrorEstimator,
    change_to: Callable[[Discretisation], float],
) -> None:
    """Sharpen the estimate of a degree and a mesh that the user has fixed. Collective.

    It comes from the degree below, which can be twenty times worse. If that makes it useless, the
    degree above is asked instead: `change_to` gives how much that changes the result.
    """
    degree = resolution.numerics.degree
    if degree is None or degree >= limits.DEGREE[medium.dimension]:
        return
    if not medium.has_fixed_mesh(resolution) or estimator.estimate <= max(estimator.tol, _USELESS):
        return
    higher = replace(resolution, numerics=replace(resolution.numerics, degree=degree + 1))
    *_, finer = medium.discretisations(higher)
    if finer.operator.dofs <= _CHEAP_UNKNOWNS:
        report("judging the result by %s", finer.label)
        estimator.sharpen(change_to(finer), finer)
