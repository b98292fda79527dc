"""What derivatives and fluids cost, an envelope beside the whole crystal, and complex bands."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from mpi4py import MPI

import numpy as np
from cells import write_tables
from harness import ROOT, fastest_of_each, product, report
from release import check_out, released

import dolfinx_hom as hom
from dolfinx_hom.media.requests import resolution_for

RODS = ROOT / "meshes" / "rods.toml"
_DIP = "12 - 1.5*exp(-((x - 0.5)**2 + (y - 0.5)**2)/3.5**2)"
# By NGSolve on 38 × 38 cells, to 1e-7.
_TRAPPED = np.array([1.8282369645, 1.7896305276, 1.7896305279])
_OVAL = {"shape": "ellipse", "center": [0, 0], "semi_axes": ["a", "b"], "angle": "turn"}
_FIVE = {
    "parameters": {"a": 0.3, "b": 0.2, "turn": 20, "eps": 9, "height": 1.1},
    "lattice": {"vectors": [[1, 0], [0, "height"]]},
    "background": {"G": 1, "rho": 1},
    "inclusion": [_OVAL | {"G": "1/eps", "rho": 1}],
}


def _least_time(job: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    seconds = []
    for _ in range(repeats):
        start, result = time.perf_counter(), job()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


def measure_derivatives() -> None:
    """A path with and without the derivatives by five parameters, as whole processes."""
    command = "bands", write_tables("five", _FIVE)
    turns = [(product(*command), product(*command, "--derivatives")) for _ in range(4)]
    plain, both = (run.seconds for run in fastest_of_each(turns))
    report(
        "derivatives",
        ["bands, seconds", "with derivatives", "ratio"],
        [[plain, both, both / plain]],
    )


def measure_fluid() -> None:
    """The same path of steel rods in water and in epoxy, as whole processes."""
    cases = [ROOT / "meshes" / f"steel_{name}.toml" for name in ("water", "epoxy")]
    rows = []
    for tol in (1e-3, 1e-5, 1e-7):
        turns = [
            [product("bands", case, "--bands", 8, "--tol", tol) for case in cases] for _ in range(3)
        ]
        wet, dry = fastest_of_each(turns)
        sizes = [run.record["dofs"] for run in (wet, dry)]
        rows.append([tol, wet.seconds, dry.seconds, wet.seconds / dry.seconds, *sizes])
    titles = ["tol", "in water, seconds", "in epoxy", "ratio", "unknowns in water", "in epoxy"]
    report("fluid", titles, rows)


def measure_envelope() -> None:
    """Three trapped modes, from reading the case on, inside one process."""

    def by_envelope(half: float) -> np.ndarray:
        job = {"at": "M", "band": 1, "profile": {"eps": _DIP}, "modes": 3, "tol": 1e-3}
        box = 0.5 + half * np.array([[-1, -1], [1, 1]])
        return hom.compute_envelope(hom.load(RODS), box=box, **job).omega

    runs = {
        f"envelope, {2 * half} cells a side": _least_time(lambda half=half: by_envelope(half))
        for half in (19, 500)
    }
    allowed = np.abs(next(iter(runs.values()))[1] / _TRAPPED - 1).max()
    for degree in range(2, 6):  # The lowest that is as accurate.
        runs["whole crystal"] = _least_time(lambda degree=degree: _whole_crystal(degree), 1)
        if np.abs(runs["whole crystal"][1] / _TRAPPED - 1).max() <= allowed:
            break
    runs["whole crystal"] = _least_time(lambda: _whole_crystal(degree), 1)
    whole = runs["whole crystal"][0]
    rows = [
        [name, t, float(np.abs(w / _TRAPPED - 1).max()), whole / t] for name, (t, w) in runs.items()
    ]
    report("envelope", ["route", "seconds", "error", "ratio"], rows)


def measure_effective() -> None:
    """The density at 500 frequencies, up to the top of the band diagram, beside that diagram."""
    rows = []
    for name in ("resonant", "steel_epoxy", "plate"):
        case = ROOT / "meshes" / f"{name}.toml"
        top = np.max(product("bands", case).record["omega"])
        density = "effective", case, "--omega", f"0:{top}", "--points", 500
        turns = [(product("bands", case), product(*density)) for _ in range(2)]
        bands, effective = fastest_of_each(turns)
        rows.append([name, bands.seconds, effective.seconds, effective.seconds / bands.seconds])
    report("effective", ["cell", "bands", "effective", "ratio"], rows)


def _whole_crystal(degree: int) -> np.ndarray:
    """One eigensolve on 38 × 38 copies of the coarsest cell, with no check of its error."""
    import dolfinx.fem
    import ufl

    from dolfinx_hom.geometry.mesh.distribute import distribute
    from dolfinx_hom.geometry.meshing.supercell import repeat_mesh
    from dolfinx_hom.operators.continuum import Continuum, by_region
    from dolfinx_hom.operators.finite_element import FiniteElementOperator
    from dolfinx_hom.spectrum.eigensolves.eigenmodes import solve_modes_near

    cell = hom.load(RODS)
    level = next(cell.levels(resolution_for(cell, 1e-2, 1, hom.Numerics(degree=degree))))
    one = cell.mesh(level)[0].lowered(degree)
    data, lattice, _ = repeat_mesh(one, cell.lattice, cell.fillings, np.array([38, 38]), [])
    part = distribute(MPI.COMM_SELF, replace(data, points=data.points - 18))
    x, y = ufl.SpatialCoordinate(part.mesh)
    excess = 11 - 1.5 * ufl.exp(-((x - 0.5) ** 2 + (y - 0.5) ** 2) / 3.5**2)
    rho = 1 + by_region(part.mesh, part.regions, np.array([0, 1])) * excess
    G = dolfinx.fem.Constant(part.mesh, 1 + 0j)
    operator = FiniteElementOperator.of(
        Continuum(part.mesh, lattice, cell.physics, G, rho, part.clamped, 0.3, 1, False), degree
    )
    return solve_modes_near(operator, np.zeros(2), 3, 1.83, 1e-3, 1e-4).values[:-4:-1] ** 0.5


def measure_waves() -> None:
    """Two complex band diagrams as whole processes, beside the last release without faces."""
    source = check_out("70782b0")
    jobs = {
        "rods": (RODS, "--omega", "0:5", "--points", 100),
        "resonator": (RODS.with_name("resonant.toml"), "--omega", "0:8000", "--points", 40),
    }
    rows = []
    for name, job in jobs.items():
        # Two frequencies compile every form that the range needs.
        product("waves", *job[:-1], 2)
        released(source, "waves", *job[:-1], 2)
        turns = [(product("waves", *job), released(source, "waves", *job))]
        if name == "rods":
            turns += [(product("waves", *job), released(source, "waves", *job)) for _ in range(2)]
        ours, theirs = fastest_of_each(turns)
        rows.append(
            [name, ours.seconds, theirs.seconds, theirs.seconds / ours.seconds, ours.megabytes]
        )
    report("waves", ["job", "seconds", "release", "ratio", "MB"], rows)
