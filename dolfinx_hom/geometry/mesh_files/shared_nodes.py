"""The nodes on the edges and faces of curved cells, which neighbours must have in common.

Some programs write them once for each cell. DOLFINx counts on one of each, and would crash.
"""

from dataclasses import replace

import numpy as np

from ...errors import InputError, show_point
from ..mesh.mesh_data import MeshData, geometry_element

# Copies of a node may lie this share of the mesh's size apart, as in single precision.
_SAME_PLACE = 1e-6


def share_nodes(mesh: MeshData) -> MeshData:
    """The mesh with exactly one node for each place on an edge or a face."""
    if mesh.degree == 1:
        return mesh
    # A node's place is its weights on the vertices about it, which are whole numbers of steps.
    # Their sum with random labels of the vertices names that place, whichever cell it is seen from.
    nodes = geometry_element(mesh.cell_type, mesh.degree).points
    weights = geometry_element(mesh.cell_type, 1).tabulate(0, nodes)[0, :, :, 0]
    steps = np.rint(weights * mesh.degree ** nodes.shape[1]).astype(np.uint64)
    labels = np.random.default_rng(0).integers(2**64, size=len(mesh.points), dtype=np.uint64)
    names = labels[mesh.cells[:, : steps.shape[1]]] @ steps.T
    _, firsts, places = np.unique(names.ravel(), return_index=True, return_inverse=True)

    listed = mesh.cells.ravel()
    if len(firsts) == len(mesh.points) and np.array_equal(listed[firsts][places], listed):
        return mesh
    points = mesh.points[listed[firsts]]
    apart = np.linalg.norm(points[places] - mesh.points[listed], axis=1)
    if apart.max() > _SAME_PLACE * np.ptp(points, axis=0).max():
        raise InputError(
            "neighbouring cells have different nodes on an edge or a face that they share, near "
            f"{show_point(points[places[apart.argmax()]])}"
        )
    return replace(mesh, points=points, cells=places.reshape(mesh.cells.shape))
