"""The materials of electromagnetic waves: epsilon and mu, each a number or a 3 × 3 matrix."""

from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, override

import numpy as np

from ....arrays import Array, hermitian
from ....errors import InputError
from ....geometry.materials import Material, modulus_matrix
from ....physics.maxwell import MaxwellWaves, side_by_side
from ....physics.physics import Physics
from ....physics.polarised_light import TE, TM, PolarisedLight, turned_inverse
from ..material_laws import TableLaw, why_not_fixed
from ..toml_table import TomlTable
from .material_keys import MaterialKeys, as_matrices

_CHOICES = "epsilon, and mu unless that is 1"
# A smaller entry, as a share of a matrix's largest, is rounding.
_NEGLIGIBLE = 1e-12


class LightKeys(MaterialKeys):
    """A dielectric or magnetic material, for light with all three components."""

    physics: ClassVar[Physics] = MaxwellWaves()
    moduli = ("epsilon", "mu")
    top_keys = ("polarisation", "kz")
    walls = (("pec", True), ("pmc", False))

    def __init__(self, case: TomlTable) -> None:
        super().__init__(case)
        kz = case.number("kz") if "kz" in case else 0.0
        if isinstance(kz, complex):
            raise InputError(f"kz must be real, got {case['kz']!r}")
        self._kz = float(kz)

    @classmethod
    @override
    def of(cls, case: TomlTable) -> MaterialKeys:
        background = case.get("background", {})
        if isinstance(background, dict) and "across" in TomlTable(background, "", case.parameters):
            raise InputError(
                "background.across puts a body between free walls, but light goes on into the "
                "vacuum. Use a [ribbon] with conducting walls, or a [supercell]"
            )
        if "polarisation" not in case:
            return cls(case)
        if "kz" in case and case.number("kz"):
            raise InputError("kz mixes TM with TE, so with a polarisation it must be 0")
        is_te = case.choice("polarisation", ["tm", "te"]) == "te"
        return _TransverseElectricKeys(case) if is_te else _PolarisedKeys(case)

    @override
    def check(self, table: TomlTable, dimension: int, foreign: dict[str, str]) -> None:
        self._check_dimension(dimension)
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
    def read_material(self, table: TomlTable, name: str, dimension: int) -> Material:
        if not self.physics.has_edge_elements:
            return super().read_material(table, name, dimension)
        if law := self.law(table, dimension):
            raise InputError(
                f"{law.reason}, and without a polarisation materials must be lossless and fixed. "
                'Give a weak loss as `loss`, and a good metal as boundary = "pec"'
            )
        material = super().read_material(table, name, dimension)
        return replace(material, physics=MaxwellWaves(self._kz))

    @override
    def modulus(self, table: TomlTable, dimension: int) -> Array:
        epsilon, mu = (self._tensor(table, key) for key in self.moduli)
        return side_by_side(hermitian(np.linalg.inv(mu)), epsilon)

    @override
    def inertia(self, table: TomlTable) -> Any:
        return np.trace(self._tensor(table, "epsilon")).real / 3

    @override
    def constants_at(self, values: dict[str, Array], dimension: int) -> tuple[Array, Array]:
        epsilon, mu = self._tensors_at(values).values()
        # A formula need make no sense outside its own region, where it is never used.
        is_regular = np.abs(np.linalg.det(np.nan_to_num(mu)))[:, None, None] > 0
        inverse = np.where(is_regular, np.linalg.inv(np.where(is_regular, mu, np.eye(3))), np.nan)
        return side_by_side(inverse, epsilon), np.trace(epsilon, axis1=1, axis2=2) / 3

    def _check_dimension(self, dimension: int) -> None:
        if dimension == 1:
            raise InputError('light in 1D needs polarisation = "TM" or "TE" at the top of the case')
        if dimension == 3 and self._kz:
            raise InputError("kz is for a cell in 2D. In 3D it is part of the wavevector")

    def _tensors_at(self, values: dict[str, Array]) -> dict[str, Array]:
        """ε and μ as matrices, from the values of a table's keys at some points."""
        ones = np.ones(len(values["epsilon"]))
        return {key: as_matrices(values.get(key, ones), 3) for key in self.moduli}

    def _tensor(self, table: TomlTable, key: str) -> Array:
        """ε or μ as a matrix. If the material is lossless and fixed, it is checked."""
        if key not in table:
            return np.eye(3)
        value = table.complex_array(key)
        name = table.name(key)
        if value.shape not in ((), (3, 3)):
            raise InputError(f"{name} must be a number or a 3 × 3 matrix")
        if why_not_fixed(table, (), key) is None:
            value = modulus_matrix(table.numbers(key), 3, name)
        return value if value.ndim else value * np.eye(3)


class _PolarisedKeys(LightKeys):
    """The same material, as one polarisation sees it."""

    physics: ClassVar[PolarisedLight] = TM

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
        tensors = self._tensors_at(values)
        for key, tensor in tensors.items():
            _require_unmixed(tensor, key)
        G = turned_inverse(tensors[self.physics.in_plane][:, :2, :2])
        return G[:, :dimension, :dimension], tensors[self.physics.along_z][:, 2, 2]

    @override
    def _check_dimension(self, dimension: int) -> None:
        if dimension == 3:
            raise InputError(
                "TM and TE are waves of a cell in 1D or 2D, and this one is 3D: leave out "
                "polarisation"
            )

    @override
    def _tensor(self, table: TomlTable, key: str) -> Array:
        tensor = super()._tensor(table, key)
        _require_unmixed(tensor, table.name(key))
        return tensor


class _TransverseElectricKeys(_PolarisedKeys):
    physics = TE
    walls = (("pec", False), ("pmc", True))


def _require_unmixed(tensors: Array, name: str) -> None:
    """Refuse matrices (..., 3, 3) that turn a field along z into the plane."""
    sizes = np.nan_to_num(np.abs(tensors))
    mixing = np.maximum(sizes[..., :2, 2], sizes[..., 2, :2]).max(axis=-1)
    if (mixing > _NEGLIGIBLE * sizes.max(axis=(-1, -2))).any():
        raise InputError(
            f"{name} mixes TM with TE: its entries xz and yz must be 0, or leave out polarisation"
        )
