"""The crystals that all three programs solve: ellipses in air, inside one cell."""

from pathlib import Path
from typing import Any

from harness import RESULTS

_ROOT3 = 3**0.5


def _rod(
    center: list[float], semi_axes: list[float], angle: float = 0, G: float = 1, rho: float = 12
) -> dict[str, Any]:
    return {"center": center, "semi_axes": semi_axes, "angle": angle, "G": G, "rho": rho}


CELLS: dict[str, dict[str, Any]] = {
    "TM rods": {"vectors": [[1, 0], [0, 1]], "ellipses": [_rod([0.5, 0.5], [0.2, 0.2])]},
    "TE rods": {
        "vectors": [[1, 0], [0, 1]],
        "ellipses": [_rod([0.5, 0.5], [0.2, 0.2], G=1 / 12, rho=1)],
    },
    "honeycomb": {
        "vectors": [[_ROOT3 / 2, -0.5], [_ROOT3 / 2, 0.5]],
        "ellipses": [_rod([n * _ROOT3 / 3, 0], [0.14, 0.14]) for n in (1, 2)],
    },
    "no symmetry": {
        "vectors": [[1.1, 0], [0.25, 0.9]],
        "ellipses": [_rod([0.45, 0.35], [0.24, 0.15], 25, rho=8), _rod([0.95, 0.62], [0.13, 0.13])],
    },
}


def write_case(name: str) -> Path:
    """The case file of a cell."""
    lines = ["[lattice]", f"vectors = {CELLS[name]['vectors']}", "[background]", "G = 1", "rho = 1"]
    for ellipse in CELLS[name]["ellipses"]:
        lines += [
            "[[inclusion]]",
            'shape = "ellipse"',
            *(f"{key} = {value}" for key, value in ellipse.items()),
        ]
    RESULTS.mkdir(exist_ok=True)
    path = RESULTS / f"{name.replace(' ', '_')}.toml"
    path.write_text("\n".join(lines))
    return path
