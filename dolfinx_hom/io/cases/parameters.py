"""A case's parameters, and the numbers that follow from them."""

import unicodedata
from collections.abc import Iterator, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from ...arrays import Array, finite_array
from ...errors import InputError, suggest
from ...expressions import AXES, RESERVED, Expression


class Parameters:
    """The table [parameters], with some values changed.

    Attributes:
        values: By name. Letter case matters here, since r and R often differ.
        definitions: The same, but with its text for each that follows from others.
        results: Every number that arithmetic has given so far.
    """

    def __init__(self, table: Any, changes: Mapping[str, Any]) -> None:
        if not isinstance(table, Mapping):
            raise InputError(f"parameters must be a table of names and numbers, got {table!r}")
        for name in changes:
            if name not in table:
                hint = suggest(name, table) if table else "It has no [parameters]."
                raise InputError(f"the case has no parameter '{name}'. {hint}")
        self.results: list[complex] = []
        given = {**table, **changes}
        for name in given:
            if not str(name).isidentifier() or name in (*RESERVED, "omega"):
                raise InputError(f"parameters.{name} cannot be a name in arithmetic: rename it")
        formulas = {
            name: Expression(value, f"parameters.{name}")
            for name, value in given.items()
            if isinstance(value, str)
        }
        known = dict.fromkeys(given, np.nan)
        for name in _in_order(given, formulas):
            place = f"parameters.{name}"
            number = finite_array(formulas[name](known) if name in formulas else given[name], place)
            if number.ndim:
                raise InputError(f"{place} must be one number, got {given[name]!r}")
            known[name] = float(number)
        self.values: dict[str, Any] = known
        self.definitions = known | {name: given[name] for name in formulas if formulas[name].names}

    def at_frequency(self, omega: complex) -> "Parameters":
        """A copy of the parameters, with a value for the name omega."""
        known = Parameters(self.values, {})
        known.values["omega"] = omega
        return known

    def at_point(self, x: Array) -> "Parameters":
        """A copy of the parameters, with values for those of x, y and z that are none of them."""
        return Parameters(dict(zip(AXES, x.tolist(), strict=False)) | self.values, {})

    def note_use(self, expression: Expression) -> None:
        """Count the parameters of a function of position among the `results`."""
        self.results += [self.values[name] for name in sorted(expression.names & set(self.values))]

    def evaluate(self, value: Any, place: str) -> Any:
        """A number or nested lists of them, with each text and each {re, im} made a value."""
        if isinstance(value, Mapping):
            parts = {str(key).lower(): self.evaluate(part, place) for key, part in value.items()}
            if not parts or set(parts) - {"re", "im"}:
                raise InputError(
                    f"{place} must be a number, or a table of re and im, got {value!r}"
                )
            real, imaginary = (finite_array(parts.get(key, 0), place) for key in ("re", "im"))
            if len(parts) == 2 and real.shape != imaginary.shape:
                raise InputError(f"{place} must have re and im of one shape")
            return (real + 1j * imaginary if imaginary.any() else real + imaginary).tolist()
        if isinstance(value, list | tuple):
            return [self.evaluate(item, place) for item in value]
        if not isinstance(value, str):
            return value
        self.results.append(np.asarray(Expression(value, place)(self.values)).item())
        return self.results[-1]


def _in_order(given: Mapping[str, Any], formulas: Mapping[str, Expression]) -> list[str]:
    """The parameters' names, each after those that its formula uses."""
    spellings = {unicodedata.normalize("NFKC", name): name for name in given}
    needs = {
        name: [spellings[used] for used in formula.names if used in spellings]
        for name, formula in formulas.items()
    }
    try:
        return list(TopologicalSorter(dict.fromkeys(given, ()) | needs).static_order())
    except CycleError as error:
        circle = " from ".join(reversed(error.args[1]))
        raise InputError(f"parameters are defined in a circle: {circle}") from None


def formulas_in(value: Any, place: str) -> Iterator[Expression]:
    """The arithmetic in a value, which may be nested lists and tables."""
    if isinstance(value, str):
        yield Expression(value, place)
    elif isinstance(value, Mapping | list | tuple):
        for part in value.values() if isinstance(value, Mapping) else value:
            yield from formulas_in(part, place)


def uses_frequency(value: Any, place: str) -> bool:
    """Whether any arithmetic in a value names omega."""
    return any("omega" in formula.names for formula in formulas_in(value, place))
