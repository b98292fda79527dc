"""Time against error for 8 bands, beside NGSolve and MPB."""

import json
import shutil
from itertools import product as combinations
from typing import Any

import numpy as np
from cells import CELLS, write_case
from harness import RESULTS, ROOT, Run, fastest, product, report, timed
from matplotlib.figure import Figure
from mpb_bands import solve_with_mpb

BANDS, GRID, REPEATS = 8, 64, 3
TOLERANCES = (1e-4, 1e-6, 1e-8)
FINEST = {"size": 0.2, "inclusion_size": 0.4, "degree": 9, "solver_tol": 1e-10, "bands": BANDS + 4}


def ngsolve(jobs: list[dict[str, Any]]) -> Run:
    """Run NGSolve on some jobs, in one process."""
    script = ROOT / "benchmarks" / "ngsolve_bands.py"
    return timed(ROOT / ".venv-peers" / "bin" / "python", script, given=json.dumps(jobs))


def error(omega: Any, reference: np.ndarray) -> float:
    """The largest relative error, leaving out the rigid mode."""
    wanted = reference[:, :BANDS]
    return float(np.abs(np.array(omega)[wanted > 1e-3] / wanted[wanted > 1e-3] - 1).max())


def lenient_error(omega: Any, reference: np.ndarray) -> float:
    """The same from the nearest band. It forgives Lanczos a lost copy of a repeated eigenvalue."""
    found = np.array(omega)
    misses = np.abs(found[..., None] - reference[:, None]).min(axis=2)
    return float((misses[found > 1e-3] / found[found > 1e-3]).max())


def best_setups(job: dict[str, Any], reference: np.ndarray) -> dict[float, dict[str, Any]]:
    """For each tolerance, the mesh and degree with which NGSolve meets it soonest."""
    sample = np.argsort(-np.linalg.norm(job["k"], axis=1))[[0, 15, 40, 97]]
    setups = [
        {"size": size, "inclusion_size": ratio, "degree": degree}
        for (size, ratio), degree in combinations(
            [(0.5, 0.4), (0.3, 0.5), (0.2, 0.5), (0.15, 0.5)], range(4, 10)
        )
    ]
    trials = ngsolve(
        [job | setup | {"k": [job["k"][i] for i in sample]} for setup in setups]
    ).record
    ranked = sorted(zip(trials, setups, strict=True), key=lambda pair: pair[0]["sweep_seconds"])
    errors = [(lenient_error(trial["omega"], reference[sample]), setup) for trial, setup in ranked]
    return {tol: next(setup for miss, setup in errors if miss <= tol) for tol in TOLERANCES}


def measure() -> None:
    """The path at three accuracies, and the grid at one."""
    rows, grid_rows = [], []
    for name, cell in CELLS.items():
        case = write_case(name)
        path = product("bands", case, "--tol", 1e-6).record
        job = cell | {"k": path["k"], "bands": BANDS, "solver_tol": 1e-5}

        reference = np.array(ngsolve([job | FINEST]).record[0]["omega"])
        setups, ours = best_setups(job, reference), {}
        for tol in TOLERANCES:
            product("bands", case, "--tol", tol)  # Warms the form cache.
            # Taking turns exposes both programs to the same load.
            turns = [
                (product("bands", case, "--tol", tol), ngsolve([job | setups[tol]]))
                for _ in range(REPEATS if tol == 1e-6 else 1)
            ]
            ours[tol], theirs = (fastest(list(runs)) for runs in zip(*turns, strict=True))
            rows.append(
                [
                    name,
                    "dolfinx-hom",
                    f"--tol {tol:g}",
                    error(ours[tol].record["omega"], reference),
                    ours[tol].seconds,
                    "",
                ]
            )
            setting = f"degree {setups[tol]['degree']}, {theirs.record[0]['dofs']} unknowns"
            rows.append(
                [
                    name,
                    "NGSolve",
                    setting,
                    lenient_error(theirs.record[0]["omega"], reference),
                    theirs.seconds,
                    theirs.seconds / ours[tol].seconds,
                ]
            )
        for resolution in (32, 128) if shutil.which("mpb") else ():
            run, omega = solve_with_mpb(cell, path["k_reduced"], BANDS, resolution)
            rows.append(
                [
                    name,
                    "MPB",
                    f"resolution {resolution}",
                    error(omega, reference),
                    run.seconds,
                    run.seconds / ours[1e-6].seconds,
                ]
            )
        grid_rows.append([name, *_grid(case, job | setups[1e-6])])
    report("path", ["cell", "program", "setting", "error", "seconds", "times ours"], rows)
    report("grid", ["cell", "error", "seconds", "NGSolve seconds", "times ours"], grid_rows)
    _draw(rows)


def _grid(case: Any, job: dict[str, Any]) -> list[float]:
    """NGSolve's time is that of every 83rd point, scaled up: each point costs it the same."""
    ours = fastest([product("bands", case, "--tol", 1e-6, "--grid", GRID) for _ in range(2)])
    record, reciprocal = ours.record, 2 * np.pi * np.linalg.inv(job["vectors"]).T
    reduced = np.array(record["k_reduced"])[::83]
    sample = {"k": ((reduced - np.rint(reduced)) @ reciprocal).tolist()}
    theirs = ngsolve([job | sample])
    seconds = theirs.seconds + theirs.record[0]["sweep_seconds"] * (GRID**2 / len(reduced) - 1)
    reference = np.array(ngsolve([job | FINEST | sample]).record[0]["omega"])
    return [error(record["omega"][::83], reference), ours.seconds, seconds, seconds / ours.seconds]


def _draw(rows: list[list[Any]]) -> None:
    figure = Figure(figsize=(11, 3.6), dpi=130, layout="constrained")
    panels = figure.subplots(1, len(CELLS), sharex=True, sharey=True)
    for axes, name in zip(panels, CELLS, strict=True):
        for program, style, colour in (
            ("dolfinx-hom", "o-", "#0072B2"),
            ("NGSolve", "s-", "#E69F00"),
            ("MPB", "^-", "#009E73"),
        ):
            points = np.reshape([row[3:5] for row in rows if row[:2] == [name, program]], (-1, 2))
            axes.loglog(*points.T, style, color=colour, label=program)
        axes.set(title=name, xlabel="largest relative error of ω")
        axes.grid(color="0.9")
    panels[0].set_ylabel("seconds, whole process")
    panels[0].legend(loc="upper left")
    figure.suptitle("8 bands on a 100-point path, one thread")
    figure.savefig(RESULTS / "path.png")
