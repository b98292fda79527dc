"""Maxwell's equations in 3D: time against error on a path, beside MPB."""

import shutil
import sys
from typing import Any

import numpy as np
from cells import Tables, write_tables
from harness import product, report
from mpb_bands import solve_spheres_with_mpb
from peers import error

import dolfinx_hom as hom

BANDS = 6
RESOLUTION = 32
# The points of the path at which both programs are judged.
SAMPLE = [10, 45, 80]


def _spheres(vectors: Any, centers: Any, radius: float, epsilon: float) -> Tables:
    sphere = {"shape": "sphere", "radius": radius, "epsilon": epsilon}
    return {
        "physics": "electromagnetic",
        "lattice": {"vectors": vectors},
        "background": {"epsilon": 1},
        "inclusion": [sphere | {"center": center} for center in centers],
    }


FCC = [[0, 0.5, 0.5], [0.5, 0, 0.5], [0.5, 0.5, 0]]
# Each cell, our tolerances for it, and that of its reference.
CONTESTS = {
    "spheres": (_spheres(np.eye(3).tolist(), [[0, 0, 0]], 0.3, 12), (1e-3, 5e-3), 3e-4),
    "diamond": (_spheres(FCC, [[0.125] * 3, [-0.125] * 3], 0.25, 11.56), (1e-2,), 1e-2),
}


def reference_bands(tables: Tables, at: Any, tol: float) -> np.ndarray:
    """The mean of the forms in E and in H, whose errors are of opposite sign and nearly equal."""
    exchanged = [each | {"epsilon": 1, "mu": each["epsilon"]} for each in tables["inclusion"]]
    cells = map(hom.load, (tables, tables | {"inclusion": exchanged}))
    bands = [hom.compute_bands(cell, at=at, bands=BANDS, tol=tol).omega for cell in cells]
    return np.asarray(np.mean(bands, axis=0))


def measure() -> None:
    """Each cell's default path of 100 points, as whole processes."""
    if not shutil.which("mpb"):
        sys.exit("this benchmark needs MPB: sudo apt-get install mpb")
    rows = []
    for name, (tables, tolerances, finest) in CONTESTS.items():
        case = write_tables(f"light {name}", tables)
        runs = [product("bands", case, "--bands", BANDS, "--tol", tol) for tol in tolerances]
        k = runs[0].record["k_reduced"]
        theirs, omega = solve_spheres_with_mpb(tables, k, BANDS, RESOLUTION)
        reference = reference_bands(tables, np.array(k)[SAMPLE], finest)
        of_mpb = [theirs.seconds, error(omega[SAMPLE], reference)]
        for tol, ours in zip(tolerances, runs, strict=True):
            record = ours.record
            miss = error(np.array(record["omega"])[SAMPLE], reference)
            own = [record["dofs"], ours.seconds, miss, round(ours.megabytes)]
            rows.append([name, tol, *own, *of_mpb, theirs.seconds / ours.seconds])
            print(rows[-1], flush=True)
    titles = ["cell", "tol", "unknowns", "seconds", "error", "MB", "MPB seconds", "MPB error"]
    report("light", [*titles, "ratio"], rows)
