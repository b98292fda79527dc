"""Hard cells, beside the first release. Both run in turns, so that other load hits both alike."""

import subprocess
import sys
import tempfile
from itertools import product as combinations
from pathlib import Path

import numpy as np
from cells import HARD_CELLS, write_tables
from harness import RESULTS, ROOT, Run, product, report, timed

RELEASE = "66a14b2"
RODS, SPHERES = (RESULTS / RELEASE / "meshes" / f"{name}.toml" for name in ("rods", "spheres"))


def measure() -> None:
    """Each job's time and memory, and how far the two programs' frequencies differ."""
    cases = {name: write_tables(name, tables) for name, tables in HARD_CELLS.items()}
    source, rows = check_out(RELEASE), []
    at_origin = ["bands", cases["defect"], "--at", "G"]
    with tempfile.TemporaryDirectory() as folder:
        jobs = {
            **{name: ["bands", cases[name]] for name in ("resonator", "overlap", "hundred discs")},
            "rods, 80 bands": ["bands", RODS, "--bands", 80],
            "defect mode": [*at_origin, "--near", 2.36, "--bands", 1],
            "spheres": ["bands", SPHERES],
            "run spheres": ["run", SPHERES, "-o", folder],
            "run rods": ["run", RODS, "-o", folder],
        }
        _warm_caches(source)
        for name, job in jobs.items():
            ours = product(*job)
            theirs = released(source, *([*at_origin, "--bands", 52] if "--near" in job else job))
            found, wanted = (np.array(run.record["omega"]) for run in (ours, theirs))
            apart = np.abs(found[..., None] - wanted[:, None]).min(axis=2)[found > 0]
            sizes = [round(run.megabytes) for run in (ours, theirs)]
            times = [ours.seconds, theirs.seconds, theirs.seconds / ours.seconds]
            rows.append([name, *times, *sizes, float((apart / found[found > 0]).max())])
            print(rows[-1], flush=True)
    titles = ["job", "seconds", "release", "ratio", "MB", "release", "difference in ω"]
    report("release", titles, rows)


def check_out(commit: str) -> Path:
    """A release's package and gallery, from the repository's history."""
    source = RESULTS / commit
    source.mkdir(parents=True, exist_ok=True)
    archive = subprocess.run(
        ["git", "archive", commit, "dolfinx_hom", "meshes"],
        cwd=ROOT,
        check=True,
        capture_output=True,
    )
    subprocess.run(["tar", "-x"], cwd=source, input=archive.stdout, check=True)
    return source


def released(source: Path, *arguments: object) -> Run:
    """One run of a release's command."""
    command = [sys.executable, "-P", "-m", "dolfinx_hom", *arguments, "--json", "--quiet"]
    return timed(*command, PYTHONPATH=str(source), DOLFINX_HOM_CACHE=str(source / "cache"))


def _warm_caches(source: Path) -> None:
    """Compile the forms that the jobs need, in both programs."""
    jobs = [(RODS, degree) for degree in (4, 5, 6)] + [(SPHERES, degree) for degree in (3, 4)]
    for (case, degree), is_release in combinations(jobs, (False, True)):
        job = "homogenize", case, "--at", "G", "--band", 1, "--degree", degree, "--tol", 1e-3
        released(source, *job) if is_release else product(*job)
