"""Bands with MPB, from a generated control file."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from harness import Run, timed


def solve_with_mpb(
    cell: dict[str, Any], k_reduced: list[list[float]], bands: int, resolution: int
) -> tuple[Run, np.ndarray]:
    """The run, and its angular frequencies."""
    (a, b), transverse_electric = (
        np.array(cell["lattice"]["vectors"]),
        cell["inclusion"][0]["G"] != 1,
    )

    def in_lattice(x: float, y: float) -> str:
        return f"(cartesian->lattice (vector3 {x} {y} 0))"

    shapes = []
    for shape in cell["inclusion"]:
        cos, sin = np.cos(np.radians(shape["angle"])), np.sin(np.radians(shape["angle"]))
        epsilon, (major, minor) = shape["rho"] / shape["G"], shape["semi_axes"]
        shapes.append(
            f"(make ellipsoid (center {in_lattice(*shape['center'] - (a + b) / 2)}) "
            f"(e1 {in_lattice(cos, sin)}) (e2 {in_lattice(-sin, cos)}) "
            f"(size {2 * major} {2 * minor} infinity) "
            f"(material (make dielectric (epsilon {epsilon}))))"
        )
    control = f"""
        (set! geometry-lattice (make lattice (size 1 1 no-size) (basis1 {a[0]} {a[1]})
            (basis2 {b[0]} {b[1]}) (basis-size {np.linalg.norm(a)} {np.linalg.norm(b)} 1)))
        (set! geometry (list {" ".join(shapes)}))
        (set! k-points (list {" ".join(f"(vector3 {x} {y} 0)" for x, y in k_reduced)}))
        (set! num-bands {bands})
        (set! resolution {resolution})
        ({"run-te" if transverse_electric else "run-tm"})
    """
    return _run(control)


def solve_spheres_with_mpb(
    cell: dict[str, Any], k_reduced: list[list[float]], bands: int, resolution: int
) -> tuple[Run, np.ndarray]:
    """The same for a 3D case of dielectric spheres in air."""

    def words(values: Any) -> str:
        return " ".join(map(str, values))

    vectors = np.array(cell["lattice"]["vectors"])
    basis = words(f"(basis{n} {words(vector)})" for n, vector in enumerate(vectors, start=1))
    spheres = words(
        f"(make sphere (center (cartesian->lattice (vector3 {words(sphere['center'])}))) "
        f"(radius {sphere['radius']}) (material (make dielectric (epsilon {sphere['epsilon']}))))"
        for sphere in cell["inclusion"]
    )
    control = f"""
        (set! geometry-lattice (make lattice {basis}
            (basis-size {words(np.linalg.norm(vectors, axis=1))})))
        (set! geometry (list {spheres}))
        (set! k-points (list {words(f"(vector3 {words(k)})" for k in k_reduced)}))
        (set! num-bands {bands})
        (set! resolution {resolution})
        (run)
    """
    return _run(control)


def _run(control: str) -> tuple[Run, np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "cell.ctl")
        path.write_text(control)
        run = timed("env", "-C", folder, "mpb", path)
    rows = [line.split(",")[6:] for line in run.output.splitlines() if "freqs:," in line]
    return run, 2 * np.pi * np.array(rows[1:], dtype=float)
