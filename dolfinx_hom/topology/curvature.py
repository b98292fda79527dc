"""Berry curvature at a point, from the first correctors: ∂u/∂k = iχ1, with no differences."""

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..homogenization.eigenspace import Eigenspace, field_accuracy
from ..homogenization.pencil import Pencil
from ..homogenization.recursion import expand_bands
from ..media.medium import Medium
from ..operators.bloch import BlochOperator
from ..solvers.blocks import apply
from ..spectrum.eigensolves.eigenmodes import solve_modes
from .contacts import are_touching, contact_sentence


def geometric_tensor(
    cell: Medium, operator: BlochOperator, k: Array, bands: range, tol: float
) -> Array:
    """⟨∂_i u|∂_j u⟩ outside the group, summed over it, (d, d). Collective over the operator."""
    count = max(min(bands.stop + 2, operator.dofs), bands.stop)
    modes = solve_modes(operator, k, count, tol, field_accuracy(operator, tol))
    with modes.expansion:
        for edge in (bands.start, bands.stop):
            if 0 < edge < count and are_touching(modes.values[edge - 1], modes.values[edge], tol):
                raise InputError(
                    f"{contact_sentence(cell, edge, k)}, so only a group with both has a curvature"
                )
        phi = modes.vectors[:, bands]
        mass = modes.expansion.M
        space = Eigenspace(
            pencil=Pencil.of(modes, 0.0),
            groups=tuple((band,) for band in bands),
            eigenvalues=modes.values[bands],
            phi=phi,
            left=phi,
            rho=np.ones(len(bands)),
            averaging=apply(mass, phi),
        )
        with space.solver() as solver:
            correctors = expand_bands(space, solver, 2).correctors
        first = np.hstack([correctors.terms[tuple(axis)] for axis in np.eye(len(k), dtype=int)])
        products = space.dot(first, apply(mass, first))
        return np.einsum("injn->ij", products.reshape((len(k), len(bands)) * 2))


def curvature_of(tensors: Array) -> Array:
    """Ω from geometric tensors (points, d, d): a number in 2D, and a vector in 3D."""
    form = -2 * tensors.imag + 0.0
    return form[:, 0, 1] if form.shape[-1] == 2 else form[:, [1, 2, 0], [2, 0, 1]]
