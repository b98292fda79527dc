"""Bending straight tetrahedra onto the model's curves and surfaces.

The degree rises one step at a time, and each step moves only the new nodes on the boundary. So the
terms of degree m in a cell's map are of size hᵐ, which high-order elements need (Lenoir's
construction). gmsh's own nodes of degree 6 give a coarse sphere's volume eight times less well.
"""

from dataclasses import replace
from itertools import combinations
from typing import Any

import basix
import numpy as np

from ...arrays import Array
from ..lattices.matching import coincident
from ..mesh.gmsh_session import extract_nodes
from ..mesh.mesh_data import MeshData, geometry_element

# Each degree that a mesh can have needs its own compiled forms, so there are few.
_DEGREES = (2, 4, 6)


def bend_mesh(gmsh: Any, mesh: MeshData, volumes: Array, tolerance: float) -> MeshData:
    """Curve the mesh of gmsh's model until each region has its volume to a relative tolerance."""
    # Surfaces go first, so that a curve on a surface has the last word.
    curved = [
        entity
        for entity in gmsh.model.getEntities(2) + gmsh.model.getEntities(1)
        if gmsh.model.getType(*entity) not in ("Line", "Plane")
        and len(gmsh.model.mesh.getElementTypes(*entity))
    ]
    edges, faces = (_lying_on(gmsh, mesh, curved, dimension) for dimension in (1, 2))
    for degree in range(2, _DEGREES[-1] + 1):
        element = geometry_element("tetrahedron", degree)
        weights = geometry_element("tetrahedron", degree - 1).tabulate(0, element.points)[
            0, :, :, 0
        ]
        mesh = replace(mesh, degree=degree).with_cell_nodes(weights @ mesh.points[mesh.cells])
        inner = [mesh.cells[:, np.array(element.entity_dofs[n], dtype=int)] for n in (1, 2)]
        for entity, on_edge, on_face in zip(curved, edges, faces, strict=True):
            nodes = np.union1d(inner[0][on_edge], inner[1][on_face])
            mesh.points[nodes] = gmsh.model.getClosestPoint(*entity, mesh.points[nodes].ravel())[
                0
            ].reshape(-1, 3)
        if degree in _DEGREES and mesh.fills(volumes, tolerance):
            break
    return mesh


def _lying_on(
    gmsh: Any, mesh: MeshData, entities: list[tuple[int, int]], dimension: int
) -> list[Array]:
    """For each model entity, a mask of the cells' edges (or faces) that lie on it."""
    tags, points = extract_nodes(gmsh)
    centres = mesh.points[
        mesh.cells[:, basix.topology(basix.CellType.tetrahedron)[dimension]]
    ].mean(axis=2)
    groups = [centres.reshape(-1, 3)]
    for entity in entities:
        elements = gmsh.model.mesh.getElements(*entity)[2][0].reshape(-1, entity[0] + 1)
        parts = np.array(list(combinations(range(entity[0] + 1), dimension + 1)), dtype=int)
        corners = points[np.searchsorted(tags, elements[:, parts.reshape(-1, dimension + 1)])]
        groups.append(corners.mean(axis=2).reshape(-1, 3))
    labels = coincident(np.vstack(groups), 1e-13)
    own, *theirs = np.split(labels, np.cumsum([len(group) for group in groups])[:-1])
    return [np.isin(own, wanted).reshape(centres.shape[:2]) for wanted in theirs]
