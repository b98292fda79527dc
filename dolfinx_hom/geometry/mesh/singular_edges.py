"""The edges of a mesh of tetrahedra along which the field is singular, as at a pillar's foot."""

from collections.abc import Sequence
from typing import NamedTuple

import basix
import numpy as np

from ...arrays import Array
from ..lattices.lattice import Lattice
from ..materials import Filling, corner_tensors, kinds_of
from .mesh_data import MeshData
from .singularities import Singularity, worst_singularity

_VERTICES = basix.geometry(basix.CellType.tetrahedron)
_EDGES = np.array(basix.topology(basix.CellType.tetrahedron)[1])
# The two vertices that each edge leaves out. Facet i lies opposite vertex i, so these are also the
# two facets that meet along it.
_OTHERS = np.array([np.setdiff1d(np.arange(4), edge) for edge in _EDGES])
# In radians. Coarse cells on a smooth surface meet at a smaller kink than this.
_SMALLEST_KINK = 0.2


class SingularEdge(NamedTuple):
    """An edge of a mesh with a singular field.

    Attributes:
        label: Its label in `mesh.edge_labels`.
        singularity: How the field varies across it.
        place: The point halfway between its ends.
        size: How far its cells reach from it, as a share of the lattice's length.
    """

    label: int
    singularity: Singularity
    place: Array
    size: float


def find_singular_edges(
    mesh: MeshData, fillings: Sequence[Filling], lattice: Lattice
) -> list[SingularEdge]:
    """The edges where the body's surface, or an interface, has a kink that makes it singular."""
    moduli = corner_tensors(fillings, 3)
    cell_kinds = kinds_of(fillings)[mesh.regions]
    facets = mesh.facet_labels(lattice)
    is_interface = mesh.interfaces(facets, cell_kinds)
    edges = mesh.edge_labels(lattice)
    sides = facets[:, _OTHERS]
    clamped = mesh.clamped[:, _OTHERS]

    # At the middle of each edge: its direction, and one within each of the facets beside it.
    middles = _VERTICES[_EDGES].mean(axis=1)
    jacobians = mesh.jacobians(middles)
    tangents = np.einsum("ceij,ej->cei", jacobians, np.diff(_VERTICES[_EDGES], axis=1)[:, 0])
    inward = _VERTICES[_OTHERS[:, ::-1]] - middles[:, None]
    directions = np.einsum("ceij,esj->cesi", jacobians, inward)

    found = []
    known: dict[bytes, Singularity | None] = {}
    for label in np.unique(edges[is_interface[sides].any(axis=2)]):
        fan = np.nonzero(edges == label)
        across = np.linalg.svd(tangents[fan][:1])[2][1:]
        rays = directions[fan] @ across.T
        reaches = np.linalg.norm(rays, axis=2, keepdims=True)
        rays /= reaches
        _, first = np.unique(sides[fan], return_index=True)
        first = first[is_interface[sides[fan].ravel()[first]]]
        walls = rays.reshape(-1, 2)[first]
        is_flat = len(walls) == 2 and np.linalg.norm(walls.sum(axis=0)) < _SMALLEST_KINK
        if is_flat and len(set(clamped[fan].ravel()[first])) == 1:
            continue

        # An exponent is costly, and all edges along a rim have about the same one.
        angles = np.arccos(np.clip(np.vecdot(rays[:, 0], rays[:, 1]), -1, 1))
        by_kind = np.bincount(cell_kinds[fan[0]], angles, len(fillings))
        key = np.append(np.round(by_kind / _SMALLEST_KINK), [len(walls), clamped[fan].sum()])
        if key.tobytes() not in known:
            G = moduli[:, mesh.regions[fan[0]]]
            section = np.einsum("pj,wsajbl,ql->wsapbq", across, G, across)
            known[key.tobytes()] = worst_singularity(sides[fan], rays, section, clamped[fan])
        if singularity := known[key.tobytes()]:
            place = mesh.points[mesh.cells[fan[0][0], _EDGES[fan[1][0]]]].mean(axis=0)
            size = reaches.mean() / lattice.inner.length
            found.append(SingularEdge(int(label), singularity, place, float(size)))
    return found
