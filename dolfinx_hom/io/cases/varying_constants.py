"""Materials whose constants are functions of x, y and z."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...arrays import Array, adjoint
from ...errors import InputError, show_point
from ...expressions import AXES, Expression
from ...geometry.implicit.formula import require_periodic
from ...geometry.lattices.lattice import Lattice
from ...geometry.materials import ANY_FREQUENCY, Material
from .parameters import formulas_in
from .toml_table import TomlTable

# Samples along each side of the cell, by dimension.
_SAMPLES = {1: 1024, 2: 96, 3: 24}
# An element may span the distance over which a constant changes by the factor e to this power.
_CHANGE_PER_ELEMENT = 2.5
# However steep a constant is, elements need not be smaller than so many samples.
_FINEST = 4
# A prime, so that the points that are tried do not line up.
_MOST_TRIALS = 61
# With these, a formula can have a kink or a jump.
_ROUGH = {"abs", "sign", "min", "max", "asin", "acos", "atan2", "sqrt", "hypot"}


def varies_in_space(table: TomlTable, keys: tuple[str, ...]) -> bool:
    """Whether any of a table's values under some keys names a coordinate."""
    coordinates = set(AXES) - set(table.parameters.values)
    return any(formula.names & coordinates for formula in _formulas(table, keys))


def _formulas(table: TomlTable, keys: tuple[str, ...]) -> Iterator[Expression]:
    for key in keys:
        yield from formulas_in(table.get(key, None), table.name(key))


@dataclass(frozen=True, eq=False)
class TableField:
    """The constants that a table gives at each point.

    Attributes:
        table: The table.
        keys: Those of its keys that are constants.
        convert: Gives the modulus and the density from the values of those, at many points.
        top: The keys at the top of the case that `convert` heeds.
        length: The element size that follows the constants.
    """

    table: TomlTable
    keys: tuple[str, ...]
    convert: Callable[[dict[str, Array], int], tuple[Array, Array]]
    top: dict[str, Any]
    length: float = np.inf

    @property
    def is_smooth(self) -> bool:
        """Whether no formula can have a kink or a jump."""
        return not any(each.functions & _ROUGH for each in _formulas(self.table, self.keys))

    @property
    def definition(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Its keys with their values as they were written, and what they need at the top."""
        top = self.top | {"parameters": self.table.parameters.values}
        return {key: self.table[key] for key in self.keys}, top

    def __call__(self, x: Array, omega: complex = ANY_FREQUENCY) -> tuple[Array, Array, Array]:
        """The modulus (n, s, s), the density and the loss factor at points (n, d)."""
        values = {key: self.value(key, x, omega) for key in self.keys}
        loss = values.pop("loss", np.zeros(len(x)))
        with np.errstate(all="ignore"):
            G, rho = self.convert(values, x.shape[1])
        return G, rho, loss

    def value(self, key: str, x: Array, omega: complex = ANY_FREQUENCY) -> Array:
        """The value of one key at points (n, d), with the points on a first axis."""
        known = {
            "omega": omega,
            **dict(zip(AXES, x.T, strict=False)),
        } | self.table.parameters.values

        def evaluate(value: Any, place: str) -> Array:
            if isinstance(value, Mapping):
                parts = {str(key).lower(): evaluate(part, place) for key, part in value.items()}
                return np.asarray(parts.get("re", 0) + 1j * parts.get("im", 0))
            if isinstance(value, list | tuple | np.ndarray):
                return np.stack([evaluate(item, place) for item in value], axis=1)
            found = Expression(value, place)(known) if isinstance(value, str) else value
            return np.broadcast_to(found, len(x))

        return evaluate(self.table[key], self.table.name(key))

    def table_at(self, point: Array) -> TomlTable:
        """The table of the uniform material that it is at one point."""
        parameters = self.table.parameters.at_point(point)
        return self.table.with_values({}, parameters)


def read_varying(
    field: TableField, lattice: Lattice, read_uniform: Callable[[TomlTable], Material]
) -> Material:
    """A varying material, with the uniform one of its slowest point as the stand-in for meshing."""
    table = field.table
    count = _SAMPLES[lattice.dimension]
    steps = np.indices((count,) * lattice.dimension).reshape(lattice.dimension, -1).T
    x = lattice.body_points((steps + 0.377) / count)
    for formula in _formulas(table, field.keys):
        table.parameters.note_use(formula)
    # The reader of uniform materials has the best words for keys of a wrong shape.
    first = _first_valid(field, x, read_uniform)
    for key in field.keys:
        require_periodic(partial(field.value, key), lattice, table.name(key))

    G, rho, loss = field(x)
    is_finite = np.isfinite(G).all(axis=(1, 2)) & np.isfinite(rho)
    G = np.where(is_finite[:, None, None], G, 0)
    skews = np.abs(G - adjoint(G)).max(axis=(1, 2)) > 1e-12 * np.abs(G).max(axis=(1, 2))
    is_lossy = is_finite & (skews | (np.imag(rho) != 0))
    moduli = np.linalg.eigvalsh(G)
    is_valid = (moduli[:, 0] > 0) & (rho.real > 0)
    material = first
    extremes = None
    if is_lossy.any() and first.law is None:
        material = _first_valid(field, x[is_lossy], read_uniform)
    elif first.law is None and is_valid.any():
        slowness = np.where(is_valid, rho.real, 0) / np.where(is_valid, moduli[:, 0], 1)
        # The very slowest point may be one where the material ends, and its modulus vanishes.
        order = np.argsort(-slowness)[is_valid.sum() // 20 : is_valid.sum()]
        material = _first_valid(field, x[order], read_uniform)
        stiffness = np.where(is_valid, moduli[:, 0], np.nan)
        extremes = G[[np.nanargmin(stiffness), np.nanargmax(stiffness)]]

    sizes = np.where(is_valid, np.abs([moduli[:, 0], rho]), np.nan)
    length = _length(np.log(sizes).reshape(2, *(count,) * lattice.dimension), lattice)
    return replace(
        material,
        arithmetic=repr([table[key] for key in field.keys]),
        loss=float(np.abs(loss).max()),
        true_moduli=material.true_moduli if extremes is None else extremes,
        field=replace(field, length=length),
    )


def _first_valid(field: TableField, x: Array, read: Callable[[TomlTable], Material]) -> Material:
    """The material at the first of some points that has one, and a lossless one if it can.

    The others may lie outside its region, where the formulas need not make sense.
    """
    failure = None
    lossy = None
    for point in x[:: len(x) // _MOST_TRIALS + 1]:
        try:
            material = read(field.table_at(point))
        except InputError as error:
            failure = failure or InputError(f"{error} (at {show_point(point.round(9))})")
            continue
        if material.law is None or material.law.dispersive:
            return material
        lossy = lossy or material
    if lossy is None:
        assert failure is not None
        raise failure
    return lossy


def _length(logarithms: Array, lattice: Lattice) -> float:
    """The element size that follows some constants, from their logarithms on a grid."""
    length = np.inf
    for axis, side in enumerate(np.linalg.norm(lattice.body_vectors, axis=1), start=1):
        change = np.nan_to_num(np.abs(np.diff(logarithms, axis=axis))).max()
        samples = max(_CHANGE_PER_ELEMENT / max(change, 1e-9), _FINEST)
        length = min(length, samples * side / logarithms.shape[axis])
    return float(length)
