"""Meshing a crystal that has implicit shapes.

gmsh meshes the shapes that have flat sides. That mesh is refined near each curved surface, fitted
to it, in 3D coarsened again, and bent. Where cells come out poor, all is done again with smaller
ones there.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...progress import report
from ..lattices.lattice import Lattice
from ..materials import Void, kinds_of
from ..mesh.mesh_data import MeshData
from ..meshing.crystal import Crystal
from ..meshing.implicit_shape import Implicit
from ..meshing.mesh_plan import MeshPlan
from ..meshing.shapes import Ball, Cylinder, Ellipse, Shape
from ..meshing.supercell import periodic_distance
from ..meshing.untangling import POOR_DISTORTION, untangle
from ..meshing.vertex_order import start_at_straightest_vertex
from .base_mesh import BaseMesh, mesh_flat_shapes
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
        samples = [(shape, sample_surface(shape)) for shape in self._curved.values()]
        turn = _FITTING_TURN[self._lattice.dimension]
        self._fitting_sizes = [each.sizes(shape, turn, _ACROSS_GAP) for shape, each in samples]
        self._final_sizes = [each.sizes(shape, _FINAL_TURN, np.inf) for shape, each in samples]

    def mesh(self, plan: MeshPlan, degree: int) -> ImplicitMesh:
        """The best mesh of a few passes."""
        lattice = self._lattice
        sizes = plan.sizes(self._crystal, self._rough_volumes(), degree)
        # Halving is a coarse way to a size, so gmsh gives it unless the regions differ much.
        base_size = sizes.max() if sizes.max() > 2 * sizes.min() else sizes.min()
        base = mesh_flat_shapes(self._crystal, base_size)
        local = []
        if plan.focus:
            point, size = plan.focus
            local.append(SizeField(np.array([point]), np.array([size]), lattice))

        def size_at(fields: list[SizeField], x: Array) -> Array:
            by_geometry = plan.refinement * np.min([field(x) for field in fields + local], axis=0)
            return np.asarray(np.minimum(by_geometry, sizes[self._crystal.regions_anywhere(x)]))

        found = []
        for _ in range(_MOST_PASSES[lattice.dimension]):
            report("fitting the mesh to the implicit surfaces")
            fitted = self._fit(base, partial(size_at, self._fitting_sizes))
            fitted = self._improve(fitted, partial(size_at, self._final_sizes))
            mesh, is_poor = self._bend(fitted, plan.volume_error)
            found.append(mesh)
            if not is_poor.any():
                break
            corners = fitted.corners[is_poor]
            wanted = _SPLIT * np.ptp(corners, axis=1).max(axis=1) / plan.refinement
            local.append(SizeField(corners.mean(axis=1), wanted, lattice))
        best = min(found, key=lambda mesh: mesh.miss)
        return replace(best, data=start_at_straightest_vertex(best.data)[0])

    def _rough_volumes(self) -> Array:
        """The volume of each region by sampling, which is enough to choose element sizes."""
        lattice = self._lattice
        fractions = np.random.default_rng(0).random((_VOLUME_SAMPLES, lattice.dimension))
        regions = self._crystal.regions_anywhere(lattice.body_points(fractions))
        counts = np.bincount(regions, minlength=len(self._crystal.fillings)) + 0.5
        return np.asarray(lattice.body_volume * counts / counts.sum())

    def _fit(self, base: BaseMesh, size_at: Callable[[Array], Array]) -> FittedMesh:
        """Straight cells of the crystal's regions, with their vertices on the surfaces."""
        mesh = refine(base.mesh, size_at)
        is_inside = np.empty((len(mesh.corners), 0), dtype=bool)
        for number in range(len(self._level_sets)):
            mesh, parents, inside = fit_to(mesh, self._level_sets, number)
            is_inside = np.column_stack([is_inside[parents], inside])

        is_covered = base.covers[mesh.regions]
        signs = iter(np.where(is_inside, -1, 1).T)
        for region, shape in self._curved.items():
            is_covered[:, region] &= combine(shape.solid, signs) < 0
        regions = (is_covered * np.arange(is_covered.shape[1])).max(axis=1)
        if all(isinstance(self._crystal.fillings[each], Void) for each in np.unique(regions)):
            raise InputError("the voids cover the whole cell")

        # A surface that later shapes hide, or that lies inside its own, is none.
        is_kept = mesh.differs_across(regions)
        if self._crystal.start is not None:
            is_kept |= mesh.surfaces == FLAT
        return replace(mesh, regions=regions, surfaces=mesh.surfaces * is_kept)

    def _improve(self, mesh: FittedMesh, size_at: Callable[[Array], Array]) -> FittedMesh:
        """Cells that can be bent, and none in a free void."""
        if self._lattice.dimension == 2:
            mesh = improve_triangles(mesh, self._level_sets)
        else:
            shifts = self._lattice.periodic
            shifts[0] = self._crystal.start is None  # A layer's cells stay between its faces.
            mesh = remesh(mesh, self._level_sets, size_at, shifts)
        is_empty = np.array([filling == Void(clamped=False) for filling in self._crystal.fillings])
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
            if data.degree not in degrees:
                continue
            if np.bincount(kinds, shares_missed(data)).max() <= volume_error:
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
