"""The crystals of the benchmarks."""

from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from harness import RESULTS

type Tables = dict[str, Any]

_ROOT3 = 3**0.5
_SQUARE, _TRIANGULAR = [[1, 0], [0, 1]], [[1, 0], [0.5, _ROOT3 / 2]]


def _ellipse(
    center: list[float], semi_axes: list[float], angle: float = 0, G: float = 1, rho: float = 12
) -> Tables:
    size = {"center": center, "semi_axes": semi_axes, "angle": angle}
    return {"shape": "ellipse", **size, "G": G, "rho": rho}


def _ball(center: list[float], radius: float, G: float = 1, rho: float = 12) -> Tables:
    shape = "disc" if len(center) == 2 else "sphere"
    return {"shape": shape, "center": center, "radius": radius, "G": G, "rho": rho}


def _crystal(vectors: list[Any], *inclusions: Tables) -> Tables:
    background = {"G": 1, "rho": 1}
    return {"lattice": {"vectors": vectors}, "background": background, "inclusion": [*inclusions]}


def _scattered_centres(count: int, side: float, least: float) -> list[list[float]]:
    random, centres = np.random.default_rng(3), list[Any]()
    while len(centres) < count:
        x = side * random.random(2)
        if all(np.linalg.norm((x - y + side / 2) % side - side / 2) > least for y in centres):
            centres.append(x)
    return np.round(centres, 4).tolist()


# For the peers too, so every shape lies inside the cell, and later ones inside or beside earlier.
CELLS = {
    "TM rods": _crystal(_SQUARE, _ellipse([0.5, 0.5], [0.2, 0.2])),
    "TE rods": _crystal(_SQUARE, _ellipse([0.5, 0.5], [0.2, 0.2], G=1 / 12, rho=1)),
    "honeycomb": _crystal(
        [[_ROOT3 / 2, -0.5], [_ROOT3 / 2, 0.5]],
        *(_ellipse([n * _ROOT3 / 3, 0], [0.14, 0.14]) for n in (1, 2)),
    ),
    "no symmetry": _crystal(
        [[1.1, 0], [0.25, 0.9]],
        _ellipse([0.45, 0.35], [0.24, 0.15], 25, rho=8),
        _ellipse([0.95, 0.62], [0.13, 0.13]),
    ),
    "resonator": _crystal(
        _TRIANGULAR,
        _ellipse([0.75, 0.433], [0.3256, 0.3256], G=1.04e-4, rho=1.1),
        _ellipse([0.7489, 0.4307], [0.2581, 0.2581], G=9.4, rho=9.8),
    ),
}
# In centimetres, grams and microseconds.
_STEEL = {"lambda": 1.01946, "mu": 0.81017, "rho": 7.78}
CELLS["steel in epoxy"] = {
    "physics": "elastic",
    "lattice": {"vectors": _SQUARE},
    "background": {"lambda": 0.04574, "mu": 0.014815, "rho": 1.142},
    "inclusion": [
        {"shape": "ellipse", "center": [0.5, 0.5], "semi_axes": [0.35, 0.35], "angle": 0} | _STEEL
    ],
}
SPHERES = _crystal(np.eye(3).tolist(), _ball([0.5, 0.5, 0.5], 0.3))


def _solid(E: float, nu: float, rho: float) -> Tables:
    return {"lambda": E * nu / (1 + nu) / (1 - 2 * nu), "mu": E / 2 / (1 + nu), "rho": rho}


# The gallery's plate, in units of its period, and stiff, heavy spheres in a solid.
PLATE = {
    "physics": "elastic",
    "lattice": {"vectors": _SQUARE},
    "background": {"across": [[-0.15, 0.15]]} | _solid(70, 0.33, 2.7),
    "inclusion": [
        {"shape": "cylinder", "center": [0.5, 0.5, 0], "radius": 0.3, "boundary": "neumann"}
    ],
}
ELASTIC_SPHERES = {
    "physics": "elastic",
    "lattice": {"vectors": np.eye(3).tolist()},
    "background": _solid(1, 0.3, 1),
    "inclusion": [{"shape": "sphere", "center": [0.5] * 3, "radius": 0.33} | _solid(5, 0.22, 3)],
}
PILLARS = {
    "physics": "elastic",
    "lattice": {"vectors": _SQUARE},
    "background": {"across": [[0, 0.1]]} | _solid(69, 0.33, 2.7),
    "inclusion": [
        {"shape": "cylinder", "center": [0, 0, 0.55], "radius": 0.35, "height": 0.9}
        | _solid(69, 0.33, 2.7)
    ],
}

_WEDGE = [[0.8771, 0.6437], [0.7867, 0.2903], [1.0812, 0.377], [1.1126, 0.5113]]
HARD_CELLS = {
    "resonator": _crystal(
        _TRIANGULAR,
        _ball([0, 0], 0.3256, G=1.04e-4, rho=1.1),
        _ball([-0.0011, -0.0023], 0.2581, G=9.4, rho=9.8),
    ),
    "overlap": _crystal(
        _SQUARE,
        _ball([0.0769, 0.4965], 0.3033, G=2190, rho=1),
        {"shape": "polygon", "vertices": _WEDGE, "G": 0.108, "rho": 0.00109},
        _ellipse([0.2588, 0.0897], [0.3475, 0.0674], 157.5702, rho=1),
    ),
    "hundred discs": _crystal(
        [[10, 0], [0, 10]], *(_ball(x, 0.25, G=3, rho=5) for x in _scattered_centres(100, 10, 0.55))
    ),
    "defect": _crystal(
        [[7, 0], [0, 7]],
        *(_ball([i, j], 0.2) for i in range(-3, 4) for j in range(-3, 4) if i or j),
    ),
}
LARGE_CAVITY = _crystal(_SQUARE, _ball([0, 0], 0.2)) | {
    "supercell": {"repeat": [15, 15], "inclusion": [_ball([7, 7], 0.2, rho=1)]}
}


def write_tables(name: str, tables: Tables) -> Path:
    """The case file of a cell."""
    RESULTS.mkdir(exist_ok=True)
    path = RESULTS / f"{name.replace(' ', '_')}.toml"
    path.write_text(tomli_w.dumps(tables))
    return path
