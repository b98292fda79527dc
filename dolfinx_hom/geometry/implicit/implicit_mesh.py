"""Meshing a crystal that has implicit shapes.

gmsh meshes the shapes that have flat sides. That mesh is refined near each curved surface, fitted
to it, in 3D coarsened again, and bent. Where cells come out poor, all is done again with smaller
ones there.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...progress import report
from ..lattices.enclosure import Enclosure
from ..lattices.lattice import Lattice
from ..lattices.layer import ON_FACE, Layer
from ..materials import Filling, Material, Void, kinds_of
from ..mesh.mesh_data import MeshData
from ..meshing.crystal import Crystal
from ..meshing.implicit_shape import Implicit
from ..meshing.mesh_plan import GivenSizes, MeshPlan
from ..meshing.shapes import Ball, Cylinder, Ellipse, Shape, Slab
from ..meshing.simplex_mesh import mesh_crystal
from ..meshing.supercell import periodic_distance
from ..meshing.untangling import POOR_DISTORTION, untangle
from ..meshing.vertex_order import start_at_straightest_vertex
from .bending import bend, split_flat_cells, volume_misses
from .feature_sizes import SizeField, sample_surface
from .fitted_mesh import FLAT, FittedMesh
from .fitting import fit_to, refine
from .level_sets import Combination, Solid, combine
from .remeshing import remesh
from .triangle_shapes import improve_triangles

# An element's size over the radius of curvature: before it is fitted, and after MMG.
_FITTING_TURN = {2: 0.55, 3: 0.7}
_FINAL_TURN = 0.8
# An element that is to be fitted spans at most this share of a gap.
_ACROSS_GAP = 0.7
# Each degree that a mesh can have needs its own compiled forms, so there are few.
_DEGREES = {2: (4, 8), 3: (2, 4, 6)}
_MOST_PASSES = {2: 6, 3: 3}
# The size asked for at a poor cell, as a share of its own.
_SPLIT = 0.45
# Untangling may cost this multiple of the planned error of volumes. ω takes less than half of it.
_VOLUME_SLACK = 2
_VOLUME_SAMPLES = 4096
# As a share of the cell's size: how far the mesh reaches beyond a plate or a duct.
_AROUND_BODY = 0.14


@dataclass(frozen=True, eq=False)
class ImplicitMesh:
    """A curved mesh of a crystal with implicit shapes.

    Attributes:
        data: The mesh.
        miss: The relative error of its regions' volumes, if that is more than was planned.
        has_edges: In 3D, whether two of its surfaces meet.
    """

    data: MeshData
    miss: float
    has_edges: bool


class ImplicitMesher:
    """Measures a crystal's curved surfaces once, and meshes it for any plan."""

    def __init__(self, crystal: Crystal) -> None:
        self._crystal = crystal
        self._lattice = crystal.lattice.compact
        self._curved = {
            region: _as_implicit(shape, crystal.lattice)
            for region, shape in enumerate(crystal.shapes, start=1)
            if shape.is_curved
        }
        self._level_sets = [each for shape in self._curved.values() for each in shape.level_sets]
        report("measuring the implicit surfaces")
        self._samples = [sample_surface(shape) for shape in self._curved.values()]

    def mesh(self, plan: MeshPlan, degree: int) -> ImplicitMesh:
        """The best mesh of a few passes."""
        crystal = self._crystal
        dimension = self._lattice.dimension
        fractions = np.random.default_rng(0).random((_VOLUME_SAMPLES, dimension))
        regions = self._regions_at(self._lattice.body_points(fractions))
        volumes = np.bincount(regions, minlength=len(crystal.fillings)) + 0.5
        volumes *= abs(np.linalg.det(self._lattice.body_vectors)) / volumes.sum()
        sizes = plan.sizes(crystal, volumes, degree)
        base, covers = self._base_mesh(plan, sizes, degree)

        local = (
            [SizeField(np.array([plan.focus[0]]), np.array([plan.focus[1]]), self._lattice)]
            if plan.focus
            else []
        )
        found = []
        for _ in range(_MOST_PASSES[dimension]):
            report("fitting the mesh to the implicit surfaces")
            fitted = self._fit(base, covers, sizes, plan.refinement, local)
            mesh, is_poor = self._bend(fitted, plan.volume_error)
            found.append(mesh)
            if not is_poor.any():
                break
            corners = fitted.corners[is_poor]
            wanted = _SPLIT * np.ptp(corners, axis=1).max(axis=1) / plan.refinement
            local.append(SizeField(corners.mean(axis=1), wanted, self._lattice))
        best = min(found, key=lambda mesh: mesh.miss)
        return replace(best, data=start_at_straightest_vertex(best.data)[0])

    def _regions_at(self, x: Array) -> Array:
        return self._crystal.regions_at(
            self._lattice.wrap(x), self._lattice.body_points(np.zeros(x.shape[1]))
        )

    def _base_mesh(self, plan: MeshPlan, sizes: Array, degree: int) -> tuple[FittedMesh, Array]:
        """A mesh of the flat shapes, and for each of its cells which shapes may cover it."""
        crystal = self._crystal
        flat = [
            s.within if isinstance(s, Implicit) else None if s.is_curved else s
            for s in crystal.shapes
        ]
        shapes: list[Shape] = [shape for shape in flat if shape is not None]
        # Every region needs its cells, and must stay apart from its neighbours.
        solid = next(filling for filling in crystal.fillings if isinstance(filling, Material))
        fillings: list[Filling] = [
            replace(solid, arithmetic=str(n)) for n in range(len(shapes) + 1)
        ]
        if isinstance(lattice := crystal.lattice, Enclosure):
            # So does the space around a body, in which a curved pillar may stand.
            margins = _AROUND_BODY * lattice.inner.length * np.array([-1, 1])
            shapes.insert(0, Slab.across(lattice.across + margins, lattice.inner.dimension))
            fillings.insert(0, Void(clamped=False))
        # Halving is a coarse way to a size, so gmsh gives it unless the regions differ much.
        size = sizes.max() if sizes.max() > 2 * sizes.min() else sizes.min()
        request = GivenSizes(plan.bands, given_sizes=(size,) * len(fillings))
        data, _ = mesh_crystal(replace(crystal, shapes=shapes, fillings=fillings), request, degree)

        corners = data.points[data.cells]
        mesh = FittedMesh(self._lattice, corners, data.regions, np.zeros(corners.shape[:2], int))
        is_flat = mesh.differs_across(data.regions)
        if crystal.start is not None:
            depths = Layer(crystal.lattice, crystal.start).depth(data.points[data.facets])
            is_flat |= (np.abs(depths - np.rint(depths[..., :1])) < ON_FACE).all(axis=2)
        centres = corners.mean(axis=1)
        covers = np.ones((len(corners), len(crystal.fillings)), dtype=bool)
        for region, shape in enumerate(flat, start=1):
            if shape is not None:
                alone = replace(crystal, shapes=[shape])
                covers[:, region] = (
                    alone.regions_at(
                        self._lattice.wrap(centres),
                        self._lattice.body_points(np.zeros(centres.shape[1])),
                    )
                    > 0
                )
        return replace(mesh, regions=np.arange(len(corners)), surfaces=FLAT * is_flat), covers

    def _fit(
        self,
        base: FittedMesh,
        covers: Array,
        sizes: Array,
        refinement: float,
        local: list[SizeField],
    ) -> FittedMesh:
        """Straight cells with their vertices on the surfaces, and none in a free void."""
        crystal = self._crystal
        dimension = self._lattice.dimension

        def size_at(x: Array, fields: list[tuple[Implicit, SizeField]]) -> Array:
            wanted = [
                field(x if shape.rotation is None else x @ shape.rotation)
                for shape, field in fields
            ]
            wanted += [field(x) for field in local]
            return np.asarray(
                np.minimum(refinement * np.min(wanted, axis=0), sizes[self._regions_at(x)])
            )

        def surface_sizes(turn: float, across_gap: float) -> list[tuple[Implicit, SizeField]]:
            return [
                (
                    shape,
                    SizeField(
                        each.points,
                        np.minimum(turn * each.radii, across_gap * each.gaps),
                        shape.lattice,
                    ),
                )
                for shape, each in zip(self._curved.values(), self._samples, strict=True)
            ]

        mesh = refine(
            base, partial(size_at, fields=surface_sizes(_FITTING_TURN[dimension], _ACROSS_GAP))
        )
        is_inside = np.empty((len(mesh.corners), 0), dtype=bool)
        for number in range(len(self._level_sets)):
            mesh, parents, inside = fit_to(mesh, self._level_sets, number)
            is_inside = np.column_stack([is_inside[parents], inside])

        is_covered = covers[mesh.regions]
        signs = iter(np.where(is_inside, -1, 1).T)
        for region, shape in self._curved.items():
            is_covered[:, region] &= combine(shape.solid, signs) < 0
        regions = (is_covered * np.arange(is_covered.shape[1])).max(axis=1)
        # A surface that later shapes hide, or that lies inside its own, is none.
        is_kept = mesh.differs_across(regions)
        if crystal.start is not None:
            is_kept |= mesh.surfaces == FLAT
        mesh = replace(mesh, regions=regions, surfaces=mesh.surfaces * is_kept)

        if dimension == 3:
            shifts = self._lattice.periodic.copy()
            shifts[0] &= crystal.start is None
            mesh = remesh(
                mesh,
                self._level_sets,
                partial(size_at, fields=surface_sizes(_FINAL_TURN, np.inf)),
                shifts,
            )
        else:
            mesh = improve_triangles(mesh, self._level_sets)
        is_empty = np.array([filling == Void(clamped=False) for filling in crystal.fillings])
        if all(isinstance(crystal.fillings[region], Void) for region in np.unique(mesh.regions)):
            raise InputError("the voids cover the whole cell")
        return split_flat_cells(mesh.select(~is_empty[mesh.regions]))

    def _bend(self, mesh: FittedMesh, volume_error: float) -> tuple[ImplicitMesh, Array]:
        """The curved mesh, and which cells should be smaller."""
        crystal = self._crystal
        degrees = _DEGREES[self._lattice.dimension]
        kinds = kinds_of(crystal.fillings)[mesh.regions]

        def shares_missed(data: MeshData) -> Array:
            volumes = replace(data, regions=kinds).volumes()
            return np.asarray(volume_misses(data, mesh, self._level_sets) / volumes[kinds])

        for data in bend(mesh, self._level_sets, degrees[-1]):
            if (
                data.degree in degrees
                and np.bincount(kinds, shares_missed(data)).max() <= volume_error
            ):
                break
        data = untangle(data, crystal, POOR_DISTORTION)
        shares = shares_missed(data)
        miss = float(np.bincount(kinds, shares).max())
        miss *= miss > _VOLUME_SLACK * volume_error
        is_poor = (shares > shares.max() / 10) & bool(miss)
        data = data.without_voids(crystal.fillings, crystal.lattice)
        is_on, freedom = mesh.edge_constraints(len(self._level_sets))
        is_on_flat = np.trace(freedom, axis1=1, axis2=2) < data.points.shape[1] - 0.5
        has_edges = bool((is_on.sum(axis=1) + is_on_flat > 1).any())
        return ImplicitMesh(data, miss, has_edges), is_poor


def _as_implicit(shape: Shape, lattice: Lattice) -> Implicit:
    """A curved shape and its copies as level sets."""
    if isinstance(shape, Implicit):
        return shape
    if not isinstance(shape, Ball | Ellipse | Cylinder):
        raise InputError("a CAD solid with curved faces cannot share a cell with an implicit shape")
    solid: Solid = partial(periodic_distance, shape, lattice=lattice)
    if isinstance(shape, Cylinder) and not shape.endless:
        # It is what a longer and a wider one have in common, whose own rims lie outside it.
        margin = 0.3 * min(shape.radius, shape.height)
        longer = replace(shape, height=shape.height + 2 * margin)
        wider = replace(shape, radius=shape.radius + margin)
        parts = (partial(periodic_distance, each, lattice=lattice) for each in (longer, wider))
        solid = Combination(False, tuple(parts))
    return replace(Implicit.of_formula(solid, lattice), within=None)
