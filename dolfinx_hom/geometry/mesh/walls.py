"""The outer facets of a mesh: do opposite walls match?"""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...errors import InputError, show_point
from ..lattices.lattice import Lattice, integer_box
from ..lattices.matching import coincident, equivalent, representatives, wall_tolerance
from .mesh_data import MeshData, geometry_element
from .unmatched_walls import UnmatchedWalls

# Mesh files may carry as few as six digits.
FILE_NOISE = 2e-5


@dataclass(frozen=True, eq=False)
class OuterFacets:
    """Facets with a cell on one side only.

    Attributes:
        vertices: Their coordinates, (facets, vertices, d).
        inside: A point in the cell behind each, (facets, d).
    """

    vertices: Array
    inside: Array

    @property
    def centres(self) -> Array:
        """The mean of each facet's vertices."""
        return self.vertices.mean(axis=1)

    @property
    def normals(self) -> Array:
        """Outward unit normals."""
        spans = self.vertices - self.centres[:, None]
        normals = np.linalg.svd(spans)[2][:, -1]
        outward = np.sign((normals * (self.centres - self.inside)).sum(axis=1, keepdims=True))
        return normals * outward

    @property
    def radii(self) -> Array:
        """The distance from each centre to its farthest vertex, or to the cell behind in 1D."""
        ends = self.vertices if self.vertices.shape[1] > 1 else self.inside[:, None]
        return np.linalg.norm(ends - self.centres[:, None], axis=2).max(axis=1)


def outer_facets(mesh: MeshData) -> OuterFacets:
    """The mesh's outer facets."""
    cells, facets = np.nonzero(mesh.is_outer)
    inside = mesh.points[mesh.cells[cells]].mean(axis=1)
    return OuterFacets(mesh.points[mesh.facets[cells, facets]], inside)


def snap_walls(mesh: MeshData, lattice: Lattice) -> MeshData:
    """Move nodes that match up to rounding onto exact periodic images."""
    outer = outer_facets(mesh)
    cells, facets = np.nonzero(mesh.is_outer)
    closure = np.array(geometry_element(mesh.cell_type, mesh.degree).entity_closure_dofs[-2])
    nodes = np.unique(mesh.cells[cells[:, None], closure[facets]])
    tolerance = min(FILE_NOISE, 0.02 * outer.radii.min() / mesh.degree / lattice.length)
    masters = nodes[representatives(equivalent(mesh.points[nodes], lattice, tolerance))]
    steps = np.rint(lattice.fractions(mesh.points[nodes] - mesh.points[masters]))
    points = mesh.points.copy()
    moved = steps.any(axis=1)
    points[nodes[moved]] = points[masters[moved]] + steps[moved] @ lattice.vectors
    return replace(mesh, points=points)


def check_walls(
    outer: OuterFacets,
    lattice: Lattice,
    connected: bool = True,
    unmatched: UnmatchedWalls | None = None,
) -> None:
    """Refuse a mesh that does not tile space with this lattice.

    A facet without a periodic partner is a void's wall, unless another such facet faces it. A
    `connected` mesh must touch its neighbours in every direction. The facets of the `unmatched`
    walls count as partners.
    """
    centres = outer.centres
    labels = equivalent(centres, lattice, wall_tolerance(outer.radii.min(), lattice))
    steps = np.rint(lattice.fractions(centres - centres[representatives(labels)]))
    if (doubled := (representatives(labels) != np.arange(len(labels))) & ~steps.any(axis=1)).any():
        raise InputError(
            f"the mesh is not connected near {show_point(centres[doubled][0])}: two cells touch "
            "there "
            "without sharing nodes. Merge the duplicate nodes"
        )
    lonely = np.bincount(labels)[labels] == 1
    if unmatched is not None:
        lonely &= ~lies_among(centres, unmatched.facets.centres(unmatched.across_walls), lattice)
        steps = np.vstack(
            [steps, np.pad(unmatched.steps, [(0, 0), (0, (~lattice.periodic).sum())])]
        )
    if lonely.any():
        _refuse_facing(OuterFacets(outer.vertices[lonely], outer.inside[lonely]), outer, lattice)
    if connected and np.linalg.matrix_rank(steps) < lattice.inner.dimension:
        extents = np.ptp(lattice.fractions(outer.vertices), axis=(0, 1))
        open_axes = np.flatnonzero(~steps.any(axis=0) & lattice.periodic)
        axis = max(open_axes, key=lambda a: abs(extents[a] - 1), default=0)
        raise InputError(
            f"no faces of the mesh match along lattice vector {axis + 1}, "
            f"{show_point(lattice.vectors[axis])}: the mesh spans {extents[axis]:.6g} of that "
            "vector"
        )


def lies_among(points: Array, others: Array, lattice: Lattice) -> Array:
    """Whether each point is one of some others, up to rounding."""
    labels = coincident(np.vstack([points, others]), 1e-11 * lattice.length)
    return np.isin(labels[: len(points)], labels[len(points) :])


def _refuse_facing(lonely: OuterFacets, outer: OuterFacets, lattice: Lattice) -> None:
    from scipy.spatial import KDTree

    centres = lonely.centres
    normals = lonely.normals
    radii = lonely.radii
    tree = KDTree(centres)
    for step in integer_box(lattice.dimension)[1:] @ lattice.compact.vectors:
        distances, nearest = tree.query(centres + step)
        across = np.abs(((centres + step - centres[nearest]) * normals).sum(axis=1))
        facing = (normals * normals[nearest]).sum(axis=1) < -0.9
        facing &= (distances < radii) & (across < 0.02 * radii)
        if facing.any():
            step *= np.sign(step[np.abs(step).argmax()]) or 1
            involved = lonely.vertices[np.union1d(np.flatnonzero(facing), nearest[facing])]
            nodes = involved.reshape(-1, lattice.dimension)
            others = KDTree(outer.vertices.reshape(-1, lattice.dimension))
            misses = np.minimum(others.query(nodes + step)[0], others.query(nodes - step)[0])
            detail = (
                f"the node at {show_point(nodes[misses.argmax()])} misses the nearest opposite "
                "node "
                f"by {misses.max():.3g}"
                if misses.max() > 1e-9 * lattice.length
                else f"their nodes agree, but not their facets near {show_point(nodes[0])}"
            )
            raise InputError(f"the opposite faces {show_point(step)} apart do not match: {detail}")
