"""How far an envelope can be trusted: its wavenumbers, its profile, and its box."""

from dataclasses import dataclass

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
    return Trust(wavenumbers, radius, errors + _error_of_walls(equation, wavenumbers), doubts)


def _error_of_walls(equation: EnvelopeEquation, wavenumbers: Array) -> Array:
    """A wall's condition is that at the edge's own frequency, for waves that meet it head on.

    That is right to the second order if U nearly vanishes there, and otherwise to the first.
    """
    errors = 0 * wavenumbers
    for wall in equation.walls:
        radians = wavenumbers * wall.layer.spacing
        # The share of the envelope's amplitude that is left on the wall.
        left = np.abs(np.sin(np.arctan(wavenumbers * wall.length)))
        errors = np.maximum(errors, _WALL_ERROR * radians * (radians + left**2))
    return errors


def _steepness(equation: EnvelopeEquation, change: Array, span: float) -> float:
    """The largest slope of a profile over its range."""
    fields = equation.fields
    steepest = 0.0
    for axis in np.eye(len(fields.offset), dtype=int)[: fields.dimension]:
        slopes = fields.derivative(change[:, None] + 0j, tuple(axis), {}).real
        steepest = max(steepest, *fields.comm.allgather(np.abs(slopes).max(initial=0)))
    return steepest / span if span else 0.0
