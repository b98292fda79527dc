"""A level's error from the residuals of its modes on the next, which needs no eigensolve."""

from contextlib import closing
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...media import safety
from ...media.medium import Discretisation, Resolution
from ...operators.bloch import BlochOperator, Expansion
from ...solvers.blocks import apply, column_products, diagonal
from ..eigensolves.eigenmodes import Eigenmodes
from ..eigensolves.rounding import relative_errors
from .basis_training import residual_safety
from .preconditioner import Conditioning, Preconditioner

# Conjugate gradients stop when as many steps again would add this share, which is claimed twice.
_LEFT_OVER = 0.12
_MOST_STEPS = 60


def for_look_ahead(resolution: Resolution, dimension: int) -> Resolution:
    """In 3D, a mesh for half as many bands again, which most often spares a costlier degree."""
    return (
        replace(resolution, bands=(3 * resolution.bands + 2) // 2) if dimension == 3 else resolution
    )


class LookAhead:
    """Judges a coarser level's modes on a finer one. The caller closes it. Collective.

    Attributes:
        smooths: Whether it does without a factorization, which is the larger cost in 3D.
    """

    def __init__(self, finer: BlochOperator, conditioning: Conditioning) -> None:
        self.finer = finer
        self.conditioning = conditioning
        self.smooths = finer.dimension == 3 and not conditioning.accurate and finer.well_shaped

    @cached_property
    def preconditioner(self) -> Preconditioner:
        """The finer level's preconditioner."""
        return Preconditioner.of(self.finer, self.conditioning)

    def changes(self, k: Array, fields: Array, values: Array) -> Array:
        """How much the finer level would lower each ω, relatively, from nodal fields on it."""
        finer = self.finer
        rigid = self.finer.rigid_modes.count(k)
        if self.smooths:
            errors = self._smoothed_errors(k, fields, values, int(rigid))
        else:
            errors = self.preconditioner.correct(k, fields, values)[1]
            errors = safety.RESIDUAL_ON_FINER_LEVEL * residual_safety(finer) * errors
        return relative_errors(values, errors, rigid)

    def _smoothed_errors(self, k: Array, fields: Array, values: Array, rigid: int) -> Array:
        """The errors of λ, as rᴴK⁻¹r by conjugate gradients. Short waves need only a few steps."""
        K = self.finer.stiffness
        comm = self.finer.comm
        expansion = Expansion(self.finer, k)
        nodal = apply(K, fields) - apply(self.finer.mass, fields) * values
        residuals = expansion.restrict(nodal)
        scaling = 1 / expansion.gather(diagonal(K))[:, None]
        energies = np.zeros(len(values))
        directions = 0 * residuals
        before = np.ones(len(values))
        for step in range(1, _MOST_STEPS):
            sizes = column_products(comm, residuals, scaling * residuals) + 1e-300
            directions = scaling * residuals + sizes / before * directions
            before = sizes
            images = expansion.act(K, directions)
            lengths = sizes / (column_products(comm, directions, images) + 1e-300)
            residuals = residuals - lengths * images
            energies += lengths * sizes
            if comm.bcast((step * lengths * sizes <= _LEFT_OVER * energies)[rigid:].all()):
                break
        # A finer quadrature rule moves λ at first order.
        return np.asarray(
            (1 + 2 * _LEFT_OVER) * energies + np.abs(column_products(comm, fields, nodal))
        )

    def close(self) -> None:
        """Free the preconditioner, if there is one."""
        if "preconditioner" in vars(self):
            self.preconditioner.destroy()


def look_ahead(modes: Eigenmodes, finer: Discretisation, tol: float) -> Array | None:
    """The changes for the modes of a full solve. None if the finer level cannot judge them."""
    expansion = modes.expansion
    operator = finer.operator
    fields = modes.on_level(operator)
    if fields is None:
        return None
    with closing(LookAhead(operator, Conditioning.of(modes, tol, operator.comm))) as ahead:
        if operator.iterative and not ahead.smooths:
            return None
        k = operator.lattice.fold(expansion.k)
        return ahead.changes(k, fields, modes.values) + ahead.conditioning.rounding
