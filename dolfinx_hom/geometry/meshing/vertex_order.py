"""Numbering curved simplices so that fields can be evaluated all over them."""

from dataclasses import replace

import basix
import numpy as np

from ...arrays import Array
from ..mesh.mesh_data import MeshData, geometry_element

# A first step that lands this near, in reference coordinates, always leads to the point.
_SAFE_MISS = 0.35
# Trials of Newton's method: its steps, and the points per edge that it must find.
_STEPS = 6
_TRIALS = 6


def start_at_straightest_vertex(mesh: MeshData) -> tuple[MeshData, Array]:
    """The mesh with each cell numbered from the vertex whose Jacobian best fits the whole cell.

    To evaluate a field, DOLFINx inverts a cell's map by Newton's method from its first vertex.

    Returns:
        The mesh, and which of its cells are so curved that this fails somewhere all the same.
    """
    element = geometry_element(mesh.cell_type, mesh.degree)
    vertices = basix.geometry(element.cell_type)
    nodes = mesh.points[mesh.cells]
    misses = []
    for index, jacobian in enumerate(np.moveaxis(mesh.jacobians(vertices), 1, 0)):
        first_step = (nodes - nodes[:, [index]]) @ np.linalg.inv(jacobian).swapaxes(1, 2)
        misses.append(np.abs(first_step - element.points + vertices[index]).max(axis=(1, 2)))
    scores = np.round(np.minimum(misses, 9), 2)
    if (doubtful := scores.min(axis=0) > _SAFE_MISS).any():
        scores[:, doubtful] += [10 * _lost_points(element, nodes[doubtful], v) for v in vertices]
    best = scores.argmin(axis=0)
    barycentric = np.column_stack([1 - element.points.sum(axis=1), element.points])
    cells = mesh.cells.copy()
    clamped = mesh.clamped.copy()
    for index in range(1, len(vertices)):
        swap = np.arange(len(vertices))
        swap[[0, index]] = index, 0
        order = np.abs(barycentric[:, None, swap] - barycentric).sum(axis=2).argmin(axis=1)
        # Facet i lies opposite vertex i.
        cells[best == index] = cells[best == index][:, order]
        clamped[best == index] = clamped[best == index][:, swap]
    return replace(mesh, cells=cells, clamped=clamped), scores.min(axis=0) >= 10


def _lost_points(element: basix.finite_element.FiniteElement, nodes: Array, start: Array) -> Array:
    """In each cell, how many points of a lattice Newton's method misses from `start`."""
    wanted = basix.create_lattice(element.cell_type, _TRIALS, basix.LatticeType.equispaced, True)
    targets = element.tabulate(0, wanted)[0, :, :, 0] @ nodes
    found = np.broadcast_to(start, targets.shape)
    for _ in range(_STEPS):
        table = element.tabulate(1, found.reshape(-1, len(start)))[..., 0]
        places, *slopes = table.reshape(len(table), *found.shape[:2], -1) @ nodes
        steps = np.linalg.solve(np.stack(slopes, axis=-1), (targets - places)[..., None])
        found = np.clip(found + steps[..., 0], -10, 10)
    return np.asarray((np.abs(found - wanted).max(axis=2) > 1e-4).sum(axis=1))
