"""The materials of a case file, for scalar waves and for elastic solids."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...geometry.materials import VOIGT, Filling, Material, Void, modulus_matrix
from .toml_table import TomlTable

_ELASTIC_SETS = (("E", "nu"), ("lambda", "mu"), ("cp", "cs"), ("C",))
_ELASTIC_KEYS = tuple(key for keys in _ELASTIC_SETS for key in keys)
_CHOICES = "E and nu, lambda and mu, cp and cs, or C"
FILLING_KEYS = ("G", *_ELASTIC_KEYS, "rho", "boundary")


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
        """That which a case names."""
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
        G = (
            self._voigt_matrix(table, dimension)
            if self.elastic
            else self._modulus(table, dimension)
        )
        return Material(
            name, G, table.positive("rho"), self.elastic, table.arithmetic(*FILLING_KEYS)
        )

    @staticmethod
    def _modulus(table: TomlTable, dimension: int) -> Array:
        if foreign := [key for key in _ELASTIC_KEYS if key in table]:
            raise InputError(
                f'{table.name(foreign[0])} is an elastic constant: add physics = "elastic" at the '
                "top of the case, or give G"
            )
        return modulus_matrix(table.numbers("G"), dimension, table.name("G"))

    def _voigt_matrix(self, table: TomlTable, dimension: int) -> Array:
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
        size = len(VOIGT[dimension])
        if "C" in table:
            return modulus_matrix(table.numbers("C"), size, table.name("C"), number=False)
        lame, shear = _lame_constants(table, *given[0])
        if self.plane == "stress":
            lame = 2 * lame * shear / (lame + 2 * shear)
        normal = np.arange(size) < dimension
        return np.asarray(lame * np.outer(normal, normal) + shear * np.diag(1.0 + normal))


def _lame_constants(table: TomlTable, first: str, second: str) -> tuple[float, float]:
    """λ and μ of the 3D material, from a pair of constants."""
    a, b = table.number(first), table.number(second)
    if b == (0.5 if second == "nu" else 0):
        raise InputError(
            f"{table.name(second)} = {b:g} describes a fluid or an incompressible solid, which is "
            "out of scope. For sound in fluids alone, use scalar waves"
        )
    if first == "E":
        if not -1 < b < 0.5:
            raise InputError(f"{table.name('nu')} must lie between -1 and 0.5, got {b:g}")
        shear = table.positive("E") / (2 + 2 * b)
        return 2 * shear * b / (1 - 2 * b), shear
    lame, shear = a, table.positive(second)
    if first == "cp":
        shear = table.positive("rho") * b**2
        lame = table.positive("rho") * table.positive("cp") ** 2 - 2 * shear
    if 3 * lame + 2 * shear <= 0:
        least = "2/√3 times cs" if first == "cp" else "-2/3 times mu"
        raise InputError(
            f"{table.name(first)} must exceed {least} for the material to be positive definite, "
            f"got {a:g}"
        )
    return lame, shear
