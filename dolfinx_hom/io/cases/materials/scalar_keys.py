"""The materials of scalar waves: G and rho."""

from typing import override

from ....arrays import Array
from ....errors import InputError
from ....physics.scalar import SCALAR
from ..toml_table import TomlTable
from .material_keys import MaterialKeys


class ScalarKeys(MaterialKeys):
    """A modulus G, which is a number or a matrix."""

    physics = SCALAR
    moduli = ("G",)

    @override
    def modulus(self, table: TomlTable, dimension: int) -> Array:
        return self.given_matrix(table, dimension)

    @override
    def check(self, table: TomlTable, dimension: int, foreign: dict[str, str]) -> None:
        # This is the default physics, so the user has most likely forgotten to name another.
        for key, owner in foreign.items():
            article = "an" if owner[0] in "aeiou" else "a"
            raise InputError(
                f'{table.name(key)} is {article} {owner} constant: add physics = "{owner}" at '
                "the top of the case, or give G"
            )
