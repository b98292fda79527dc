"""What the keys of every physics have in common: a density, a loss, and voids."""

from abc import ABC, abstractmethod
from functools import partial
from typing import Any, ClassVar

import numpy as np

from ....arrays import Array, positive_number
from ....errors import InputError, require_choice
from ....geometry.materials import Material, modulus_matrix
from ....physics.physics import Physics
from ..material_laws import TableLaw
from ..parameters import uses_frequency
from ..toml_table import TomlTable


class MaterialKeys(ABC):
    """Reads the materials of one physics. A subclass names its keys, and gives the modulus.

    Args:
        case: The whole case, for the keys at its top.

    Attributes:
        physics: The kind of wave.
        moduli: The keys of a material, beside `rho` and `loss`.
        top_keys: The further keys that the top of the case may have.
        walls: The words for a void's `boundary`, each with whether the field vanishes there.
            The first is a ribbon's default.
    """

    physics: ClassVar[Physics]
    moduli: ClassVar[tuple[str, ...]]
    top_keys: ClassVar[tuple[str, ...]] = ()
    walls: ClassVar[tuple[tuple[str, bool], ...]] = (("neumann", False), ("dirichlet", True))

    def __init__(self, case: TomlTable) -> None:
        self.top = {key: case[key] for key in self.top_keys if key in case}

    @classmethod
    def of(cls, case: TomlTable) -> "MaterialKeys":
        """The reader of a case, which is another if the keys at its top choose a variant."""
        return cls(case)

    def reader_of(self, table: TomlTable) -> "MaterialKeys":
        """The reader of one material, which is another if that has a physics of its own."""
        return self

    @abstractmethod
    def modulus(self, table: TomlTable, dimension: int) -> Array:
        """A material's modulus as a matrix. It may be complex, or depend on `omega`."""

    def inertia(self, table: TomlTable) -> Any:
        """A material's ρ in the equation. It may be complex, or depend on `omega`."""
        return table.number("rho")

    @abstractmethod
    def check(self, table: TomlTable, dimension: int, foreign: dict[str, str]) -> None:
        """Refuse a material whose keys do not go together.

        `foreign` has those of its keys that belong to another physics, each with that one's name.
        """

    def read_material(self, table: TomlTable, name: str, dimension: int) -> Material:
        """The material of a table whose keys were checked."""
        physics = self.physics
        keys = (*self.moduli, "rho", "loss")
        loss = table.loss()
        law = self.law(table, dimension)
        if law is None:
            G, rho = self.constants(table, dimension)
            G = modulus_matrix(G, len(G), table.name(physics.modulus_name))
            rho = positive_number(rho, table.name("rho"))
            return Material(name, G, rho, physics, table.arithmetic(*keys), loss)
        # The stand-in's constants are chosen once the frequency is known.
        written = repr([table.get(key, None) for key in keys])
        stand_in = np.eye(physics.modulus_size(dimension))
        material = Material(name, stand_in, 1.0, physics, written, loss, law)
        return material if law.dispersive else material.tuned(np.ones(1))

    def law(self, table: TomlTable, dimension: int) -> TableLaw | None:
        """A material's constants at each frequency, unless they are lossless and fixed."""
        return TableLaw.of(table, self.moduli, "rho", partial(self.constants, dimension=dimension))

    def constants(self, table: TomlTable, dimension: int) -> tuple[Array, Any]:
        """A material's modulus and density."""
        return self.modulus(table, dimension), self.inertia(table)

    def constants_at(self, values: dict[str, Array], dimension: int) -> tuple[Array, Array]:
        """The modulus (n, s, s) and the density, from the values of a table's keys at n points."""
        if (key := self.physics.modulus_name) not in values:
            raise InputError(f"only {key} and rho can vary with the position")
        return as_matrices(values[key], self.physics.modulus_size(dimension)), values["rho"]

    def is_clamped(self, word: Any, name: str) -> bool:
        """Whether the field vanishes on the wall that a user's word stands for."""
        word = str(word).strip().lower()
        require_choice(name, word, dict(self.walls))
        return dict(self.walls)[word]

    def given_matrix(self, table: TomlTable, dimension: int) -> Array:
        """The modulus under the key of its own symbol. If it is real and fixed, it is checked."""
        key = self.physics.modulus_name
        size = self.physics.modulus_size(dimension)
        takes_number = self.physics.takes_number
        G = table.complex_array(key)
        if np.isrealobj(G) and not uses_frequency(table[key], key):
            return modulus_matrix(table.numbers(key), size, table.name(key), takes_number)
        if takes_number and not G.ndim:
            return np.asarray(G * np.eye(size))
        if G.shape != (size, size):
            or_number = "a number or " if takes_number else ""
            raise InputError(f"{table.name(key)} must be {or_number}a {size} × {size} matrix")
        return G


def as_matrices(values: Array, size: int) -> Array:
    """Numbers (n,) as multiples of the identity. Matrices (n, size, size) stay as they are."""
    return values[:, None, None] * np.eye(size) if values.ndim == 1 else values
