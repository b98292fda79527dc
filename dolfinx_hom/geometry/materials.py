"""What fills a region of the cell."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, finite_array, positive_number
from ..errors import InputError


@dataclass(frozen=True, eq=False)
class Material:
    """A uniform material: the modulus G as a (d, d) matrix, and the density."""

    name: str
    G: Array
    rho: float

    @property
    def slowness(self) -> float:
        """One over the slowest wave speed."""
        return float(np.sqrt(self.rho / np.linalg.eigvalsh(self.G)[0]))

    @property
    def isotropic(self) -> bool:
        """Whether G is a multiple of the identity."""
        return np.array_equal(self.G, self.G[0, 0] * np.eye(len(self.G)))


@dataclass(frozen=True)
class Void:
    """Empty space, whose wall is clamped (Dirichlet) or free (Neumann)."""

    clamped: bool


type Filling = Material | Void


def modulus_matrix(value: Any, dimension: int, name: str) -> Array:
    """A number or a matrix, as a symmetric positive definite matrix."""
    G = finite_array(value, name)
    if G.ndim == 0:
        return positive_number(value, name) * np.eye(dimension)
    if G.shape != (dimension, dimension):
        raise InputError(f"{name} must be a number or a {dimension} × {dimension} matrix")
    if np.abs(G - G.T).max() > 1e-12 * np.abs(G).max():
        raise InputError(f"{name} must be symmetric, got {G.tolist()}")
    if np.linalg.eigvalsh(G)[0] <= 1e-14 * np.abs(G).max():
        raise InputError(f"{name} must be positive definite, got {G.tolist()}")
    return (G + G.T) / 2


def same_filling(a: Filling, b: Filling) -> bool:
    """Whether a wave cannot tell the two apart."""
    if isinstance(a, Material) and isinstance(b, Material):
        return a.rho == b.rho and np.array_equal(a.G, b.G)
    return a == b


def wavenumbers(
    fillings: list[Filling], volumes: Array, bands: int, dimension: int, omega: float = 0.0
) -> Array:
    """The wavenumber in each filling at the top of `bands` bands, by Weyl's law, or at `omega`."""
    slowness = np.array([f.slowness if isinstance(f, Material) else 0.0 for f in fillings])
    unit_ball = (2, np.pi, 4 * np.pi / 3)[dimension - 1]
    modes_per_omega = unit_ball * volumes @ slowness**dimension
    if modes_per_omega == 0:
        raise InputError("the voids cover the whole cell")
    return max(2 * np.pi * ((bands + 1) / modes_per_omega) ** (1 / dimension), omega) * slowness
