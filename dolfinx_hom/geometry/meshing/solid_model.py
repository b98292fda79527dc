"""A window of a crystal as a periodic OpenCASCADE model.

It has its corner at the origin and unit volume, because the kernel's tolerances are absolute.
"""

from itertools import groupby
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import ComputationError
from ..materials import Material, Void, same_filling
from .cad_files import add_solid
from .cad_solid import CadSolid
from .crystal import Crystal
from .shapes import ENDLESS, Ball, Box, Cylinder, Ellipse, Polygon, Shape

# Points around an edge, at which to see what fills the space there.
_RING = 1e-4 * np.exp(2j * np.pi * (np.arange(24)[:, None] + 0.37) / 24).view(float)


def build_model(gmsh: Any, crystal: Crystal, origin: Array, join: bool) -> dict[int, int]:
    """Cut the window at `origin` along every shape, and return each piece's filling index.

    With `join`, successive solids of one filling are united first. Where struts meet, the
    surfaces inside their joint would otherwise cut it into slivers.
    """
    occ = gmsh.model.occ
    lattice = crystal.lattice.compact
    dimension = lattice.dimension
    vectors = lattice.vectors / lattice.length
    window = [(0, occ.addPoint(0, 0, 0))]
    for vector in vectors:
        window = [occ.extrude(window, *_in_space(vector))[1 if window[0][0] else 0]]
        if window[0][0] == 0:
            window = occ.getEntities(1)
    copies: list[int] = []
    solids = []
    # A shape may touch a given wall. Its copy outside then divides the opposite wall alike.
    near = crystal.copies(origin, margin=0.0 if crystal.start is None else 1e-6)
    for _, run in groupby(near, lambda copy: _run_start(crystal, copy[0])):
        indices, shifts = zip(*run, strict=True)
        tags = [
            (
                dimension,
                _add_shape(gmsh, crystal.shapes[index], shift - origin, lattice.length, vectors),
            )
            for index, shift in zip(indices, shifts, strict=True)
        ]
        if join and dimension == 3 and len(tags) > 1:
            tags = occ.fuse(tags[:1], tags[1:])[0]
            indices = indices[:1] * len(tags)
        copies += indices
        solids += tags
    pieces, children = occ.fragment(window, solids) if solids else (window, [window])
    region_of = {tag: 0 for _, tag in children[0]}
    for index, parts in zip(copies, children[1:], strict=True):
        region_of.update({tag: index + 1 for _, tag in parts if tag in region_of})
    occ.remove([piece for piece in pieces if piece[1] not in region_of], recursive=True)
    occ.synchronize()
    _pair_walls(gmsh, vectors, lattice.inner.dimension)
    return region_of


def _run_start(crystal: Crystal, index: int) -> int:
    """The first of the successive shapes that have the filling of shape `index`."""
    while index and same_filling(crystal.fillings[index], crystal.fillings[index + 1]):
        index -= 1
    return index


def sharp_edges(gmsh: Any, crystal: Crystal, origin: Array, region_of: dict[int, int]) -> list[int]:
    """The curves of a 3D model along which a jump of G, or a void's wall, is singular."""
    model = gmsh.model

    def is_interface(surface: int) -> bool:
        sides = [crystal.fillings[region_of[v]] for v in model.getAdjacencies(2, surface)[0]]
        moduli = [getattr(side, "G", 0) for side in sides]
        return len(sides) == 2 and not np.array_equal(moduli[0], moduli[1])

    interfaces = {tag for _, tag in model.getEntities(2) if is_interface(tag)}
    edges = []
    for _, curve in model.getEntities(1):
        surfaces = interfaces.intersection(model.getAdjacencies(1, curve)[0])
        if len(surfaces) > 1:
            middle = model.getValue(1, curve, [np.mean(model.getParametrizationBounds(1, curve))])
            normals = np.array(
                [model.getNormal(s, model.getParametrization(2, s, middle)) for s in surfaces]
            )
            if np.abs(normals @ normals.T).min() < 0.99:
                across = np.linalg.svd(normals)[2][:2]
                ring = origin + crystal.lattice.length * (middle + _RING @ across)
                if not _is_free_ridge(crystal, ring, origin):
                    edges.append(curve)
    return edges


def _is_free_ridge(crystal: Crystal, ring: Array, origin: Array) -> bool:
    """Whether one material fills less than half of a ring, and is free. That is not singular."""
    fillings = [crystal.fillings[region] for region in crystal.regions_at(ring, origin)]
    solid = [filling for filling in fillings if filling != Void(clamped=False)]
    uniform = all(isinstance(f, Material) and same_filling(f, solid[0]) for f in solid)
    return uniform and 2 * len(solid) < len(ring)


def _in_space(x: Array) -> list[float]:
    return [*x, *[0.0] * (3 - len(x))]


def _add_shape(gmsh: Any, shape: Shape, shift: Array, unit: float, vectors: Array) -> int:
    occ = gmsh.model.occ

    def place(x: Array) -> list[float]:
        return _in_space((x + shift) / unit)

    match shape:
        case Box(low, high):
            beyond = unit * (np.abs(vectors).sum() + 1)  # Where a slab may as well end.
            low, high = (
                np.where(abs(x) < ENDLESS, x, np.sign(x) * beyond - shift) for x in (low, high)
            )
            add = occ.addRectangle if len(low) == 2 else occ.addBox
            return add(*place(low), *(high - low) / unit)
        case Ball(center, radius) if len(center) == 2:
            return occ.addDisk(*place(center), radius / unit, radius / unit)
        case Ball(center, radius):
            return occ.addSphere(*place(center), radius / unit)
        case Ellipse(center, semi_axes):
            major = _in_space(shape.axes[semi_axes.argmax()])
            radii = np.sort(semi_axes)[::-1] / unit
            return occ.addDisk(*place(center), *radii, zAxis=[0, 0, 1], xAxis=major)
        case Polygon(vertices):
            points = [occ.addPoint(*place(vertex)) for vertex in vertices]
            sides = [occ.addLine(points[i - 1], points[i]) for i in range(len(points))]
            return occ.addPlaneSurface([occ.addCurveLoop(sides)])
        case Cylinder(center, axis, radius, height, endless):
            middle = np.array(place(center))
            length = height / unit
            if endless:
                start, end = _passage(middle, axis, radius / unit, vectors)
                middle = middle + axis * (start + end) / 2
                length = end - start
            return occ.addCylinder(*middle - axis * length / 2, *axis * length, radius / unit)
        case CadSolid():
            return add_solid(gmsh, shape, shift, unit)
    raise NotImplementedError(type(shape))


def _passage(point: Array, axis: Array, radius: float, vectors: Array) -> tuple[float, float]:
    """The stretch of an endless cylinder that can reach the window. More would slow the kernel."""
    normals = np.linalg.inv(vectors).T
    rates = normals @ axis
    margins = 1.37 * radius * np.linalg.norm(normals, axis=1)
    crossed = np.abs(rates) > 1e-9
    ends = (
        np.array([-margins - normals @ point, 1 + margins - normals @ point])[:, crossed]
        / rates[crossed]
    )
    start = ends.min(axis=0).max()
    end = ends.max(axis=0).min()
    return float(start), float(max(end, start + radius))


def _pair_walls(gmsh: Any, vectors: Array, periodic: int) -> None:
    """Tell gmsh to copy each wall's mesh to the opposite wall."""
    model = gmsh.model
    facet_dimension = len(vectors) - 1
    walls = [
        tag
        for _, tag in model.getEntities(facet_dimension)
        if len(model.getAdjacencies(facet_dimension, tag)[0]) == 1
    ]
    centres = np.array([model.occ.getCenterOfMass(facet_dimension, tag) for tag in walls])
    areas = np.array([model.occ.getMass(facet_dimension, tag) for tag in walls])
    fractions = centres[:, : len(vectors)] @ np.linalg.inv(vectors)
    for axis, vector in enumerate(vectors[:periodic]):
        low, high = (np.flatnonzero(abs(fractions[:, axis] - side) < 1e-7) for side in (0, 1))
        translation = np.eye(4)
        translation[:3, 3] = _in_space(vector)
        for copy in high:
            misfit = np.linalg.norm(centres[low] + translation[:3, 3] - centres[copy], axis=1)
            misfit += np.abs(areas[low] - areas[copy])
            if len(low) != len(high) or misfit.min() > 1e-4:
                raise ComputationError("the shapes cut opposite walls differently")
            original = walls[low[misfit.argmin()]]
            model.mesh.setPeriodic(facet_dimension, [walls[copy]], [original], translation.ravel())
