"""Where meshes come from: a crystal's shapes, or a file. These run on one rank."""

from abc import ABC, abstractmethod
from typing import override

from ..lattices.lattice import Lattice
from ..materials import Filling
from ..mesh.grading import CornerGrader
from ..mesh.mesh_data import MeshData
from .crystal import Crystal
from .mesh_plan import MeshPlan
from .simplex_mesh import mesh_crystal
from .tensor_mesh import fits_tensor_mesh, mesh_boxes


class MeshSource(ABC):
    """Gives a mesh that suits a degree, graded to keep each corner's error below a target."""

    @abstractmethod
    def mesh(self, plan: MeshPlan, degree: int, target: float) -> tuple[MeshData, float]:
        """The mesh, and the error left at corners too singular for `target`."""


class FixedMesh(MeshSource):
    """A given mesh. Only triangles can be graded."""

    def __init__(self, data: MeshData, fillings: list[Filling], lattice: Lattice) -> None:
        self._data, self.cells, self.graded = data, len(data.cells), data.cell_type == "triangle"
        self._grader = CornerGrader(data, fillings, lattice) if self.graded else None

    @override
    def mesh(self, plan: MeshPlan, degree: int, target: float) -> tuple[MeshData, float]:
        return self._grader.grade(degree, target) if self._grader else (self._data, 0.0)


class GeneratedMesh(MeshSource):
    """Meshes of a crystal. The last one from gmsh is kept, since several degrees share it."""

    def __init__(self, crystal: Crystal) -> None:
        self._crystal = crystal
        self._last: tuple[MeshPlan, FixedMesh] | None = None

    @override
    def mesh(self, plan: MeshPlan, degree: int, target: float) -> tuple[MeshData, float]:
        crystal, dimension = self._crystal, self._crystal.lattice.dimension
        if dimension != 2 and fits_tensor_mesh(crystal):
            return mesh_boxes(crystal, plan, degree, target)
        if self._last is None or self._last[0] != plan:
            data = mesh_crystal(crystal, plan, degree)
            self._last = plan, FixedMesh(data, crystal.fillings, crystal.lattice)
        return self._last[1].mesh(plan, degree, target)
