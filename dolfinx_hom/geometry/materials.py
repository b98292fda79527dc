"""What fills a region of the cell."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from ..arrays import Array, finite_array, positive_number
from ..errors import InputError
from ..physics.coupled import FLUID, CoupledWaves
from ..physics.elastic import ELASTIC
from ..physics.physics import Physics
from ..physics.scalar import SCALAR
from .lattices.lattice import Lattice

# Corners are examined at up to this many frequencies of a range.
_MOST_SAMPLES = 128
# A frequency at which to look at a field that may depend on it. No law has a pole just here.
ANY_FREQUENCY = 0.7390851


class Law(Protocol):
    """A modulus and a density that are complex, negative, or depend on the frequency."""

    @property
    def reason(self) -> str:
        """Which key makes it so, in words."""

    @property
    def dispersive(self) -> bool:
        """Whether it depends on the frequency."""

    def __call__(self, omega: complex) -> tuple[Array, Any]:
        """The modulus and the density at a frequency."""


@dataclass(frozen=True, eq=False)
class _TurnedLaw:
    """The law of a material that was turned by a rotation (d, d)."""

    law: Law
    physics: Physics
    rotation: Array
    reason: str
    dispersive: bool

    def __call__(self, omega: complex) -> tuple[Array, Any]:
        G, rho = self.law(omega)
        return self.physics.turn_modulus(G, self.rotation), rho


@dataclass(frozen=True, eq=False)
class _ScaledLaw:
    """The law of a material whose modulus and density were multiplied by one factor."""

    law: Law
    factor: float
    reason: str
    dispersive: bool

    def __call__(self, omega: complex) -> tuple[Array, Any]:
        G, rho = self.law(omega)
        return self.factor * G, self.factor * rho


class Field(Protocol):
    """Constants that vary with the position."""

    @property
    def length(self) -> float:
        """The element size that follows them."""

    @property
    def is_smooth(self) -> bool:
        """Whether they are sure to have no kink and no jump."""

    @property
    def definition(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The keys of a case that give them, and those that they need at its top."""

    def __call__(self, x: Array, omega: complex) -> tuple[Array, Array, Array]:
        """The modulus (n, s, s), the density and the loss factor at points (n, d)."""


@dataclass(frozen=True, eq=False)
class _TurnedField:
    """The field of a material that was turned by a rotation (d, d)."""

    field: Field
    physics: Physics
    rotation: Array
    length: float
    is_smooth: bool

    @property
    def definition(self) -> tuple[dict[str, Any], dict[str, Any]]:
        if not np.allclose(self.rotation, np.eye(len(self.rotation))):
            raise InputError("the formulas of a material that a ribbon turns cannot be written")
        return self.field.definition

    def __call__(self, x: Array, omega: complex) -> tuple[Array, Array, Array]:
        G, rho, loss = self.field(x @ self.rotation, omega)
        return self.physics.turn_modulus(G, self.rotation), rho, loss


@dataclass(frozen=True, eq=False)
class Material:
    """A material. `G` and `rho` are uniform and lossless, and stand in for a `law` or a `field`.

    Attributes:
        name: Its name in a mesh file.
        G: The modulus, as a matrix between strains. It is complex if the material is gyrotropic.
        rho: The density.
        physics: The kind of wave that it carries.
        arithmetic: How it depends on parameters. Two that agree only just now must stay apart.
        loss: η, by which its modulus has the factor 1 − iη.
        law: The true G and ρ, if they are not lossless and fixed.
        true_moduli: What that law makes of G at some of the frequencies of interest, (·, s, s).
            For a field, they are its softest and its stiffest.
        field: The true constants, if they vary with the position.
    """

    name: str
    G: Array
    rho: float
    physics: Physics = SCALAR
    arithmetic: str = ""
    loss: float = 0.0
    law: Law | None = None
    true_moduli: Array | None = None
    field: Field | None = None

    def at(self, omega: complex) -> tuple[Array, Any]:
        """The true G and ρ at a frequency."""
        G, rho = self.law(omega) if self.law else (self.G, self.rho)
        return self.physics.with_loss(G, rho, self.loss)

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
        turn = partial(self.physics.turn_modulus, rotation=rotation)
        law = self.law
        if law is not None:
            law = _TurnedLaw(law, self.physics, rotation, law.reason, law.dispersive)
        true_moduli = self.true_moduli
        if true_moduli is not None:
            true_moduli = np.array([turn(G) for G in true_moduli])
        field = self.field
        if field is not None:
            field = _TurnedField(field, self.physics, rotation, field.length, field.is_smooth)
        return replace(self, G=turn(self.G), law=law, true_moduli=true_moduli, field=field)

    def scaled(self, factor: float) -> "Material":
        """A uniform material with the same waves, and `factor` times the forces."""
        law = self.law and _ScaledLaw(self.law, factor, self.law.reason, self.law.dispersive)
        return replace(self, G=factor * self.G, rho=factor * self.rho, law=law, true_moduli=None)

    @property
    def is_fluid(self) -> bool:
        """Whether it is a fluid among solids."""
        return self.physics == FLUID

    def slowness(self, dimension: int) -> float:
        """One over the slowest wave speed, in a space of this dimension."""
        return float(np.sqrt(self.rho / self.physics.softest_modulus(self.G, dimension)))

    @property
    def isotropic(self) -> bool:
        """Whether G is a multiple of the identity, and one number can stand for it."""
        multiple = self.G[0, 0] * np.eye(len(self.G))
        return self.physics.takes_number and np.array_equal(self.G, multiple)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Release 70782b0 had a flag in place of the physics, and kept two derived values.
        if "elastic" in state:
            state["physics"] = ELASTIC if state.pop("elastic") else SCALAR
            state.pop("slowness", None)
            state.pop("tensor", None)
            if isinstance(state["law"], _TurnedLaw):
                state["law"] = replace(state["law"], physics=state["physics"])
        vars(self).update(state)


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


def physics_of(fillings: Sequence[Filling]) -> Physics:
    """The kind of wave that the materials among some fillings carry together."""
    materials = [filling for filling in fillings if isinstance(filling, Material)]
    fluids = [material for material in materials if material.is_fluid]
    if not fluids:
        return materials[0].physics
    squares = [1 / (fluid.G[0, 0].real * fluid.rho) for fluid in fluids]
    return CoupledWaves(impedance=float(np.exp(np.log(squares).mean() / 2)))


def stacked_constants(
    physics: Physics, materials: Sequence[Material], dimension: int, omega: complex | None = None
) -> tuple[Array, Array]:
    """The materials' G and ρ as a physics takes them: stand-ins, or true ones at a frequency."""
    found = {}
    for material in set(materials):
        G, rho = (material.G, material.rho) if omega is None else material.at(omega)
        found[material] = physics.take_in(material.physics, G, rho, dimension)
    moduli, densities = zip(*(found[material] for material in materials), strict=True)
    return np.array(moduli), np.array(densities)


def modulus_range(G: Array) -> Array:
    """The least and the largest eigenvalue (..., 2) of moduli, without any block that is empty."""
    is_empty = np.einsum("...ss->...s", G) == 0
    values = np.linalg.eigvalsh(G)
    least = np.take_along_axis(values, is_empty.sum(axis=-1, keepdims=True), axis=-1)
    return np.concatenate([least, values[..., -1:]], axis=-1)


def corner_moduli(fillings: Sequence[Filling], dimension: int) -> Array:
    """The moduli that decide how singular corners are, (frequencies, fillings, s, s).

    They are the true ones: a metal's corner is far more singular than that of its stand-in. A
    void's entry is never read.
    """
    physics = physics_of(fillings)
    first = next(filling for filling in fillings if isinstance(filling, Material))
    each = []
    for material in (filling if isinstance(filling, Material) else first for filling in fillings):
        G = material.G[None] if material.true_moduli is None else material.true_moduli
        each.append(physics.take_in(material.physics, G, material.rho, dimension)[0])
    rows = np.arange(max(map(len, each)))
    moduli = np.stack([samples[rows % len(samples)] for samples in each], axis=1)
    return np.asarray(moduli[np.sort(np.unique(moduli, axis=0, return_index=True)[1])])


def corner_tensors(fillings: Sequence[Filling], dimension: int) -> Array:
    """The `corner_moduli` as they act between gradients."""
    return physics_of(fillings).gradient_tensor(corner_moduli(fillings, dimension), dimension)


def same_filling(a: Filling, b: Filling) -> bool:
    """Whether a wave cannot tell the two apart."""
    if isinstance(a, Material) and isinstance(b, Material):
        return (a.rho, a.loss, a.arithmetic) == (b.rho, b.loss, b.arithmetic) and np.array_equal(
            a.G, b.G
        )
    return a == b


def kinds_of(fillings: Sequence[Filling]) -> Array:
    """For each filling, the index of the first that a wave cannot tell from it."""
    return np.array([[same_filling(f, g) for g in fillings].index(True) for f in fillings])


def wavenumbers(
    fillings: list[Filling], volumes: Array, bands: int, lattice: Lattice, omega: float = 0.0
) -> Array:
    """The wavenumber in each filling at the top of `bands` bands, by Weyl's law, or at `omega`."""
    slowness = np.array(
        [f.slowness(lattice.dimension) if isinstance(f, Material) else 0.0 for f in fillings]
    )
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
