"""A cell of uniform materials, as case files describe it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count

import dolfinx.fem
import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from .. import limits
from ..errors import InputError
from ..geometry.distribute import distribute
from ..geometry.lattice import Lattice
from ..geometry.materials import Filling, Material
from ..geometry.mesh_data import MeshData, unknowns_per_cell
from ..geometry.mesh_plan import MeshPlan
from ..geometry.mesh_source import MeshSource
from ..parallel import on_root
from .finite_element import Continuum, FiniteElementOperator
from .medium import Demand, Medium, Rung, degrees_on_fixed_mesh, first_degree, worth_climbing

# Below this many unknowns each rank holds the whole mesh, and the ranks share out k-points.
_DISTRIBUTE_FROM = 40_000
_TOP_DEGREE = {1: 8, 2: 8, 3: 4}


@dataclass(frozen=True)
class Level:
    """A mesh and a degree, and the error allowed at each corner."""

    plan: MeshPlan
    degree: int
    corner_error: float


class PiecewiseCell(Medium):
    """A medium whose mesh comes from rank 0, either generated or read from a file.

    Args:
        lattice: The lattice.
        fillings: What fills each region of the mesh.
        source: The meshes, on rank 0. None on other ranks.
        file_cells: The number of cells of a mesh file, or None for a generated mesh.
        comm: The ranks that take part.
    """

    def __init__(
        self,
        lattice: Lattice,
        fillings: list[Filling],
        source: MeshSource | None,
        file_cells: int | None,
        comm: MPI.Comm,
    ) -> None:
        self.lattice, self.fillings, self.comm = lattice, fillings, comm
        self._source, self._file_cells = source, file_cells
        self._materials = [filling for filling in fillings if isinstance(filling, Material)]
        moduli = np.linalg.eigvalsh([material.G for material in self._materials])
        self.contrast = float(moduli.max() / moduli.min())
        self._recent: dict[tuple[Level, str, str], Rung] = {}

    def levels(self, demand: Demand) -> Iterator[Level]:
        """The degree rises first, then the mesh is refined, as far as each is free."""
        numerics, dimension = demand.numerics, self.lattice.dimension
        plan = MeshPlan(max(demand.bands, 2), numerics.mesh_size, focus=demand.focus)
        degree = first_degree(demand, dimension)
        if self._file_cells is not None:
            if numerics.mesh_size is not None:
                raise InputError("a mesh size applies to generated meshes only, not to a mesh file")
            degree = min(
                degree, 1 if self._file_cells > 20_000 else 2 if self._file_cells > 500 else 3
            )
        if self._file_cells is not None or numerics.mesh_size is not None:
            for height, degree in enumerate(degrees_on_fixed_mesh(demand, dimension, degree)):  # noqa: B020
                yield Level(plan, degree, demand.tol * 0.3 * 0.1 ** min(height, 3))
            return
        degree = numerics.degree or degree
        for height in count():
            yield Level(plan, degree, demand.tol * 0.3 * 0.1**height)
            if numerics.degree is None and degree < _TOP_DEGREE[dimension]:
                degree += 1
            else:
                plan = replace(plan, refinement=plan.refinement * (0.7 if dimension == 3 else 0.6))

    def mesh(self, level: Level) -> tuple[MeshData, float] | None:
        """On rank 0, a level's mesh and the error left at its corners. Collective."""
        source = self._source
        return on_root(
            self.comm, lambda: source and source.mesh(level.plan, level.degree, level.corner_error)
        )

    def ladder(self, demand: Demand) -> Iterator[Rung]:
        numerics, dimension = demand.numerics, self.lattice.dimension
        for height, level in enumerate(self.levels(demand)):
            key = (level, numerics.solver, numerics.parallel)
            if key in self._recent:
                yield self._recent[key]
                continue
            data, floor = self.mesh(level) or (None, 0.0)
            dofs, floor, cell_type = self.comm.bcast(
                data
                and (
                    len(data.cells) * unknowns_per_cell(data.cell_type, level.degree),
                    floor,
                    data.cell_type,
                )
            )
            if height > 1 and not worth_climbing(dofs, dimension):
                return
            limits.enforce("unknowns", dofs, limits.UNKNOWNS)
            shared = numerics.parallel == "mesh" or (
                numerics.parallel == "auto" and dofs > _DISTRIBUTE_FROM
            )
            PETSc.garbage_cleanup(self.comm)
            operator = FiniteElementOperator(
                self._continuum(data, shared), level.degree, numerics.solver
            )
            # Without grading, a singular corner's error falls only as a power of the degree.
            graded = cell_type == "triangle" or self._file_cells is None
            rung = Rung(operator, 1.0 if graded else max(1.0, level.degree / 2), floor)
            if dofs < 2 * _DISTRIBUTE_FROM:
                self._recent = dict([*self._recent.items(), (key, rung)][-4:])
            yield rung

    def _continuum(self, data: MeshData | None, shared: bool) -> Continuum:
        if shared:
            part = distribute(self.comm, data)
        else:
            part = distribute(MPI.COMM_SELF, data if self.comm.size == 1 else self.comm.bcast(data))
        dimension = self.lattice.dimension
        isotropic = all(material.isotropic for material in self._materials)

        def cellwise(name: str, shape: tuple[int, ...]) -> dolfinx.fem.Function:
            # A void's row is never used: its cells are gone.
            table = np.array(
                [
                    getattr(f if isinstance(f, Material) else self._materials[0], name)
                    for f in self.fillings
                ]
            )
            table = table.reshape(len(table), -1)[:, : None if shape else 1]
            space = dolfinx.fem.functionspace(part.mesh, ("DG", 0, shape) if shape else ("DG", 0))
            function = dolfinx.fem.Function(space)
            function.x.array.reshape(-1, table.shape[1])[space.dofmap.list[:, 0]] = table[
                part.regions
            ]
            return function

        G, rho = cellwise("G", () if isotropic else (dimension, dimension)), cellwise("rho", ())
        speed = 1 / max(material.slowness for material in self._materials)
        return Continuum(part.mesh, self.lattice, G, rho, part.clamped, speed, True)
