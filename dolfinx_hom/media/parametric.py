"""A cell's dependence on the parameters of its case."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

from mpi4py import MPI

from petsc4py import PETSc

from ..arrays import Array
from ..errors import InputError, require_choice
from ..operators.bloch import BlochOperator
from ..operators.terms import Power
from ..progress import silence


@dataclass(frozen=True, eq=False)
class Recipe:
    """How a cell follows from its parameters.

    Attributes:
        parameters: Their values.
        numbers: All that the case's arithmetic made of them.
        build: Takes the keywords `parameters` and `comm`, and gives the cell at other values.
    """

    parameters: dict[str, float]
    numbers: Array
    build: Callable[..., Any]


@dataclass(frozen=True, eq=False)
class Variation:
    """A cell at two values of one parameter, so near that their difference is a derivative."""

    below: Any
    above: Any
    step: float


class Parametric:
    """The part of a medium that knows its parameters. A cell that has no case has none.

    Attributes:
        comm: The ranks that take part in computations on the cell.
        recipe: How it follows from its case's parameters.
    """

    comm: MPI.Comm
    recipe: Recipe | None = None

    @property
    def parameters(self) -> dict[str, float]:
        """The values of its case's parameters."""
        return dict(self.recipe.parameters) if self.recipe else {}

    def require_parameters(self, names: Iterable[str]) -> None:
        """Refuse a cell without parameters, and any name that is not among them."""
        if not self.parameters:
            raise InputError("this needs a case with [parameters]")
        for name in names:
            require_choice("parameter", name, self.parameters)

    def with_parameters(self, values: Mapping[str, float], comm: MPI.Comm | None = None) -> Self:
        """The cell at other values of some parameters, and on other ranks. Collective."""
        self.require_parameters(values)
        assert self.recipe is not None
        with silence():
            cell: Self = self.recipe.build(parameters=values, comm=comm or self.comm)
        return cell

    def differentiate(
        self, operator: BlochOperator, variations: list[Variation]
    ) -> list[tuple[PETSc.Mat, ...]]:
        """For each variation, the derivatives of one of its operators' K and M. Collective."""
        raise NotImplementedError

    def moments(
        self, operator: BlochOperator, variation: Variation, centre: Array, powers: list[Power]
    ) -> Iterator[tuple[PETSc.Mat, ...]]:
        """The same for changes that are (x − centre)^α within the cell, with |α| up to 2."""
        raise NotImplementedError
