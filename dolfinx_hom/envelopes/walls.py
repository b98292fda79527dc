"""The walls of a finite sample on a macroscopic mesh, each with its condition."""

from dataclasses import dataclass

import dolfinx.mesh
import numpy as np

from ..arrays import Array
from ..errors import InputError, show_point, warn
from ..geometry.lattices.layer import Layer
from ..geometry.mesh.distribute import boundary_facets
from ..homogenization.isolated import IsolatedModel
from ..homogenization.model import EffectiveModel, cell_fields_of
from ..parallel import extent, joined
from ..scattering.crossing import Crossing
from .band_edge import edge_side
from .half_space import WALL_SLACK, wall_condition
from .macroscopic import MacroscopicSpace
from .wall_condition import WallCondition

# Two facets lie in one plane if they agree to this, in direction and in sizes of the mesh.
SAME_PLANE = 1e-7
_MOST_WALLS = 32
# An ℓ below this many planes is taken as that much, which holds U to zero.
_SHORTEST = 1e-7
# A negative ℓ binds a state to the wall, within |ℓ| of it. Below this many planes it is false.
_FALSE_BELOW = 1.5


@dataclass(frozen=True, eq=False)
class Wall:
    """One flat wall.

    Attributes:
        normal: Its unit normal into the sample, along the mesh's axes.
        level: normal·x on it.
        layer: The layer of the crystal whose first face it is.
        condition: What it does to the envelope.
    """

    normal: Array
    level: float
    layer: Layer
    condition: WallCondition

    @property
    def length(self) -> float:
        """The extrapolation length ℓ: on the wall, U is ℓ times its slope into the sample."""
        planes = np.tan(self.condition.angle)
        is_zero = abs(planes) < max(self.condition.error, _SHORTEST)
        return float(self.layer.spacing * (_SHORTEST if is_zero else planes))

    @property
    def has_false_state(self) -> bool:
        """Whether its condition binds a state that is too narrow for the crystal to have it."""
        return -_FALSE_BELOW * self.layer.spacing < self.length < 0

    def distances(self, x: Array) -> Array:
        """How far some points lie from its plane, toward the sample."""
        return np.asarray(x[..., : len(self.normal)] @ self.normal - self.level)

    def meets(self, other: "Wall") -> bool:
        """Whether the two planes are not parallel."""
        return bool(abs(self.normal @ other.normal) < 1 - SAME_PLANE)


def find_walls(
    model: EffectiveModel, fields: MacroscopicSpace, kind: str, tol: float
) -> list[Wall]:
    """All walls of a mesh, "clamped" or "free", each with its condition. Collective."""
    if not isinstance(model, IsolatedModel):
        raise InputError(
            f"true walls take one isolated band, and this is a cluster of {len(model.bands)}. "
            "Without walls, U = 0 on the boundary"
        )
    if not (model.at_apex and edge_side(model, fields.dimension)):
        raise InputError(
            f"true walls take a band edge at an apex, and this is a {model.feature}"
            + ("" if model.at_apex else " elsewhere")
        )
    cell = cell_fields_of(model).cell
    assert cell is not None
    planes = _planes(fields)
    for normal, level in planes:
        if extent(fields.comm, fields.points @ normal)[0] < level - 10 * SAME_PLANE * fields.size:
            raise InputError("true walls need a convex sample, with no inner corner and no hole")
    crossings = [_crossing(model, normal) for normal, _ in planes]
    axes = len(model.k) if fields.offset.any() else fields.dimension
    walls = []
    for (normal, level), crossing in zip(planes, crossings, strict=True):
        layer = Layer.across(cell.enclosure, crossing.normal, level * crossing.direction)
        inward = int(np.sign(layer.normal[: len(normal)] @ normal))
        condition = wall_condition(cell, model, layer, inward, kind == "clamped", axes, tol)
        if condition.error > WALL_SLACK * tol:
            warn(
                f"the condition of the wall at {show_point(level * normal)} may be off by "
                f"{condition.error:.0e}, above the {WALL_SLACK * tol:.0e} asked for"
            )
        walls.append(Wall(normal, level, layer, condition))
    return walls


def _crossing(model: EffectiveModel, normal: Array) -> Crossing:
    """The planes of the lattice that have a wall's normal."""
    try:
        return Crossing.checked(
            model.lattice, np.pad(normal, (0, len(model.k) - len(normal))), None
        )
    except InputError:
        raise InputError(
            "a true wall must lie along planes of the lattice, and the one with the normal "
            f"{show_point(normal.round(6))} does not"
        ) from None


def _planes(fields: MacroscopicSpace) -> list[tuple[Array, float]]:
    """The inward normal and the level of each plane in which the mesh's boundary lies."""
    mesh = fields.mesh
    axes = fields.dimension
    facets = boundary_facets(mesh)
    mesh.topology.create_connectivity(axes - 1, axes)
    mesh.topology.create_connectivity(axes, axes)
    mesh.topology.create_entity_permutations()
    cells = mesh.topology.connectivity(axes - 1, axes)
    centres = dolfinx.mesh.compute_midpoints(mesh, axes, cells.array[cells.offsets[facets]])
    nodes = mesh.geometry.x[dolfinx.mesh.entities_to_geometry(mesh, axes - 1, facets), :axes]
    normals = np.linalg.svd(nodes - nodes[:, :1])[2][:, -1]
    normals *= np.sign(np.vecdot(centres[:, :axes] - nodes[:, 0], normals))[:, None]
    found = np.column_stack([normals, np.vecdot(normals, nodes[:, 0]) / fields.size])

    left = joined(fields.comm, found[np.unique(found.round(9), axis=0, return_index=True)[1]])
    # Each axis in turn, with its low wall first.
    left = left[np.lexsort([*-left.round(6).T[::-1], np.abs(left[:, :-1]).round(6).argmax(axis=1)])]
    planes: list[tuple[Array, float]] = []
    while len(left):
        if len(planes) == _MOST_WALLS:
            raise InputError(f"true walls must be flat, and the mesh has over {_MOST_WALLS} planes")
        planes.append((left[0, :-1].round(14) + 0.0, float(left[0, -1] * fields.size)))
        left = left[np.abs(left - left[0]).max(axis=1) > SAME_PLANE]
    return planes
