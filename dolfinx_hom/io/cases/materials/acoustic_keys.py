"""The materials of sound: a true density, and a speed or a bulk modulus."""

from typing import Any, override

import numpy as np

from ....arrays import Array
from ....errors import InputError
from ....geometry.materials import modulus_matrix
from ....physics.acoustic import ACOUSTIC
from ....physics.coupled import FLUID
from ..parameters import uses_frequency
from ..toml_table import TomlTable
from .material_keys import MaterialKeys, as_matrices

_CHOICES = "rho, and either c or bulk"


class AcousticKeys(MaterialKeys):
    """A fluid. Its density may be a matrix, as that of a metafluid is."""

    physics = ACOUSTIC
    moduli = ("c", "bulk")
    walls = (("rigid", False), ("soft", True), *MaterialKeys.walls)

    @override
    def modulus(self, table: TomlTable, dimension: int) -> Array:
        density = table.complex_array("rho")
        name = table.name("rho")
        if density.shape not in ((), (dimension, dimension)):
            raise InputError(f"{name} must be a number or a {dimension} × {dimension} matrix")
        if _is_plain(table, "rho"):
            density = modulus_matrix(table.numbers("rho"), dimension, name)
        elif not density.ndim:
            density = density * np.eye(dimension)
        if not np.linalg.det(density / (np.abs(density).max() or 1)):
            raise InputError(f"{name} must not vanish")
        return np.linalg.inv(density)

    @override
    def inertia(self, table: TomlTable) -> Any:
        key = "c" if "c" in table else "bulk"
        value = table.positive(key) if _is_plain(table, key) else table.number(key)
        bulk = table.number("rho") * value**2 if key == "c" else value
        if not bulk:
            raise InputError(f"{table.name(key)} must not vanish")
        return 1 / bulk

    @override
    def constants_at(self, values: dict[str, Array], dimension: int) -> tuple[Array, Array]:
        density = values["rho"]
        bulk = density * values["c"] ** 2 if "c" in values else values["bulk"]
        G = 1 / density if density.ndim == 1 else np.linalg.inv(density)
        return as_matrices(G, dimension), 1 / bulk

    @override
    def check(self, table: TomlTable, dimension: int, foreign: dict[str, str]) -> None:
        for key, owner in foreign.items():
            raise InputError(f"{table.name(key)} is for {owner} waves. A fluid takes {_CHOICES}")
        if ("c" in table) == ("bulk" in table):
            found = "both" if "c" in table else "neither"
            raise InputError(f"{table.place} takes {_CHOICES}, and has {found}")
        if "c" in table and isinstance(table["rho"], list | tuple | np.ndarray):
            raise InputError(f"{table.name('rho')} is a matrix, so give bulk in place of c")


class FluidKeys(AcousticKeys):
    """A fluid among the solids of an elastic case."""

    physics = FLUID


def _is_plain(table: TomlTable, key: str) -> bool:
    """Whether a value is real, and does not depend on the frequency."""
    return np.isrealobj(table.complex_array(key)) and not uses_frequency(table[key], key)
