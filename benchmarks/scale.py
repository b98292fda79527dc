"""Two ranks against one, large 3D cells, and memory over many cells."""

import resource
from pathlib import Path

from cells import LARGE_CAVITY, write_tables
from harness import ROOT, fastest_of_each, product, report

import dolfinx_hom as hom

GALLERY = ROOT / "meshes"
_BOX = {"shape": "box", "min": [0, 0, 0], "max": [0.5, 0.55, 0.45], "G": 1, "rho": 6}
BOXES = {
    "lattice": {"vectors": [[1, 0, 0], [0, 1.1, 0], [0, 0, 0.9]]},
    "background": {"G": 1, "rho": 1},
    "inclusion": [_BOX],
}


def measure_ranks() -> None:
    """A sweep, whose k-points are shared out, and large cells, whose meshes are."""
    rods = ["bands", GALLERY / "rods.toml", "--at", "0.3,0.1", "--degree", 4]
    jobs = {
        "3D sweep, 100 points": ["bands", GALLERY / "spheres.toml"],
        "2D cell, 8 bands at one point": [*rods, "--mesh-size", 0.0089],
        "3D cell, the model of band 4": [*_large_model(), "--mesh-size", 0.0555],
    }
    rows = []
    for name, command in jobs.items():
        product(*command, "--mesh-size", 0.25)  # Warms the form cache.
        turns = [[product(*command, ranks=ranks) for ranks in (1, 2)] for _ in range(2)]
        one, two = fastest_of_each(turns)
        rows.append([name, one.record["dofs"], one.seconds, two.seconds, one.seconds / two.seconds])
    report("ranks", ["job", "unknowns", "1 rank, seconds", "2 ranks, seconds", "ratio"], rows)


def _large_model() -> list[object]:
    """The model of band 4, which needs the three below it, by the iterative path."""
    case = write_tables("boxes", BOXES)
    return ["homogenize", case, "--at", "X", "--band", 4, "--degree", 2, "--solver", "iterative"]


def measure_large() -> None:
    """Time and memory against the number of unknowns."""
    _, *runs = (product(*_large_model(), "--mesh-size", size) for size in (0.25, 0.0555, 0.0253))
    rows = [[run.record["dofs"], run.seconds, round(run.megabytes)] for run in runs]
    report("large", ["unknowns", "seconds", "MB"], rows)


def measure_cavity() -> None:
    """The mode of one missing rod among 15 × 15."""
    case = write_tables("cavity", LARGE_CAVITY)
    run = product("modes", case, "--at", "G", "--near", 2.36, "--bands", 1)
    row = [run.record["omega"][0], run.record["dofs"], run.seconds, round(run.megabytes)]
    report("cavity", ["ω", "unknowns", "seconds", "MB"], [row])


def measure_memory() -> None:
    """Resident memory while one process works through 200 cells, a long sweep, and light."""
    rows = []
    for number in range(1, 201):
        rod = {"shape": "disc", "center": [0, 0], "radius": 0.2 + number / 2000, "G": 1, "rho": 12}
        cell = hom.load(
            {
                "lattice": {"vectors": [[1, 0], [0, 1]]},
                "background": {"G": 1, "rho": 1},
                "inclusion": [rod],
            }
        )
        hom.compute_bands(cell, bands=3, points=20, tol=1e-4)
        hom.homogenize(cell, at="M", band=1, tol=1e-4)
        if number in (20, 200):
            rows.append([f"{number} cells", _resident_megabytes()])
    for points in (100, 1000):
        hom.compute_bands(cell, bands=3, points=points, tol=1e-4, method="direct")
        rows.append([f"then {points} full solves", _resident_megabytes()])
    for number in range(1, 61):
        rod = {"shape": "disc", "center": [0, 0], "radius": 0.2 + number / 2000, "epsilon": 12}
        tables = {"lattice": {"vectors": [[1, 0], [0, 1]]}, "background": {"epsilon": 1}}
        cell = hom.load(tables | {"physics": "electromagnetic", "inclusion": [rod]})
        hom.compute_bands(cell, bands=3, points=20, tol=1e-3)
        hom.homogenize(cell, at="G", band=1, tol=1e-3)
        if number in (10, 60):
            rows.append([f"then {number} cells of edge elements", _resident_megabytes()])
    report("memory", ["after", "MB"], rows)


def _resident_megabytes() -> int:
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() // 2**20
