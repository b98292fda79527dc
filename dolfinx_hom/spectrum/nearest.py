"""Picking the eigenvalues nearest a frequency, and comparing them between levels."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Array
from ..media.convergence import relative_change


def nearest_run(values: Array, count: int, omega: float | None) -> slice:
    """Of ascending eigenvalues, the `count` whose ω is nearest `omega`, or else the lowest."""
    if omega is None:
        return slice(0, count)
    distances = np.abs(np.sqrt(values) - omega)
    first = int(np.maximum(distances[: len(values) - count + 1], distances[count - 1 :]).argmin())
    return slice(first, first + count)


def run_change(coarse: Array, fine: Array, count: int, omega: float | None) -> float:
    """The largest relative change of ω in that run, from a coarser level's eigenvalues.

    Inner eigenvalues come without their band numbers, so the run is set where it fits best.
    """
    wanted = fine[nearest_run(fine, count, omega)]
    candidates = sliding_window_view(coarse, count)[: 1 if omega is None else None]
    return float(relative_change(candidates, wanted).max(axis=1).min())
