"""Time against error on a path and on a grid, beside NGSolve and MPB."""

import json
import shutil
import time
from dataclasses import dataclass
from itertools import product as combinations
from pathlib import Path
from typing import Any

import numpy as np
from cells import CELLS, SPHERES, Tables, write_tables
from harness import ROOT, Run, fastest, fastest_of_each, product, report, timed
from mpb_bands import solve_with_mpb

import dolfinx_hom as hom

GRID, REPEATS = 64, 3
PHOTONIC = "TM rods", "TE rods", "honeycomb", "no symmetry"
# The points of the path on which NGSolve's settings are chosen, by decreasing length of k.
SAMPLE = [0, 15, 40, 97]


@dataclass(frozen=True)
class Contest:
    """A cell, the bands and the error asked, NGSolve's choices, and those of the reference.

    Each choice is an element size, its factor in inclusions, and a degree.
    """

    tables: Tables
    bands: int
    tol: float
    choices: list[tuple[float, float, int]]
    finest: tuple[float, float, int]


def _flat(tables: Tables) -> Contest:
    meshes = [(0.5, 0.4), (0.3, 0.5), (0.2, 0.5), (0.15, 0.5)]
    choices = [(*mesh, degree) for mesh, degree in combinations(meshes, range(4, 9))]
    return Contest(tables, 8, 1e-6, choices, (0.2, 0.4, 9))


CONTESTS = {name: _flat(tables) for name, tables in CELLS.items()} | {
    "spheres": Contest(
        SPHERES,
        4,
        1e-3,
        [(0.3, 0.4, 3), (0.3, 0.5, 4), (0.3, 0.7, 4), (0.5, 0.5, 5)],
        (0.3, 0.4, 4),  # On a coarser mesh the sphere itself is 5e-4 off, at any degree.
    )
}


def ngsolve(jobs: list[Tables]) -> Run:
    """Run NGSolve on some jobs, in one process."""
    script = ROOT / "benchmarks" / "ngsolve_bands.py"
    return timed(ROOT / ".venv-peers" / "bin" / "python", script, given=json.dumps(jobs))


def error(omega: Any, reference: np.ndarray) -> float:
    """The largest relative error, leaving out the rigid modes."""
    wanted = reference[:, : len(omega[0])]
    moving = wanted > 1e-3 * wanted.max()
    return float(np.abs(np.array(omega)[moving] / wanted[moving] - 1).max())


def lenient_error(omega: Any, reference: np.ndarray) -> float:
    """The same from the nearest band. It forgives Lanczos a lost copy of a repeated eigenvalue."""
    found = np.array(omega)
    misses, moving = np.abs(found[..., None] - reference[:, None]), found > 1e-3 * found.max()
    return float((misses.min(axis=2)[moving] / found[moving]).max())


def measure() -> None:
    """Each cell's path as a process and inside one, and a photonic one's grid."""
    paths, inside, grids = [], [], []
    for name, contest in CONTESTS.items():
        case = write_tables(name, contest.tables)
        command = "bands", case, "--tol", contest.tol, "--bands", contest.bands
        path = product(*command).record  # It also warms the form cache.
        job = contest.tables | {"k": path["k"], "bands": contest.bands, "solver_tol": 1e-5}
        job["shift"] = np.max(path["omega"]) ** 2 / 30
        rows = np.argsort(-np.linalg.norm(job["k"], axis=1))[SAMPLE]
        sample = job | {"k": [job["k"][row] for row in rows]}
        reference = reference_bands(contest, sample)
        job |= best_choice(contest, sample, reference)
        # Taking turns exposes both programs to the same load.
        repeats = REPEATS if len(job["k"][0]) == 2 else 1
        turns = [(product(*command), ngsolve([job])) for _ in range(repeats)]
        ours, theirs = fastest_of_each(turns)
        errors = [
            judge(np.array(omega)[rows], reference)
            for judge, omega in ((error, path["omega"]), (lenient_error, theirs.record[0]["omega"]))
        ]
        ratio = theirs.seconds / ours.seconds
        paths.append([name, ours.seconds, errors[0], round(ours.megabytes)])
        paths[-1] += [theirs.seconds, errors[1], ratio, *_mpb(name, contest, path, ours.seconds)]
        own, other = _in_process(case, contest), min(t.record[0]["seconds"] for _, t in turns)
        inside.append([name, own, other, other / own])
        if name in PHOTONIC:
            grids.append([name, *_grid(command, contest, job)])
        print(paths[-1], inside[-1], flush=True)
    columns = ["seconds", "error", "ratio"]
    titles = [f"{peer} {column}" for peer in ("NGSolve", "MPB") for column in columns]
    report("path", ["cell", "seconds", "error", "MB", *titles], paths)
    report("inside", ["cell", "seconds", "NGSolve seconds", "ratio"], inside)
    report("grid", ["cell", "error", "seconds", "NGSolve seconds", "ratio"], grids)


def _settings(choice: tuple[float, float, int]) -> Tables:
    return dict(zip(("size", "inclusion_size", "degree"), choice, strict=True))


def reference_bands(contest: Contest, job: Tables) -> np.ndarray:
    """A job's frequencies by NGSolve, far more accurately than the contest asks."""
    finest = _settings(contest.finest) | {"solver_tol": 1e-10, "bands": contest.bands + 4}
    return np.array(ngsolve([job | finest]).record[0]["omega"])


def best_choice(contest: Contest, job: Tables, reference: np.ndarray) -> Tables:
    """The mesh and degree with which NGSolve meets the tolerance soonest."""
    choices = [_settings(choice) for choice in contest.choices]
    trials = ngsolve([job | choice for choice in choices]).record
    ranked = sorted(zip(trials, choices, strict=True), key=lambda pair: pair[0]["sweep_seconds"])
    return next(c for trial, c in ranked if lenient_error(trial["omega"], reference) <= contest.tol)


def _in_process(case: Path, contest: Contest) -> float:
    """From reading the case to the bands, once imports are done."""
    seconds = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        hom.compute_bands(hom.load(case), bands=contest.bands, tol=contest.tol)
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def _mpb(name: str, contest: Contest, path: Tables, ours: float) -> list[Any]:
    """Our own frequencies are accurate enough to judge it."""
    if not shutil.which("mpb") or name not in PHOTONIC:
        return [""] * 3
    run, omega = solve_with_mpb(contest.tables, path["k_reduced"], contest.bands, 128)
    return [run.seconds, error(omega, np.array(path["omega"])), run.seconds / ours]


def _grid(command: tuple[Any, ...], contest: Contest, job: Tables) -> list[float]:
    """NGSolve's time is that of every 83rd point, scaled up: each point costs it the same."""
    ours = fastest([product(*command, "--grid", GRID) for _ in range(2)])
    record, reciprocal = ours.record, 2 * np.pi * np.linalg.inv(job["lattice"]["vectors"]).T
    reduced = np.array(record["k_reduced"])[::83]
    k = ((reduced - np.rint(reduced)) @ reciprocal).tolist()
    theirs = ngsolve([job | {"k": k}])
    seconds = theirs.seconds + theirs.record[0]["sweep_seconds"] * (GRID**2 / len(k) - 1)
    miss = error(record["omega"][:: 5 * 83], reference_bands(contest, job | {"k": k[::5]}))
    return [miss, ours.seconds, seconds, seconds / ours.seconds]
