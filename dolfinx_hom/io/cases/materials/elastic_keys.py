"""The materials of elastic solids: one of three pairs of constants, or Voigt's matrix."""

from typing import Any, override

import numpy as np

from ....arrays import Array
from ....errors import InputError
from ....physics.elastic import ELASTIC
from ..toml_table import TomlTable
from .material_keys import MaterialKeys

_KEY_SETS = (("E", "nu"), ("lambda", "mu"), ("cp", "cs"), ("C",))
_CHOICES = "E and nu, lambda and mu, cp and cs, or C"


class ElasticKeys(MaterialKeys):
    """Elastic constants. In 2D, `plane` at the top of the case says "strain" or "stress"."""

    physics = ELASTIC
    moduli = tuple(key for keys in _KEY_SETS for key in keys)
    top_keys = ("plane",)

    def __init__(self, case: TomlTable) -> None:
        self._plane = case.choice("plane", ["strain", "stress"]) if "plane" in case else None

    @override
    def modulus(self, table: TomlTable, dimension: int) -> Array:
        if "C" in table:
            return self.given_matrix(table, dimension)
        lame, shear = _lame_constants(table)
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


def _lame_constants(table: TomlTable) -> tuple[Any, Any]:
    """λ and μ of the 3D material, from a pair of constants."""
    pair = next(keys for keys in _KEY_SETS if any(key in table for key in keys))
    first = pair[0]
    second = pair[-1]
    a = table.number(first)
    b = table.number(second)
    if b == (0.5 if second == "nu" else 0):
        raise InputError(
            f"{table.name(second)} = {b:g} describes a fluid or an incompressible solid, which is "
            'out of scope. For sound in fluids alone, use physics = "acoustic"'
        )
    plain = not np.iscomplex([a, b]).any()
    if first == "E":
        if plain and not -1 < b < 0.5:
            raise InputError(f"{table.name('nu')} must lie between -1 and 0.5, got {b:g}")
        shear = (table.positive("E") if plain else a) / (2 + 2 * b)
        return 2 * shear * b / (1 - 2 * b), shear
    lame = a
    shear = table.positive(second) if plain else b
    unit = 1
    if first == "cp":
        a = table.positive("cp") if plain else a
        unit = table.number("rho")
        lame = a**2 - 2 * b**2
        shear = b**2
    if plain and 3 * lame + 2 * shear <= 0:
        least = "2/√3 times cs" if first == "cp" else "-2/3 times mu"
        raise InputError(
            f"{table.name(first)} must exceed {least} for the material to be positive definite, "
            f"got {a:g}"
        )
    return unit * lame, unit * shear
