"""A cell that is meshed as one layer of a slab, with the meshes of what lies outside it.

Far from the slab, the outside is given by its own waves. They meet the layer at its faces if those
are clear of the shapes. Otherwise a thin *buffer* of the outside is meshed too, in which the field
grows smooth.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import override

from mpi4py import MPI

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..geometry.lattices.layer import ON_FACE, Layer
from ..geometry.materials import Filling, Material, Void, physics_of, same_filling
from ..geometry.mesh.face_corners import grade_with_outside
from ..geometry.mesh.mesh_data import MeshData
from ..geometry.mesh.section import Section, clearance
from ..geometry.mesh.singularities import Singularity
from ..geometry.mesh.ungraded_corners import ORDINARY_EXPONENT
from ..geometry.meshing.mesh_source import FixedMesh, MeshFlaws
from ..geometry.meshing.shapes import Slab
from ..parallel import from_root, on_root, together
from ..physics.physics import Physics
from .discretisation import Discretisation
from .levels import Level
from .piecewise_cell import PiecewiseCell
from .resolution import Resolution

# As shares of a face's width: shapes nearer than the first need a buffer, as thick as the second.
_LEAST_CLEARANCE = 0.08
_BUFFER = 0.2
# A void that must keep its cells is meshed as a material this many times softer, or stiffer.
_VOID_CONTRAST = 1e4
_CUT_EDGE = (
    "a face of the slab cuts a shape, and in 3D the mesh is not graded toward that edge. If you "
    "can, let the slab start where its faces are clear of the shapes"
)


@dataclass(frozen=True, eq=False)
class Surround:
    """How the outside meets one mesh of a layer. Every rank has the same.

    Attributes:
        degree: The degree of the elements.
        section: The outside's cross-section. In one dimension there is none.
        buffer: If one is needed, the mesh of a buffer that ends at the first face.
        clearance: The distance from the outside's own waves to the nearest shape.
    """

    degree: int
    section: Section | None = None
    buffer: MeshData | None = None
    clearance: float = np.inf


@dataclass(frozen=True, eq=False, kw_only=True)
class LayerDiscretisation(Discretisation):
    """One level of a layer, with its `Surround`."""

    surround: Surround


class LayerCell(PiecewiseCell):
    """A cell whose meshes fill one layer. Constructing it is collective.

    Args:
        cell: The crystal.
        layer: The layer.
        outside: The material on both sides of the slab.
    """

    def __init__(self, cell: PiecewiseCell, layer: Layer, outside: Material) -> None:
        meshed = _with_cut_voids_filled(cell, layer)
        # All ranks must know that it is made of shapes, since its levels follow from that.
        source = together(cell.comm, lambda: cell.source and cell.source.in_layer(layer, meshed))
        super().__init__(cell.enclosure, cell.fillings, source, cell.comm)
        self._layer = layer
        self._outside = outside
        shapes = cell.crystal.shapes if cell.crystal else []
        # A guide of shapes goes on as its body, and one from a mesh file as its faces are.
        self._body = next((shape for shape in shapes if isinstance(shape, Slab)), None)
        self._surround = Surround(0)

    @property
    @override
    def physics(self) -> Physics:
        own = super().physics
        # A solid in a fluid is wet on the slab's faces.
        return physics_of([self._outside]) if self._outside.is_fluid and not own.has_fluid else own

    @override
    def discretisations(self, resolution: Resolution) -> Iterator[LayerDiscretisation]:
        for found in super().discretisations(resolution):
            yield LayerDiscretisation(**vars(found), surround=self._surround)

    @override
    def mesh(self, level: Level) -> tuple[MeshData | None, int, MeshFlaws]:
        """A level's mesh as for any cell. The `Surround` that goes with it is kept."""
        if self.dimension == 1:
            self._surround = Surround(level.degree)
            return super().mesh(level)
        # In 2D the grading waits until the corners on the faces are known too.
        data, dofs, flaws = super().mesh(
            level if self.dimension == 3 else replace(level, corner_error=np.inf)
        )
        fit = self._fit_in_3d if self.dimension == 3 else self._fit_in_2d
        found = on_root(self.comm, lambda: None if data is None else fit(data, level, flaws))
        self._surround, flaws = self.comm.bcast(found and found[1:])
        return None if found is None else found[0], dofs, flaws

    def _fit_in_2d(
        self, data: MeshData, level: Level, flaws: MeshFlaws
    ) -> tuple[MeshData, Surround, MeshFlaws]:
        layer = self._layer
        section = self._section(data)
        strip = self._buffer(section)
        held = section.nodes[section.is_held, :2].mean(axis=1)
        pair = grade_with_outside(
            data, strip, held, layer, self.fillings, self._outside, level.degree, level.corner_error
        )
        flaws = replace(flaws, unresolved_error=flaws.unresolved_error + pair.unresolved_error)
        if pair.strip is None:
            return pair.layer, self._surround_of(pair.layer, level, section, strip), flaws
        thickness = np.ptp(strip.points @ layer.normal)
        graded = _last_face(pair.strip, section, layer, self._outside)
        return pair.layer, Surround(level.degree, graded, pair.strip, thickness), flaws

    def _fit_in_3d(
        self, data: MeshData, level: Level, flaws: MeshFlaws
    ) -> tuple[MeshData, Surround, MeshFlaws]:
        section = self._section(data)
        data = data.without_voids(self.fillings, self.enclosure)
        cut = [self.fillings[region] for region in section.regions]
        moduli = [filling.G if isinstance(filling, Material) else 0 for filling in cut]
        is_alike = all(np.array_equal(G, moduli[0]) for G in moduli)
        if not is_alike or self._is_stepped(data, section):
            corner = flaws.corner or (Singularity(ORDINARY_EXPONENT, 1.0), section.nodes[0, 0])
            flaws = replace(flaws, corner=corner, obstacle=flaws.obstacle or _CUT_EDGE)
        return data, self._surround_of(data, level, section, self._buffer(section)), flaws

    def _is_stepped(self, data: MeshData, section: Section) -> bool:
        """Whether a face cuts something that sticks out of a guide."""
        whole = Section.of(data, self._layer, self.fillings)
        return len(whole.nodes) > len(section.nodes)

    def _surround_of(
        self, data: MeshData, level: Level, section: Section, buffer: MeshData
    ) -> Surround:
        """The surround of faces that are not graded. It has the buffer only if that is needed."""
        layer = self._layer
        if layer.is_guide:  # Its waves are those of the faces' own elements, so none is left out.
            return Surround(level.degree, section)
        distance = clearance(data, layer, self.fillings)
        is_clear = distance >= _LEAST_CLEARANCE * self._width(section) and not section.is_open.any()
        # The outside's waves have one phase, and a buffer joins them to a layer that has two.
        if is_clear and not self.physics.has_fluid:
            return Surround(level.degree, section, None, distance)
        return Surround(level.degree, section, buffer, np.ptp(buffer.points @ layer.normal))

    def _section(self, data: MeshData) -> Section:
        """The cross-section of the outside."""
        layer = self._layer
        section = Section.of(data, layer, self.fillings)
        if self._body is not None:
            section = section.select(self._body.distance(section.nodes.mean(axis=1)) < 0)
        if all(isinstance(self.fillings[region], Void) for region in section.regions) or not len(
            section.nodes
        ):
            raise InputError(
                "no material reaches the faces of the slab, so no wave can enter it: choose "
                "another start"
            )
        if self.dimension == 2 and self._body is not None:
            return section.with_gaps_filled(
                data, layer, np.array([self._body.low[1], self._body.high[1]])
            )
        if layer.is_guide:
            self._require_free_walls(data)
            return section
        if self.dimension == 2:
            return section.with_gaps_filled(data, layer, None)
        area = section.quadrature(2 * section.degree)[1].sum()
        if area < (1 - 1e-6) * layer.lattice.volume / layer.spacing:
            raise InputError(
                "a face of the slab cuts a void of a 3D mesh, which has no cells there for the "
                "outside to join. Choose another start, or describe the cell by shapes"
            )
        return section

    def _require_free_walls(self, data: MeshData) -> None:
        depths = self._layer.depth(data.points[data.facets[data.clamped]])
        if self._body is None and (np.abs(depths - np.rint(depths)) < ON_FACE).any():
            raise InputError(
                "a clamped wall of the mesh reaches the slab's faces, and transmit cannot continue "
                "it outside"
            )

    def _width(self, section: Section) -> float:
        """The longest period of a face, or the least width of a guide."""
        if self._layer.is_guide:
            return float(np.ptp(section.nodes[..., 1:], axis=(0, 1)).min())
        return float(np.linalg.norm(self._layer.periods, axis=1).max())

    def _buffer(self, section: Section) -> MeshData:
        """Two rows of cells of the outside. They are no deeper than the facets are wide."""
        largest = np.ptp(section.nodes, axis=1).max()
        thickness = min(_BUFFER * self._width(section), 2 * largest)
        return section.extruded(self._layer.normal, np.linspace(-thickness, 0, 3))


def materials_on_faces(cell: PiecewiseCell, layer: Layer) -> list[Material]:
    """The distinct materials that touch a layer's faces. Collective."""

    def regions() -> Array:
        assert cell.source is not None
        level = next(cell.levels(Resolution(tol=0.1, bands=2)))
        data, _ = cell.source.in_layer(layer, cell.fillings).mesh(level.plan, 1, np.inf)
        in_face = layer.are_in_faces(data.points[data.facets])
        return np.unique(data.regions[in_face.any(axis=1)])

    found: list[Material] = []
    for region in from_root(cell.comm, regions):
        material = cell.fillings[region]
        if isinstance(material, Material) and not any(same_filling(material, m) for m in found):
            found.append(material)
    return found


def outside_cell(outside: Material, layer: Layer) -> PiecewiseCell:
    """A cell of the outside's material alone, for meshes of a buffer or a lead."""
    return PiecewiseCell(layer.lattice, [outside], None, MPI.COMM_SELF)


def _last_face(strip: MeshData, section: Section, layer: Layer, outside: Material) -> Section:
    """The section of a graded buffer, whose facets are parts of those of `section`."""
    touching = strip.select((np.abs(layer.depth(strip.points[strip.cells])) < ON_FACE).any(axis=1))
    graded = Section.of(touching, layer, [outside])
    graded = graded.select(np.abs(layer.depth(graded.nodes)).max(axis=1) < ON_FACE)
    ends = section.nodes[:, :2]
    centres = graded.nodes[:, :2].mean(axis=1)[:, None]
    parents = np.vecdot(centres - ends[:, 0], centres - ends[:, 1]).argmin(axis=1)
    return replace(graded, is_open=section.is_open[parents], is_held=section.is_held[parents])


def _with_cut_voids_filled(cell: PiecewiseCell, layer: Layer) -> list[Filling]:
    """The fillings to mesh. In 3D, a void that a face cuts needs facets there for the outside."""
    fillings = list(cell.fillings)
    if cell.dimension < 3 or isinstance(cell.source, FixedMesh | None):
        return fillings
    solid = next(filling for filling in fillings if isinstance(filling, Material))
    is_cut = [not layer.is_guide] * len(fillings)
    for region, shape in enumerate(cell.crystal.shapes if cell.crystal else [], start=1):
        depths = shape.levels(layer.normal) / layer.spacing - layer.start
        is_cut[region] = np.floor(depths.min() - ON_FACE) < np.floor(depths.max() + ON_FACE)
    for region, filling in enumerate(fillings):
        if isinstance(filling, Void) and is_cut[region]:
            factor = _VOID_CONTRAST if filling.clamped else 1 / _VOID_CONTRAST
            fillings[region] = Material("void", factor * solid.G, factor * solid.rho, solid.physics)
    return fillings
