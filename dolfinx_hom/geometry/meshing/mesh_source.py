"""Where meshes come from: a crystal's shapes, or a file. These run on one rank."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, override

from ...arrays import Array
from ...errors import show_point
from ..lattices.lattice import Lattice
from ..lattices.layer import Layer
from ..materials import Filling, physics_of
from ..mesh.cutting import cut_to_layer
from ..mesh.edge_grading import count_layers, grade_toward_edges
from ..mesh.grading import CornerGrader
from ..mesh.mesh_data import MeshData
from ..mesh.singular_edges import find_singular_edges
from ..mesh.singularities import PINCH, Singularity
from ..mesh.ungraded_corners import ORDINARY_EXPONENT
from .crystal import Crystal
from .layered_mesh import is_layered, mesh_layers
from .local_sizes import find_touching
from .mesh_plan import MeshPlan
from .simplex_mesh import mesh_crystal
from .tensor_mesh import fits_tensor_mesh, mesh_boxes

# By dimension: a picture's mesh is graded in full up to this many cells.
_MOST_GRADED = {2: 1500, 3: 700}
_TYPICAL_DEGREE = 3


@dataclass(frozen=True)
class MeshFlaws:
    """What a mesh leaves for the error estimate to know.

    Attributes:
        graded: Whether it is graded toward its corners.
        unresolved_error: The error left at corners that are too singular, and by its geometry.
        obstacle: What in the cell slows convergence, as a sentence for a warning.
        corner: One that grading cannot cure, and its place.
        edge_error: The most that singular edges may leave. It falls slowly with the degree.
        converges_slowly: Whether ordinary corners that are not graded set its rate of convergence.
        is_pinched: Whether parts of it hang together by a point alone.
    """

    graded: bool
    unresolved_error: float = 0.0
    obstacle: str = ""
    corner: tuple[Singularity, Array] | None = None
    edge_error: float = 0.0
    converges_slowly: bool = False
    is_pinched: bool = False


def touching_obstacle(place: Array) -> str:
    """What to tell the user whose shapes touch."""
    return (
        f"shapes touch at a point or along an edge, near {show_point(place.round(9))}, where the "
        "field is too "
        "singular to converge. Let them overlap, or part them, as they do in the real structure"
    )


def plasmonic_obstacle(place: Array) -> str:
    """What to tell the user whose metal has a corner."""
    return (
        f"moduli of opposite sign meet at a corner near {show_point(place.round(9))}, where the "
        "field is too singular to converge. Round the corner off, as it is in the real structure"
    )


def corner_obstacle(singularity: Singularity, place: Array) -> str:
    """What to tell the user of a corner that is too singular, in one way or the other."""
    return plasmonic_obstacle(place) if singularity.plasmonic else touching_obstacle(place)


def takes_coarse_cells(crystal: Crystal) -> bool:
    """Whether a crystal is best meshed with few, large tetrahedra of a high degree."""
    if crystal.lattice.dimension < 3 or not physics_of(crystal.fillings).needs_high_degree:
        return False
    return not (fits_tensor_mesh(crystal) or crystal.has_implicit_shapes)


class MeshSource(ABC):
    """Gives a mesh that suits a degree, graded to keep each corner's error below a target.

    Attributes:
        outline_size: For a picture, how many sides of pixels part two materials.
    """

    outline_size: int | None = None

    @abstractmethod
    def mesh(self, plan: MeshPlan, degree: int, target: float) -> tuple[MeshData, MeshFlaws]:
        """The mesh, and its flaws."""

    @abstractmethod
    def refilled(self, fillings: list[Filling]) -> "MeshSource":
        """A source of meshes of the same shapes, with other materials in them."""

    @abstractmethod
    def in_layer(self, layer: Layer, fillings: list[Filling]) -> "MeshSource":
        """A source of meshes of the same shapes, which fill a layer and have its flat faces."""


class FixedMesh(MeshSource):
    """A given mesh. Only triangles can be graded."""

    def __init__(self, data: MeshData, fillings: list[Filling], lattice: Lattice) -> None:
        self._data = data
        self.cells = len(data.cells)
        self.graded = data.cell_type == "triangle"
        self._grader = CornerGrader(data, fillings, lattice) if self.graded else None
        self._lattice = lattice

    @override
    def refilled(self, fillings: list[Filling]) -> "FixedMesh":
        return FixedMesh(self._data, fillings, self._lattice)

    @override
    def in_layer(self, layer: Layer, fillings: list[Filling]) -> "FixedMesh":
        return FixedMesh(cut_to_layer(self._data, layer), fillings, self._lattice)

    @override
    def mesh(self, plan: MeshPlan, degree: int, target: float) -> tuple[MeshData, MeshFlaws]:
        if self._grader is None:
            return self._data, MeshFlaws(graded=False)
        data, unresolved = self._grader.grade(degree, target)
        obstacle = ""
        if self._grader.touching:
            obstacle = touching_obstacle(self._grader.touching[0])
        elif self._grader.plasmonic:
            obstacle = plasmonic_obstacle(self._grader.plasmonic[0])
        is_pinched = any(singularity == PINCH for _, _, singularity in self._grader.corners)
        return data, MeshFlaws(True, unresolved, obstacle, is_pinched=is_pinched)


class EdgedMesh(FixedMesh):
    """A mesh with so many corners or edges that only the most singular are graded."""

    @override
    def mesh(self, plan: MeshPlan, degree: int, target: float) -> tuple[MeshData, MeshFlaws]:
        # One mesh for all degrees lets each of them judge the last without an eigensolve.
        data, flaws = super().mesh(plan, _TYPICAL_DEGREE, max(plan.corner_error, target))
        return data, replace(flaws, converges_slowly=True)


class _CoarseMesh:
    """Coarse tetrahedra of a crystal, which are graded toward its singular edges."""

    def __init__(self, data: MeshData, fillings: list[Filling], lattice: Lattice) -> None:
        self._data = data
        self._lattice = lattice
        self._edges = find_singular_edges(data, fillings, lattice)

    def mesh(self, plan: MeshPlan, degree: int, target: float) -> tuple[MeshData, MeshFlaws]:
        layers, edge_error, unresolved = count_layers(self._edges, target, degree)
        data = self._data
        if layers:  # Lowering the geometry later would tangle the thin cells.
            data = data.isoparametric(degree, plan.volume_error)
            data = grade_toward_edges(data, self._lattice, layers)
        worst = min(self._edges, key=lambda edge: edge.singularity.exponent, default=None)
        if worst is None or worst.singularity.exponent > ORDINARY_EXPONENT - 1e-3:
            return data, MeshFlaws(True, unresolved, edge_error=edge_error)
        corner = worst.singularity, worst.place
        return data, MeshFlaws(True, unresolved, corner_obstacle(*corner), corner, edge_error)


type Graded = FixedMesh | _CoarseMesh


def graded_if_small(data: MeshData, fillings: list[Filling], lattice: Lattice) -> Graded:
    """A mesh that is graded toward all its corners or edges, unless that would be too costly."""
    if lattice.dimension > 1 and len(data.cells) > _MOST_GRADED[lattice.dimension]:
        return EdgedMesh(data, fillings, lattice)
    if lattice.dimension == 3:
        return _CoarseMesh(data, fillings, lattice)
    return FixedMesh(data, fillings, lattice)


class GeneratedMesh(MeshSource):
    """Meshes of a crystal. The last one from gmsh is kept, since several degrees share it."""

    def __init__(self, crystal: Crystal) -> None:
        self.crystal = crystal
        self._last: tuple[MeshPlan, Graded, float] | None = None

    @override
    def refilled(self, fillings: list[Filling]) -> "GeneratedMesh":
        return GeneratedMesh(replace(self.crystal, fillings=fillings))

    @override
    def in_layer(self, layer: Layer, fillings: list[Filling]) -> "GeneratedMesh":
        return GeneratedMesh(Crystal(layer.along_faces, self.crystal.shapes, fillings, layer.start))

    @override
    def mesh(self, plan: MeshPlan, degree: int, target: float) -> tuple[MeshData, MeshFlaws]:
        crystal = self.crystal
        dimension = self.crystal.lattice.dimension
        if dimension != 2 and not plan.coarse and fits_tensor_mesh(crystal):
            data, unresolved, edge = mesh_boxes(crystal, plan, degree, target)
            obstacle = corner_obstacle(*edge) if edge else ""
            is_pinched = bool(edge and edge[0] == PINCH)
            return data, MeshFlaws(True, unresolved, obstacle, is_pinched=is_pinched)
        if self._last is None or self._last[0] != plan:
            self._last = plan, *self._ungraded(plan, degree)
        data, flaws = self._last[1].mesh(plan, degree, target)
        miss = self._last[2]
        obstacle = flaws.obstacle
        if dimension == 3 and (place := find_touching(crystal)) is not None:
            obstacle = touching_obstacle(place)
            flaws = replace(flaws, is_pinched=True)
        elif miss and not obstacle:
            obstacle = (
                f"the curved cells give a region's volume only to {miss:.0e}. A smaller mesh size "
                "helps"
            )
        # λ changes at most as much as a region's volume does, and ω half as much.
        return data, replace(
            flaws, unresolved_error=flaws.unresolved_error + miss / 2, obstacle=obstacle
        )

    @cached_property
    def _implicit_mesher(self) -> Any:
        from ..implicit.implicit_mesh import ImplicitMesher  # Its imports would slow other cases.

        return ImplicitMesher(self.crystal)

    def _ungraded(self, plan: MeshPlan, degree: int) -> tuple[Graded, float]:
        """A new mesh of simplices, and the error of its volumes if that is more than planned."""
        crystal = self.crystal
        if crystal.has_implicit_shapes:
            found = self._implicit_mesher.mesh(plan, degree)
            if found.has_edges and crystal.lattice.dimension == 3:
                return EdgedMesh(found.data, crystal.fillings, crystal.lattice), found.miss
            return FixedMesh(found.data, crystal.fillings, crystal.lattice), found.miss
        in_layers = plan.coarse and is_layered(crystal) and plan.focus is None
        data, miss = (mesh_layers if in_layers else mesh_crystal)(crystal, plan, degree)
        if plan.coarse:
            return _CoarseMesh(data, crystal.fillings, crystal.lattice), miss
        return FixedMesh(data, crystal.fillings, crystal.lattice), miss
