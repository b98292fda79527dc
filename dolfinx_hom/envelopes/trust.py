"""How far an envelope can be trusted: its wavenumbers, its profile, and its box."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..arrays import Array
from ..homogenization.model import base_point_of
from ..parallel import extent
from .equation import EnvelopeEquation

# The radius of validity is that for this share of the band's own variation.
_VALID_WITHIN = 0.1
# A warning is due from this error of the model on, as a share of the distance from the base point.
_ROUGH = 0.2
# A wall's error, per radian by which the envelope turns in a layer.
_WALL_ERROR = 0.5
# That of a corner at which U has its full size.
_CORNER_ERROR = 1.0
# A wall whose boundary layer is weaker than this is as good as a mirror plane.
_MIRROR = 1e-2


@dataclass(frozen=True, eq=False)
class Trust:
    """The model's own error.

    Attributes:
        wavenumbers: The root mean square of each envelope's own.
        radius: The model's radius of validity.
        errors: For each envelope, roughly, that of λ as a share of its distance from the model's.
        doubts: Sentences for warnings.
    """

    wavenumbers: Array
    radius: float
    errors: Array
    doubts: list[str]


def judge(equation: EnvelopeEquation, wavenumbers: Array, is_perturbed: bool) -> Trust:
    """Compare some envelopes' wavenumbers and the profile with what the model can do. Collective.

    `is_perturbed` says that the envelopes have the band's terms of fourth degree.
    """
    model = equation.model
    fields = equation.fields
    doubts = []
    radius = model.validity_radius(_VALID_WITHIN, 0 if model.kind == "isolated" else 2, "variation")
    radius, wavenumbers = fields.comm.bcast((radius, wavenumbers))
    # The error grows as the square of q, and a spread of wavenumbers doubles the mean of that.
    errors = 2 * _VALID_WITHIN * (wavenumbers / max(radius, 1e-300)) ** 2
    if (errors > _ROUGH * (2 if is_perturbed else 1)).any():
        doubts.append(
            f"the envelope has wavenumbers of {wavenumbers.max():.2g}, and the model holds up to "
            f"{radius:.2g}: the profile, the source or the packet is too narrow, or too far from k"
        )
    if profile := equation.profile:
        for name, change in zip(profile.names, profile.changes.T, strict=True):
            span = np.ptp(extent(fields.comm, change))
            if _steepness(equation, change, span) > base_point_of(model).zone_radius / 3:
                doubts.append(
                    f"the profile of {name} is too narrow: it changes much within one cell"
                )
        bend = profile.bend.share
        errors = errors + bend
        if bend > _ROUGH * (2 if equation.order else 1):
            amount = "cannot be solved" if bend >= 1 else f"is {bend:.0%} off the linear shift"
            names = " and ".join(profile.names)
            doubts.append(f"the profile of {names} is too deep: at its extreme the cell {amount}")
    if is_perturbed:  # The terms that are left out are of the square of those that were added.
        errors = np.minimum(errors, errors**2)
    of_walls, more_doubts = _error_of_walls(equation, wavenumbers)
    return Trust(wavenumbers, radius, errors + of_walls, doubts + more_doubts)


def _error_of_walls(equation: EnvelopeEquation, wavenumbers: Array) -> tuple[Array, list[str]]:
    """What the walls' conditions leave out, and sentences for warnings."""
    errors = 0 * wavenumbers
    doubts = []
    for wall in equation.walls:
        radians = wavenumbers * wall.layer.spacing
        # A wall on which U stays large has corrections of the first order.
        is_corrected = equation.order and wall.condition.by_wavevector is not None
        large = 0 if is_corrected else np.sin(np.arctan(wavenumbers * wall.length)) ** 2
        errors = np.maximum(errors, _WALL_ERROR * radians * (radians + large))
    if any(wall.condition.has_own_waves for wall in equation.walls):
        doubts.append(
            "a wall guides short waves of its own near the edge's frequency. The envelope lacks "
            "them, and fails near their resonances"
        )

    # A corner is no half-space. That matters if U stays large there, unless a wall is a mirror.
    for pair in combinations(equation.walls, 2):
        layers = [wall.condition.boundary_layer for wall in pair]
        if pair[0].meets(pair[1]) and all(layer and layer.strength > _MIRROR for layer in layers):
            least = np.maximum(wavenumbers, np.pi / equation.fields.size)
            left = np.prod([np.sin(np.arctan(least * wall.length)) ** 2 for wall in pair], axis=0)
            errors = np.maximum(errors, _CORNER_ERROR * left)
            if (_CORNER_ERROR * left > _ROUGH).any():
                doubts.append(
                    "the field is large at a corner, which the walls' conditions do not describe"
                )
    return errors, list(dict.fromkeys(doubts))


def _steepness(equation: EnvelopeEquation, change: Array, span: float) -> float:
    """The largest slope of a profile over its range."""
    fields = equation.fields
    steepest = 0.0
    for axis in np.eye(len(fields.offset), dtype=int)[: fields.dimension]:
        slopes = fields.derivative(change[:, None] + 0j, tuple(axis), {}).real
        steepest = max(steepest, *fields.comm.allgather(np.abs(slopes).max(initial=0)))
    return steepest / span if span else 0.0
