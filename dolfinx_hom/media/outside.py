"""What lies on both sides of a slab: a uniform material, or a uniform chain."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import override

import numpy as np

from ..arrays import Array, adjoint
from ..errors import InputError
from ..geometry.lattices.layer import Layer
from ..geometry.materials import Material
from ..notation import spoken
from ..operators.bloch import BlochOperator
from ..operators.chain import ChainOperator
from ..physics.acoustic import ACOUSTIC
from ..physics.coupled import CoupledWaves
from ..physics.physics import Physics
from ..progress import announce
from .chain import Chain
from .layer_cell import materials_on_faces
from .piecewise_cell import PiecewiseCell

# Two turns about different axes, which leave only an isotropic solid as it is.
_TURN_IN_PLANE = np.array([[0.8, -0.6, 0], [0.6, 0.8, 0], [0, 0, 1]])
_TURN_IN_SPACE = np.roll(_TURN_IN_PLANE, 1, axis=(0, 1))


class Outside(ABC):
    """A medium without loss, in which waves arrive and leave.

    Attributes:
        material: What fills it, if it is a continuum.
        lead: One period of it, if it needs no mesh.
    """

    material: Material | None = None
    lead: BlochOperator | None = None

    @abstractmethod
    def wavenumber(self, omega: float) -> float:
        """That of its slowest wave, or of a chain's long waves."""

    @abstractmethod
    def impedance(self, omega: float) -> float:
        """Roughly, a wave's force per displacement and per area."""

    @property
    def is_solid(self) -> bool:
        """Whether its waves have polarisations."""
        return bool(self.material and self.material.physics.has_polarisation)

    @property
    def is_dispersive(self) -> bool:
        """Whether its constants may depend on the frequency."""
        return bool(self.material and self.material.law)

    def largest_wavenumber(self, omegas: Array) -> float:
        """Its largest wavenumber at some frequencies."""
        return max(map(self.wavenumber, omegas if self.is_dispersive else [omegas.max()]))


class UniformMaterial(Outside):
    """The material around a cell's slab: that of the case, the background, or that on the faces."""

    material: Material

    def __init__(self, cell: PiecewiseCell, layer: Layer, omegas: Array) -> None:
        material: Material = cell.outside or _background(cell, layer)
        if material.loss:
            announce("the outside is the background without its loss")
            material = replace(material, loss=0.0)
        if material.is_fluid and layer.is_guide:
            raise InputError(
                "transmit takes no fluid outside a strip or a duct. Give a solid [outside], "
                "or make the cell periodic across"
            )
        must_be_isotropic = material.physics.has_polarisation and not layer.is_guide
        for omega in omegas if material.law else omegas[:1]:
            G, _ = lossless_constants(material, omega)
            if must_be_isotropic and not _is_isotropic(material, G):
                raise InputError(
                    "the solid outside the slab must be isotropic, so that it has P and S waves. "
                    "Give an isotropic [outside]"
                )
        self.material = material.tuned(omegas)

    def measure_as(self, physics: Physics) -> None:
        """If it is a fluid, take its field as the ψ that a layer with this physics has."""
        if self.material.is_fluid:
            assert isinstance(physics, CoupledWaves)
            self.material = replace(self.material.scaled(physics.impedance**2), physics=ACOUSTIC)

    @override
    def wavenumber(self, omega: float) -> float:
        G, rho = lossless_constants(self.material, omega)
        softest = G[-1, -1].real if self.is_solid else np.linalg.eigvalsh(G.real)[0]
        return float(omega * np.sqrt(rho / softest))

    @override
    def impedance(self, omega: float) -> float:
        G, rho = lossless_constants(self.material, omega)
        return float(omega * np.sqrt(G[-1, -1].real * rho))


class UniformChain(Outside):
    """The chain around a chain's slab: the case's, or of the first mass and the last spring."""

    def __init__(self, chain: Chain) -> None:
        if chain.law and not chain.outside:
            raise InputError(f"{chain.law.reason}, so give the mass and the spring of an [outside]")
        spacing = chain.lattice.volume / len(chain.masses)
        self._chain = chain.outside or Chain(chain.masses[:1], chain.springs[-1:], spacing)
        self.lead = ChainOperator(self._chain.masses, self._chain.springs, self._chain.lattice)

    @override
    def wavenumber(self, omega: float) -> float:
        chain = self._chain
        return float(omega * np.sqrt(chain.masses[0] / chain.springs[0]) / chain.lattice.volume)

    @override
    def impedance(self, omega: float) -> float:
        return float(omega * np.sqrt(self._chain.masses[0] * self._chain.springs[0]))


def lossless_constants(material: Material, omega: float) -> tuple[Array, float]:
    """The outside's modulus and density. It is refused unless it carries waves for ever."""
    if material.law is None:
        return material.G, material.rho
    G, rho = material.law(omega)
    is_hermitian = np.abs(G - adjoint(G)).max() <= 1e-12 * np.abs(G).max()
    if not is_hermitian or np.imag(rho) or np.real(rho) <= 0 or np.linalg.eigvalsh(G)[0] <= 0:
        raise InputError(
            f"the outside has loss or carries no wave at {spoken().equation(omega)}, since "
            f"{material.law.reason}. Give an [outside] without loss"
        )
    return G, float(np.real(rho))


def _background(cell: PiecewiseCell, layer: Layer) -> Material:
    materials = [filling for filling in cell.fillings if isinstance(filling, Material)]
    found = [material for material in materials if material.name == "background"]
    if not found and len(on_faces := materials_on_faces(cell, layer)) == 1:
        found = on_faces
    if not found:
        raise InputError(
            "the cell has no background, and no one material fills the slab's faces. Give the "
            "material on both sides as [outside]"
        )
    if found[0].field:
        raise InputError(
            "the background varies with the position. Give a uniform material on both sides as "
            "[outside]"
        )
    return found[0]


def _is_isotropic(material: Material, C: Array) -> bool:
    turns = [_TURN_IN_PLANE[:2, :2]] if len(C) == 3 else [_TURN_IN_PLANE, _TURN_IN_SPACE]
    turned = (material.physics.turn_modulus(C, turn) for turn in turns)
    return all(np.abs(each - C).max() < 1e-10 * np.abs(C).max() for each in turned)
