"""Solids and inviscid fluids in one cell: a displacement u in those, and a pressure p in these.

With p = ωZψ for a fixed impedance Z, the unknown ψ is a length as u is, and the equations are

    (K + ωH − ω²M) x = 0,    x = (u, ψ).

K and M are those of the solid and of the fluid, side by side. H joins them on the wet surface: the
pressure pushes the solid, and the solid's normal motion moves the fluid. All three are Hermitian,
and K and M are not negative. So the frequencies of any subspace bound the true ones from above, and
no discretisation has a false band.
"""

from dataclasses import dataclass
from typing import Any, override

import numpy as np
import ufl
from scipy.linalg import block_diag

from ..arrays import Array
from .acoustic import ACOUSTIC, AcousticWaves
from .elastic import ELASTIC
from .physics import Physics


class FluidWaves(AcousticWaves):
    """The sound in a fluid of an elastic case. A cell that has one carries `CoupledWaves`."""

    name = "elastic"


FLUID = FluidWaves()


@dataclass(frozen=True)
class CoupledWaves(Physics):
    """The field has u first and ψ last. The modulus has the solid's block first, then the fluid's.

    Each material fills one block. A density is a UFL pair, of the solid's and the fluid's.

    Attributes:
        impedance: Z, which is typical of the fluids.
    """

    impedance: float

    name = "elastic"
    modulus_name = "C"
    moves_points = True
    has_fluid = True
    has_rigid_rotations = True
    needs_high_degree = True
    box_size = ELASTIC.box_size

    @override
    def strain_map(self, dimension: int) -> Array:
        solid = ELASTIC.strain_map(dimension)
        B = np.zeros((len(solid) + dimension, dimension + 1, dimension), dtype=int)
        B[: len(solid), :dimension] = solid
        B[len(solid) :, dimension] = np.eye(dimension)
        return B

    @override
    def work(self, G: Any, g: Any, h: Any) -> Any:
        # Block by block, so that the compiler spends nothing on the zeros between them.
        size = ELASTIC.modulus_size(g.ufl_shape[1])
        trial = self.strain(g)
        test = self.strain(h)
        return sum(
            ufl.inner(G[row, column] * trial[column], test[row])
            for block in (range(size), range(size, G.ufl_shape[0]))
            for row in block
            for column in block
        )

    @override
    def mass(self, u: Any, v: Any, rho: Any) -> Any:
        displacement, psi = _parts(u)
        force, source = _parts(v)
        return ufl.inner(rho[0] * displacement, force) + ufl.inner(rho[1] * psi, source)

    def coupling(self, u: Any, v: Any, normal: Any) -> Any:
        """The integrand of H on the wet surface. The normal points out of the solid."""
        displacement, psi = _parts(u)
        force, source = _parts(v)
        pushing = ufl.inner(psi * normal, force)
        moving = ufl.inner(ufl.dot(displacement, normal), source)
        return pushing + moving

    def coupling_rate(self, u: Any, v: Any, normal: Any, F: Any) -> Any:
        """The integrand of dH, if points move with the velocity gradient F."""
        return self.coupling(u, v, ufl.tr(F) * normal - F.T * normal)

    @override
    def field_rotation(self, rotation: Array) -> Array:
        return np.asarray(block_diag(rotation, 1.0))

    @override
    def take_in(self, own: Physics, G: Array, rho: Any, dimension: int) -> tuple[Array, Any]:
        whole = np.zeros(G.shape[:-2] + (self.modulus_size(dimension),) * 2, dtype=G.dtype)
        if own != FLUID:
            whole[..., :-dimension, :-dimension] = G
            return whole, rho
        whole[..., -dimension:, -dimension:] = self.impedance**2 * G
        return whole, self.impedance**2 * rho

    @override
    def typical_modulus(self, G: Any) -> Any:
        dimension = 2 if G.ufl_shape[0] == self.modulus_size(2) else 3
        shear = ELASTIC.modulus_size(dimension) - 1
        return G[shear, shear] + G[shear + 1, shear + 1]

    @override
    def material_label(self, modulus: float, density: float, is_fluid: bool = False) -> str:
        if not is_fluid:
            return ELASTIC.material_label(modulus, density)
        scale = self.impedance**2
        return f"fluid, {ACOUSTIC.material_label(modulus / scale, density / scale)}"

    @override
    def bending_count(self, dimension: int, periods: int) -> int:
        return ELASTIC.bending_count(dimension, periods)

    @override
    def effective_modulus(self, mu: Array) -> Array | None:
        return ELASTIC.effective_modulus(mu)

    @override
    def named_constants(self, mu0: Array, rho0: float) -> dict[str, Any]:
        return ACOUSTIC.named_constants(mu0, rho0)

    @override
    def unlocked_degree(self, dimension: int, spread: float) -> int:
        return ELASTIC.unlocked_degree(dimension, spread)


def _parts(field: Any) -> tuple[Any, Any]:
    """The displacement and ψ of a UFL field."""
    *displacement, psi = field
    return ufl.as_vector(displacement), psi
