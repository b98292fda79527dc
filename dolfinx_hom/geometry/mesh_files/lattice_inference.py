"""The lattice that a mesh shows."""

import numpy as np

from ...arrays import Array
from ...errors import InputError, show_point
from ..lattices.lattice import Lattice
from ..lattices.matching import coincident
from ..mesh.walls import OuterFacets


def infer_lattice(outer: OuterFacets, translations: Array) -> Lattice:
    """The lattice that a file's periodic `translations`, or else its flat walls, show."""
    dimension = outer.vertices.shape[2]
    extent = np.ptp(outer.vertices, axis=(0, 1)).max()
    if not len(translations):
        translations = _wall_translations(outer, extent)
    elif (tied := np.linalg.matrix_rank(translations, 1e-6 * extent)) < dimension:
        if np.abs(translations[:, tied:]).max() > 1e-6 * extent:
            raise InputError(
                f"its $Periodic section ties walls in only {tied} of {dimension} directions, one "
                f"being {show_point(translations[0].round(9))}. A duct or a plate must be periodic "
                f"along {' and '.join('xy'[:tied])}. If the other walls are periodic too, give "
                "[lattice]"
            )
        translations = translations[:, :tied]
        dimension = int(tied)
    basis: list[Array] = []
    for vector in translations[np.argsort(np.linalg.norm(translations, axis=1), kind="stable")]:
        if np.linalg.matrix_rank([*basis, vector], 1e-4 * extent) > len(basis):
            basis.append(np.where(np.abs(vector) < 1e-9 * extent, 0, vector))
    if len(basis) < dimension:
        raise InputError("the mesh shows no lattice: add [lattice] with its vectors")
    # Order and orient the vectors along x, y, z, as a user would write them.
    rows = []
    for axis in range(dimension):
        leans = [round(abs(v[axis]) / np.linalg.norm(v), 6) for v in basis]
        row = basis.pop(int(np.argmax(leans)))
        rows.append(row * (np.sign(row[axis]) or 1) + 0.0)
    return Lattice(rows)


def _wall_translations(outer: OuterFacets, extent: float) -> Array:
    """The translations between opposite flat walls that bound the whole mesh."""
    dimension = outer.vertices.shape[2]
    normals = outer.normals
    centres = outer.centres
    areas = outer.radii ** (dimension - 1)
    groups = coincident(normals, 1e-3)
    nodes = outer.vertices.reshape(-1, dimension)
    walls: list[tuple[Array, float, Array]] = []
    for group in np.argsort(-np.bincount(groups, areas), kind="stable")[:50]:
        normal = normals[groups == group].mean(axis=0)
        heights = nodes @ normal
        top, bottom = (
            abs(centres @ normal - h) < 1e-4 * extent for h in (heights.max(), heights.min())
        )
        if top.any() and bottom.any() and all(abs(normal @ wall[0]) < 0.999 for wall in walls):
            width = (centres[top] @ normal).mean() - (centres[bottom] @ normal).mean()
            walls.append((normal, width, centres[top].mean(axis=0) - centres[bottom].mean(axis=0)))
    if len(walls) == dimension:
        return (np.linalg.inv([wall[0] for wall in walls]) * [wall[1] for wall in walls]).T
    return np.array([wall[2] for wall in walls]).reshape(-1, dimension)
