"""The materials of a case file, for scalar waves and for elastic solids."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...geometry.materials import VOIGT, Filling, Material, Void, modulus_matrix
from .material_laws import TableLaw
from .parameters import uses_frequency
from .toml_table import TomlTable

_ELASTIC_SETS = (("E", "nu"), ("lambda", "mu"), ("cp", "cs"), ("C",))
_ELASTIC_KEYS = tuple(key for keys in _ELASTIC_SETS for key in keys)
_CHOICES = "E and nu, lambda and mu, cp and cs, or C"
FILLING_KEYS = ("G", *_ELASTIC_KEYS, "rho", "loss", "boundary")


@dataclass(frozen=True)
class Physics:
    """The equation that a case's materials belong to.

    Attributes:
        elastic: Whether it is elasticity.
        plane: For that in 2D, "strain" or "stress", if the case says.
    """

    elastic: bool = False
    plane: str | None = None

    @classmethod
    def of(cls, case: TomlTable) -> "Physics":
        """The physics that a case names."""
        elastic = "physics" in case and case.choice("physics", ["scalar", "elastic"]) == "elastic"
        if "plane" in case and not elastic:
            raise InputError('plane applies to physics = "elastic"')
        return cls(elastic, case.choice("plane", ["strain", "stress"]) if "plane" in case else None)

    def read_filling(self, table: TomlTable, name: str, dimension: int) -> Filling:
        """A material, or a void if the table has a `boundary`."""
        if "boundary" in table:
            if any(key in table for key in FILLING_KEYS[:-1]):
                raise InputError(
                    f"{table.place} has a boundary, so it is a void and takes no G or rho, nor any "
                    "other constant"
                )
            return Void(clamped=table.choice("boundary", ["neumann", "dirichlet"]) == "dirichlet")
        self._check_keys(table, dimension)
        read = partial(self._constants, dimension=dimension)
        loss = table.loss()
        if (law := TableLaw.of(table, ("G", *_ELASTIC_KEYS), "rho", read)) is None:
            G = self._constants(table, dimension)[0]
            G = modulus_matrix(G, len(G), table.name("C" if self.elastic else "G"))
            arithmetic = table.arithmetic(*FILLING_KEYS)
            return Material(name, G, table.positive("rho"), self.elastic, arithmetic, loss)
        size = len(VOIGT[dimension]) if self.elastic else dimension
        written = repr([table.get(key, None) for key in FILLING_KEYS])
        material = Material(name, np.eye(size), 1.0, self.elastic, written, loss, law)
        return material if law.dispersive else material.tuned(np.ones(1))

    def _constants(self, table: TomlTable, dimension: int) -> tuple[Array, Any]:
        """The matrix G, or C, and ρ. Those that are real and fixed are checked."""
        key, size = ("C", len(VOIGT[dimension])) if self.elastic else ("G", dimension)
        if key not in table and self.elastic:
            lame, shear = _lame_constants(table)
            if self.plane == "stress":
                lame = 2 * lame * shear / (lame + 2 * shear)
            normal = np.arange(size) < dimension
            return lame * np.outer(normal, normal) + shear * np.diag(1.0 + normal), table.number(
                "rho"
            )
        G = table.complex_array(key)
        number = not self.elastic
        if np.isrealobj(G) and not uses_frequency(table[key], key):
            G = modulus_matrix(table.numbers(key), size, table.name(key), number)
        elif G.shape not in [(size, size), ()][: 1 + number]:
            raise InputError(
                f"{table.name(key)} must be {'a number or ' * number}a {size} × {size} matrix"
            )
        return G if G.ndim else G * np.eye(size), table.number("rho")

    def _check_keys(self, table: TomlTable, dimension: int) -> None:
        if not self.elastic:
            if foreign := [key for key in _ELASTIC_KEYS if key in table]:
                raise InputError(
                    f'{table.name(foreign[0])} is an elastic constant: add physics = "elastic" at '
                    "the top of the case, or give G"
                )
            return
        if dimension == 1:
            raise InputError(
                'physics = "elastic" needs two or three dimensions. A rod is scalar, with G = E, '
                "and a strip needs background.across"
            )
        if self.plane and dimension == 3:
            raise InputError("plane applies to two dimensions, and this cell has three")
        if "G" in table:
            raise InputError(f"{table.name('G')} is for scalar waves. A solid takes {_CHOICES}")
        given = [keys for keys in _ELASTIC_SETS if any(key in table for key in keys)]
        if len(given) != 1:
            found = " and ".join(table.name(next(k for k in keys if k in table)) for keys in given)
            raise InputError(f"{table.place} takes one of {_CHOICES}, and has {found or 'none'}")


def _lame_constants(table: TomlTable) -> tuple[Any, Any]:
    """λ and μ of the 3D material, from a pair of constants."""
    pair = next(keys for keys in _ELASTIC_SETS if any(key in table for key in keys))
    first = pair[0]
    second = pair[-1]
    a = table.number(first)
    b = table.number(second)
    if b == (0.5 if second == "nu" else 0):
        raise InputError(
            f"{table.name(second)} = {b:g} describes a fluid or an incompressible solid, which is "
            "out of scope. For sound in fluids alone, use scalar waves"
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
