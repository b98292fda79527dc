"""A cell of regions with one material each, as case files describe it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, override

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..errors import InputError
from ..garbage import collect_garbage
from ..geometry.lattices.lattice import Lattice
from ..geometry.materials import (
    Filling,
    Law,
    Material,
    corner_moduli,
    kinds_of,
    modulus_range,
    physics_of,
    stacked_constants,
)
from ..geometry.mesh.distribute import DistributedMesh, distribute
from ..geometry.mesh.mesh_data import MeshData, unknowns_per_cell
from ..geometry.mesh.singularities import PINCH, Singularity
from ..geometry.mesh.ungraded_corners import worst_corner
from ..geometry.mesh.unmatched_walls import LoneFacets, UnmatchedWalls, find_unmatched_walls
from ..geometry.meshing.crystal import Crystal, middle_of
from ..geometry.meshing.mesh_source import (
    FixedMesh,
    GeneratedMesh,
    MeshFlaws,
    MeshSource,
    takes_coarse_cells,
)
from ..kept import Kept, Shelf
from ..operators.bloch import BlochOperator
from ..operators.continuum import Continuum, by_region
from ..operators.coupled import CoupledOperator
from ..operators.edges.maxwell import MaxwellOperator
from ..operators.finite_element import FiniteElementOperator
from ..operators.periodic_space import varying_rule
from ..operators.terms import Power
from ..parallel import on_root, together
from ..physics.physics import Physics
from ..physics.scalar import SCALAR
from .discretisation import Discretisation
from .edge_rates import EdgeRates
from .levels import (
    Level,
    coarse_levels,
    generated_levels,
    given_mesh_levels,
    guard_against_locking,
    require_room_for_factors,
    with_ungraded_corner,
    worth_trying,
)
from .matrix_rates import MatrixRates
from .medium import Medium
from .obstacles import judge_level, refuse_hinges
from .parametric import Variation
from .resolution import Resolution
from .sampled_coefficients import (
    at_rule_points,
    fill,
    roughness,
    rule_points,
    sample_materials,
    with_sampled_materials,
)

# Below this many unknowns each rank holds the whole mesh, and the ranks share out k-points.
_DISTRIBUTE_FROM = 40_000
# Small levels are kept, since one command asks for the same ones at several wavevectors.
_LEVELS_KEPT = 4
# Up to this many are kept while they are this small together, in bytes.
_SMALL_LEVELS_KEPT = 10
_SMALL = 1e9
# They are kept for this many cells.
_CELLS = Shelf(4)
# From this ratio of shear moduli on, the slightest strain in a rotation shows in the energy.
_RIGID_CONTRAST = 1000
# A mesh that is not graded is searched for corners at up to this many frequencies of a range.
_CORNER_SAMPLES = 16
# That of a free corner of 270° in a solid, the worst that a right angle gives.
_EDGE_EXPONENT = 0.54


@dataclass(eq=False)
class _Recent:
    """A cell's last levels, and its last mesh: as data, whether it is shared, and distributed."""

    levels: dict[tuple[Level, str, str], Discretisation] = field(default_factory=dict)
    mesh: tuple[MeshData | None, bool, DistributedMesh] | None = None

    def keep(self, key: tuple[Level, str, str], discretisation: Discretisation) -> None:
        """Add a level, and let the oldest ones go."""
        kept = [*self.levels.items(), (key, discretisation)][-_SMALL_LEVELS_KEPT:]
        operators = {each.operator for _, each in kept}
        if sum(operator.peak_bytes for operator in operators) > _SMALL:
            kept = kept[-_LEVELS_KEPT:]
        self.levels = dict(kept)


class PiecewiseCell(Medium):
    """A medium whose meshes come from rank 0. Constructing it is collective.

    Args:
        enclosure: The lattice, or the `Enclosure` of a plate, a beam or a duct.
        fillings: What fills each region of the mesh.
        source: The meshes. Only rank 0 needs it.
        comm: The ranks that take part.
    """

    _kept: Kept[_Recent] | None = None
    _outline_size: int | None = None

    def __init__(
        self, enclosure: Lattice, fillings: list[Filling], source: MeshSource | None, comm: MPI.Comm
    ) -> None:
        self.enclosure = enclosure
        self.fillings = fillings
        self._source = source
        self.comm = comm
        given = (source.cells, source.graded) if isinstance(source, FixedMesh) else None
        self._given_mesh, self._outline_size = comm.bcast((given, source and source.outline_size))
        first = next(filling for filling in fillings if isinstance(filling, Material))
        # A void's entry is never read, since its cells are gone.
        self._materials = [f if isinstance(f, Material) else first for f in fillings]

    @classmethod
    def of_shapes(cls, crystal: Crystal, comm: MPI.Comm) -> "PiecewiseCell":
        """The cell of a crystal, whose meshes are generated."""
        crystal = crystal.enclosed()
        return cls(crystal.lattice, crystal.fillings, GeneratedMesh(crystal), comm)

    def __repr__(self) -> str:
        voids = sum(not isinstance(filling, Material) for filling in self.fillings)
        outside = not (self._given_mesh or self.enclosure.periodic.all())
        origin = f"a mesh of {self._given_mesh[0]:,} cells" if self._given_mesh else "shapes"
        if self._outline_size is not None:
            origin = "pixels"
        kind = "Cell" if self.physics == SCALAR else f"{self.physics.name.capitalize()} cell"
        return (
            f"<{kind} from {origin}: "
            f"{len(self.fillings) - voids} materials, {voids - outside} voids, {self.enclosure}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        if self._source is None:
            raise InputError(
                "only rank 0 holds a mesh file or a picture, so only it can pickle the cell"
            )
        return super().__getstate__() | {"_kept": None}

    @property
    @override
    def physics(self) -> Physics:
        return physics_of(self.fillings)

    @cached_property
    def _moduli(self) -> Array:
        """For each region, the least and the largest eigenvalue of its modulus."""
        return modulus_range(self.coefficients[0])

    def levels(self, resolution: Resolution) -> Iterator[Level]:
        """The discretisations to try, coarsest first."""
        spread = float((self._moduli[:, -1] / self._moduli[:, 0]).max())
        unlocked = self.physics.unlocked_degree(self.dimension, spread)
        if self._given_mesh:
            cells, graded = self._given_mesh
            levels = given_mesh_levels(resolution, self.dimension, cells, graded, unlocked)
        elif self.crystal and takes_coarse_cells(self.crystal):
            levels = coarse_levels(resolution, unlocked, self.physics.has_edge_elements)
        else:
            shapes = len(self.fillings) - 1
            outline = self._outline_size or 0
            levels = generated_levels(resolution, self.dimension, shapes, unlocked, outline)
        return (guard_against_locking(level, unlocked) for level in levels)

    @override
    def has_fixed_mesh(self, resolution: Resolution) -> bool:
        return bool(self._given_mesh) or resolution.numerics.mesh_size is not None

    @property
    def _needs_exact_rotations(self) -> bool:
        """Whether a part may turn almost rigidly, which it can only on isoparametric elements."""
        shear = self._moduli[:, 0]
        hollow = not isinstance(self.fillings[0], Material)
        thin = hollow or self.physics.has_fluid or not self.enclosure.periodic.all()
        is_stiff = shear.max() > _RIGID_CONTRAST * shear.min()
        return self.physics.has_rigid_rotations and bool(thin or is_stiff)

    def mesh(self, level: Level) -> tuple[MeshData | None, int, MeshFlaws]:
        """A level's mesh on rank 0, its rough number of unknowns, and its flaws. Collective."""

        def build() -> tuple[MeshData, tuple[int, MeshFlaws]]:
            assert self._source is not None
            data, flaws = self._source.mesh(level.plan, level.degree, level.corner_error)
            if self._needs_exact_rotations:
                data = data.isoparametric(level.degree, level.plan.volume_error)
            nodes = len(data.cells) * unknowns_per_cell(data.cell_type, level.degree)
            return data, (round(nodes * self.physics.components(self.dimension)), flaws)

        data, facts = on_root(self.comm, build) or (None, None)
        dofs, flaws = self.comm.bcast(facts)
        return data, dofs, flaws

    @override
    def discretisations(self, resolution: Resolution) -> Iterator[Discretisation]:
        solver = resolution.numerics.solver
        layout = resolution.numerics.parallel
        for height, level in enumerate(self.levels(resolution)):
            if found := self._recent.levels.get((level, solver, layout)):
                yield found
                continue
            data, dofs, flaws = self.mesh(level)
            if not worth_trying(height, dofs, self.dimension):
                return
            collect_garbage(self.comm)
            part = self._distribute(
                data, layout == "mesh" or (layout == "auto" and dofs > _DISTRIBUTE_FROM)
            )
            del data
            operator = self._operator(part, level.degree, solver)
            if height == 0 and self.physics.has_edge_elements:
                require_room_for_factors(operator, level.degree, self.comm)
            corner = flaws.corner if flaws.graded else self._worst_corner(part, operator)
            judged = level
            if flaws.converges_slowly:
                judged = with_ungraded_corner(level, _EDGE_EXPONENT)
            jump_error = roughness(part.mesh, self.physics, self._materials, part.regions)
            unresolved = flaws.unresolved_error
            found = judge_level(operator, judged, corner, unresolved, flaws.obstacle, jump_error)
            found = replace(found, edge_error=flaws.edge_error)
            refuse_hinges(found, flaws.is_pinched or bool(corner and corner[0] == PINCH))
            if dofs < 2 * _DISTRIBUTE_FROM:
                self._recent.keep((level, solver, layout), found)
            yield found

    def operator_on(self, data: MeshData, degree: int) -> FiniteElementOperator:
        """The operator of its materials on a mesh that every rank holds whole."""
        return self._operator(self._distribute(data, shared=False), degree, "direct")

    @property
    def source(self) -> MeshSource | None:
        """Where its meshes come from. Only rank 0 is sure to have that."""
        return self._source

    @property
    def crystal(self) -> Crystal | None:
        """Its shapes, unless it comes from a mesh file."""
        return self._source.crystal if isinstance(self._source, GeneratedMesh) else None

    @property
    @override
    def centre(self) -> Array | None:
        if self.supercell and self.supercell.defects:
            shapes = self.supercell.defects
        elif self.crystal:
            shapes = self.crystal.shapes
        else:
            return None
        centre = middle_of(shapes, self.enclosure)
        if self.ribbon:
            centre[1] = self.ribbon.walls.mean()
        return centre

    @property
    def materials(self) -> list[Material]:
        """The material of each region. A void has another's."""
        return self._materials

    @property
    def varies(self) -> bool:
        """Whether some material's constants vary with the position."""
        return any(material.field for material in self._materials)

    @property
    def coefficients(self) -> tuple[Array, Array]:
        """The matrix G and the density of each region."""
        return stacked_constants(self.physics, self._materials, self.dimension)

    @property
    @override
    def has_loss(self) -> bool:
        return any(material.loss for material in self._materials)

    @property
    @override
    def laws(self) -> list[Law]:
        return [material.law for material in self._materials if material.law]

    @override
    def tuned(self, omegas: Array) -> "PiecewiseCell":
        if not any(law.dispersive for law in self.laws):
            return self
        distinct = {id(f): f for f in self.fillings if isinstance(f, Material)}
        tuned = {key: material.tuned(omegas) for key, material in distinct.items()}
        fillings: list[Filling] = [tuned.get(id(filling), filling) for filling in self.fillings]
        source = together(self.comm, lambda: self._source and self._source.refilled(fillings))
        return PiecewiseCell(self.enclosure, fillings, source, self.comm)

    @override
    def true_operators(self, operator: BlochOperator) -> Callable[[complex], BlochOperator]:
        if not (self.laws or self.has_loss):
            return super().true_operators(operator)
        assert isinstance(operator, FiniteElementOperator)
        mesh = operator.continuum.mesh
        regions = np.asarray(operator.continuum.regions)
        if self.varies:
            rule = operator.assembler.elements.quadrature_degree
            x = rule_points(mesh, rule)
            sample = partial(sample_materials, self.physics, self._materials, regions, x)
            functions = [
                at_rule_points(mesh, rule, values) for values in together(mesh.comm, sample)
            ]
        else:
            functions = [by_region(mesh, regions, values) for values in self.coefficients]
        twin = operator.with_coefficients(*functions)

        def true_values(omega: complex) -> Sequence[Array]:
            if self.varies:
                return together(mesh.comm, partial(sample, omega))
            parts = stacked_constants(self.physics, self._materials, self.dimension, omega)
            return [part[regions, None] for part in parts]

        def at(omega: complex) -> BlochOperator:
            nonlocal twin
            for function, values in zip(functions, true_values(omega), strict=True):
                fill(function, values)
            # The compiled forms serve every frequency, and only the matrices are new.
            twin.destroy()
            twin = type(twin)(twin.assembler, "direct")
            return twin

        if any(law.dispersive for law in self.laws):
            return at
        fixed = at(1.0)
        return lambda _: fixed

    @override
    def differentiate(
        self, operator: BlochOperator, variations: list[Variation]
    ) -> list[tuple[PETSc.Mat, ...]]:
        assert isinstance(operator, FiniteElementOperator)
        kind = EdgeRates if self.physics.has_edge_elements else MatrixRates
        with closing(kind(operator, self.crystal)) as rates:
            return [rates.along(variation) for variation in variations]

    @override
    def moments(
        self, operator: BlochOperator, variation: Variation, centre: Array, powers: list[Power]
    ) -> Iterator[tuple[PETSc.Mat, ...]]:
        assert isinstance(operator, FiniteElementOperator)
        with closing(MatrixRates(operator, self.crystal, is_weighted=True)) as rates:
            yield from rates.moments(variation, centre, powers)

    @property
    def _recent(self) -> _Recent:
        """The levels and the mesh that were last used, unless they were let go. Collective."""
        if self._kept is None:
            self._kept = Kept(_CELLS, self.comm, _Recent(), _Recent)
        return self._kept.value

    def _worst_corner(
        self, part: DistributedMesh, operator: FiniteElementOperator
    ) -> tuple[Singularity, Array] | None:
        """The most singular corner of an ungraded mesh, at any of the frequencies of interest."""
        owned = part.regions[: part.mesh.topology.index_map(self.dimension).size_local]
        samples = corner_moduli(self._materials, self.dimension)
        found = [
            worst_corner(
                part.mesh,
                self.enclosure,
                physics_of(self._materials),
                moduli[owned],
                part.clamped,
                operator.continuum.unmatched,
            )
            for moduli in samples[:: len(samples) // _CORNER_SAMPLES + 1]
        ]
        return min(filter(None, found), key=lambda corner: corner[0].exponent, default=None)

    def _distribute(self, data: MeshData | None, shared: bool) -> DistributedMesh:
        """The mesh, shared among the ranks or whole on each. Levels on one mesh get one object."""
        shared &= self.comm.size > 1
        last = self._recent.mesh
        if not (last and self.comm.bcast(data and data.equals(last[0])) and last[1] == shared):
            part = (
                distribute(self.comm, data)
                if shared
                else distribute(MPI.COMM_SELF, self.comm.bcast(data))
            )
            self._recent.mesh = last = data, shared, part
        return last[2]

    def _operator(self, part: DistributedMesh, degree: int, solver: str) -> FiniteElementOperator:
        """The operator on a mesh. It may be a recent one, since tolerances often share a mesh."""
        for (level, its_solver, _), found in self._recent.levels.items():
            assert isinstance(found.operator, FiniteElementOperator)
            is_alike = level.degree == degree and its_solver == solver
            if is_alike and found.operator.space.mesh is part.mesh:
                return found.operator
        continuum = self._continuum(part)
        if self.varies:
            continuum = with_sampled_materials(continuum, self._materials, varying_rule(degree))
        if self.physics.has_edge_elements:
            return MaxwellOperator.of(continuum, degree, solver)
        kind = CoupledOperator if self.physics.has_fluid else FiniteElementOperator
        return kind.of(continuum, degree, solver)

    def _unmatched_walls(self, part: DistributedMesh) -> UnmatchedWalls | None:
        """The walls that a mortar must tie. Collective."""
        if self.crystal or self._outline_size is not None:  # Our own meshes have none.
            return None
        kinds = kinds_of(self.fillings)[part.regions]
        facets = LoneFacets.of_mesh(part.mesh, self.enclosure, kinds, part.clamped)
        return find_unmatched_walls(facets, self.enclosure)

    def _continuum(self, part: DistributedMesh) -> Continuum:
        materials = self._materials
        G, rho = self.coefficients
        is_number = self.physics.takes_number and all(m.isotropic for m in materials)
        is_fluid = np.array([material.is_fluid for material in materials])
        return Continuum(
            mesh=part.mesh,
            enclosure=self.enclosure,
            physics=self.physics,
            G=by_region(part.mesh, part.regions, G[:, 0, 0] if is_number else G),
            rho=by_region(part.mesh, part.regions, rho),
            clamped=part.clamped,
            slowest_speed=1 / max(material.slowness(self.dimension) for material in materials),
            contrast=float(self._moduli.max() / self._moduli.min()),
            piecewise_constant=True,
            real=not G.imag.any(),
            regions=part.regions,
            centre=self.centre,
            unmatched=self._unmatched_walls(part),
            is_fluid=is_fluid[part.regions] if self.physics.has_fluid else None,
        )
