"""A long row of layers that ends in a wall, near the frequency of a band edge.

It is driven from its far end. In its middle, all waves but those of the edge have died out, and the
mean of the field against φ gives the envelope in each layer.
"""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..homogenization.isolated import IsolatedModel
from ..parallel import joined
from ..scattering.scattering_matrix import ScatteringMatrix
from ..solvers.blocks import apply, inner
from ..spectrum.eigensolves.eigenmodes import solve_modes
from ..transmission.assembly import Assembly, Part
from ..transmission.piece import Piece
from ..transmission.row import Row
from .wall_condition import BoundaryLayer, WallCondition, angle_of

# The numbers of layers within which the other waves may die out. The row is four times as long.
_DEPTHS = (3, 8, 24, 64)
# What is left of them there counts in the estimate, and from this share on they travel.
_TRAVELS = 0.02
# The edge's λ must be this accurate, or the envelope would bend along the row.
_EDGE_TOL = 1e-10
# A layer's scattering matrix may be off by this.
_ROUNDING = 1e-10
# φ on two meshes is compared at this many nodes of each rank.
_COMPARED = 12
# For the angle's derivatives, the envelope is made to turn by this many radians in that depth.
_TURN = 0.2
# The wall's own waves are sought at so many wavevectors along each of its periods. They start at
# this many radians per period, since the envelope has the longer ones.
_SCANNED = 7
_LONGEST_OWN = 0.7
# They are near the edge up to the frequency at which the envelope decays by this in a layer.
_NEAR_EDGE = 0.45


class EdgeRow:
    """The row, at the band edge of its own mesh. All methods are collective.

    Args:
        piece: One layer.
        model: The model of the edge.
        inward: 1 if the row lies toward the layer's normal from the wall, and otherwise −1.
        is_clamped: Whether the wall is clamped, and not free.
    """

    def __init__(self, piece: Piece, model: IsolatedModel, inward: int, is_clamped: bool) -> None:
        self._piece = piece
        self._model = model
        self._inward = inward
        self._last: tuple[object, Row] | None = None
        operator = piece.operator
        layer = piece.layer
        band = model.bands[0]
        modes = solve_modes(operator, model.k, band, _EDGE_TOL)
        self._eigenvalue = modes.values[band - 1]
        self._phi = modes.expansion.nodal(modes.vectors[:, [band - 1]])
        weighted = apply(operator.unit_mass, self._phi)
        self._averaging = weighted / inner(operator.comm, self._phi, weighted)
        # The mean against φ is the envelope at the centroid of |φ|², this many layers from a face.
        depths = layer.depth(operator.positions)[:, None]
        centroid = self._means(depths * self._phi)[0].real
        self._centroid = centroid if inward > 0 else 1 - centroid

        self._normal = layer.normal[: len(model.k)]
        self._across = self._normal @ model.mu0 @ self._normal
        # Ports of this admittance suit the long waves of the envelope.
        stiffness = abs(self._across) * operator.lattice.volume / layer.spacing**2
        self._admittance = stiffness * operator.components / len(piece.positions)
        # A port with no material behind it must not be shut in, where its wave would never end.
        self._echoes = (-1.0 if is_clamped else 1.0) * ~piece.is_void[int(inward < 0)]

    def condition(self, tol: float) -> WallCondition:
        """The condition from the shortest row in which the other waves die out to `tol`."""
        tried = []
        for depth in _DEPTHS:
            tried.append(self._from_row(depth))
            if tried[-1].error < tol:
                break
        best = min(tried, key=lambda condition: condition.error)
        if best.error > _TRAVELS:
            raise InputError(
                "at the frequency of this band edge the crystal has other waves too, which travel "
                "or die out very slowly. A wall scatters into them, and one envelope cannot "
                "describe that"
            )
        return best

    def with_corrections(self, condition: WallCondition, axes: int) -> WallCondition:
        """The condition, with how it changes for envelopes that vary along the first axes."""
        assert condition.boundary_layer is not None
        model = self._model
        depth = condition.boundary_layer.nodal.shape[1]
        wavenumber = _TURN / (depth * self._piece.layer.spacing)
        at_edge = self._angle_at(depth, 0.0, 0 * model.k)

        def turn(shift: float, q: Array) -> float:
            return float(np.arctan(np.tan(self._angle_at(depth, shift, q) - at_edge)))

        # Into the pass band, where even an acoustic branch has λ > 0.
        shift = self._across * wavenumber**2 / model.rho0
        tangents = np.linalg.svd(self._normal[None, :axes])[2][1:]
        tangents = np.pad(tangents, [(0, 0), (0, len(model.k) - axes)])
        rates = np.zeros((len(tangents),) * 2)
        for j, m in sorted(combinations_with_replacement(range(len(rates)), 2), key=np.ptp):
            q = wavenumber * (tangents[j] + tangents[m] * (j != m))
            rate = turn(0, q) / wavenumber**2
            rates[j, m] = rates[m, j] = rate if j == m else (rate - rates[j, j] - rates[m, m]) / 2
        return replace(
            condition,
            by_eigenvalue=turn(shift, 0 * model.k) / shift,
            by_wavevector=tangents.T @ rates @ tangents,
            has_own_waves=self._has_own_waves(axes),
        )

    def _from_row(self, depth: int) -> WallCondition:
        operator = self._piece.operator
        numbers = [*range(depth + 1), 2 * depth, 3 * depth]
        fields = self._fields(numbers, 4 * depth, 0.0, 0 * self._model.k)
        near, middle, far = fields[:, -3:].T
        growth = (middle - near) / depth
        first = near - depth * growth
        mean, slope = self._means(np.column_stack([first, growth]))
        value = mean - slope * self._centroid
        angle = angle_of(value, slope)
        amplitude = value * np.sin(angle) + slope * np.cos(angle)

        def size(field: Array) -> float:
            square = inner(operator.comm, field, apply(operator.unit_mass, field)).item()
            return float(operator.comm.bcast(abs(square) ** 0.5))

        left_over = size((near - 2 * middle + far)[:, None]) / size(amplitude * self._phi)
        dying = fields[:, :depth] - first[:, None] - np.outer(growth, np.arange(depth))
        strength = size(dying[:, :1]) / size(amplitude * self._phi)
        dying /= amplitude * self._scale()
        return WallCondition(
            angle, left_over, BoundaryLayer(operator, self._piece.layer, dying, strength)
        )

    def _angle_at(self, depth: int, shift: float, q: Array) -> float:
        """The angle at a λ that is shifted from the edge's, and a wavevector q along the wall."""
        model = self._model
        # Across the wall, U is a sum of exp(±κd), times the phase that makes the flux zero.
        q = q - self._normal * (self._normal @ model.mu0 @ q) / self._across
        numbers = [depth, 2 * depth, 3 * depth]
        near, middle, far = self._means(self._fields(numbers, 4 * depth, shift, q))
        # The model's κ would not do: its error grows as the cube of the depth.
        kappa = np.arccosh(np.real((near + far) / (2 * middle)) + 0j) / depth or 1e-9
        distances = np.array(numbers[:2]) + self._centroid
        waves = np.column_stack([np.cosh(kappa * distances), np.sinh(kappa * distances) / kappa])
        return angle_of(*np.linalg.solve(waves, [near, middle]))

    def _has_own_waves(self, axes: int) -> bool:
        """Whether a branch of waves along the wall comes to the edge's frequency, or near it."""
        layer = self._piece.layer
        into_gap = -self._across * (_NEAR_EDGE / layer.spacing) ** 2 / self._model.rho0
        shifts = [0.0, into_gap] if self._eigenvalue + into_gap > 0 else [0.0]
        periods = layer.periods[:, : len(self._normal)]
        for period in periods[np.abs(periods[:, :axes]).sum(axis=1) > 1e-9 * layer.spacing]:
            along = np.outer(np.linspace(_LONGEST_OWN, np.pi, _SCANNED), period / (period @ period))
            sums = np.array([[self._phase_sum(shift, q) for q in along] for shift in shifts])
            jumps = np.append(np.diff(sums, axis=0), np.diff(sums, axis=1))
            if self._piece.operator.comm.bcast((np.abs(jumps) > np.pi).any()):
                return True
        return False

    def _phase_sum(self, shift: float, q: Array) -> float:
        """The sum of the phases of a round trip from the wall into the crystal, or NaN in a band.

        In a gap that trip is a unitary matrix. A wave along the wall gives it the eigenvalue 1,
        where the sum jumps by 2π.
        """
        has_material = self._echoes != 0
        trip = self._row(self._ports(shift, q)).mirrored().half_space.reflection * self._echoes
        values = np.linalg.eigvals(trip[np.ix_(has_material, has_material)])
        return float(np.angle(-values).sum()) if np.abs(values).min() > 0.99 else np.nan

    def _ports(self, shift: float, q: Array) -> tuple[float, Array, float]:
        """The frequency, the wavevector along the wall, and the admittance."""
        layer = self._piece.layer
        k = np.pad(self._model.k + q, (0, len(layer.normal) - len(q)))
        omega = float(np.sqrt(self._eigenvalue + shift))
        return omega, k - (k @ layer.normal) * layer.normal, self._admittance

    def _row(self, ports: tuple[float, Array, float]) -> Row:
        """The row from its far end on the left to the wall on the right."""
        key = ports[0], *ports[1]
        if self._last is None or self._last[0] != key:
            layer = self._piece.scattering(*ports, _ROUNDING)
            self._last = key, Row(layer if self._inward < 0 else layer.mirrored(), _ROUNDING)
        return self._last[1]

    def _fields(self, numbers: list[int], count: int, shift: float, q: Array) -> Array:
        """The nodal fields in some layers from the wall, without the phases of φ and of q."""
        piece = self._piece
        operator = piece.operator
        ports = self._ports(shift, q)
        phases = np.exp(1j * operator.points @ q)[:, None]
        # A load like φ sends out only such waves as have its symmetry.
        emitted = piece.emitted(*ports, apply(operator.mass, phases * self._phi))
        drive = np.vsplit(emitted, 2)[int(self._inward < 0)]
        size = len(drive)
        far_end = ScatteringMatrix(0 * drive, drive, np.zeros((size, size)), np.eye(size))
        wall = ScatteringMatrix.reflecting(np.diag(self._echoes))
        parts = [Part(Row(far_end, 0.0)), Part(self._row(ports), count), Part(Row(wall, 0.0))]
        assembly = Assembly(parts)
        incoming = np.column_stack([assembly.incoming(1, count - 1 - n) for n in numbers])
        if self._inward > 0:
            incoming = np.roll(incoming, size, axis=0)

        step = self._inward * piece.layer.step
        turn = ports[1] @ step - (self._model.k + q) @ step[: len(q)]
        fields = piece.fields(*ports, incoming)
        return np.asarray(fields / phases * np.exp(1j * turn * np.array(numbers)))

    def _means(self, fields: Array) -> Array:
        comm = self._piece.operator.comm
        return np.asarray(comm.bcast(inner(comm, self._averaging, fields)[0]))

    def _scale(self) -> complex:
        """This mesh's φ over the model's."""
        operator = self._piece.operator
        strongest = np.argsort(-np.abs(self._phi[:, 0]))[: len(self._phi) // 4 + 1]
        rows = strongest[:: len(strongest) // _COMPARED + 1]
        own = joined(operator.comm, self._phi[rows, 0])
        components = joined(operator.comm, rows % operator.components)
        places = joined(operator.comm, operator.positions[rows])
        theirs = self._model.sample("phi", places).reshape(len(places), -1)
        theirs = np.nan_to_num(theirs[np.arange(len(places)), components])
        return complex(np.vdot(theirs, own) / np.vdot(theirs, theirs))
