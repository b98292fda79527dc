"""Two ranks against one, large 3D cells, and memory over many cells."""

import resource
from pathlib import Path

from harness import RESULTS, ROOT, product, report

import dolfinx_hom as hom

GALLERY = ROOT / "meshes"


def measure_ranks() -> None:
    """A sweep, whose k-points are shared out, and a large cell, whose mesh is."""
    rows = []
    product("bands", GALLERY / "spheres.toml", "--points", 9)  # Warms the form cache.
    for name, command in (
        ("3D sweep, 4 bands on 100 points", ["bands", GALLERY / "spheres.toml"]),
        (
            "3D sweep, 4 bands on 16 points in full",
            ["bands", GALLERY / "spheres.toml", "--method", "direct", "--points", 16],
        ),
        (
            "2D cell, 8 bands at one point",
            [
                "bands",
                GALLERY / "rods.toml",
                "--at",
                "0.3,0.1",
                "--degree",
                4,
                "--mesh-size",
                0.0089,
            ],
        ),
    ):
        one, two = (product(*command, ranks=ranks) for ranks in (1, 2))
        rows.append([name, one.record["dofs"], one.seconds, two.seconds, one.seconds / two.seconds])
    report("ranks", ["job", "unknowns", "1 rank, seconds", "2 ranks, seconds", "ratio"], rows)


def measure_large() -> None:
    """The model of band 4, which needs the three below it, by the iterative path."""
    RESULTS.mkdir(exist_ok=True)
    case = RESULTS / "boxes.toml"
    case.write_text(
        "[lattice]\nvectors = [[1, 0, 0], [0, 1.1, 0], [0, 0, 0.9]]\n[background]\nG = 1\nrho = 1\n"
        '[[inclusion]]\nshape = "box"\nmin = [0, 0, 0]\nmax = [0.5, 0.55, 0.45]\nG = 1\nrho = 6\n'
    )
    command = ["homogenize", case, "--at", "X", "--band", 4, "--degree", 2, "--solver", "iterative"]
    product(*command, "--mesh-size", 0.25)  # Warms the form cache.
    small, large = (product(*command, "--mesh-size", size) for size in (0.0555, 0.0253))
    rows = [[run.record["dofs"], run.seconds, round(run.megabytes)] for run in (small, large)]
    rows.append(
        [
            f"ratio {rows[1][0] / rows[0][0]:.3g}",
            large.seconds / small.seconds,
            large.megabytes / small.megabytes,
        ]
    )
    report("large", ["unknowns", "seconds", "MB"], rows)


def measure_memory() -> None:
    """Resident memory while one process works through 200 cells, then a long sweep."""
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
    report("memory", ["after", "MB"], rows)


def _resident_megabytes() -> int:
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() // 2**20
