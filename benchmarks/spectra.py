"""The spectrum of six rods beside NGSolve on the whole slab, and that of a thousand rods."""

import json
import time
import warnings
from itertools import product as combinations
from typing import Any

import numpy as np
from cells import Tables
from harness import ROOT, report, timed

import dolfinx_hom as hom

_TOL = 1e-5
_OMEGAS = np.linspace(0.2, 4, 200)
_ROD = {"radius": 0.2, "rho": 12}
_REPEATS = 3
# NGSolve's element size, its factor in the rods, and the degree.
_CHOICES = [
    (*mesh, degree) for mesh, degree in combinations([(1, 1), (0.5, 0.4), (0.3, 0.5)], range(4, 9))
]
_FINEST = 0.3, 0.4, 9


def measure() -> None:
    """Both programs without their imports, each from the geometry to the spectrum."""
    finest, *trials = _ngsolve([_FINEST, *_CHOICES])

    def error(transmission: Any) -> float:
        return float(np.abs(np.subtract(transmission, finest["transmission"])).max())

    ranked = sorted(zip(trials, _CHOICES, strict=True), key=lambda pair: pair[0]["seconds"])
    best, choice = next(pair for pair in ranked if error(pair[0]["transmission"]) <= _TOL)

    _, result = _ours(6)  # It also warms the form cache.
    # Taking turns exposes all three to the same load.
    turns = [
        (_ours(6)[0], _ours(1000)[0], _ngsolve([choice])[0]["seconds"]) for _ in range(_REPEATS)
    ]
    six, thousand, theirs = np.min(turns, axis=0).tolist()
    titles = ["seconds", "error", "estimate", "NGSolve seconds", "NGSolve error", "ratio"]
    row = [six, error(result.transmission), float(result.error_estimate)]
    row += [theirs, error(best["transmission"]), theirs / six]
    report("slab", [*titles, "1,000 rods", "over six"], [[*row, thousand, thousand / six]])


def _ours(cells: int) -> tuple[float, hom.Transmission]:
    tables: Tables = {
        "lattice": {"vectors": [[1, 0], [0, 1]]},
        "background": {"G": 1, "rho": 1},
        "inclusion": [{"shape": "disc", "center": [0, 0], "G": 1} | _ROD],
    }
    start = time.perf_counter()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the slab has more fringes")
        result = hom.transmit(
            hom.load(tables), cells=cells, omega=_OMEGAS[[0, -1]], points=len(_OMEGAS), tol=_TOL
        )
    return time.perf_counter() - start, result


def _ngsolve(choices: list[tuple[float, float, int]]) -> Any:
    slab = _ROD | {"cells": 6, "omega": _OMEGAS.tolist()}
    keys = "size", "inclusion_size", "degree"
    jobs = [slab | dict(zip(keys, choice, strict=True)) for choice in choices]
    script = ROOT / "benchmarks" / "ngsolve_slab.py"
    return timed(ROOT / ".venv-peers" / "bin" / "python", script, given=json.dumps(jobs)).record
