"""Tensor-product meshes for boxes along the axes.

In 3D they grade toward a singular edge with thin elements, at a fraction of the cost of tetrahedra.
"""

from itertools import combinations, pairwise, product

import numpy as np

from ... import limits
from ...arrays import Array
from ..lattices.enclosure import Enclosure
from ..materials import Material, Void, corner_tensors, physics_of
from ..mesh.mesh_data import MeshData
from ..mesh.singularities import GRADING_RATIO, Singularity, worst_singularity
from .crystal import Crystal
from .mesh_plan import MeshPlan
from .shapes import ENDLESS, Box

_CELL_TYPES = {1: "interval", 2: "quadrilateral", 3: "hexahedron"}
# Thinner elements lose more to rounding than they gain at the edge.
_THINNEST = 1e-6
_QUADRANTS = np.array([[0, 0], [-1, 0], [-1, -1], [0, -1]])
_AXES = np.array([[1.0, 0.0], [0.0, 1.0], [-1.0, 0.0], [0.0, -1.0]])


def fits_tensor_mesh(crystal: Crystal) -> bool:
    """Whether the crystal is made of boxes in a lattice along the axes."""
    along_axes = np.count_nonzero(crystal.lattice.compact.vectors) == crystal.lattice.dimension
    return along_axes and all(isinstance(shape, Box) for shape in crystal.shapes)


def mesh_boxes(
    crystal: Crystal, plan: MeshPlan, degree: int, target: float
) -> tuple[MeshData, float, tuple[Singularity, Array] | None]:
    """The mesh, the error left at edges too singular for `target`, and such an edge's place."""
    lattice = crystal.lattice
    breaks = [_breaks(crystal, plan, axis) for axis in range(lattice.dimension)]
    limits.enforce("unknowns", np.prod([float(degree * len(b)) for b in breaks]), limits.UNKNOWNS)
    blocks = _block_regions(crystal, breaks)
    volumes = _grid([np.diff(b) for b in breaks]).prod(axis=-1)
    filled = np.bincount(blocks.ravel(), volumes.ravel(), len(crystal.fillings))
    sizes = plan.sizes(crystal, filled, degree)[blocks]
    if plan.size is None:
        sizes = physics_of(crystal.fillings).box_size * sizes
    singularities, worst = _singular_planes(crystal, blocks)
    lines = []
    unresolved = 0.0
    for axis, marks in enumerate(breaks):
        nodes = [marks[-1:]]
        for block, (low, high) in enumerate(pairwise(marks)):
            count = int(np.ceil((high - low) / sizes.take(block, axis).min() * (1 - 1e-9)))
            step = (high - low) / count
            nodes.append(low + step * np.arange(count))
            for plane, inward in ((block, step), (block + 1, -step)):
                size = step / lattice.length
                layers = 0
                for singularity in singularities[axis][plane % (len(marks) - 1)]:
                    layers = max(layers, singularity.layers(size, degree, target, _THINNEST))
                    left = singularity.error(size * GRADING_RATIO**layers, degree)
                    unresolved = max(unresolved, left if left > target else 0.0)
                if plan.focus and lattice.dimension > 1:
                    apart = (marks[plane] - plan.focus[0][axis]) / np.ptp(marks)
                    while abs(apart - round(apart)) < 1e-9 and (
                        step * GRADING_RATIO**layers > plan.focus[1] * plan.refinement
                    ):
                        layers += 1
                nodes.append(marks[plane] + inward * GRADING_RATIO ** np.arange(1, layers + 1))
        lines.append(np.sort(np.concatenate(nodes)))
    limits.enforce("unknowns", np.prod([float(degree * len(x)) for x in lines]), limits.UNKNOWNS)
    owners = [
        np.searchsorted(b, (x[1:] + x[:-1]) / 2) - 1 for b, x in zip(breaks, lines, strict=True)
    ]
    mesh = product_mesh(lines, blocks[np.ix_(*owners)].ravel())
    edge = None
    if worst is not None:
        edge = worst[0], np.array([b[i] for b, i in zip(breaks, worst[1], strict=True)])
    return mesh.without_voids(crystal.fillings, lattice), unresolved, edge


def _grid(lines: list[Array]) -> Array:
    return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)


def _breaks(crystal: Crystal, plan: MeshPlan, axis: int) -> Array:
    """The planes across one axis that hold a face of a box, over one period."""
    period = np.abs(crystal.lattice.compact.vectors[:, axis]).max()
    normal = np.eye(crystal.lattice.dimension)[axis]
    faces = [level for shape in crystal.shapes for level in shape.levels(normal)] or [0.0]
    if plan.focus:
        faces.append(plan.focus[0][axis])
    faces = [face for face in faces if abs(face) < ENDLESS] or [0.0]
    if isinstance(lattice := crystal.lattice, Enclosure) and not lattice.periodic[axis]:
        start = lattice.start[axis - lattice.inner.dimension]
        marks = np.sort(np.clip([start, *faces, start + period], start, start + period))
        return np.asarray(marks[np.diff(marks, prepend=-np.inf) > 1e-9 * period])
    first = 0.0
    if crystal.start is not None and (step := crystal.lattice.vectors[0, axis]):
        first = min(crystal.start * step, (crystal.start + 1) * step)
        faces.append(first)
    marks = np.sort(((np.array(faces) - first) / period + 1e-10) % 1 - 1e-10)
    marks = marks[np.diff(marks, prepend=-1) > 1e-9]
    return first + period * np.append(marks, marks[0] + 1)


def _block_regions(crystal: Crystal, breaks: list[Array]) -> Array:
    """Which filling each block between the breaks has."""
    centres = _grid([(b[1:] + b[:-1]) / 2 for b in breaks])
    periods = np.array([np.ptp(b) for b in breaks])
    regions = np.zeros(centres.shape[:-1], dtype=int)
    for index, box in enumerate(crystal.shapes, start=1):
        assert isinstance(box, Box)
        offsets = centres - box.low
        offsets = np.where(crystal.lattice.periodic, offsets % periods, offsets)
        regions[
            ((offsets > 0) | (box.low == -ENDLESS)).all(-1) & (offsets < box.high - box.low).all(-1)
        ] = index
    return regions


def _singular_planes(
    crystal: Crystal, blocks: Array
) -> tuple[list[list[set[Singularity]]], tuple[Singularity, tuple[int, ...]] | None]:
    """For each axis and each break across it, the singularities of the edges in that plane.

    With them comes one that is worse than a crack's, as where boxes touch along an edge, and the
    block at whose first corner it lies.
    """
    worst = None
    found: list[list[set[Singularity]]] = [[set() for _ in range(n)] for n in blocks.shape]
    for plane in combinations(range(blocks.ndim), 2):
        fans = np.stack([np.roll(blocks, -step, plane) for step in _QUADRANTS], axis=-1)
        distinct, which = np.unique(fans.reshape(-1, 4), axis=0, return_inverse=True)
        singularities = [_edge_singularity(crystal, fan, plane) for fan in distinct]
        for block, fan in zip(np.ndindex(blocks.shape), which.ravel(), strict=True):
            if singularity := singularities[fan]:
                if singularity.exponent < 0.5:
                    worst = singularity, block
                for axis in plane:
                    found[axis][block[axis]].add(singularity)
    return found, worst


def _edge_singularity(crystal: Crystal, fan: Array, plane: tuple[int, int]) -> Singularity | None:
    """The singularity where the four regions of `fan` meet, counter-clockwise."""
    fillings = [crystal.fillings[region] for region in fan]
    solid = [i for i, filling in enumerate(fillings) if isinstance(filling, Material)]
    if not solid:
        return None
    sides = np.array([[i, (i + 1) % 4] for i in solid])
    clamped = [[fillings[(i + step) % 4] == Void(clamped=True) for step in (-1, 1)] for i in solid]
    G = corner_tensors([fillings[i] for i in solid], crystal.lattice.dimension)
    return worst_singularity(
        sides, _AXES[sides], G.take(plane, 3).take(plane, 5), np.array(clamped)
    )


def product_mesh(lines: list[Array], regions: Array) -> MeshData:
    """The mesh with these nodes along each axis, and a region for each cell."""
    points = _grid(lines)
    numbers = np.arange(points[..., 0].size).reshape(points.shape[:-1])
    ends = (slice(None, -1), slice(1, None))
    # basix numbers a cell's vertices with x running fastest.
    corners = [numbers[where[::-1]].ravel() for where in product(ends, repeat=len(lines))]
    cell_type = _CELL_TYPES[len(lines)]
    flat = points.reshape(-1, len(lines))
    return MeshData.unclamped(cell_type, 1, flat, np.column_stack(corners), regions)
