"""The walls of a finite sample on a macroscopic mesh, and the terms that they add."""

from dataclasses import dataclass
from typing import Any

import dolfinx.mesh
import numpy as np
import ufl

from ..arrays import Array
from ..errors import InputError, show_point, warn
from ..geometry.lattices.layer import Layer
from ..geometry.mesh.distribute import boundary_facets
from ..homogenization.isolated import IsolatedModel
from ..homogenization.model import EffectiveModel, cell_fields_of
from ..parallel import joined
from ..scattering.crossing import Crossing
from .band_edge import edge_side
from .half_space import WALL_SLACK, WallCondition, wall_condition
from .macroscopic import MacroscopicSpace

# Two facets lie in one plane if they agree to this, in direction and in sizes of the mesh.
_SAME_PLANE = 1e-7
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
    crossings = [_crossing(model, normal) for normal, _ in planes]
    walls = []
    for (normal, level), crossing in zip(planes, crossings, strict=True):
        layer = Layer.across(cell.enclosure, crossing.normal, level * crossing.direction)
        inward = int(np.sign(layer.normal[: len(normal)] @ normal))
        condition = wall_condition(cell, model, layer, inward, kind == "clamped", tol)
        if condition.error > WALL_SLACK * tol:
            warn(
                f"the condition of the wall at {show_point(level * normal)} may be off by "
                f"{condition.error:.0e}, above the {WALL_SLACK * tol:.0e} asked for"
            )
        walls.append(Wall(normal, level, layer, condition))
    return walls


def wall_form(walls: list[Wall], fields: MacroscopicSpace, mu0: Array, U: Any, V: Any) -> Any:
    """The UFL form of the walls' conditions, for scalar U and V."""
    mesh = fields.mesh
    axes = fields.dimension
    x = ufl.SpatialCoordinate(mesh)
    outward = ufl.FacetNormal(mesh)
    resolved = ufl.CellDiameter(mesh) / fields.degree**2
    size = fields.constant(fields.size)
    integrand: Any = 0
    for wall in walls:
        normal = fields.constant(wall.normal)
        distance = (ufl.dot(x, normal) - fields.constant(wall.level)) / size
        miss = ufl.real(distance**2 + ufl.dot(outward + normal, outward + normal))
        is_on_wall = ufl.conditional(ufl.lt(miss, (10 * _SAME_PLANE) ** 2), 1, 0)

        pulled = mu0[:axes, :axes] @ wall.normal
        across = pulled @ wall.normal
        term = fields.constant(across / wall.length) * ufl.inner(U, V)
        if axes > 1:
            # A false state would travel along the wall, and cross the edge's frequency at some
            # wavenumber. This term bends it away, and changes a long envelope only at third order.
            along = mu0[:axes, :axes] - np.outer(pulled, pulled) / across
            least = ufl.real(fields.constant(wall.layer.spacing / 8))
            width = fields.constant(-wall.length / 3) + ufl.max_value(resolved, least)
            bending = fields.constant(along * wall.has_false_state)
            term -= width * ufl.inner(bending * ufl.grad(U), ufl.grad(V))
        integrand += is_on_wall * term
    return integrand * fields.ds


def boundary_layers(
    walls: list[Wall], model: IsolatedModel, fields: MacroscopicSpace, mean: Array, x: Array
) -> Array:
    """What the walls add to the field of an envelope, (points, components). Collective."""
    axes = fields.dimension
    total = np.zeros((len(x), cell_fields_of(model).operator.components), dtype=complex)
    for wall in walls:
        if (layer := wall.condition.boundary_layer) is None:
            continue
        spacing = wall.layer.spacing
        depths = (x[:, :axes] @ wall.normal - wall.level) / spacing
        near = np.flatnonzero((depths > -1e-9) & (depths < layer.nodal.shape[1]))
        if not len(near):
            continue
        # Its amplitude is that of the half-space's own envelope that fits U best on the wall.
        feet = x[near].copy()
        feet[:, :axes] -= np.outer(spacing * depths[near], wall.normal)
        jets = fields.jets(mean, feet)[..., 0]
        pulled = model.mu0[:, :axes] @ wall.normal
        slope = spacing * jets[:, 1 : len(pulled) + 1] @ pulled / (pulled[:axes] @ wall.normal)
        angle = wall.condition.angle
        amplitudes = np.nan_to_num(jets[:, 0] * np.sin(angle) + slope * np.cos(angle))
        inward = int(np.sign(wall.layer.normal[:axes] @ wall.normal))
        total[near] += amplitudes[:, None] * layer.sample(
            x[near], wall.layer.start, inward, model.k
        )
    return total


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
    planes = []
    while len(left):
        if len(planes) == _MOST_WALLS:
            raise InputError(f"true walls must be flat, and the mesh has over {_MOST_WALLS} planes")
        planes.append((left[0, :-1].round(14) + 0.0, float(left[0, -1] * fields.size)))
        left = left[np.abs(left - left[0]).max(axis=1) > _SAME_PLANE]
    return planes
