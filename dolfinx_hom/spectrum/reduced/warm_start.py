"""Passing a reduced basis's modes on to the next finer discretisation."""

from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np

from ...arrays import Array
from ...operators.bloch import BlochOperator
from ...parallel import share_out
from ..points.error_profile import ErrorProfile
from .band_limits import MANY_BANDS
from .basis_training import BasisTrainer
from .look_ahead import LookAhead

# Of many bands, this many at each end are judged at every point.
_END_BANDS = 4
# Rounding grows with the degree's fourth power, by less than this from one degree to the next.
_ROUNDING_GROWTH = 3


@dataclass(frozen=True, eq=False)
class WarmStart:
    """Coarser modes on a finer operator. A solver takes it over, or else its owner closes it.

    Attributes:
        ahead: What judged them there, with any factorization that it made.
        vectors: The modes at a few points, as the finer operator's unknowns.
        count: The number of modes per point.
        changes: How much the finer operator would lower their ω, relatively.
    """

    ahead: LookAhead
    vectors: Array
    count: int
    changes: ErrorProfile

    def close(self) -> None:
        """Free the factorization."""
        self.ahead.close()


def warm_start(
    trainer: BasisTrainer, finer: BlochOperator, k: Array, kpoint_comm: MPI.Comm
) -> WarmStart | None:
    """A basis's modes at a few points on a finer operator, if that holds them. Collective."""
    basis = trainer.basis
    limits = trainer.limits
    modes = [basis.modes(point, limits.count) for point in k]
    coarse = [basis.fields(point, vectors) for point, (_, vectors) in zip(k, modes, strict=True)]
    fields = finer.interpolate(basis.operator, np.hstack(coarse))
    if fields is None:
        return None

    trainer.preconditioner.keep_only(k[:0])
    conditioning = trainer.preconditioner.conditioning
    rounding = _ROUNDING_GROWTH * conditioning.rounding
    ahead = LookAhead(finer, replace(conditioning, rounding=rounding))
    by_point = np.hsplit(fields, len(k))

    def changes_at(point: int) -> Array:
        bands = np.arange(limits.wanted)
        if limits.wanted > MANY_BANDS:  # Those between the ends are dealt out to the points.
            is_at_end = np.minimum(bands, bands[::-1]) < _END_BANDS
            bands = bands[is_at_end | (bands % len(k) == point)]
        values, _ = modes[point]
        changes = ahead.changes(k[point], by_point[point][:, bands], values[bands])
        return np.array([values[bands], changes])

    changes = ErrorProfile(*np.hstack(share_out(kpoint_comm, changes_at, range(len(k)))))
    return WarmStart(ahead, finer.unknowns(fields), limits.count, changes)
