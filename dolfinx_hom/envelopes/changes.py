"""How much an envelope has changed from one mesh to the next."""

import numpy as np

from ..arrays import Array
from ..parallel import joined
from .jobs import FIELD_SLACK, Solved
from .solution import EnvelopeFields

# Fields are compared at about this many nodes.
_COMPARED = 3000


def change_between(coarse: Solved, fine: Solved) -> float:
    """The relative change of ω, or of U. Collective."""
    if fine.kind != "modes":
        return _change_of_fields(coarse.fields, fine.fields)
    equation = fine.fields.equation
    # A trapped mode that is new counts by its distance from the model's own frequencies.
    others = np.append(coarse.omega, [] if equation.walls else equation.model.eigenvalues**0.5)
    of_omega = _change_of_omega(others, fine.omega)
    return max(of_omega, _change_of_shapes(coarse.fields, fine.fields) / FIELD_SLACK)


def _change_of_omega(before: Array, after: Array) -> float:
    # A free sample's lowest mode can have ω = 0, which has no error relative to itself.
    moving = after[after > 1e-3 * after.max(initial=0)]
    return float((np.abs(moving[:, None] - before).min(axis=1) / moving).max(initial=0))


def _change_of_shapes(before: EnvelopeFields, after: EnvelopeFields) -> float:
    """The change of the modes' wavenumbers, which shows a ripple but not how repeated ones mix.

    On a wall, symmetry fixes ω however coarse the mesh is.
    """
    old, new = (
        np.array([each.equation.fields.wavenumber(U) for U in each.means])
        for each in (before, after)
    )
    sizes = np.maximum(old, 1 / after.equation.fields.size)
    changes = (np.abs(new[: len(old), None] - old) / sizes).min(axis=1, initial=1)
    return float(changes.max(initial=0))


def _change_of_fields(before: EnvelopeFields, after: EnvelopeFields) -> float:
    coarse = before.equation.fields
    fine = after.equation.fields
    x = coarse.points[before.is_in_box(coarse.points)]
    x = joined(coarse.comm, x[:: len(x) * coarse.comm.size // _COMPARED + 1])
    if not len(x):
        return 1.0
    x = np.pad(x, [(0, 0), (0, len(coarse.offset) - coarse.dimension)])
    # Of a packet the last frame tells most, and of a point source each direction of the force.
    count = len(after.means) if after.point else 1
    old = coarse.sample(np.hstack(before.means[-count:]), x)
    new = fine.sample(np.hstack(after.means[-count:]), x)
    return float(np.nanmax(np.abs(new - old)) / (np.nanmax(np.abs(new)) or 1))
