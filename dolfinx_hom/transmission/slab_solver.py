"""The response of a slab to any incident wave, on one discretisation."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, adjoint
from ..geometry.lattices.layer import Layer
from ..geometry.mesh.face_corners import outside_layer
from ..geometry.mesh.mesh_data import MeshData
from ..media.cuts import SlabCut
from ..media.layer_cell import LayerDiscretisation, outside_cell
from ..media.medium import Medium
from ..media.piecewise_cell import PiecewiseCell
from ..scattering.scattering_matrix import ScatteringMatrix
from .assembly import Assembly, Part
from .diffraction import OrderEnds, UniformSpace
from .ends import REFLECTED, TRANSMITTED, Ends, Incidence, Outgoing, closures
from .leads import ModeEnds
from .piece import Piece
from .response import Response
from .row import Row
from .trace import Trace, junction
from .wet_junction import WetJunction

# Orders and channels are kept down to these shares of the tolerance, and on each further level down
# to a tenth of that. So the change between two levels shows what was left out.
_ORDER_CUTOFF = 1e-2
_CHANNEL_CUTOFF = 1e-4
# For that, a half-space counts as this many cells.
_ENDLESS = 1e3
# No result depends on the ports' admittance but through rounding, which so differs between levels.
_BALANCES = (1.0, 1.7)
# Where a gap has closed, a half-space is solved this far beside it, on each level differently.
_BESIDE_CROSSING = 5e-8
# A lead's piece is shorter than this many radians of the slowest wave in the bulk. No mode then
# turns by as much as π in it, and its wavenumber is plain.
_LEAD_PHASE = 1.2
# Bloch waves that lose more nepers than this in a layer are not kept for the band diagram.
_MOST_DECAY = 3.0


@dataclass(frozen=True, eq=False)
class Setup(SlabCut):
    """A slab, and all that is the same for every incident wave.

    Attributes:
        cells: The number of layers. It is infinite for a half-space.
        wavenumber: The largest that the outside has at any of the frequencies.
        probes: The points at which the field is wanted, (n, d).
        tol: The error asked for.
    """

    cells: float
    wavenumber: float
    probes: Array
    tol: float


class SlabSolver:
    """A slab on one level. The caller closes it. All methods are collective over its operator.

    Args:
        setup: The slab.
        level: The layer's discretisation.
        height: How many levels came before it.
    """

    def __init__(self, setup: Setup, level: LayerDiscretisation, height: int) -> None:
        self._setup = setup
        self._surround = surround = level.surround
        self._sharpness = setup.tol * 0.1**height
        self._balance = _BALANCES[height % 2]
        layer = setup.layer
        self._layer = Piece(level.operator, setup.cell.true_operators(level.operator), layer)
        self._buffer = None if surround.buffer is None else self._outside_piece(surround.buffer)
        self._lead = self._lead_piece()

        outermost = self._lead or self._buffer or self._layer
        self._space: UniformSpace | None = None
        if self._lead is None:
            outside = setup.outside.material
            assert outside is not None
            cutoff = max(_ORDER_CUTOFF * self._sharpness, 1e-15)
            self._space = UniformSpace(
                outside, layer, outermost, surround, setup.wavenumber, cutoff
            )
        self._trace = (
            self._space.trace
            if self._space
            else Trace(outermost, surround.section, surround.degree)
        )
        self._joints = self._junctions()

    def prepare_range(self, omegas: Array | None) -> None:
        """Expect many frequencies at right angles to the faces, or with None no longer so."""
        setup = self._setup
        if not any(law.dispersive for law in setup.cell.laws):
            self._layer.prepare_range(omegas)
        if self._buffer and not setup.outside.is_dispersive:
            self._buffer.prepare_range(omegas)

    def solve(self, incidence: Incidence, with_bands: bool) -> Response:
        """The response to one wave, if asked with the crystal's Bloch waves at its frequency."""
        setup = self._setup
        omega = incidence.omega
        ends = self._ends(incidence)
        crystal = self._row(self._layer, omega, ends)
        if np.isinf(setup.cells) and crystal.half_space.is_at_crossing:
            omega *= 1 + _BESIDE_CROSSING * self._balance**2
            ends = self._ends(replace(incidence, omega=omega))
            crystal = self._row(self._layer, omega, ends)
        assembly = Assembly(self._parts(crystal, omega, ends))
        whole = assembly.whole()
        leaving = whole.from_left[:, 0], whole.rightward[:, 0]
        is_lossless = _is_lossless(setup.cell, omega)

        reflected = ends.outgoing(REFLECTED, leaving[0])
        if np.isinf(setup.cells):
            transmitted = Outgoing(np.zeros((0, 3)), np.zeros(0), 0j)
            travels = is_lossless and len(crystal.half_space.phases)
            transmission = assembly.entering_last() / ends.power if travels else 0.0
        else:
            transmitted = ends.outgoing(TRANSMITTED, leaving[1])
            transmission = transmitted.powers.sum()
        ka = crystal.bloch_phases() if with_bands else np.zeros(0, dtype=complex)
        sides = enumerate((reflected, transmitted))
        return Response(
            transmission=float(transmission),
            reflection=float(reflected.powers.sum()),
            t=transmitted.amplitude,
            r=reflected.amplitude,
            orders=np.vstack(
                [np.column_stack([side + 0 * x.powers, x.labels, x.powers]) for side, x in sides]
            ),
            is_lossless=is_lossless,
            bloch_phases=ka[np.abs(ka.imag) < _MOST_DECAY],
            u=self._probe(assembly, omega, ends, leaving),
        )

    def cutoff(self, omega: float) -> float:
        """The share below which the layer's channels are left out."""
        setup = self._setup
        # Ports that suit a long wave make the short ones' channels seem weaker than they are.
        length = min(1.0, setup.outside.wavenumber(omega) * setup.layer.spacing)
        count = setup.cells if np.isfinite(setup.cells) else _ENDLESS / length
        return max(_CHANNEL_CUTOFF * self._sharpness * length / count, 1e-15)

    def close(self) -> None:
        """Free the matrices."""
        for piece in (self._layer, self._buffer, self._lead):
            if piece:
                piece.close()

    def _outside_piece(self, mesh: MeshData) -> Piece:
        """A piece of the outside, on a mesh that ends at the first face."""
        setup = self._setup
        assert setup.outside.material is not None
        layer = outside_layer(setup.layer, float(np.ptp(mesh.points @ setup.layer.normal)))
        cell = outside_cell(setup.outside.material, layer)
        operator = cell.operator_on(mesh, self._surround.degree)
        return Piece(operator, cell.true_operators(operator), layer)

    def _lead_piece(self) -> Piece | None:
        """The piece of which a guide's or a chain's outside is a row."""
        setup = self._setup
        section = self._surround.section
        if lead := setup.outside.lead:
            return Piece(lead, lambda _: lead, Layer(lead.lattice, 0.0))
        if section is None or not setup.layer.is_guide:
            return None
        width = np.ptp(section.nodes[..., 1:], axis=(0, 1)).min()
        length = min(width, _LEAD_PHASE / setup.wavenumber)
        return self._outside_piece(section.extruded(setup.layer.normal, np.linspace(-length, 0, 3)))

    def _junctions(self) -> list[ScatteringMatrix | WetJunction]:
        """The joints from the outside to the layer's two faces, and from a lead to a buffer."""
        section = self._surround.section
        nearest = self._buffer or self._lead
        if nearest is None or section is None:
            return []
        to_layer = WetJunction if self._layer.operator.coupling else junction
        joints: list[ScatteringMatrix | WetJunction] = [
            to_layer(nearest, self._layer, side, section, self._surround.degree)
            for side in (REFLECTED, TRANSMITTED)
        ]
        if self._buffer and self._lead:
            joints.append(
                junction(self._lead, self._buffer, REFLECTED, section, self._surround.degree)
            )
        return joints

    def _ends(self, incidence: Incidence) -> OrderEnds | ModeEnds:
        if self._space:
            return self._space.ends(incidence, self._balance)
        assert self._lead is not None
        omega = incidence.omega
        impedance = self._setup.outside.impedance(omega)
        admittance = self._balance * impedance * self._trace.area / self._trace.size
        margin = self._buffer_thickness + self._lead_count * self._lead.layer.spacing
        return ModeEnds(self._lead, self._trace, incidence, admittance, self.cutoff(omega), margin)

    @property
    def _buffer_thickness(self) -> float:
        return self._buffer.layer.spacing if self._buffer else 0.0

    @property
    def _lead_count(self) -> int:
        """How many of a lead's pieces on each side reach the farthest probe."""
        setup = self._setup
        if self._lead is None or not len(setup.probes):
            return 0
        depths = setup.layer.depth(setup.probes - setup.shift)
        reach = setup.layer.spacing * np.maximum(-depths, depths - setup.cells).max()
        return max(int(np.ceil(reach / self._lead.layer.spacing)), 0)

    def _row(self, piece: Piece, omega: float, ends: Ends) -> Row:
        cutoff = self.cutoff(omega)
        return Row(piece.scattering(omega, ends.transverse, ends.admittance, cutoff), cutoff)

    def _parts(self, crystal: Row, omega: float, ends: OrderEnds | ModeEnds) -> list[Part]:
        """All parts, from the incident wave to the far side."""
        setup = self._setup
        layer = setup.layer
        # From the slab outward: each kind of piece, or a junction that has the outer one first.
        outward: list[tuple[Row, int, Piece] | list[ScatteringMatrix]] = []
        joints = [
            joint.at(omega, ends.transverse, ends.admittance)
            if isinstance(joint, WetJunction)
            else joint
            for joint in self._joints
        ]
        if joints:
            outward.append(joints[:2])
        if self._buffer:
            outward.append((self._row(self._buffer, omega, ends), 1, self._buffer))
        if joints[2:]:
            outward.append(2 * joints[2:])
        if isinstance(ends, ModeEnds) and self._lead and self._lead_count:
            outward.append((ends.row, self._lead_count, self._lead))

        left_end, right_end = closures(ends)
        before: list[Part] = []
        after: list[Part] = []
        passed = 0.0
        is_finite = np.isfinite(setup.cells)
        last_face = setup.shift + (setup.cells if is_finite else 0) * layer.step
        for entry in outward:
            if isinstance(entry, list):
                before.insert(0, Part(Row(entry[0], 0.0)))
                after.append(Part(Row(entry[1].mirrored(), 0.0)))
                continue
            row, count, piece = entry
            length = count * piece.layer.spacing
            # The distance from the piece's first face to the slab's, as both are meshed.
            gap = layer.start * layer.spacing - piece.layer.start * piece.layer.spacing
            before.insert(
                0, Part(row, count, piece, setup.shift + (gap - passed - length) * layer.normal)
            )
            after.append(Part(row, count, piece, last_face + (gap + passed) * layer.normal))
            passed += length
        slab = Part(crystal, setup.cells, self._layer, setup.shift)
        parts = [Part(Row(left_end, 0.0)), *before, slab]
        return [*parts, *after, Part(Row(right_end, 0.0))] if is_finite else parts

    def _probe(
        self,
        assembly: Assembly,
        omega: float,
        ends: OrderEnds | ModeEnds,
        leaving: tuple[Array, Array],
    ) -> Array:
        """The field at the probes. It is NaN in voids, and beside a guide."""
        setup = self._setup
        points = setup.probes
        u = np.full((len(points), self._layer.operator.components), np.nan, dtype=complex)
        if not len(points):
            return u

        def values_in(piece: Piece, incoming: Array, places: Array, columns: Array) -> Array:
            return piece.values(omega, ends.transverse, ends.admittance, incoming, places, columns)

        is_beyond = np.ones(len(points), dtype=bool)
        for rows, values in assembly.sample(points, values_in, ends.transverse):
            u[rows] = self._with_all_components(values)
            is_beyond[rows] = False
        if isinstance(ends, OrderEnds):
            sides = setup.layer.depth(points - setup.shift) > 0
            for side in np.unique(sides[is_beyond]).astype(int):
                rows = is_beyond & (sides == side)
                shift = setup.shift + (setup.cells - 1) * setup.layer.step if side else setup.shift
                field = ends.field(side, leaving[side], points[rows] - shift)
                u[rows] = self._with_all_components(field) * np.exp(1j * shift @ ends.transverse)
        if (coupling := self._layer.operator.coupling) is not None:
            # The incident wave has a unit displacement in a solid, and a unit pressure in a fluid.
            pressure = omega * coupling.impedance
            u[:, -1] *= pressure
            u /= 1 if setup.outside.is_solid else pressure
        return u

    def _with_all_components(self, values: Array) -> Array:
        """A field (points, components) as the layer has it. The outside may lack a phase."""
        missing = self._layer.operator.components - values.shape[1]
        return np.pad(
            values, [(0, 0), (0, missing) if self._setup.outside.is_solid else (missing, 0)]
        )


def _is_lossless(cell: Medium, omega: float) -> bool:
    """Whether no material of a cell absorbs or amplifies at a frequency."""
    if cell.has_loss:
        return False
    for law in cell.laws:
        G, rho = law(omega)
        conjugate = adjoint(G) if isinstance(cell, PiecewiseCell) else G.conj()
        if np.abs(G - conjugate).max() > 1e-14 * np.abs(G).max() or np.any(np.imag(rho)):
            return False
    return True
