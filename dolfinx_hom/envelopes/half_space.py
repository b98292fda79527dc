"""The condition that a crystal's wall puts on the envelope of a band edge.

At the edge's own frequency, the crystal has the mode φ, and a field that grows linearly with the
distance d from the wall. All other waves die out. The wall allows one mixture of the two, whose
envelope is U = ℓ + d far from it. So U = ℓ ∂U/∂d on the wall, with the *extrapolation length* ℓ.

A long row of layers ends in the wall, and is driven from its far end. In its middle, the mean of
the field against φ then gives U in each layer.
"""

from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..geometry.lattices.layer import ON_FACE, Layer
from ..homogenization.isolated import IsolatedModel
from ..media.convergence import ErrorEstimator
from ..media.cuts import lumped_end, meshed_as
from ..media.discretisation import Discretisation
from ..media.medium import Medium
from ..media.refinement import steps
from ..media.requests import resolution_for
from ..operators.bloch import BlochOperator
from ..parallel import extent, joined
from ..scattering.scattering_matrix import ScatteringMatrix
from ..solvers.blocks import apply, inner
from ..spectrum.eigensolves.eigenmodes import solve_modes
from ..transmission.assembly import Assembly, Part
from ..transmission.piece import Piece
from ..transmission.row import Row

# The wall's angle is held to this multiple of the tolerance, as effective coefficients are.
WALL_SLACK = 100
# The numbers of layers within which the other waves may die out. The row is four times as long.
_DEPTHS = (3, 8, 24, 64)
# What is left of them there counts in the estimate, and from this share on they travel.
_TRAVELS = 0.02
# The edge's λ must be this accurate, or the envelope would bend along the row.
_EDGE_TOL = 1e-10
_CHANNEL_CUTOFF = 1e-12
# φ on two meshes is compared at this many nodes of each rank.
_COMPARED = 12


@dataclass(frozen=True, eq=False)
class BoundaryLayer:
    """The waves that die out from a wall, for the envelope sin(angle) + cos(angle)·d/spacing.

    Attributes:
        operator: The mesh of one layer.
        layer: Where that is meshed.
        nodal: The field in each layer from the wall on, as a column, without that layer's phase.
    """

    operator: BlochOperator
    layer: Layer
    nodal: Array

    def sample(self, x: Array, start: float, inward: int, k: Array) -> Array:
        """The field (points, components) beside a wall at the reduced coordinate `start`."""
        layer = self.layer
        depths = inward * (layer.depth(x) + layer.start - start)
        values = np.zeros((len(x), self.operator.components), dtype=complex)
        near = np.flatnonzero(depths < self.nodal.shape[1])
        if not len(near):
            return values
        # A point on a face is sampled just inside, since the other face has its image.
        numbers = np.floor(np.maximum(depths[near], 0)).astype(int)
        inset = np.clip(depths[near] - numbers, 1e-8, 1 - 1e-8) - (depths[near] - numbers)
        planes = round(start - layer.start) + (numbers if inward > 0 else -1 - numbers)
        places = x[near] + np.outer(inward * inset - planes, layer.step)
        with self.operator.sampler(places) as sampler:
            found = sampler.bloch_values(self.nodal, k).reshape(len(near), values.shape[1], -1)
        phases = np.exp(1j * planes * (layer.step[: len(k)] @ k))
        values[near] = np.nan_to_num(found[np.arange(len(near)), :, numbers]) * phases[:, None]
        return values


@dataclass(frozen=True, eq=False)
class WallCondition:
    """What a wall does to the envelope.

    Attributes:
        angle: Its tangent is ℓ over the spacing of the planes: 0 for U = 0, and ±π/2 for no slope.
        error: The estimated error of the angle.
        boundary_layer: The waves that die out from it. A chain has none.
    """

    angle: float
    error: float
    boundary_layer: BoundaryLayer | None = None


def wall_condition(
    cell: Medium, model: IsolatedModel, layer: Layer, inward: int, is_clamped: bool, tol: float
) -> WallCondition:
    """The condition of a wall in a layer's first face. Collective.

    The crystal lies toward that layer's normal if `inward` is 1, and the other way if it is −1.
    """
    wall = layer.start * layer.spacing
    if end := lumped_end(cell, wall, inward, is_clamped):
        return _from_relation(model, wall, inward, *end)
    layer = replace(layer, start=layer.start - round(layer.start))
    cell = meshed_as(cell, layer)

    def solve(level: Discretisation) -> WallCondition:
        fitted = _on_mesh(level.operator, layer)
        with closing(Piece(level.operator, lambda _: level.operator, fitted)) as piece:
            return _EdgeRow(piece, model, inward, is_clamped).condition(tol)

    estimator = ErrorEstimator(cell, WALL_SLACK * tol)
    for step in steps(cell, resolution_for(cell, tol, model.bands[0], None), solve, estimator):
        change = abs(np.sin(step.fine.angle - step.coarse.angle))
        if estimator.converged(change, step.discretisation, step.fine.error):
            break
    return replace(step.fine, angle=cell.comm.bcast(step.fine.angle), error=estimator.estimate)


def _on_mesh(operator: BlochOperator, layer: Layer) -> Layer:
    """The copy of a layer that a mesh fills. A user's own mesh cannot be cut to fit."""
    low, high = extent(operator.comm, layer.depth(operator.positions))
    planes = np.floor(low + 100 * ON_FACE)
    if high > planes + 1 + 100 * ON_FACE:
        raise InputError(
            "a wall cuts the mesh of this Cell. Put the wall on a side of the mesh, or write the "
            "mesh to a file, with a group for each material"
        )
    return replace(layer, start=layer.start + planes)


def _from_relation(
    model: IsolatedModel, wall: float, inward: int, x: Array, weights: Array
) -> WallCondition:
    """The condition of a wall on a line, at which Σ weights·u(x) = 0."""
    phi = model.sample("phi", x[:, None])
    growing = inward * (phi * (x - wall) + model.sample("chi1", x[:, None])[:, 0])
    return WallCondition(_angle(-weights @ growing, model.lattice.volume * weights @ phi), 1e-12)


def _angle(value: complex, slope: complex) -> float:
    """The angle in [−π/2, π/2] of two numbers whose ratio is real."""
    return float(
        np.arctan2(2 * np.real(value * np.conj(slope)), abs(slope) ** 2 - abs(value) ** 2) / 2
    )


class _EdgeRow:
    """A row of layers that ends in a wall, at the band edge of its own mesh. It is collective."""

    def __init__(self, piece: Piece, model: IsolatedModel, inward: int, is_clamped: bool) -> None:
        self._piece = piece
        self._model = model
        self._inward = inward
        operator = piece.operator
        layer = piece.layer
        band = model.bands[0]
        modes = solve_modes(operator, model.k, band, _EDGE_TOL)
        self._phi = modes.expansion.nodal(modes.vectors[:, [band - 1]])
        weighted = apply(operator.unit_mass, self._phi)
        self._averaging = weighted / inner(operator.comm, self._phi, weighted)

        k = np.pad(model.k, (0, operator.dimension - len(model.k)))
        transverse = k - (k @ layer.normal) * layer.normal
        self._turn = inward * (transverse - k) @ layer.step
        normal = layer.normal[: len(model.k)]
        # Ports of this admittance suit the long waves of the envelope.
        stiffness = abs(normal @ model.mu0 @ normal) * operator.lattice.volume / layer.spacing**2
        admittance = stiffness * operator.components / len(piece.positions)
        self._ports = float(np.sqrt(modes.values[band - 1])), transverse, admittance

        # The row runs from its far end on the left to the wall on the right.
        facing = int(inward < 0)
        scattering = piece.scattering(*self._ports, 0.0)
        self._row = Row(scattering if facing else scattering.mirrored(), _CHANNEL_CUTOFF)
        # A load like φ sends out only such waves as have its symmetry.
        emitted = piece.emitted(*self._ports, apply(operator.mass, self._phi))
        drive = np.vsplit(emitted, 2)[facing]
        size = len(drive)
        self._far_end = ScatteringMatrix(0 * drive, drive, np.zeros((size, size)), np.eye(size))
        # A port with no material behind it must not be shut in, where its wave would never end.
        echoes = (-1.0 if is_clamped else 1.0) * ~piece.is_void[1 - (inward > 0)]
        self._wall = ScatteringMatrix.reflecting(np.diag(echoes))

    def condition(self, tol: float) -> WallCondition:
        """The condition from the shortest row in which the other waves die out."""
        tried = []
        for depth in _DEPTHS:
            tried.append(self._from_row(depth))
            if tried[-1].error < WALL_SLACK * tol / 10:
                break
        best = min(tried, key=lambda condition: condition.error)
        if best.error > _TRAVELS:
            raise InputError(
                "at the frequency of this band edge the crystal has other waves too, which travel "
                "or die out very slowly. A wall scatters into them, and one envelope cannot "
                "describe that"
            )
        return best

    def _from_row(self, depth: int) -> WallCondition:
        operator = self._piece.operator
        layer = self._piece.layer
        comm = operator.comm
        fields = self._fields([*range(depth + 1), 2 * depth, 3 * depth], 4 * depth)
        near, middle, far = fields[:, -3:].T
        growth = (middle - near) / depth
        first = near - depth * growth

        # The mean against φ is the envelope at the centroid of |φ|².
        depths = layer.depth(operator.positions)[:, None]
        block = np.column_stack([first, growth, depths * self._phi])
        (mean, slope, centroid), *_ = comm.bcast(inner(comm, self._averaging, block))
        value = mean - slope * (centroid.real if self._inward > 0 else 1 - centroid.real)
        angle = _angle(value, slope)
        amplitude = value * np.sin(angle) + slope * np.cos(angle)

        def size(field: Array) -> float:
            return float(abs(inner(comm, field, apply(operator.unit_mass, field)).item()) ** 0.5)

        left_over = size((near - 2 * middle + far)[:, None]) / size(amplitude * self._phi)
        dying = fields[:, :depth] - first[:, None] - np.outer(growth, np.arange(depth))
        boundary_layer = BoundaryLayer(operator, layer, dying / (amplitude * self._scale()))
        return WallCondition(angle, comm.bcast(left_over), boundary_layer)

    def _fields(self, numbers: list[int], count: int) -> Array:
        """The nodal fields in some layers of a row, counted from the wall, without φ's phase."""
        ends = [Part(Row(end, 0.0)) for end in (self._far_end, self._wall)]
        assembly = Assembly([ends[0], Part(self._row, count), ends[1]])
        incoming = np.column_stack([assembly.incoming(1, count - 1 - n) for n in numbers])
        if self._inward > 0:
            incoming = np.roll(incoming, len(incoming) // 2, axis=0)
        fields = self._piece.fields(*self._ports, incoming)
        return np.asarray(fields * np.exp(1j * self._turn * np.array(numbers)))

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
