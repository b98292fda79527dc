"""The materials of elastic solids: one of three pairs of constants, or Voigt's matrix."""

from collections.abc import Mapping
from typing import Any, override

import numpy as np

from ....arrays import Array
from ....errors import InputError
from ....physics.elastic import ELASTIC
from ..toml_table import TomlTable
from .acoustic_keys import FluidKeys
from .material_keys import MaterialKeys

_KEY_SETS = (("E", "nu"), ("lambda", "mu"), ("cp", "cs"), ("C",))
_CHOICES = "E and nu, lambda and mu, cp and cs, or C"


class ElasticKeys(MaterialKeys):
    """Elastic constants. In 2D, `plane` at the top of the case says "strain" or "stress"."""

    physics = ELASTIC
    moduli = tuple(key for keys in _KEY_SETS for key in keys)
    top_keys = ("plane",)

    def __init__(self, case: TomlTable) -> None:
        super().__init__(case)
        self._plane = case.choice("plane", ["strain", "stress"]) if "plane" in case else None
        self._fluid_keys = FluidKeys(case)

    @override
    def reader_of(self, table: TomlTable) -> MaterialKeys:
        # Keys have no letter case, so only its value tells the speed c from the stiffness C.
        has_speed = "c" in table and not _is_matrix(table["c"])
        if not (has_speed or "bulk" in table):
            return self
        for key in self.moduli:
            if key in table and not (key == "C" and has_speed):
                own = "c" if has_speed else "bulk"
                raise InputError(
                    f"{table.name(own)} makes it a fluid, and {table.name(key)} a solid. A fluid "
                    f"takes rho, and either c or bulk. A solid takes rho, and {_CHOICES}"
                )
        if self._plane == "stress":
            raise InputError(
                f'{table.place} is a fluid, which no thin sheet holds: use plane = "strain"'
            )
        if "rho" in table and _is_matrix(table["rho"]):
            raise InputError(f"{table.name('rho')} must be one number in a fluid among solids")
        return self._fluid_keys

    @override
    def modulus(self, table: TomlTable, dimension: int) -> Array:
        if "C" in table:
            return self.given_matrix(table, dimension)
        return self._isotropic(*_lame_constants(_checked_pair(table)), dimension)

    @override
    def constants_at(self, values: dict[str, Array], dimension: int) -> tuple[Array, Array]:
        if "C" in values:
            return super().constants_at(values, dimension)
        columns = {key: value[:, None, None] for key, value in values.items()}
        return self._isotropic(*_lame_constants(columns), dimension), values["rho"]

    def _isotropic(self, lame: Any, shear: Any, dimension: int) -> Array:
        if self._plane == "stress":
            lame = 2 * lame * shear / (lame + 2 * shear)
        is_normal = np.arange(ELASTIC.modulus_size(dimension)) < dimension
        return np.asarray(lame * np.outer(is_normal, is_normal) + shear * np.diag(1.0 + is_normal))

    @override
    def check(self, table: TomlTable, dimension: int, foreign: dict[str, str]) -> None:
        if dimension == 1:
            raise InputError(
                'physics = "elastic" needs two or three dimensions. A rod is scalar, with G = E, '
                "and a strip needs background.across"
            )
        if self._plane and dimension == 3:
            raise InputError("plane applies to two dimensions, and this cell has three")
        for key, owner in foreign.items():
            raise InputError(f"{table.name(key)} is for {owner} waves. A solid takes {_CHOICES}")
        given = [keys for keys in _KEY_SETS if any(key in table for key in keys)]
        if len(given) != 1:
            found = " and ".join(table.name(next(k for k in keys if k in table)) for keys in given)
            raise InputError(f"{table.place} takes one of {_CHOICES}, and has {found or 'none'}")


def _is_matrix(value: Any) -> bool:
    """Whether a value of a case is a list, or a complex number whose parts are."""
    if isinstance(value, Mapping):
        return any(map(_is_matrix, value.values()))
    return isinstance(value, list | tuple) or np.ndim(value) > 0


def _lame_constants(values: dict[str, Any]) -> tuple[Any, Any]:
    """λ and μ of the 3D material, from a pair of constants. They may be arrays."""
    if "E" in values:
        shear = values["E"] / (2 + 2 * values["nu"])
        return 2 * shear * values["nu"] / (1 - 2 * values["nu"]), shear
    if "cp" in values:
        shear = values["cs"] ** 2
        return values["rho"] * (values["cp"] ** 2 - 2 * shear), values["rho"] * shear
    return values["lambda"], values["mu"]


def _checked_pair(table: TomlTable) -> dict[str, Any]:
    """A table's pair of constants, and the density if they are speeds."""
    pair = next(keys for keys in _KEY_SETS if any(key in table for key in keys))
    first = pair[0]
    second = pair[-1]
    a = table.number(first)
    b = table.number(second)
    if b == (0.5 if second == "nu" else 0):
        raise InputError(
            f"{table.name(second)} = {b:g} describes a fluid or an incompressible solid. Give a "
            "fluid by rho and c alone. An incompressible solid is out of scope"
        )
    values = {first: a, second: b}
    if not np.iscomplex([a, b]).any():
        if first == "E" and not -1 < b < 0.5:
            raise InputError(f"{table.name('nu')} must lie between -1 and 0.5, got {b:g}")
        for key in {"E": ["E"], "lambda": ["mu"], "cp": ["cs", "cp"]}[first]:
            table.positive(key)
        lame, shear = _lame_constants(values | {"rho": 1})
        if 3 * lame + 2 * shear <= 0:
            least = "2/√3 times cs" if first == "cp" else "-2/3 times mu"
            raise InputError(
                f"{table.name(first)} must exceed {least} for the material to be positive "
                f"definite, got {a:g}"
            )
    return values | ({"rho": table.number("rho")} if first == "cp" else {})
