"""A formula of x, y and z as a solid: whether it is periodic, and where it has sharp edges.

`max(a, b)` is negative where both a and b are, and `abs(g) - t` where both g − t and −g − t are.
Each such part is meshed as a smooth surface of its own, so the mesh has edges where they meet.
"""

import ast
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...errors import InputError, show_point
from ...expressions import AXES, Expression
from ..lattices.lattice import Lattice
from .level_sets import Combination, Solid, level_sets_of

# A formula with more parts than this is meshed as if it were smooth.
_MOST_PARTS = 48
_PROBES = 200
# As a share of its range. A lattice that is typed to seven digits must pass.
_PERIODIC_TO = 1e-5


@dataclass(frozen=True, eq=False)
class Formula:
    """An expression as a function of points, with values for its parameters."""

    expression: Expression
    parameters: dict[str, float]

    def __call__(self, x: Array) -> Array:
        """Its values at points (n, d)."""
        values = self.expression(dict(zip(AXES, x.T, strict=False)) | self.parameters)
        return np.broadcast_to(values, len(x))


def require_periodic(function: Callable[[Array], Array], lattice: Lattice, name: str) -> None:
    """Refuse a function of points that does not repeat with a lattice."""
    if (fault := _aperiodic_place(function, lattice)) is not None:
        point, vector = fault
        raise InputError(
            f"{name} is not periodic: it differs between {show_point(point)} and "
            f"{show_point(point + vector)}, one lattice vector away. Write it with sin and cos, "
            "and give the lattice all its digits. For a period a, a/pi*asin(sin(pi*x/a)) is ± the "
            "distance from the nearest x = n·a"
        )


def solid_of(formula: Formula, lattice: Lattice) -> Solid:
    """The solid where a periodic formula is negative, as a combination of smooth ones."""

    def with_tree(tree: ast.expr) -> Formula:
        return Formula(formula.expression.with_tree(tree), formula.parameters)

    def constant(tree: ast.expr) -> float | None:
        part = formula.expression.with_tree(tree)
        return float(part(formula.parameters)) if part.names <= set(formula.parameters) else None

    budget = _MOST_PARTS

    def build(tree: ast.expr) -> Solid:
        nonlocal budget
        budget -= 1
        found = _split(_without_square(tree, constant), constant) if budget > 0 else None
        if found and all(_aperiodic_place(with_tree(p), lattice) is None for p in found[1]):
            return Combination(found[0], tuple(map(build, found[1])))
        return with_tree(tree)

    solid = build(formula.expression.tree)
    return solid if len(level_sets_of(solid)) <= _MOST_PARTS else formula


def _aperiodic_place(
    function: Callable[[Array], Array], lattice: Lattice
) -> tuple[Array, Array] | None:
    """A point and a lattice vector at whose two ends a function differs, if there is one."""
    x = lattice.body_points(np.random.default_rng(0).random((_PROBES, lattice.dimension)))
    values = function(x).reshape(len(x), -1)
    allowed = _PERIODIC_TO * np.ptp(np.abs(values - values[0]), axis=0)
    allowed += 1e-12 * np.abs(values).max(axis=0)
    for vector in lattice.vectors[lattice.periodic]:
        for step in (vector, -vector):
            differs = (np.abs(function(x + step).reshape(len(x), -1) - values) > allowed).any(1)
            if differs.any():
                return x[differs.argmax()], step
    return None


type _Constant = Callable[[ast.expr], float | None]


def _without_square(tree: ast.expr, constant: _Constant) -> ast.expr:
    """For g² − t, the formula |g| − √t of the same sign, which shows both faces of the sheet."""
    match tree:
        case ast.BinOp(ast.BinOp(base, ast.Pow(), ast.Constant(2)), ast.Sub(), bound):
            if (value := constant(bound) or 0) > 0:
                size = ast.Call(ast.Name("_abs"), [base], [])
                return ast.BinOp(size, ast.Sub(), ast.Constant(value**0.5))
    return tree


def _split(tree: ast.expr, constant: _Constant) -> tuple[bool, list[ast.expr]] | None:
    """If a formula is the least of some others (True) or the largest (False), those others."""
    match tree:
        case ast.Call(ast.Name("_min" | "_max" as name), parts):
            return name == "_min", list(parts)
        case ast.Call(ast.Name("_abs"), [part]):
            return False, [part, ast.UnaryOp(ast.USub(), part)]
        case ast.UnaryOp(ast.USub(), operand) if found := _split(operand, constant):
            return not found[0], [ast.UnaryOp(ast.USub(), part) for part in found[1]]
        case ast.BinOp(left, operator, right):
            is_sum = isinstance(operator, ast.Add | ast.Sub)
            if isinstance(operator, ast.Add | ast.Sub | ast.Mult | ast.Div):
                slope = 1 if is_sum else constant(right)
                if slope and (found := _split(left, constant)):
                    parts = [ast.BinOp(part, operator, right) for part in found[1]]
                    return found[0] == (slope > 0), parts
            if isinstance(operator, ast.Add | ast.Sub | ast.Mult):
                slope = (-1 if isinstance(operator, ast.Sub) else 1) if is_sum else constant(left)
                if slope and (found := _split(right, constant)):
                    parts = [ast.BinOp(left, operator, part) for part in found[1]]
                    return found[0] == (slope > 0), parts
    return None
