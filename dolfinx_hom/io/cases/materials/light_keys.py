"""The materials of electromagnetic waves: epsilon and mu, each a number or a 3 × 3 matrix."""

from functools import partial
from typing import Any, ClassVar, override

import numpy as np

from ....arrays import Array
from ....errors import InputError
from ....geometry.materials import modulus_matrix
from ....physics.polarised_light import TE, TM, PolarisedLight, turned_inverse
from ..material_laws import TableLaw
from ..toml_table import TomlTable
from .material_keys import MaterialKeys, as_matrices

_CHOICES = "epsilon, and mu unless that is 1"
# A smaller entry, as a share of a matrix's largest, is rounding.
_NEGLIGIBLE = 1e-12


class LightKeys(MaterialKeys):
    """A dielectric or magnetic material, as one polarisation sees it."""

    physics: ClassVar[PolarisedLight] = TM
    moduli = ("epsilon", "mu")
    top_keys = ("polarisation", "kz")
    walls = (("pec", True), ("pmc", False))

    @classmethod
    @override
    def of(cls, case: TomlTable) -> MaterialKeys:
        if "polarisation" not in case:
            raise InputError(
                'electromagnetic waves need polarisation = "TM" or "TE" at the top of the case. '
                "Waves that mix the two are not solved, as in 3D or with kz"
            )
        if "kz" in case and case.number("kz"):
            raise InputError("kz mixes TM with TE, so with a polarisation it must be 0")
        background = case.get("background", {})
        if isinstance(background, dict) and "across" in TomlTable(background, "", case.parameters):
            raise InputError(
                "background.across puts a body between free walls, but light goes on into the "
                "vacuum. Use a [ribbon] with conducting walls, or a [supercell]"
            )
        is_te = case.choice("polarisation", ["tm", "te"]) == "te"
        return _TransverseElectricKeys(case) if is_te else cls(case)

    @override
    def check(self, table: TomlTable, dimension: int, foreign: dict[str, str]) -> None:
        if dimension == 3:
            raise InputError("TM and TE are waves of a cell in 1D or 2D, and this one is 3D")
        for key in (*foreign, "rho"):
            if key in table:
                raise InputError(f"{table.name(key)} is not for light. A material takes {_CHOICES}")
        if "epsilon" not in table:
            raise InputError(f"{table.name('epsilon')} is missing. A material takes {_CHOICES}")

    @override
    def law(self, table: TomlTable, dimension: int) -> TableLaw | None:
        # Either constant may be negative, as a metal's ε is.
        read = partial(self.constants, dimension=dimension)
        laws = (TableLaw.of(table, self.moduli, key, read) for key in self.moduli)
        return next(filter(None, laws), None)

    @override
    def modulus(self, table: TomlTable, dimension: int) -> Array:
        in_plane = self._tensor(table, self.physics.in_plane)[:2, :2]
        if not np.linalg.det(in_plane):
            raise InputError(f"{table.name(self.physics.in_plane)} must not vanish")
        return turned_inverse(in_plane)[:dimension, :dimension]

    @override
    def inertia(self, table: TomlTable) -> Any:
        return np.real_if_close(self._tensor(table, self.physics.along_z)[2, 2]).item()

    @override
    def constants_at(self, values: dict[str, Array], dimension: int) -> tuple[Array, Array]:
        ones = np.ones(len(values["epsilon"]))
        tensors = {key: as_matrices(values.get(key, ones), 3) for key in self.moduli}
        for key, tensor in tensors.items():
            _require_unmixed(tensor, key)
        G = turned_inverse(tensors[self.physics.in_plane][:, :2, :2])
        return G[:, :dimension, :dimension], tensors[self.physics.along_z][:, 2, 2]

    def _tensor(self, table: TomlTable, key: str) -> Array:
        """ε or μ as a matrix. If the material is lossless and fixed, it is checked."""
        if key not in table:
            return np.eye(3)
        value = table.complex_array(key)
        name = table.name(key)
        if value.shape not in ((), (3, 3)):
            raise InputError(f"{name} must be a number or a 3 × 3 matrix")
        if TableLaw.of(table, (), key, partial(self._tensor, key=key)) is None:
            value = modulus_matrix(table.numbers(key), 3, name)
        tensor = value if value.ndim else value * np.eye(3)
        _require_unmixed(tensor, name)
        return tensor


class _TransverseElectricKeys(LightKeys):
    physics = TE
    walls = (("pec", False), ("pmc", True))


def _require_unmixed(tensors: Array, name: str) -> None:
    """Refuse matrices (..., 3, 3) that turn a field along z into the plane."""
    sizes = np.nan_to_num(np.abs(tensors))
    mixing = np.maximum(sizes[..., :2, 2], sizes[..., 2, :2]).max(axis=-1)
    if (mixing > _NEGLIGIBLE * sizes.max(axis=(-1, -2))).any():
        raise InputError(f"{name} mixes TM with TE: its entries xz and yz must be 0")
