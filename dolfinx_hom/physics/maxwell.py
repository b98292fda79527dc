"""Maxwell's equations, curl μ⁻¹ curl E = ω²εE with c = 1, on Nédélec's edge elements.

Every form pairs the six values (curl E, E) of two fields, so it is a 6 × 6 matrix at each point.
A material's modulus is one too, with μ⁻¹ and ε on its diagonal. Its ρ is the mean of ε, and serves
only to size the mesh and to name the material in figures.

In 2D the field has three components, and varies along z as exp(i·kz·z).
"""

from dataclasses import dataclass
from typing import Any, override

import basix
import basix.ufl
import numpy as np
from scipy.linalg import block_diag

from ..arrays import Array
from .physics import Physics, lagrange_element
from .polarised_light import dielectric_label

# The rows of the curl, and those of the field itself.
CURL = slice(0, 3)
FIELD = slice(3, 6)
# The matrices of the cross products with the three axes.
CROSS = np.cross(np.eye(3)[:, None], np.eye(3)).swapaxes(1, 2)


@dataclass(frozen=True)
class MaxwellWaves(Physics):
    """Light with all three components.

    Attributes:
        kz: In 2D, the wavenumber along z.
        solves_for_H: Whether the unknown is H. Its equation has ε and μ exchanged.
    """

    kz: float = 0.0
    solves_for_H: bool = False

    name = "electromagnetic"
    modulus_name = "epsilon and mu"
    field_symbol = "E"
    inertia_name = "permittivity"
    has_edge_elements = True
    needs_high_degree = True
    box_size = 1.4

    # The field and its curl.

    @override
    def strain_map(self, dimension: int) -> Array:
        return np.asarray(CROSS[:dimension].transpose(1, 2, 0))

    @override
    def element(self, cell: basix.CellType, degree: int, dimension: int) -> Any:
        edges = basix.ufl.element("N1curl", cell, degree, basix.LagrangeVariant.legendre)
        if dimension == 3:
            return edges
        # The component along z is tangential to every interface, and so is continuous.
        return basix.ufl.mixed_element([edges, lagrange_element(cell, degree, ())])

    @override
    def field_rotation(self, rotation: Array) -> Array:
        # H is an axial vector. With its sign, a mode has one parity whichever field is solved for.
        handedness = np.linalg.det(rotation) if self.solves_for_H else 1
        return np.asarray(handedness * in_space(rotation, along_z=1))

    # Its forms, from moduli (..., 6, 6) as `for_unknown` gives them.

    def for_unknown(self, G: Array) -> Array:
        """Moduli as the unknown's equation takes them: that of H has ε⁻¹ and μ."""
        return _exchanged(np.linalg.inv(G)) if self.solves_for_H else G

    def rate_for_unknown(self, G: Array, dG: Array) -> Array:
        """The rate of `for_unknown`, if the moduli G change by dG."""
        if not self.solves_for_H:
            return dG
        inverse = np.linalg.inv(G)
        return _exchanged(-inverse @ dG @ inverse)

    def transport_block(self, G: Array, e: Array) -> Array:
        """The 6 × 6 matrix of e·T = (μ⁻¹ curl u, e × v) − (μ⁻¹ e × u, curl v)."""
        cross = np.tensordot(e, CROSS[: len(e)], 1)
        block = np.zeros_like(G)
        block[..., FIELD, CURL] = cross.T @ G[..., CURL, CURL]
        block[..., CURL, FIELD] = -G[..., CURL, CURL] @ cross
        return block

    def curvature_block(self, G: Array, weights: Array) -> Array:
        """The 3 × 3 matrix of weights : S, with S_jl = (μ⁻¹ e_l × u, e_j × v)."""
        cross = CROSS[: len(weights)]
        pairs = np.einsum("jl,jsa,ltb->stab", weights, cross, cross)
        return np.tensordot(G[..., CURL, CURL], pairs, 2)

    def moving_rate(self, G: Array, dG: Array, F: Array) -> Array:
        """The rate of the moduli that the mesh at rest sees, as its points move.

        F (..., d, d) is their velocity gradient. Edge elements keep their line integrals as they
        move, and so the curl keeps its flux.
        """
        F = in_space(F, along_z=0)
        turned = F.swapaxes(-1, -2)
        swelling = np.trace(F, axis1=-2, axis2=-1)[..., None, None]
        of_curl = G[..., CURL, CURL]
        of_field = G[..., FIELD, FIELD]
        return dG + side_by_side(
            turned @ of_curl + of_curl @ F - swelling * of_curl,
            swelling * of_field - F @ of_field - of_field @ turned,
        )

    # Its materials.

    @override
    def modulus_size(self, dimension: int) -> int:
        return 6

    @override
    def gradient_tensor(self, G: Array, dimension: int) -> Array:
        # At a corner, E and H are the gradients of two potentials, which see ε and μ. The second
        # has the other wall condition, so its conjugate potential stands for it.
        plane = slice(dimension)
        epsilon = G[..., FIELD, FIELD][..., plane, plane]
        mu = np.linalg.inv(G[..., CURL, CURL])[..., plane, plane]
        sizes = np.abs(np.linalg.det(mu))[..., None, None] ** (2 / dimension)
        tensor = np.zeros((*G.shape[:-2], 2, dimension, 2, dimension), dtype=G.dtype)
        tensor[..., 0, :, 0, :] = epsilon
        tensor[..., 1, :, 1, :] = mu.swapaxes(-1, -2) / sizes
        return tensor

    @override
    def turn_modulus(self, G: Array, rotation: Array) -> Array:
        turn = block_diag(*[in_space(rotation, along_z=1)] * 2)
        turned = turn @ G @ turn.T
        return G if np.abs(turned - G).max() < 1e-14 * np.abs(G).max() else np.asarray(turned)

    @override
    def softest_modulus(self, G: Array, dimension: int) -> float:
        epsilon = np.linalg.eigvalsh(G[FIELD, FIELD])
        return float(np.linalg.eigvalsh(G[CURL, CURL])[0] * epsilon.mean() / epsilon[-1])

    @override
    def typical_modulus(self, G: Any) -> Any:
        return sum(G[axis, axis] for axis in range(3)) / 3

    @override
    def material_label(self, modulus: float, density: float, is_fluid: bool = False) -> str:
        return dielectric_label(epsilon=density, mu=1 / modulus)

    @override
    def case_keys(self) -> dict[str, Any]:
        return super().case_keys() | {"kz": self.kz}

    @override
    def case_constants(self, G: Array, rho: float) -> dict[str, Any]:
        tensors = {"epsilon": G[FIELD, FIELD], "mu": np.linalg.inv(G[CURL, CURL])}
        return {key: _number_if_isotropic(tensor) for key, tensor in tensors.items()}

    @override
    def with_loss(self, G: Any, rho: Any, loss: Any) -> tuple[Any, Any]:
        is_epsilon = np.arange(6) >= FIELD.start
        return G * (1 + 1j * loss * is_epsilon), rho

    # Its discretisation.

    @override
    def unlocked_degree(self, dimension: int, spread: float) -> int:
        return 2

    @override
    def default_bands(self, dimension: int) -> int:
        return 6 if dimension == 3 else 8


def side_by_side(of_curl: Array, of_field: Array) -> Array:
    """Matrices (..., 6, 6) with two blocks (..., 3, 3) on their diagonal."""
    shape = np.broadcast_shapes(of_curl.shape, of_field.shape)[:-2]
    whole = np.zeros((*shape, 6, 6), dtype=np.result_type(of_curl, of_field))
    whole[..., CURL, CURL] = of_curl
    whole[..., FIELD, FIELD] = of_field
    return whole


def in_space(matrices: Array, along_z: float) -> Array:
    """Matrices (..., d, d) as (..., 3, 3). Those of the plane get one more diagonal entry."""
    if matrices.shape[-1] == 3:
        return matrices
    whole = np.zeros((*matrices.shape[:-2], 3, 3), dtype=matrices.dtype)
    whole[..., :2, :2] = matrices
    whole[..., 2, 2] = along_z
    return whole


def _exchanged(G: Array) -> Array:
    return side_by_side(G[..., FIELD, FIELD], G[..., CURL, CURL])


def _number_if_isotropic(tensor: Array) -> Array:
    is_isotropic = np.array_equal(tensor, tensor[0, 0] * np.eye(3))
    return np.asarray(tensor[0, 0]) if is_isotropic else tensor
