"""Materials that are complex or negative, or depend on the frequency."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Array, adjoint
from ...errors import InputError, warn
from ...notation import spoken
from .parameters import uses_frequency
from .toml_table import TomlTable


@dataclass(frozen=True, eq=False)
class TableLaw:
    """The moduli and densities that a table gives at each frequency.

    Attributes:
        table: The table.
        read: Gives them from the table, once that knows omega.
        reason: Which key makes the material more than lossless and fixed, in words.
        dispersive: Whether that is by its dependence on omega.
    """

    table: TomlTable
    read: Callable[[TomlTable], tuple[Array, Any]]
    reason: str
    dispersive: bool

    @classmethod
    def of(
        cls,
        table: TomlTable,
        moduli: tuple[str, ...],
        density: str,
        read: Callable[[TomlTable], Any],
    ) -> "TableLaw | None":
        """The law of a table with such keys, or None if it is lossless and fixed."""
        found = why_not_fixed(table, moduli, density)
        return found and cls(table, read, *found)

    def __call__(self, omega: complex) -> tuple[Array, Any]:
        """The two at a frequency."""
        try:
            G, rho = self.read(self.table.at_frequency(omega if omega.imag else omega.real))
        except InputError as error:
            raise InputError(
                f"{error} (at {spoken().equation(omega.real)})" if self.dispersive else error
            ) from None
        matrix = np.diag(G) if G.ndim == 1 else G
        sizes = np.linalg.svd(matrix, compute_uv=False)
        if sizes[-1] <= 1e-14 * sizes[0]:
            raise InputError(
                f"the modulus of {self.table.place} vanishes at {spoken().equation(omega.real)}"
            )
        gain = np.linalg.eigvalsh((matrix - adjoint(matrix)) / 2j)[-1] > 1e-12 * sizes[0]
        if not omega.imag and (gain or (np.imag(rho) < -1e-12 * np.abs(rho)).any()):
            warn(
                f"{self.table.place} has gain: with the time factor exp(−iωt), loss makes the "
                "imaginary part of a modulus negative, and that of a density positive"
            )
        return G, rho


def why_not_fixed(
    table: TomlTable, moduli: tuple[str, ...], density: str
) -> tuple[str, bool] | None:
    """Unless some keys are lossless and fixed: why not, and whether they depend on omega."""
    keys = [key for key in (*moduli, density) if key in table]
    for key in keys:
        if uses_frequency(table[key], table.name(key)):
            return f"{table.name(key)} depends on omega", True
    for key in keys:
        values = table.complex_array(key)
        square = values.ndim == 2 and len(values) == len(values.T)
        gyrotropic = square and abs(values - adjoint(values)).max() <= 1e-12 * abs(values).max()
        if np.iscomplexobj(values) and not gyrotropic:
            return f"{table.name(key)} is complex", False
        if key == density and not square and (values.real < 0).any():
            return f"{table.name(key)} is negative", False
    return None
