"""True errors over estimated ones, on seeded random cells of every kind.

Each cell gets a path of bands, as a user would ask for it. The truth is found at three of its
points by full solves on other meshes, to a far tighter tolerance.
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from harness import ROOT, report

import dolfinx_hom as hom

sys.path.insert(0, str(ROOT / "tests"))
from helpers import ball, case, random_bulk, random_case, random_plate, random_solid
from transfer_matrices import Stack

_BANDS = 4
_POINTS = 24


def _spheres(seed: int) -> dict[str, Any]:
    random = np.random.default_rng(seed)
    vectors = np.eye(3) + 0.1 * random.uniform(-1, 1, (3, 3))
    G, rho = 10 ** random.uniform(-1, 1, 2)
    return case(vectors.tolist(), ball([0, 0, 0], random.uniform(0.2, 0.35), G=G, rho=rho))


def _loaded(tables: Callable[..., dict[str, Any]], seed: int, **options: Any) -> Any:
    return hom.load(tables(seed, **options))


# By kind: what makes a cell of a seed, how many, their tolerances in turn, and the truth's share.
_KINDS: dict[str, tuple[Callable[[int], Any], int, tuple[float, ...], float]] = {
    "laminates": (lambda seed: Stack.random(2 * seed, lossy=False).cell(), 60, (1e-3, 1e-6), 1e-4),
    "2D, with voids": (partial(_loaded, random_case), 60, (1e-3, 1e-5), 1e-2),
    "2D, contrast to 1e4": (partial(_loaded, random_case, contrast=1e4), 40, (1e-3, 1e-4), 3e-2),
    "2D solids": (partial(_loaded, random_solid), 24, (1e-2, 1e-3), 3e-2),
    "strips": (partial(_loaded, random_solid, strip=True), 24, (1e-2, 1e-3), 3e-2),
    "3D": (partial(_loaded, _spheres), 4, (1e-2,), 3e-2),
    "plates": (partial(_loaded, random_plate), 20, (3e-2,), 0.1),
    "3D solids": (partial(_loaded, random_bulk), 16, (3e-2,), 0.1),
}


def measure() -> None:
    """For each kind of cell: how many cells can be judged, and their true error over estimate."""
    warnings.simplefilter("ignore", hom.AccuracyWarning)
    rows = []
    for kind, (make, count, tolerances, share) in _KINDS.items():
        ratios = np.array(
            [
                _ratio(make(seed), tolerances[seed // 2 % len(tolerances)], share, seed)
                for seed in range(count)
            ]
        )
        judged = ratios[np.isfinite(ratios)]
        row = [
            len(judged),
            np.median(judged),
            judged.max(),
            np.nanargmax(ratios),
            (judged > 1).sum(),
        ]
        rows.append([kind, count, *row])
        print(rows[-1], flush=True)
    titles = ["kind", "cells", "judged", "median", "largest", "its seed", "above 1"]
    report("estimates", titles, rows)


def _ratio(cell: Any, tol: float, share: float, seed: int) -> float:
    """The largest true error of ω over the estimate. NaN if the truth is not clearly better."""
    found = hom.compute_bands(cell, bands=_BANDS, points=_POINTS, tol=tol)
    rows = np.random.default_rng(seed).choice(np.arange(1, len(found.k) - 1), 3, replace=False)
    tighter = max(share * min(tol, 10 * found.error_estimate), 1e-12)
    truth = hom.compute_bands(cell, bands=_BANDS, at=found.k_reduced[rows], tol=tighter)
    if truth.error_estimate > found.error_estimate / 2:
        return np.nan
    is_moving = truth.omega > 0
    errors = np.abs(found.omega[rows][is_moving] / truth.omega[is_moving] - 1)
    return float(errors.max(initial=0) / found.error_estimate)
