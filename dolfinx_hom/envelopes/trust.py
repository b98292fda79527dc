"""How far an envelope can be trusted: its wavenumbers, its profile, and its box."""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from ..arrays import Array
from ..errors import ComputationError, InputError
from ..homogenization.model import base_point_of
from ..media.medium import Medium
from ..media.requests import resolution_for
from ..parallel import joined
from ..spectrum.eigensolves.eigenmodes import solve_modes
from .equation import EnvelopeEquation

# The radius of validity is that for this share of the band's own variation.
_VALID_WITHIN = 0.1
# A warning is due from this error of the model on, as a share of the distance from the base point.
_ROUGH = 0.2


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


def judge(equation: EnvelopeEquation, envelopes: list[Array]) -> Trust:
    """Compare some envelopes and the profile with what the model can do. Collective."""
    model = equation.model
    fields = equation.fields
    doubts = []
    radius = model.validity_radius(_VALID_WITHIN, 0 if model.kind == "isolated" else 2, "variation")
    wavenumbers = np.array([fields.wavenumber(envelope) for envelope in envelopes])
    radius, wavenumbers = fields.comm.bcast((radius, wavenumbers))
    # The error grows as the square of q, and a spread of wavenumbers doubles the mean of that.
    errors = 2 * _VALID_WITHIN * (wavenumbers / max(radius, 1e-300)) ** 2
    if (errors > _ROUGH).any():
        doubts.append(
            f"the envelope has wavenumbers of {wavenumbers.max():.2g}, and the model holds up to "
            f"{radius:.2g}: the profile, the source or the packet is too narrow, or too far from k"
        )
    for name, change in equation.changes.items():
        ends = joined(
            fields.comm, np.array([change.min(), change.max()]) if len(change) else change
        )
        if _steepness(equation, change, np.ptp(ends)) > base_point_of(model).zone_radius / 3:
            doubts.append(f"the profile of {name} is too narrow: it changes much within one cell")
        errors = errors + (bend := _nonlinearity(equation, name, ends[np.abs(ends).argmax()]))
        if bend > _ROUGH:
            amount = "cannot be solved" if bend >= 1 else f"is {bend:.0%} off the linear shift"
            doubts.append(f"the profile of {name} is too deep: at its extreme the cell {amount}")
    return Trust(wavenumbers, radius, errors, doubts)


def _steepness(equation: EnvelopeEquation, change: Array, span: float) -> float:
    """The largest slope of a profile over its range."""
    fields = equation.fields
    steepest = 0.0
    for axis in np.eye(len(fields.offset), dtype=int)[: fields.dimension]:
        slopes = fields.derivative(change[:, None] + 0j, tuple(axis), {}).real
        steepest = max(steepest, *fields.comm.allgather(np.abs(slopes).max(initial=0)))
    return steepest / span if span else 0.0


def _nonlinearity(equation: EnvelopeEquation, name: str, change: float) -> float:
    """How far a cell with this change of a parameter is from the linear shift, as a share of it."""
    model = equation.model
    cell = equation.cell
    linear = np.linalg.eigvalsh(np.diag(model.eigenvalues) + change * model.derivative(name))
    shift = np.abs(linear - model.eigenvalues).max() / model.eigenvalues.max()
    if not change:
        return 0.0
    try:
        changed = cell.with_parameters({name: cell.parameters[name] + change})
        true = _eigenvalues(changed, model.k, model.bands, float(np.clip(shift / 100, 1e-6, 1e-2)))
    except (InputError, ComputationError):
        return 1.0
    miss = np.abs(true - linear).max() / model.eigenvalues.max()
    return float(cell.comm.bcast(min(miss / max(shift, 1e-4), 0.99)))


def _eigenvalues(cell: Medium, k: Array, bands: tuple[int, ...], tol: float) -> Array:
    """From the first level that is meant to meet the tolerance."""
    *_, discretisation = islice(
        cell.discretisations(resolution_for(cell, tol, max(bands), None)), 2
    )
    return solve_modes(discretisation.operator, k, max(bands), tol).values[np.array(bands) - 1]
