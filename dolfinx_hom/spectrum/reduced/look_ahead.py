"""A discretisation's error, from the residuals of its modes on the next. It needs no eigensolve.

If a finer space holds the coarser one's fields, a mode with the residual r there would have its λ
lowered by about rᴴ(K + σM)⁻¹r.
"""

from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np

from ...arrays import Array
from ...media import safety
from ...media.discretisation import Discretisation
from ...media.resolution import Resolution
from ...operators.bloch import BlochOperator
from ...operators.expansion import Expansion
from ...solvers.blocks import apply, column_products
from ...solvers.stacked import inverse_energies
from ..eigensolves.eigenmodes import Eigenmodes
from ..eigensolves.rounding import relative_errors
from .preconditioner import Conditioning, Preconditioner

# Conjugate gradients stop when as many steps again would add this share, which is claimed twice.
_LEFT_OVER = 0.12


def for_look_ahead(resolution: Resolution, dimension: int) -> Resolution:
    """In 3D, a mesh for half as many bands again, which most often spares a costlier degree."""
    if dimension < 3:
        return resolution
    return replace(resolution, bands=(3 * resolution.bands + 2) // 2)


class LookAhead:
    """Judges coarser modes on a finer operator. The caller closes it. Its methods are collective.

    Attributes:
        is_iterative: Whether it does without a factorization, which is the larger cost in 3D.
    """

    def __init__(self, finer: BlochOperator, conditioning: Conditioning) -> None:
        self.finer = finer
        self.conditioning = conditioning
        self.is_iterative = finer.dimension == 3 and not conditioning.accurate and finer.well_shaped
        self._preconditioner: Preconditioner | None = None

    @property
    def preconditioner(self) -> Preconditioner:
        """The finer operator's preconditioner, which a solver on it can take over."""
        if self._preconditioner is None:
            self._preconditioner = Preconditioner.of(self.finer, self.conditioning)
        return self._preconditioner

    def changes(self, k: Array, fields: Array, values: Array) -> Array:
        """How much the finer operator would lower each ω, relatively, from nodal fields on it."""
        rigid = int(self.finer.rigid_modes.count(k))
        if self.is_iterative:
            errors = np.zeros(len(values))
            errors[rigid:] = self._errors_by_iteration(k, fields[:, rigid:], values[rigid:])
        else:
            _, errors = self.preconditioner.correct(k, fields, values)
            errors = safety.RESIDUAL_ON_FINER_LEVEL * self.preconditioner.safety_factor * errors
        return relative_errors(values, errors, rigid)

    def close(self) -> None:
        """Free the preconditioner, if there is one."""
        if self._preconditioner is not None:
            self._preconditioner.destroy()

    def _errors_by_iteration(self, k: Array, fields: Array, values: Array) -> Array:
        """The errors of λ, without a factorization of K."""
        if not len(values):
            return values
        if self.finer.gradients is None:
            return self._residual_energies(k, fields, values)
        # Finer potentials find a gradient in a mode. Taking it out raises λ by its share of the
        # mass, while the residual lowers λ. The two may cancel by chance, so the larger counts.
        with closing(self.finer.gradients.at(k)) as gradients:
            part = gradients.part(fields)
        shares = column_products(self.finer.comm, part, apply(self.finer.mass, part))
        raised = values / (1 - shares)
        return np.maximum(raised - values, self._residual_energies(k, fields - part, raised))

    def _residual_energies(self, k: Array, fields: Array, values: Array) -> Array:
        """rᴴK⁻¹r for each field. A residual has short waves only, so a few steps do."""
        K = self.finer.stiffness
        comm = self.finer.comm
        expansion = Expansion(self.finer, k)
        residuals = apply(K, fields) - apply(self.finer.mass, fields) * values
        energies = inverse_energies(
            comm,
            partial(expansion.act, K),
            expansion.rough_diagonal(K),
            expansion.restrict(residuals),
            _LEFT_OVER,
        )
        # A finer quadrature rule moves λ at first order.
        by_quadrature = np.abs(column_products(comm, fields, residuals))
        return np.asarray((1 + 2 * _LEFT_OVER) * energies + by_quadrature)


def look_ahead(modes: Eigenmodes, finer: Discretisation, tol: float) -> Array | None:
    """How much a finer discretisation would lower the ω of a full solve, relatively. Collective.

    It is None if that cannot be told without solving there.
    """
    operator = finer.operator
    fields = modes.interpolated_to(operator)
    if fields is None:
        return None
    conditioning = Conditioning.of(modes, tol, operator.comm)
    with closing(LookAhead(operator, conditioning)) as ahead:
        if operator.iterative and not ahead.is_iterative:
            return None
        k = operator.lattice.fold(modes.expansion.k)
        return ahead.changes(k, fields, modes.values) + conditioning.rounding
