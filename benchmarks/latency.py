"""Start-up, the cost of a model beside its eigenpair, and Green's functions."""

import tempfile
import time

import numpy as np
from harness import ROOT, fastest, product, report

import dolfinx_hom as hom

RODS, BOARD = ROOT / "meshes" / "rods.toml", ROOT / "meshes" / "chessboard_gap.toml"


def measure() -> None:
    """Whole processes, then the model's cost within one."""
    path = ["bands", RODS, "--tol", 1e-6]
    green = ["green", BOARD, "--omega", 0.172, "--source", "0,0"]
    with tempfile.TemporaryDirectory() as empty:
        runs = {"first run, empty form cache": product(*path, DOLFINX_HOM_CACHE=empty)}
        for name, command, repeats in (
            ("--help", ["--help"], 5),
            ("8 bands on 100 points", path, 5),
            (
                "exact Green's function on a line, --tol 1e-6",
                [*green, "--line", "-40,-0.5:40,-0.5", "--points", 32, "--tol", 1e-6],
                2,
            ),
            (
                "exact Green's function on 40 × 40 cells, with files",
                [*green, "--window", 40, "-o", empty],
                2,
            ),
        ):
            runs[name] = fastest([product(*command) for _ in range(repeats)])
    report(
        "latency",
        ["job", "seconds", "MB"],
        [[name, run.seconds, round(run.megabytes)] for name, run in runs.items()],
    )
    rows = [
        [name, *_model_cost(name, tol)]
        for name, tol in (
            ("rods", 1e-6),
            ("honeycomb", 1e-6),
            ("asymmetric", 1e-6),
            ("spheres", 1e-3),
        )
    ]
    report("model", ["cell", "eigenpair seconds", "model seconds", "ratio"], rows)


def _model_cost(name: str, tol: float) -> list[float]:
    """Both calls include meshing, assembly and the error estimate."""
    jobs = (
        lambda cell: hom.compute_bands(
            cell, at=[0.5] + [0] * (cell.lattice.dimension - 1), bands=1, tol=tol
        ),
        lambda cell: hom.homogenize(
            cell, at=[0.5] + [0] * (cell.lattice.dimension - 1), band=1, tol=tol
        ),
    )
    seconds = np.full(2, np.inf)
    for _ in range(3):
        for index, job in enumerate(jobs):
            start = time.perf_counter()
            job(hom.load(ROOT / "meshes" / f"{name}.toml"))
            seconds[index] = min(seconds[index], time.perf_counter() - start)
    return [*seconds.tolist(), float(seconds[1] / seconds[0])]
