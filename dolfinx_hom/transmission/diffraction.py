"""A uniform space outside a slab, as its diffraction orders."""

from functools import cached_property

import numpy as np

from ..arrays import Array, adjoint
from ..errors import InputError
from ..geometry.lattices.lattice import integer_box
from ..geometry.lattices.layer import Layer
from ..geometry.materials import Material
from ..media.layer_cell import Surround
from ..media.outside import lossless_constants
from .ends import REFLECTED, Incidence, Outgoing
from .piece import Piece
from .plane_waves import PlaneWaves, elastic_waves, scalar_waves
from .trace import Trace


class UniformSpace:
    """The orders that one mesh of a slab exchanges with the outside.

    Args:
        material: The outside.
        layer: The slab's first layer.
        piece: The buffer, or the layer itself if there is none.
        surround: The section, and how far the nearest shape is from it.
        wavenumber: The largest that the outside has at any of the frequencies.
        cutoff: Orders that come back from the nearest shape weaker than this are left out.
    """

    def __init__(
        self,
        material: Material,
        layer: Layer,
        piece: Piece,
        surround: Surround,
        wavenumber: float,
        cutoff: float,
    ) -> None:
        self.material = material
        self.layer = layer
        self.margin = piece.layer.spacing if surround.buffer else 0.0
        decay = -np.log(cutoff) / (2 * surround.clearance)
        reach = wavenumber + np.hypot(wavenumber, decay * _anisotropy(material))
        self.vectors = _reciprocal_vectors(layer, reach)
        self.numbers = np.zeros((len(self.vectors), 2), dtype=int)
        along = layer.lattice.vectors[1:]
        self.numbers[:, : len(along)] = np.rint(self.vectors @ along.T / (2 * np.pi))
        self.trace = Trace(piece, surround.section, surround.degree, reach)
        self._harmonics = np.exp(-1j * self.vectors @ self.trace.points.T) * self.trace.weights
        self._last: tuple[Array, Array] | None = None

    def ends(self, incidence: Incidence, balance: float) -> "OrderEnds":
        """The outside for one wave, on ports with `balance` times their natural admittance."""
        return OrderEnds(self, incidence, balance)

    def projection(self, transverse: Array) -> Array:
        """The matrix (orders, ports) from the ports' values to the orders' amplitudes."""
        if self._last is None or not np.array_equal(self._last[0], transverse):
            self._last = transverse, self._harmonics @ self.trace.at_points(transverse)
        return self._last[1]


class OrderEnds:
    """The `Ends` of a uniform space. The incident wave has the amplitude 1 on the first face."""

    def __init__(self, space: UniformSpace, incidence: Incidence, balance: float) -> None:
        self._space = space
        self._incidence = incidence
        self._G, rho = lossless_constants(space.material, incidence.omega)
        self._inertia = rho * incidence.omega**2
        self._heading = _heading(space.layer, incidence.azimuth)
        wavevector = self._incident_wavevector()
        normal = space.layer.normal
        self.transverse = wavevector - (wavevector @ normal) * normal
        if not incidence.angle:
            self.transverse = 0 * normal
        self._waves = self._leaving(-normal), self._leaving(normal)
        self._projection = space.projection(self.transverse)

        trace = space.trace
        impedance = np.sqrt(self._G[-1, -1].real * self._inertia)
        self.admittance = float(balance * impedance * trace.area / trace.size)
        onward = self._waves[1]
        kind = incidence.polarisation
        self._size = np.linalg.norm(onward.shapes[0, :, kind])
        self._unit_power = onward.powers[0, kind] / self._size**2
        self.power = float(4 * self.admittance * trace.area * self._unit_power)
        # Its field where the pieces begin.
        self._arriving = onward.shapes[0, :, kind] / self._size
        self._arriving = self._arriving * np.exp(-1j * onward.wavenumbers[0, kind] * space.margin)

        traction = -(self._waves[0].impedance[0] + onward.impedance[0]) @ self._arriving
        self._force = trace.area * np.outer(self._projection[0].conj(), traction).ravel()
        self._compliances = [self._compliance(waves) for waves in self._waves]
        one = np.eye(len(self._force))
        left, right = (2j * self.admittance * each - one for each in self._compliances)
        self.reflections = left, right
        self.drive = 2j * self.admittance * self._compliances[0] @ self._force

    def outgoing(self, side: int, leaving: Array) -> Outgoing:
        """The orders that travel away on one side, from the waves that leave the ports there."""
        waves = self._waves[side]
        amplitudes = self._amplitudes(side, leaving)
        order, kind = np.nonzero(waves.powers > 0)
        powers = np.abs(amplitudes[order, kind]) ** 2 * waves.powers[order, kind]
        own = self._incidence.polarisation
        back_to_face = np.exp(-1j * waves.wavenumbers[0, own] * self._space.margin)
        return Outgoing(
            labels=np.column_stack([kind, self._space.numbers[order]]),
            powers=powers / self._unit_power,
            amplitude=complex(amplitudes[0, own] * self._size * back_to_face),
        )

    def field(self, side: int, leaving: Array, points: Array) -> Array:
        """The field (points, components) on one side, as if the slab had only its first layer."""
        space = self._space
        layer = space.layer
        waves = self._waves[side]
        depths = layer.depth(points)
        distances = layer.spacing * (-depths if side == REFLECTED else depths - 1) - space.margin
        on_first_face = points - side * layer.step
        along = np.exp(1j * on_first_face @ space.vectors.T)
        away = np.exp(1j * np.maximum(distances, 0)[:, None, None] * waves.wavenumbers)
        amplitudes = self._amplitudes(side, leaving)
        field = np.einsum("po,pow,ow,ocw->pc", along, away, amplitudes, waves.shapes, optimize=True)
        if side == REFLECTED:
            onward = self._waves[1].wavenumbers[0, self._incidence.polarisation]
            field += np.outer(np.exp(-1j * onward * distances), self._arriving)
        return np.asarray(field * np.exp(1j * points @ self.transverse)[:, None])

    @cached_property
    def _is_solid(self) -> bool:
        return self._space.material.physics.has_polarisation

    def _incident_wavevector(self) -> Array:
        angle = np.radians(self._incidence.angle)
        normal = self._space.layer.normal
        direction = np.cos(angle) * normal + np.sin(angle) * self._heading
        G = self._G.real
        if self._is_solid:
            modulus = G[-1, -1] if self._incidence.polarisation else G[0, 0]
        else:
            modulus = direction @ G @ direction
            if normal @ G @ direction <= 0:
                raise InputError(
                    f"at an angle of {self._incidence.angle:g}°, the anisotropic outside carries "
                    "the wave's power away from the slab"
                )
        return np.asarray(np.sqrt(self._inertia / modulus) * direction)

    def _leaving(self, outward: Array) -> PlaneWaves:
        kappa = self.transverse + self._space.vectors
        if self._is_solid:
            return elastic_waves(self._G, self._inertia, outward, kappa, self._heading)
        return scalar_waves(self._G, self._inertia, outward, kappa)

    def _compliance(self, waves: PlaneWaves) -> Array:
        """(Z + iY)⁻¹, where Z gives the outside's force on the ports from their values."""
        B = self._projection
        count = B.shape[1]
        components = waves.impedance.shape[1]
        pulled = waves.impedance[:, :, None] * B[:, None, :, None]
        Z = (adjoint(B) @ pulled.reshape(len(B), -1)).reshape(count * components, -1)
        Z *= self._space.trace.area
        return np.linalg.inv(Z + 1j * self.admittance * np.eye(len(Z)))

    def _amplitudes(self, side: int, leaving: Array) -> Array:
        """Those of the waves that go away on one side, (orders, polarisations)."""
        loads = leaving + self._force if side == REFLECTED else leaving
        values = -self._compliances[side] @ loads
        fields = self._projection @ values.reshape(self._projection.shape[1], -1)
        if side == REFLECTED:
            fields[0] -= self._arriving
        return np.asarray((self._waves[side].splitting @ fields[..., None])[..., 0])


def _anisotropy(material: Material) -> float:
    """How many times more slowly than in an isotropic medium an order may decay."""
    if material.physics.has_polarisation:
        return 1.0
    moduli = np.linalg.eigvalsh(material.G.real)
    return float(np.sqrt(moduli[-1] / moduli[0]))


def _reciprocal_vectors(layer: Layer, reach: float) -> Array:
    """Those of the faces' own lattice up to some length, with zero first."""
    periods = layer.periods
    if not len(periods):
        return np.zeros((1, 1))
    most = int(reach * np.linalg.norm(periods, axis=1).max() / (2 * np.pi)) + 1
    vectors = integer_box(len(periods), most) @ (2 * np.pi * np.linalg.pinv(periods).T)
    return np.asarray(vectors[np.linalg.norm(vectors, axis=1) <= reach])


def _heading(layer: Layer, azimuth: float) -> Array:
    """The unit vector along the faces toward which a positive angle turns the wave."""
    normal = layer.normal
    if len(normal) == 1:
        return 0 * normal
    if len(normal) == 2:
        return np.array([-normal[1], normal[0]])
    second = layer.lattice.vectors[1] / np.linalg.norm(layer.lattice.vectors[1])
    turn = np.radians(azimuth)
    return np.asarray(np.cos(turn) * second + np.sin(turn) * np.cross(normal, second))
