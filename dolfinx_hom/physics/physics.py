"""What a kind of wave must state, so that all other code can stay the same for every kind."""

from abc import abstractmethod
from dataclasses import dataclass
from itertools import product
from typing import Any, ClassVar, override

import basix
import basix.ufl
import numpy as np
import ufl

from ..arrays import Array
from .forms import WeakForms


@dataclass(frozen=True)
class Physics(WeakForms):
    """A kind of wave. A subclass gives the names and `strain_map`, and changes what else differs.

    `dimension` is always the number of coordinates of a point. A plate has 3, though its lattice
    has 2 vectors.

    Attributes:
        name: The value of `physics` in a case file.
        modulus_name: The modulus's symbol, in case files and messages.
        modulus_label: The words before the value of `typical_modulus` in a figure's legend.
        field_symbol: The field's letter, in tables and figures.
        inertia_name: What the factor of ω² stands for.
        takes_number: Whether one number can stand for the modulus of an isotropic material.
        has_polarisation: Whether the field is a vector in space, which lies along k or across it.
        moves_points: Whether a picture of a mode shows the body deformed by it.
        has_fluid: Whether its cells have solids and fluids, each with components of its own.
        has_edge_elements: Whether only the field's tangential part is continuous. Its gradients
            then have no energy, and are no bands.
        acts_as_springs: Whether K's rows sum to zero over a single component. Its product can
            then be taken from differences of nodal values, which is quicker than from strains.
        shifts_by_phase: Whether a smooth phase times a periodic field is a good Bloch field at
            any contrast. One factorization at Γ then always preconditions every k.
        has_rigid_rotations: Whether a rotation costs no energy. Curved elements can follow one
            exactly only if their degree is at least that of their geometry.
        needs_high_degree: Whether low degrees are so stiff that in 3D a few large cells of a high
            degree cost far less than many small ones.
        box_size: The factor on the size of quadrilaterals and hexahedra, against scalar waves.
    """

    name: ClassVar[str]
    modulus_name: ClassVar[str]
    modulus_label: ClassVar[str] = "modulus"
    field_symbol: ClassVar[str] = "u"
    inertia_name: ClassVar[str] = "density"
    takes_number: ClassVar[bool] = False
    has_polarisation: ClassVar[bool] = False
    moves_points: ClassVar[bool] = False
    has_fluid: ClassVar[bool] = False
    has_edge_elements: ClassVar[bool] = False
    acts_as_springs: ClassVar[bool] = False
    shifts_by_phase: ClassVar[bool] = False
    has_rigid_rotations: ClassVar[bool] = False
    needs_high_degree: ClassVar[bool] = False
    box_size: ClassVar[float] = 1.0

    # The field and its strain.

    @abstractmethod
    def strain_map(self, dimension: int) -> Array:
        """B with strain_s = Σ B[s, a, j] ∂_j u_a, as (strains, components, dimension)."""

    def components(self, dimension: int) -> int:
        """How many values the field has at a point."""
        return int(self.strain_map(dimension).shape[1])

    def value_shape(self, dimension: int) -> tuple[int, ...]:
        """The shape of the field's value at a point: () for a scalar."""
        components = self.components(dimension)
        return (components,) if components > 1 else ()

    def element(self, cell: basix.CellType, degree: int, dimension: int) -> Any:
        """The UFL element of the field."""
        return lagrange_element(cell, degree, self.value_shape(dimension))

    @override
    def strain(self, gradient: Any) -> Any:
        strains = []
        for row in self.strain_map(gradient.ufl_shape[-1]):
            entries = np.argwhere(row).tolist()
            strains.append(sum(row[a, j].item() * gradient[a, j] for a, j in entries))
        return ufl.as_vector(strains)

    def field_rotation(self, rotation: Array) -> Array:
        """What a rotation (d, d) of the body does to the field's components."""
        return np.eye(self.components(len(rotation)))

    # Its materials.

    def modulus_size(self, dimension: int) -> int:
        """The number of rows of the modulus."""
        return len(self.strain_map(dimension))

    def take_in(self, own: "Physics", G: Array, rho: Any, dimension: int) -> tuple[Array, Any]:
        """G (..., s, s) and ρ of a material with its `own` physics, as these forms take them."""
        return G, rho

    def gradient_tensor(self, G: Array, dimension: int) -> Array:
        """Moduli (..., s, s) as they act between gradients, (..., components, d, components, d).

        The exponents of the field at a corner follow from it.
        """
        B = self.strain_map(dimension)
        return np.einsum("saj,...st,tbl->...ajbl", B, G, B, optimize=G.ndim > 2)

    def turn_modulus(self, G: Array, rotation: Array) -> Array:
        """The modulus of a material after a rotation (d, d). An isotropic one stays exact."""
        B = self.strain_map(len(rotation))
        gradients = np.linalg.pinv(B.reshape(len(B), -1)).T.reshape(B.shape)
        turn_back = np.einsum(
            "saj,ba,lj,tbl->st", B, self.field_rotation(rotation), rotation, gradients
        )
        turned = turn_back.T @ G @ turn_back
        if np.abs(turned - G).max() < 1e-14 * np.abs(G).max():
            return G
        return np.asarray(turned)

    def softest_modulus(self, G: Array, dimension: int) -> float:
        """ρc² of the slowest plane wave in a uniform material, over a sample of directions."""
        steps = np.array([step for step in product(range(-2, 3), repeat=dimension) if any(step)])
        directions = steps / np.linalg.norm(steps, axis=1, keepdims=True)
        tensor = self.gradient_tensor(G, dimension)
        acoustic = np.einsum("ajbl,pj,pl->pab", tensor, directions, directions)
        return float(np.linalg.eigvalsh(acoustic).min())

    def typical_modulus(self, G: Any) -> Any:
        """One UFL scalar for a UFL modulus, by which a figure tells materials apart."""
        if not G.ufl_shape:
            return G
        return ufl.tr(G) / G.ufl_shape[0]

    def material_label(self, modulus: float, density: float, is_fluid: bool = False) -> str:
        """The words for a material in a figure's legend, from its `typical_modulus` and its ρ."""
        return f"{self.modulus_label} {modulus:.4g}, ρ = {density:.4g}"

    def case_keys(self) -> dict[str, Any]:
        """The keys at the top of a case file that choose this physics, with their values."""
        return {"physics": self.name}

    def case_constants(self, G: Array, rho: float) -> dict[str, Any]:
        """The keys and values by which a case file gives a material. G may be one number."""
        return {self.modulus_name: G, "rho": rho}

    def with_loss(self, G: Any, rho: Any, loss: Any) -> tuple[Any, Any]:
        """G and ρ with the factor 1 − iη on what users know as the modulus. They may be UFL."""
        return G * (1 - 1j * loss), rho

    # The fields that cost no energy.

    def rigid_count(self, dimension: int, periods: int) -> int:
        """How many modes have ω = 0 in a loose body that repeats in `periods` directions."""
        return self.components(dimension)

    def rigid_motions(self, x: Array) -> Array | None:
        """The fields without energy on a small patch with the nodes x, for multigrid.

        They are (nodes, components, motions). None stands for the constant, its own default.
        """
        components = self.components(x.shape[1])
        if components == 1:
            return None
        return np.tile(np.eye(components), (len(x), 1, 1))

    # Its long waves.

    def bending_count(self, dimension: int, periods: int) -> int:
        """How many branches of a free body start as ω ∝ k². They follow the `periods` first."""
        return 0

    def effective_modulus(self, mu: Array) -> Array | None:
        """The modulus of the uniform medium whose long waves have the matrix μ_ab,jl q_j q_l.

        It is None unless the long waves fix it.
        """
        return None

    def named_constants(self, mu0: Array, rho0: float) -> dict[str, Any]:
        """What users call the μ0 and ρ0 of a single long wave, as attributes of its model."""
        return {}

    # Its discretisation.

    def unlocked_degree(self, dimension: int, spread: float) -> int:
        """The lowest degree to trust. Below it two degrees can agree, and both be wrong.

        `spread` is the largest ratio between two eigenvalues of one material's modulus.
        """
        return 1

    def default_bands(self, dimension: int) -> int:
        """How many bands to compute when the user does not say."""
        return 8


def lagrange_element(
    cell: basix.CellType, degree: int, shape: tuple[int, ...], discontinuous: bool = False
) -> Any:
    """A UFL element with values of this shape, on nodes that suit high degrees."""
    variant = basix.LagrangeVariant.gll_warped
    return basix.ufl.element(
        "Lagrange", cell, degree, variant, discontinuous=discontinuous, shape=shape or None
    )
