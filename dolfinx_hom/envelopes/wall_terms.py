"""The terms that true walls add to the effective equation, and to the field."""

from typing import Any

import numpy as np
import ufl

from ..arrays import Array
from ..homogenization.isolated import IsolatedModel
from ..homogenization.model import cell_fields_of
from ..parallel import extent
from .macroscopic import MacroscopicSpace
from .walls import SAME_PLANE, Wall

# What is near a wall: a layer or so, and at least this share of the sample.
_MARGIN = 0.08
# A wall with an ℓ below this many layers has corrections of the third order only.
_CORRECTED_FROM = 0.05


def wall_form(walls: list[Wall], fields: MacroscopicSpace, mu0: Array, U: Any, V: Any) -> Any:
    """The UFL form of the walls' conditions, for scalar U and V."""
    integrand: Any = 0
    for wall in walls:
        term = fields.constant(_across(wall, mu0) / wall.length) * ufl.inner(U, V)
        integrand += _indicator(wall, fields) * (term - _bending(wall, fields, mu0, U, V))
    return integrand * fields.ds


def correction_form(
    walls: list[Wall], fields: MacroscopicSpace, mu0: Array, shift: complex, U: Any, V: Any
) -> Any:
    """What the conditions gain at a `shift` of λ from the edge, and for waves along the walls."""
    axes = range(len(mu0))
    integrand: Any = 0
    for wall in walls:
        condition = wall.condition
        spacing = wall.layer.spacing
        # The derivative of μ/ℓ by the angle.
        rate = -_across(wall, mu0) * (1 / spacing + spacing / wall.length**2)
        rate *= abs(wall.length) > _CORRECTED_FROM * spacing
        tensor = 0 * mu0 if condition.by_wavevector is None else condition.by_wavevector
        tensor = fields.constant(rate * tensor)
        slopes = [ufl.as_vector([fields.slope(field, j) for j in axes]) for field in (U, V)]
        along = ufl.inner(tensor * slopes[0], slopes[1]) + _bending(wall, fields, mu0, U, V)
        # At a corner, U's slope may be singular.
        clear = fields.function(
            clear_of_walls([each for each in walls if each.meets(wall)], fields)
        )
        inertia = fields.constant(rate * condition.by_eigenvalue * shift) * ufl.inner(U, V)
        integrand += _indicator(wall, fields) * (inertia + clear * along)
    return integrand * fields.ds


def held_corners(walls: list[Wall], fields: MacroscopicSpace) -> Array:
    """Whether each node lies where a wall with a false state ends.

    The loose end of that state's branch would be a false mode, at any frequency.
    """
    is_on = [np.abs(wall.distances(fields.points)) < SAME_PLANE * fields.size for wall in walls]
    is_on_false = [on for on, wall in zip(is_on, walls, strict=True) if wall.has_false_state]
    return np.asarray(
        fields.on_boundary & (np.sum(is_on, axis=0) > 1) & np.any(is_on_false, axis=0)
    )


def clear_of_walls(walls: list[Wall], fields: MacroscopicSpace) -> Array:
    """A smooth weight at the nodes (nodes, 1), which is 0 near the walls and 1 far from them."""
    weights = np.ones((len(fields.points), 1))
    for wall in walls:
        distances = np.abs(wall.distances(fields.points))
        width = extent(fields.comm, distances)[1]
        t = np.clip(distances / max(wall.layer.spacing, _MARGIN * width) - 0.5, 0, 1.5) / 1.5
        weights[:, 0] *= t**3 * (10 - 15 * t + 6 * t**2)
    return weights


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
        depths = wall.distances(x) / spacing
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


def _across(wall: Wall, mu0: Array) -> float:
    """μ along a wall's normal."""
    axes = len(wall.normal)
    return float(wall.normal @ mu0[:axes, :axes] @ wall.normal)


def _indicator(wall: Wall, fields: MacroscopicSpace) -> Any:
    """The UFL function that is 1 on a wall, and 0 on the rest of the boundary."""
    normal = fields.constant(wall.normal)
    level = ufl.dot(ufl.SpatialCoordinate(fields.mesh), normal)
    distance = (level - fields.constant(wall.level)) / fields.constant(fields.size)
    tilt = ufl.FacetNormal(fields.mesh) + normal
    miss = ufl.real(distance**2 + ufl.dot(tilt, tilt))
    return ufl.conditional(ufl.lt(miss, (10 * SAME_PLANE) ** 2), 1, 0)


def _bending(wall: Wall, fields: MacroscopicSpace, mu0: Array, U: Any, V: Any) -> Any:
    """An integrand that keeps a false state away from the edge's frequency.

    The state would travel along the wall, and cross that frequency at some wavenumber. Less this
    term, its branch bends the other way, and a long envelope changes only at the third order.
    """
    axes = fields.dimension
    pulled = mu0[:axes, :axes] @ wall.normal
    along = mu0[:axes, :axes] - np.outer(pulled, pulled) / _across(wall, mu0)
    # Coarse elements stiffen the state, so they need more.
    resolved = ufl.CellDiameter(fields.mesh) / fields.degree**2
    least = ufl.real(fields.constant(wall.layer.spacing / 8))
    width = fields.constant(-wall.length / 2 * wall.has_false_state) + ufl.max_value(
        resolved, least
    )
    tensor = fields.constant(along * wall.has_false_state)
    return width * ufl.inner(tensor * ufl.grad(U), ufl.grad(V))
