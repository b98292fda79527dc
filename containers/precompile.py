"""Fill the form cache for isotropic materials at the degrees that common tolerances choose."""

from typing import Any

import numpy as np

import dolfinx_hom as hom


def compile_forms(dimension: int, shape: dict[str, Any], degrees: range, tol: float = 1e-3) -> None:
    """Assemble every matrix of a small cell at each degree."""
    tables = {
        "lattice": {"vectors": np.eye(dimension)},
        "background": {"G": 1, "rho": 1},
        "inclusion": [shape | {"G": 1, "rho": 2}],
    }
    cell = hom.load(tables)
    for degree in degrees:
        operator = next(
            cell.discretisations(cell.resolution(tol, 1, hom.Numerics(degree=degree)))
        ).operator
        _ = operator.stiffness, operator.mass, operator.terms(1)
        operator.tessellate(operator.translations[:, :0])


if __name__ == "__main__":
    for dimension, degrees in ((1, range(3, 9)), (2, range(2, 9)), (3, range(2, 5))):
        compile_forms(
            dimension, {"shape": "box", "min": [0] * dimension, "max": [0.5] * dimension}, degrees
        )
    compile_forms(2, {"shape": "disc", "center": [0, 0], "radius": 0.3}, range(2, 9))
    # In 3D the tolerance also chooses the degree of the geometry.
    for tol in (1e-2, 1e-4):
        compile_forms(3, {"shape": "sphere", "center": [0, 0, 0], "radius": 0.3}, range(2, 5), tol)
