"""Where opposite walls with different facets overlap, for a mortar to tie them.

Of two such walls, the *slave* takes its values from the *master*. Facets are given by their cells,
so points on them are in the cell's reference coordinates, and curved ones need nothing special.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from mpi4py import MPI

import basix
import dolfinx.mesh
import numpy as np

from ...arrays import Array, distinct_rows
from ...parallel import first_of, joined
from ..lattices.lattice import Lattice
from ..lattices.matching import equivalent, wall_tolerance
from .distribute import boundary_facets
from .edge_splitting import split_at_zero
from .mesh_data import MeshData, facet_vertices, geometry_element
from .point_location import coordinate_element

# The slave lies farther along this direction, which is square to no wall or lattice vector.
UPHILL = np.pi ** np.arange(3)
# Facets face each other across a gap below this share of their radius, if their normals agree so.
# A wider gap is a thin void.
_WIDEST_GAP = 0.02
_FACING = 0.9
# Inside one cell only facets in one plane do, since a narrow slit is no wall.
_SAME_PLANE = 1e-4
# Curved facets are cut into this many parts along each side, which are then taken as flat.
_PARTS = 3
_CURVED_SLACK = 8
# An overlap below this share of its facet is rounding.
_NEGLIGIBLE = 1e-9
_NEWTON_STEPS = 4


@dataclass(frozen=True, eq=False)
class LoneFacets:
    """Outer facets that have no twin on the opposite wall.

    Attributes:
        element: The basix element that maps the reference cell onto their cells.
        nodes: The nodes of each one's cell, (facets, nodes, d).
        sides: Each one's number in its cell.
        cells: That cell's index on its own rank.
        ranks: That rank.
        kinds: A number for what lies behind each: its material, and whether it is clamped.
    """

    element: Any
    nodes: Array
    sides: Array
    cells: Array
    ranks: Array
    kinds: Array

    @classmethod
    def of_data(cls, mesh: MeshData, lattice: Lattice) -> "LoneFacets":
        """Those of a mesh of arrays, whose regions are its kinds of material."""
        cells, sides = np.nonzero(mesh.is_outer)
        element = geometry_element(mesh.cell_type, mesh.degree)
        kinds = 2 * mesh.regions[cells] + mesh.clamped[cells, sides]
        outer = cls(element, mesh.points[mesh.cells[cells]], sides, cells, 0 * cells, kinds)
        return _without_twins(outer, MPI.COMM_SELF, lattice)

    @classmethod
    def of_mesh(
        cls, mesh: dolfinx.mesh.Mesh, lattice: Lattice, materials: Array, clamped: Array
    ) -> "LoneFacets":
        """Those of all ranks, from each cell's material and the clamped facets. Collective."""
        dimension = mesh.topology.dim
        facets = boundary_facets(mesh)
        behind = mesh.topology.connectivity(dimension - 1, dimension)
        cells = behind.array[behind.offsets[facets]]
        sides = (cell_facets(mesh)[cells] == facets[:, None]).argmax(axis=1)
        nodes = mesh.geometry.x[mesh.geometry.dofmaps[0][cells], :dimension]
        kinds = 2 * materials[cells] + np.isin(facets, clamped)
        outer = cls(
            coordinate_element(mesh), nodes, sides, cells, 0 * cells + mesh.comm.rank, kinds
        )
        return _without_twins(outer, mesh.comm, lattice)

    def select(self, keep: Array) -> "LoneFacets":
        """Some of them."""
        parts = self.nodes, self.sides, self.cells, self.ranks, self.kinds
        return LoneFacets(self.element, *(part[keep] for part in parts))

    @cached_property
    def corners(self) -> Array:
        """The reference coordinates of each one's vertices, (facets, vertices, d)."""
        cell = self.element.cell_type
        return np.asarray(basix.geometry(cell)[facet_vertices(cell.name)[self.sides]])

    def positions(self, facets: Array, reference: Array) -> Array:
        """Where some facets have their own reference points (facets, points, d)."""
        return self._maps(facets, reference, 0)[0]

    def middles(self, facets: Array) -> Array:
        """The point of each of some facets that lies in the middle of its reference shape."""
        return self.positions(facets, self.corners[facets].mean(axis=1, keepdims=True))[:, 0]

    def centres(self, facets: Array) -> Array:
        """The mean of the vertices of each of some facets."""
        return np.asarray(self.positions(facets, self.corners[facets]).mean(axis=1))

    def pull_back(self, facets: Array, x: Array, start: Array) -> Array:
        """The reference points on some facets that lie nearest to x, by Newton's method."""
        dimension = x.shape[-1]
        along = self.corners[facets, 1:dimension] - self.corners[facets, :1]
        reference = start
        for _ in range(_NEWTON_STEPS if self.element.dim > dimension + 1 else 1):
            places, *slopes = self._maps(facets, reference, 1)
            tangents = along[:, None] @ np.stack(slopes, axis=2)
            gram = tangents @ tangents.swapaxes(2, 3)
            steps = np.linalg.solve(gram, tangents @ (x - places)[..., None])
            # A polynomial map means nothing far outside its cell.
            reference = np.clip(reference + steps[..., 0] @ along, -2, 3)
        return reference

    def _maps(self, facets: Array, reference: Array, derivatives: int) -> Array:
        flat = reference.reshape(-1, reference.shape[-1])
        table = self.element.tabulate(derivatives, flat)[..., 0]
        return np.asarray(
            table.reshape(len(table), *reference.shape[:2], self.element.dim) @ self.nodes[facets]
        )


def _without_twins(outer: LoneFacets, comm: MPI.Comm, lattice: Lattice) -> LoneFacets:
    """The lone ones among all ranks' outer facets. Collective.

    Twins have the same vertices, and since they may be curved, the same middle too.
    """
    facets = np.arange(len(outer.sides))
    marks = [outer.positions(facets, outer.corners), outer.middles(facets)[:, None]]
    points = joined(comm, np.concatenate(marks, axis=1))
    sizes = joined(comm, np.ptp(outer.nodes, axis=1).max(axis=1))
    tolerance = wall_tolerance(sizes.min(), lattice)
    labels = equivalent(points.reshape(-1, lattice.dimension), lattice, tolerance)
    labels = distinct_rows(np.sort(labels.reshape(points.shape[:2]), axis=1))[1]
    is_lone = (np.bincount(labels)[labels] == 1)[first_of(comm, len(facets)) + facets]
    parts = outer.nodes, outer.sides, outer.cells, outer.ranks, outer.kinds
    return LoneFacets(outer.element, *(joined(comm, part[is_lone]) for part in parts))


def cell_facets(mesh: dolfinx.mesh.Mesh) -> Array:
    """The local facets of each of this rank's cells."""
    dimension = mesh.topology.dim
    mesh.topology.create_connectivity(dimension, dimension - 1)
    count = len(facet_vertices(mesh.basix_cell().name))
    return np.asarray(mesh.topology.connectivity(dimension, dimension - 1).array.reshape(-1, count))


@dataclass(frozen=True, eq=False)
class UnmatchedWalls:
    """The overlaps of lone facets, as segments or triangles.

    Attributes:
        facets: The lone facets, which all indices refer to.
        slaves: The slave facet of each overlap.
        masters: Its master facet.
        steps: The lattice vector from the master to the slave, in whole steps.
        points: The overlap's vertices on the slave, (overlaps, d, d).
        on_slave: About the same in the slave's reference cell.
        on_master: The same in the master's.
        areas: Its length or area.
        gaps: How far the master lies beyond the slave there.
        sizes: The length or area of each facet.
    """

    facets: LoneFacets
    slaves: Array
    masters: Array
    steps: Array
    points: Array
    on_slave: Array
    on_master: Array
    areas: Array
    gaps: Array
    sizes: Array

    @cached_property
    def tied(self) -> Array:
        """The lone facets that are part of a wall, and not of a void."""
        return np.union1d(self.slaves, self.masters)

    @cached_property
    def across_walls(self) -> Array:
        """Those of them that face a facet in another cell of the crystal."""
        crosses = self.steps.any(axis=1)
        return np.union1d(self.slaves[crosses], self.masters[crosses])

    @property
    def gap_volume(self) -> float:
        """The volume by which curved walls miss each other."""
        return float(self.areas @ np.abs(self.gaps))

    def mask(self, chosen: Array, shape: tuple[int, ...], rank: int = 0) -> Array:
        """Some lone facets, as a mask (cells, facets per cell) of one rank's cells."""
        facets = self.facets
        own = chosen[facets.ranks[chosen] == rank]
        mask = np.zeros(shape, dtype=bool)
        mask[facets.cells[own], facets.sides[own]] = True
        return mask


@dataclass(frozen=True, eq=False)
class _Flats:
    """Flat simplices that cover facets: each one's facet, and its vertices in two frames."""

    facets: Array
    reference: Array
    x: Array
    normals: Array

    @property
    def areas(self) -> Array:
        sides = self.x[:, 1:] - self.x[:, :1]
        return np.asarray(np.sqrt(np.linalg.det(sides @ sides.swapaxes(1, 2))) / sides.shape[1])

    @property
    def radii(self) -> Array:
        return np.asarray(
            np.linalg.norm(self.x - self.x.mean(axis=1, keepdims=True), axis=2).max(axis=1)
        )

    def select(self, keep: Array) -> "_Flats":
        return _Flats(self.facets[keep], self.reference[keep], self.x[keep], self.normals[keep])


def tied_facets(mesh: MeshData, lattice: Lattice, slaves_only: bool = False) -> Array:
    """Which facets of a mesh's cells lie on unmatched walls."""
    walls = find_unmatched_walls(LoneFacets.of_data(mesh, lattice), lattice)
    if walls is None:
        return np.zeros_like(mesh.clamped)
    return walls.mask(walls.slaves if slaves_only else walls.tied, mesh.clamped.shape)


def find_unmatched_walls(facets: LoneFacets, lattice: Lattice) -> UnmatchedWalls | None:
    """The overlaps of lone facets that face each other, if there are any."""
    if lattice.dimension == 1 or not len(facets.sides):
        return None
    compact = lattice.compact
    vectors = compact.neighbours @ compact.vectors
    vectors = vectors[vectors @ UPHILL[: lattice.dimension] >= 0]
    whole = _flats(facets, np.arange(len(facets.sides)), 1)
    # A curved facet's flat stand-in can be far from it, so this only rules most of them out.
    near = np.unique(whole.facets[np.append(*_facing_pairs(whole, vectors, _CURVED_SLACK)[:2])])
    if not len(near):
        return None
    middles = facets.positions(whole.facets, whole.reference.mean(axis=1, keepdims=True))[:, 0]
    is_bent = np.linalg.norm(middles - whole.x.mean(axis=1), axis=1) > 1e-5 * whole.radii
    is_curved = np.isin(near, whole.facets[is_bent])
    parts = _flats(facets, near[~is_curved], 1), _flats(facets, near[is_curved], _PARTS)
    flats = _Flats(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    upper, lower, shifts = _facing_pairs(flats, vectors, 1)
    slave = flats.select(upper)
    master = replace(flats.select(lower), x=flats.x[lower] + shifts[:, None])
    weights, within, pairs = _clip(slave, master)
    slave = slave.select(pairs)
    master = master.select(pairs)
    areas = slave.areas * np.abs(np.linalg.det(weights))
    gaps = np.vecdot((within @ master.x - weights @ slave.x).mean(axis=1), slave.normals)
    keep = areas > _NEGLIGIBLE * slave.areas
    if not keep.any():
        return None
    steps = np.rint(lattice.fractions(shifts[pairs])).astype(int)[:, lattice.periodic]
    sizes = np.bincount(flats.facets, flats.areas, len(facets.sides))
    sizes = np.where(sizes > 0, sizes, np.bincount(whole.facets, whole.areas))
    return UnmatchedWalls(
        facets=facets,
        slaves=slave.facets[keep],
        masters=master.facets[keep],
        steps=steps[keep],
        points=(weights @ slave.x)[keep],
        on_slave=(weights @ slave.reference)[keep],
        on_master=(within @ master.reference)[keep],
        areas=areas[keep],
        gaps=gaps[keep],
        sizes=sizes,
    )


def _flats(facets: LoneFacets, chosen: Array, parts: int) -> _Flats:
    """Flat simplices on some facets, with a number of them along each side."""
    corners = facets.corners[chosen]
    dimension = corners.shape[2]
    # In steps along the facet's first one or two sides.
    steps = np.arange(parts)[:, None, None] + np.array([[0], [1]])
    if dimension == 3:
        starts = np.indices((parts, parts)).reshape(2, -1, 1).transpose(1, 2, 0)
        halves = np.array([[[0, 0], [1, 0], [0, 1]], [[1, 1], [0, 1], [1, 0]]])
        steps = np.concatenate([starts + half for half in halves])
        if corners.shape[1] == 3:
            steps = steps[steps.sum(axis=2).max(axis=1) <= parts]
    along = corners[:, 1:dimension] - corners[:, :1]
    reference = corners[:, None, :1] + steps / parts @ along[:, None]
    reference = reference.reshape(-1, dimension, dimension)
    owners = chosen.repeat(len(steps))
    x = facets.positions(owners, reference)
    normals = np.linalg.svd(x - x[:, :1])[2][:, -1]
    # Just behind the facet, since a curved cell's centre may lie on either side of its plane.
    centre = basix.geometry(facets.element.cell_type).mean(axis=0)
    middles = reference.mean(axis=1, keepdims=True)
    outward = facets.positions(owners, middles) - facets.positions(
        owners, 0.99 * middles + 0.01 * centre
    )
    return _Flats(
        owners, reference, x, normals * np.sign(np.vecdot(normals, outward[:, 0]))[:, None]
    )


def _facing_pairs(flats: _Flats, vectors: Array, slack: float) -> tuple[Array, Array, Array]:
    """The slave, the master and the vector of each pair that may overlap."""
    from scipy.spatial import KDTree

    centres = flats.x.mean(axis=1)
    radii = flats.radii
    tree = KDTree(centres)
    uphill = UPHILL[: centres.shape[1]]
    found = [(np.empty(0, int), np.empty(0, int), vectors[:0])]
    for vector in vectors:
        # The larger of two finds the other within twice its own radius.
        for sign in (1, -1):
            hits = tree.query_ball_point(centres - sign * vector, 2 * radii)
            own = np.arange(len(hits)).repeat([len(each) for each in hits])
            other = np.concatenate(hits).astype(int)
            is_larger = radii[own] >= radii[other] if sign > 0 else radii[own] > radii[other]
            slaves, masters = (own[is_larger], other[is_larger])[::sign]
            apart = centres[masters] + vector - centres[slaves]
            # On a curved wall, the mean of the two normals is square to the chord.
            normals = (flats.normals[slaves] - flats.normals[masters]) / 2
            widest = slack * _WIDEST_GAP if vector.any() else _SAME_PLANE
            faces = np.abs(np.vecdot(apart, normals)) < widest * np.maximum(
                radii[slaves], radii[masters]
            )
            faces &= np.vecdot(flats.normals[slaves], flats.normals[masters]) < -_FACING
            faces &= np.linalg.norm(apart, axis=1) < radii[slaves] + radii[masters]
            faces &= vector.any() | (normals @ uphill > 0)
            found.append((slaves[faces], masters[faces], np.tile(vector, (faces.sum(), 1))))
    slaves, masters, shifts = map(np.concatenate, zip(*found, strict=True))
    return slaves, masters, shifts


def _clip(slave: _Flats, master: _Flats) -> tuple[Array, Array, Array]:
    """The simplices that pairs have in common: as weights of both one's vertices, and the pair."""
    sides = master.x[:, 1:] - master.x[:, :1]
    shares = (slave.x - master.x[:, :1]) @ np.linalg.pinv(sides)
    in_master = np.concatenate([1 - shares.sum(axis=2, keepdims=True), shares], axis=2)
    count = in_master.shape[1]
    weights = np.tile(np.eye(count), (len(sides), 1, 1))
    pairs = np.arange(len(sides))
    for vertex in range(count):
        values = np.vecdot(weights, in_master[pairs, None, :, vertex])
        values[np.abs(values) < _NEGLIGIBLE] = 0
        pieces, parents = split_at_zero(values)
        is_inside = np.vecdot(pieces, values[parents, None]).sum(axis=1) > 0
        weights = (pieces @ weights[parents])[is_inside]
        pairs = pairs[parents][is_inside]
    return weights, weights @ in_master[pairs], pairs
