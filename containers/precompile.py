"""Fill the form cache for the common materials, at the degrees that common tolerances choose."""

from typing import Any

import numpy as np

import dolfinx_hom as hom
from dolfinx_hom.media.requests import resolution_for

SCALAR, ELASTIC = {"G": 1, "rho": 1}, {"E": 1, "nu": 0.3, "rho": 1}


def compile_forms(
    dimension: int, shape: dict[str, Any], degrees: range, tol: float = 1e-3, plate: bool = False
) -> None:
    """Assemble every matrix of a small cell at each degree. `shape` has its material's keys."""
    material = ELASTIC if "E" in shape else SCALAR
    tables = {
        "physics": "elastic" if material is ELASTIC else "scalar",
        "lattice": {"vectors": np.eye(dimension - plate)},
        "background": material | ({"across": [[-0.5, 0.5]]} if plate else {}),
        "inclusion": [shape | {"rho": 2}],
    }
    cell = hom.load(tables)
    for degree in degrees:
        resolution = resolution_for(cell, tol, 1, hom.Numerics(degree=degree))
        operator = next(cell.discretisations(resolution)).operator
        _ = operator.stiffness, operator.mass, operator.terms(1), operator.accurate_stiffness()
        operator.tessellate(operator.uniform_fields[:, :0])


def _box(dimension: int) -> dict[str, Any]:
    return {"shape": "box", "min": [0] * dimension, "max": [0.5] * dimension}


if __name__ == "__main__":
    disc = {"shape": "disc", "center": [0, 0], "radius": 0.3}
    sphere = {"shape": "sphere", "center": [0, 0, 0], "radius": 0.3}
    compile_forms(1, _box(1) | SCALAR, range(3, 9))
    for material in (SCALAR, ELASTIC):
        for shape in (_box(2), disc):
            compile_forms(2, shape | material, range(2, 9))
        compile_forms(3, _box(3) | material, range(2, 5))
        # In 3D the tolerance also chooses the degree of the geometry.
        for tol in (1e-2, 1e-4):
            compile_forms(3, sphere | material, range(2, 5), tol)
    # Plates and resonators are isoparametric.
    compile_forms(2, disc | ELASTIC, range(2, 8), plate=True)
    compile_forms(3, sphere | ELASTIC, range(2, 5), plate=True)
