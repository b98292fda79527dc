"""What a picture shows of a mode with solids and fluids: the one's motion, the other's pressure."""

import numpy as np

from ..arrays import Array
from ..operators.tessellation import Tessellation
from ..physics.coupled import CoupledWaves
from ..physics.physics import Physics

# Beside the other phase's field, one that is this much weaker is drawn as zero.
_NOISE = 1e-7


def motion_and_pressure(patches: Tessellation, number: int, omega: float) -> tuple[Array, Array]:
    """A mode's u and p, each over its largest size, at the instant of its widest swing."""
    assert isinstance(patches.physics, CoupledWaves)
    fields = patches.fields[..., number].copy()
    fields[..., -1] /= (omega or 1) * patches.physics.impedance
    fields *= np.exp(-0.5j * np.angle((fields**2).sum() + 1e-300))
    u = fields[..., :-1]
    psi = fields[..., -1]
    sizes = np.array([np.linalg.norm(u, axis=-1).max(), np.abs(psi).max()])
    sizes[sizes < _NOISE * sizes.max()] = np.inf
    return u / sizes[0], psi / sizes[1]


def both_phases(fields: Array) -> Array:
    """For each plane, how many points the rarer phase has, from modes (planes, ...) on them."""
    is_there = np.nan_to_num(fields).any(axis=-1)
    solid = is_there[..., :-1].any(axis=-1).sum(axis=(1, 2))
    fluid = is_there[..., -1].sum(axis=(1, 2))
    return np.asarray(np.minimum(solid, fluid))


def wet_section(physics: Physics, points: Array, fields: Array, axes: Array) -> Tessellation:
    """A square of one value around each point of a grid on a plane, which has two unit `axes`.

    The displacement is given along those axes, and then across the plane.
    """
    flat = points @ axes.T
    steps = np.array([flat[1, 0] - flat[0, 0], flat[0, 1] - flat[0, 0]])
    corners = (np.moveaxis(np.indices((2, 2)), 0, -1) - 0.5) @ steps
    is_material = np.isfinite(fields).all(axis=(2, 3))
    frame = physics.field_rotation(np.vstack([axes, np.cross(*axes)]))
    values = frame @ fields[is_material]
    is_fluid = values[:, -1].any(axis=1)
    return Tessellation(
        physics=physics,
        points=flat[is_material][:, None, None] + corners,
        fields=np.tile(values[:, None, None], (1, 2, 2, 1, 1)),
        modulus=1.0 + is_fluid,
        density=np.ones(len(values)),
        is_fluid=is_fluid,
    )
