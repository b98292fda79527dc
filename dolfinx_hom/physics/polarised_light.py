"""Light that travels in the plane of a 2D crystal, in one of its two polarisations.

Maxwell's equations are then scalar, with c = 1. For TM, curl μ⁻¹ curl E = ω²εE with E along z is

    −ω² ε_zz E_z − ∇·(G∇E_z) = 0,    G = μᵀ / det μ,

where μ is the 2 × 2 block in the plane. TE is the same for H_z, with ε and μ exchanged.
"""

from typing import Any, ClassVar, override

import numpy as np
from scipy.linalg import block_diag

from ..arrays import Array
from .scalar import ScalarWaves


class PolarisedLight(ScalarWaves):
    """Scalar waves whose G and ρ come from ε and μ.

    Attributes:
        polarisation: The word for it in a case file.
        along_z: The constant that acts on the field along z, and gives ρ.
        in_plane: The other one, which gives G.
    """

    name = "electromagnetic"
    polarisation: ClassVar[str]
    along_z: ClassVar[str]
    in_plane: ClassVar[str]

    @override
    def case_keys(self) -> dict[str, Any]:
        return super().case_keys() | {"polarisation": self.polarisation}

    @override
    def case_constants(self, G: Array, rho: float) -> dict[str, Any]:
        in_plane = block_diag(turned_inverse(G), 1) if G.ndim else 1 / G
        return {self.along_z: rho, self.in_plane: in_plane}

    @override
    def material_label(self, modulus: float, density: float, is_fluid: bool = False) -> str:
        return dielectric_label(**{self.along_z: density, self.in_plane: 1 / modulus})


class TransverseMagnetic(PolarisedLight):
    """TM: the electric field lies along z."""

    polarisation = "TM"
    along_z = "epsilon"
    in_plane = "mu"
    modulus_name = "1/mu"
    field_symbol = "E_z"
    inertia_name = "permittivity"

    @override
    def with_loss(self, G: Any, rho: Any, loss: Any) -> tuple[Any, Any]:
        return G, rho * (1 + 1j * loss)


class TransverseElectric(PolarisedLight):
    """TE: the magnetic field lies along z."""

    polarisation = "TE"
    along_z = "mu"
    in_plane = "epsilon"
    modulus_name = "1/epsilon"
    field_symbol = "H_z"
    inertia_name = "permeability"

    @override
    def with_loss(self, G: Any, rho: Any, loss: Any) -> tuple[Any, Any]:
        return G / (1 + 1j * loss), rho


def dielectric_label(epsilon: float, mu: float) -> str:
    """The words for a material in a figure's legend."""
    label = f"ε = {epsilon:.4g}"
    return label if np.isclose(mu, 1) else f"{label}, μ = {mu:.4g}"


def turned_inverse(matrices: Array) -> Array:
    """The inverse of matrices (..., 2, 2), turned by a right angle as the curl turns a gradient."""
    (xx, xy), (yx, yy) = np.moveaxis(matrices, (-2, -1), (0, 1))
    determinants = np.asarray(xx * yy - xy * yx)
    return np.asarray(matrices.swapaxes(-1, -2) / determinants[..., None, None])


TM = TransverseMagnetic()
TE = TransverseElectric()
