"""What fills a region of the cell."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, Protocol

import numpy as np

from ..arrays import Array, finite_array, positive_number
from ..errors import InputError
from .lattices.lattice import Lattice, integer_box

# The pairs of axes in Voigt's order, by dimension.
VOIGT = {2: [(0, 0), (1, 1), (0, 1)], 3: [(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)]}
# Corners are examined at up to this many frequencies of a range.
_MOST_SAMPLES = 128


class Law(Protocol):
    """A modulus and a density that are complex, negative, or depend on the frequency."""

    @property
    def reason(self) -> str:
        """Which key makes it so, in words."""

    @property
    def dispersive(self) -> bool:
        """Whether it depends on the frequency."""

    def __call__(self, omega: complex) -> tuple[Array, Any]:
        """The two at a frequency."""


@cache
def strain_map(dimension: int, strains: int) -> Array:
    """B with strain_s = Σ B[s, a, j] ∂_j u_a: the gradient of a scalar, or Voigt's strain."""
    if strains == dimension:
        return np.eye(dimension)[:, None]
    B = np.zeros((strains, dimension, dimension))
    for s, (a, j) in enumerate(VOIGT[dimension]):
        B[s, a, j] = B[s, j, a] = 1
    return B


def gradient_tensor(G: Array, dimension: int) -> Array:
    """Moduli (..., s, s) as they act between gradients, (..., components, d, components, d)."""
    B = strain_map(dimension, G.shape[-1])
    return np.einsum("saj,...st,tbl->...ajbl", B, G, B, optimize=G.ndim > 2)


def turn_modulus(G: Array, rotation: Array) -> Array:
    """The modulus of a material that is turned by a matrix (d, d). An isotropic one stays exact."""
    if len(G) == len(rotation):
        turned = rotation @ G @ rotation.T
    else:
        a, j = np.array(VOIGT[len(rotation)]).T
        B = strain_map(len(rotation), len(G))
        bond = np.einsum("sb,sl,tbl->st", rotation[a], rotation[j], B)
        turned = bond @ G @ bond.T
    return G if np.abs(turned - G).max() < 1e-14 * np.abs(G).max() else turned


@dataclass(frozen=True, eq=False)
class _TurnedLaw:
    law: Law
    rotation: Array
    reason: str
    dispersive: bool

    def __call__(self, omega: complex) -> tuple[Array, Any]:
        G, rho = self.law(omega)
        return turn_modulus(G, self.rotation), rho


@dataclass(frozen=True, eq=False)
class Material:
    """A uniform material. `G` and `rho` are always lossless, and stand in for any other `law`.

    Attributes:
        name: Its name in a mesh file.
        G: The modulus as a (d, d) matrix, or if it is elastic, Voigt's matrix C. It is complex
            if the material is gyrotropic.
        rho: The density.
        elastic: Whether the field is a displacement.
        arithmetic: How it depends on parameters. Two that agree only just now must stay apart.
        loss: η, by which the modulus is G(1 − iη).
        law: The true G and ρ, if they are not lossless and fixed.
        true_moduli: What that law makes of G at some of the frequencies of interest, (·, s, s).
    """

    name: str
    G: Array
    rho: float
    elastic: bool = False
    arithmetic: str = ""
    loss: float = 0.0
    law: Law | None = None
    true_moduli: Array | None = None

    def at(self, omega: complex) -> tuple[Array, Any]:
        """The true G and ρ at a frequency."""
        G, rho = self.law(omega) if self.law else (self.G, self.rho)
        return G * (1 - 1j * self.loss), rho

    def tuned(self, omegas: Array) -> "Material":
        """The material, with a stand-in whose waves are as short at these frequencies."""
        if self.law is None:
            return self
        found = []
        top = np.abs(omegas).max()
        for omega in omegas:
            G, rho = self.law(omega)
            _, sizes, rows = np.linalg.svd(G)
            share = abs(omega / top) ** 2 if top else 1
            found.append(
                (
                    (abs(rho) or 1e-30) * share / sizes[-1],
                    (rows.conj().T * sizes @ rows).real,
                    sizes[-1],
                )
            )
        squared_slowness, G, least = max(found, key=lambda entry: entry[0])
        samples = omegas[:: len(omegas) // _MOST_SAMPLES + 1]
        true_moduli = np.array([self.law(omega)[0] for omega in samples])
        return replace(self, G=(G + G.T) / 2, rho=squared_slowness * least, true_moduli=true_moduli)

    def turned(self, rotation: Array) -> "Material":
        """The material, turned by a matrix (d, d)."""
        law = self.law and _TurnedLaw(self.law, rotation, self.law.reason, self.law.dispersive)
        true_moduli = self.true_moduli
        if true_moduli is not None:
            true_moduli = np.array([turn_modulus(G, rotation) for G in true_moduli])
        return replace(self, G=turn_modulus(self.G, rotation), law=law, true_moduli=true_moduli)

    @cached_property
    def tensor(self) -> Array:
        """The modulus between gradients, (components, d, components, d)."""
        return gradient_tensor(self.G, (len(self.G) + 3) // 3 if self.elastic else len(self.G))

    @cached_property
    def slowness(self) -> float:
        """One over the slowest wave speed."""
        if not self.elastic:
            return float(np.sqrt(self.rho / np.linalg.eigvalsh(self.G)[0]))
        n = integer_box(len(self.tensor), 2)[1:]
        acoustic = np.einsum("ajbl,pj,pl->pab", self.tensor, n, n / (n**2).sum(1, keepdims=True))
        return float(np.sqrt(self.rho / np.linalg.eigvalsh(acoustic).min()))

    @property
    def isotropic(self) -> bool:
        """Whether G is a multiple of the identity, so that one number can stand for it."""
        return not self.elastic and np.array_equal(self.G, self.G[0, 0] * np.eye(len(self.G)))


@dataclass(frozen=True)
class Void:
    """Empty space, whose wall is clamped (Dirichlet) or free (Neumann)."""

    clamped: bool


type Filling = Material | Void


def modulus_matrix(value: Any, size: int, name: str, number: bool = True) -> Array:
    """A matrix, or if allowed a `number`, as a Hermitian positive definite matrix."""
    G = finite_array(value, name, complex_too=np.ndim(np.array(value, dtype=object)) == 2)
    if G.ndim == 0 and number:
        return positive_number(value, name) * np.eye(size)
    if G.shape != (size, size):
        raise InputError(f"{name} must be {'a number or ' * number}a {size} × {size} matrix")
    if np.abs(G - G.conj().T).max() > 1e-12 * np.abs(G).max():
        raise InputError(f"{name} must be symmetric, or Hermitian, got {G.tolist()}")
    if np.linalg.eigvalsh(G)[0] <= 1e-14 * np.abs(G).max():
        raise InputError(f"{name} must be positive definite, got {G.tolist()}")
    return (G + G.conj().T) / 2


def corner_moduli(fillings: Sequence[Filling]) -> Array:
    """The moduli that decide how singular corners are, (frequencies, fillings, s, s).

    They are the true ones: a metal's corner is far more singular than that of its stand-in. A
    void's entry is never read.
    """
    solid = next(filling for filling in fillings if isinstance(filling, Material))
    materials = [filling if isinstance(filling, Material) else solid for filling in fillings]
    each = [m.G[None] if m.true_moduli is None else m.true_moduli for m in materials]
    moduli = np.stack(np.broadcast_arrays(*each), axis=1)
    return np.asarray(moduli[np.sort(np.unique(moduli, axis=0, return_index=True)[1])])


def same_filling(a: Filling, b: Filling) -> bool:
    """Whether a wave cannot tell the two apart."""
    if isinstance(a, Material) and isinstance(b, Material):
        return (a.rho, a.loss, a.arithmetic) == (b.rho, b.loss, b.arithmetic) and np.array_equal(
            a.G, b.G
        )
    return a == b


def wavenumbers(
    fillings: list[Filling], volumes: Array, bands: int, lattice: Lattice, omega: float = 0.0
) -> Array:
    """The wavenumber in each filling at the top of `bands` bands, by Weyl's law, or at `omega`."""
    slowness = np.array([f.slowness if isinstance(f, Material) else 0.0 for f in fillings])
    if not (solid := volumes[slowness > 0].sum()):
        raise InputError("the voids cover the whole cell")

    def top(dimension: int, measures: Array) -> float:
        unit_ball = (2, np.pi, 4 * np.pi / 3)[dimension - 1]
        modes = unit_ball * measures @ slowness**dimension
        return float(2 * np.pi * ((bands + 1) / modes) ** (1 / dimension))

    highest = top(lattice.dimension, volumes)
    inner = lattice.inner
    if inner is not lattice:  # A thin body has the modes of its mid-plane at least.
        highest = min(highest, top(inner.dimension, volumes / solid * inner.volume))
    return max(highest, omega) * slowness
