"""Plates and 3D solids beside NGSolve, on one rank and on two, and the time of `run`."""

from tempfile import TemporaryDirectory

import numpy as np
from cells import ELASTIC_SPHERES, PILLARS, PLATE, write_tables
from harness import ROOT, fastest, fastest_of_each, product, report
from peers import SAMPLE, Contest, best_choice, error, lenient_error, ngsolve, reference_bands

_TOL = 1e-3
# NGSolve solves at every so many points of the path. Each point costs it the same.
_STRIDE = 13

CONTESTS = {
    "plate": Contest(
        PLATE, 8, _TOL, [(0.5, 1, 4), (0.5, 1, 5), (0.3, 1, 5), (0.2, 1, 4)], (0.25, 1, 6)
    ),
    "elastic spheres": Contest(
        ELASTIC_SPHERES,
        6,
        _TOL,
        [(1, 1, 5), (0.3, 1, 4), (0.3, 0.7, 4), (0.4, 0.5, 4), (0.4, 0.4, 4)],
        (0.4, 0.5, 6),  # Coarser meshes tangle when curved: their volume is 1e-3 off at any degree.
    ),
}


def measure() -> None:
    """Each cell's default path as a whole process, and the plate with pillars."""
    rows = []
    for name, contest in CONTESTS.items():
        rows.append([name, *_contest(name, contest)])
        print(rows[-1], flush=True)
    ours = ["seconds", "MB", "error", "estimate", "on 2 ranks"]
    report("solids", ["cell", *ours, "NGSolve seconds", "NGSolve error", "ratio"], rows)

    command = "bands", write_tables("pillars", PILLARS), "--points", 40, "--bands", 10
    pillars = fastest([product(*command, "--tol", 1e-2) for _ in range(2)])
    row = [pillars.record["dofs"], pillars.seconds, round(pillars.megabytes)]
    report("pillars", ["unknowns", "seconds", "MB"], [row])


def measure_run() -> None:
    """`run` beside `bands`, on the gallery's three costliest cells."""
    rows = []
    for name in ("plate", "resonant", "point_defect"):
        case = ROOT / "meshes" / f"{name}.toml"
        with TemporaryDirectory() as folder:
            turns = [(product("bands", case), product("run", case, "-o", folder)) for _ in range(2)]
        bands, run = fastest_of_each(turns)
        rows.append([name, bands.seconds, run.seconds, run.seconds / bands.seconds])
    report("run", ["cell", "bands", "run", "ratio"], rows)


def _contest(name: str, contest: Contest) -> list[float]:
    command = "bands", write_tables(name, contest.tables), "--tol", _TOL, "--bands", contest.bands
    path = product(*command).record  # It also warms the form cache.
    job = contest.tables | {"bands": contest.bands, "solver_tol": 1e-5}
    job["shift"] = np.max(path["omega"]) ** 2 / 30
    k = np.array(path["k"])
    rows = np.argsort(-np.linalg.norm(k, axis=1))[SAMPLE]
    sample = job | {"k": k[rows].tolist()}
    reference = reference_bands(contest, sample)
    job |= best_choice(contest, sample, reference)

    # Taking turns exposes both programs to the same load.
    timed_points = np.vstack([k[rows], k[1::_STRIDE]])
    turns = [(product(*command), ngsolve([job | {"k": timed_points.tolist()}])) for _ in range(2)]
    ours, theirs = fastest_of_each(turns)
    found = theirs.record[0]
    seconds = theirs.seconds + found["sweep_seconds"] * (len(k) / len(timed_points) - 1)
    return [
        ours.seconds,
        round(ours.megabytes),
        error(np.array(path["omega"])[rows], reference),
        path["error_estimate"],
        product(*command, ranks=2).seconds,
        seconds,
        lenient_error(found["omega"][: len(rows)], reference),
        seconds / ours.seconds,
    ]
