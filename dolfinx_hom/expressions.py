"""Arithmetic that users write as text. It is parsed and walked, and never run as Python."""

import ast
import copy
import re
import unicodedata
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .errors import InputError, suggest
from .hertz import from_hertz

_LONGEST = 2000
_DEEPEST = 60
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_PLAIN = "sqrt exp log log10 sin cos tan asin acos atan atan2 sinh cosh tanh hypot abs sign radians"
_FUNCTIONS: dict[str, np.ufunc] = {name: getattr(np, name) for name in _PLAIN.split()}
_FUNCTIONS |= {"min": np.minimum, "max": np.maximum}
_CONSTANTS = {"pi": np.pi, "π": np.pi}
AXES = ("x", "y", "z")
RESERVED = (*_FUNCTIONS, *_CONSTANTS)
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")
_UNIT_INSIDE = re.compile(r"(?<![\w.])[\d.]+ *[kMGT]?Hz\b")


class Expression:
    """Numbers, names, + − * / ** and the usual functions. Or one frequency, as in 2THz, for its ω.

    Args:
        text: The arithmetic.
        place: The key or the option that it stands at, for messages.

    Attributes:
        tree: Its syntax tree, in which each name starts with an underscore.
        names: The names that it needs values for.
        functions: The functions that it calls.
    """

    def __init__(self, text: str, place: str) -> None:
        self._text = text
        self._place = place
        if len(text) > _LONGEST:
            raise self._error(f"it is longer than {_LONGEST} characters")
        if (omega := from_hertz(text)) is not None:
            text = repr(omega)
        elif _UNIT_INSIDE.search(text):
            raise self._error("a frequency with a unit must stand alone, as a parameter may")
        # A prefix lets words such as lambda be names.
        plain = _NAME.sub(r"_\g<0>", text.replace("−", "-").replace("^", "**").strip())
        try:
            self.tree = ast.parse(" ".join(plain.split()), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            nested = not isinstance(error, SyntaxError | ValueError) or "nested" in str(error)
            raise self._error(
                "it is nested too deeply" if nested else "it is not arithmetic"
            ) from None
        self.survey()

    def survey(self) -> None:
        """Check its tree, and list the names and the functions in it."""
        self.names: set[str] = set()
        self.functions: set[str] = set()
        self._check(self.tree, 0)

    def with_tree(self, tree: ast.expr) -> "Expression":
        """The expression of a tree that is made of parts of its own. Errors quote this one."""
        other = copy.copy(self)
        other.tree = tree
        other.survey()
        return other

    def __call__(self, values: Mapping[str, Any]) -> Any:
        """Its value, for numbers or arrays under those names."""
        known = {unicodedata.normalize("NFKC", name): value for name, value in values.items()}
        for name in sorted(self.names - set(known)):
            hint = suggest(name, known) if known else "Define it under [parameters]."
            raise self._error(f"the name '{name}' is unknown. {hint}")
        # Far out on a profile, an overflow such as that of cosh does no harm.
        on_arrays = any(np.ndim(known[name]) for name in self.names)
        try:
            with np.errstate(all="ignore" if on_arrays else "raise", under="ignore"):
                result = self._evaluate(self.tree, known)
        except (FloatingPointError, OverflowError, TypeError) as error:
            causes = {"divide": "it divides by zero", "overflow": "it is too large"}
            cause = causes.get(str(error).split()[0], "it is not defined")
            raise self._error(
                "it is too large" if isinstance(error, OverflowError) else cause
            ) from None
        if not np.isfinite(result).all():
            raise self._error("it is not finite")
        return result.real if np.iscomplexobj(result) and not result.imag.any() else result

    def _check(self, node: ast.expr, depth: int) -> None:
        parts: list[ast.expr] = []
        match node:
            case _ if depth > _DEEPEST:
                raise self._error("it is nested too deeply")
            case ast.Constant(int() | float() | complex()):
                pass
            case ast.Name(name):
                self.names |= {name[1:]} - set(_CONSTANTS)
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                parts = [left, right]
            case ast.UnaryOp(operator, operand) if type(operator) in _OPERATORS:
                parts = [operand]
            case ast.Call(ast.Name(name), parts, []):
                if (name := name[1:]) not in _FUNCTIONS:
                    raise self._error(
                        f"the function '{name}' is unknown. {suggest(name, _FUNCTIONS)}"
                    )
                if len(parts) != _FUNCTIONS[name].nin:
                    raise self._error(f"{name} takes {_FUNCTIONS[name].nin} in its brackets")
                self.functions.add(name)
            case _:
                raise self._error("only numbers, names, + - * / ** and functions are allowed")
        for part in parts:
            self._check(part, depth + 1)

    def _evaluate(self, node: Any, known: Mapping[str, Any]) -> Any:
        match node:
            case ast.Constant(int() | float() | complex() as number):
                return np.asarray(number * 1.0)[()]
            case ast.Name(name):
                return np.asarray(_CONSTANTS.get(name[1:]) or known[name[1:]] * 1.0)[()]
            case ast.BinOp(left, operator, right):
                function = _OPERATORS[type(operator)]
                parts = [left, right]
            case ast.UnaryOp(operator, operand):
                function = _OPERATORS[type(operator)]
                parts = [operand]
            case _:
                function = _FUNCTIONS[node.func.id[1:]]
                parts = node.args
        return function(*(self._evaluate(part, known) for part in parts))

    def _error(self, cause: str) -> InputError:
        shown = self._text if len(self._text) < 60 else f"{self._text[:57]}..."
        return InputError(f"{self._place} must be a number, or arithmetic, got {shown!r}: {cause}")
