"""The worst singularity of a mesh that is not graded. It sets how slowly the degree converges."""

import basix
import dolfinx.mesh
import numpy as np

from ...arrays import Array, distinct_rows
from ...parallel import joined
from ...physics.physics import Physics
from ..lattices.lattice import Lattice
from ..lattices.matching import equivalent, representatives
from .singularities import Singularity, find_singularity
from .unmatched_walls import UnmatchedWalls
from .walls import lies_among

# That of a crack's tip. Only a fan with three or more interfaces, or a clamp, can be worse.
ORDINARY_EXPONENT = 0.5
# A smaller ratio between neighbouring moduli is no interface, and a smaller contrast makes no
# corner worse than the ordinary.
_INTERFACE_RATIO = 1.5
_HARMLESS_CONTRAST = 5.8
# A fluid is as a void to a solid, whatever its modulus. So it counts as this many nepers softer.
_FLUID_CONTRAST = 100


def worst_corner(
    mesh: dolfinx.mesh.Mesh,
    lattice: Lattice,
    physics: Physics,
    moduli: Array,
    clamped: Array,
    unmatched: UnmatchedWalls | None = None,
) -> tuple[Singularity, Array] | None:
    """The strongest singularity below the ordinary exponent, and its place. Collective.

    Corners are vertices in 2D, and edges in 3D.

    Args:
        mesh: The mesh.
        lattice: Its lattice.
        physics: The kind of wave.
        moduli: The modulus, as a matrix, on each cell that this rank owns.
        clamped: The local facets on which u = 0.
        unmatched: The walls that a mortar ties. Corners on them are not examined.
    """
    if lattice.dimension == 1:
        return None
    tips, ends, G, pinned = (
        joined(mesh.comm, part) for part in _suspect_sectors(mesh, moduli, clamped)
    )
    if not len(tips):
        return None
    corners = equivalent(tips.mean(axis=1), lattice, 1e-8)
    sides = equivalent(ends.reshape(-1, lattice.dimension), lattice, 1e-8)
    sides = distinct_rows(np.column_stack([np.repeat(corners, 2), sides]))[1]
    sizes = np.repeat(_log_sizes(G), 2)
    jumps = np.abs(sizes - sizes[representatives(sides)]) > np.log(_INTERFACE_RATIO)
    pinned = (np.bincount(sides, pinned.ravel()) > 0)[sides]
    interfaces = jumps | (np.bincount(sides)[sides] == 1) | pinned
    counts, clamps = (np.bincount(np.repeat(corners, 2), flags) for flags in (interfaces, pinned))
    suspects = (counts > 2) | ((clamps > 0) & (clamps < counts))
    if unmatched is not None:
        centres = unmatched.facets.centres(unmatched.tied)
        is_tied = lies_among(ends.reshape(-1, lattice.dimension), centres, lattice)
        suspects &= np.bincount(np.repeat(corners, 2), is_tied) == 0
    order = np.argsort(corners, kind="stable")
    found = {}
    for fan in np.split(order, np.cumsum(np.bincount(corners))[:-1]):
        if suspects[corners[fan[0]]]:
            tensors = physics.gradient_tensor(G[fan], lattice.dimension)
            rays, section = _cross_section(tips[fan], ends[fan], tensors)
            labels = np.unique(sides.reshape(-1, 2)[fan], return_inverse=True)[1].reshape(-1, 2)
            arguments = (
                labels,
                rays.round(6),
                section / np.abs(section).max(),
                pinned.reshape(-1, 2)[fan],
            )
            # Pixels repeat a few fans many times.
            if (key := b"".join(part.tobytes() for part in arguments)) not in found:
                found[key] = find_singularity(*arguments), tips[fan[0]].mean(axis=0)
    strong = [(s, x) for s, x in found.values() if s and s.exponent < ORDINARY_EXPONENT - 1e-3]
    return min(strong, key=lambda pair: pair[0].exponent, default=None)


def _suspect_sectors(
    mesh: dolfinx.mesh.Mesh, moduli: Array, clamped: Array
) -> tuple[Array, Array, Array, Array]:
    """The sectors around the corners that this rank cannot clear alone.

    Returns:
        For each, the corner's vertices, the centres of its two sides, G, and the sides' clamps.
    """
    dimension = mesh.topology.dim
    topology = mesh.topology
    entities = basix.topology(mesh.basix_cell())
    ridges = np.array(entities[dimension - 2])
    facets = np.array(entities[dimension - 1])
    beside = np.array(
        [[n for n, facet in enumerate(facets) if set(ridge) <= set(facet)] for ridge in ridges]
    )
    owned = []
    for entity, count in ((dimension - 2, len(ridges)), (dimension - 1, len(facets))):
        topology.create_connectivity(dimension, entity)
        owned.append(
            topology.connectivity(dimension, entity).array.reshape(-1, count)[: len(moduli)]
        )
    corners, sides = owned
    pinned = np.isin(sides, clamped)
    exposed = (pinned | (np.bincount(sides.ravel())[sides] == 1))[:, beside].any(axis=2)
    sizes = _log_sizes(moduli)
    contrasts = np.hypot(_spread(corners, sizes.real), _spread(corners, np.abs(sizes.imag)))
    cells, local = np.nonzero(
        np.isin(corners, corners[exposed]) | (contrasts > np.log(_HARMLESS_CONTRAST))
    )
    x = mesh.geometry.x[:, :dimension]
    nodes = mesh.geometry.dofmaps[0]
    tips = x[nodes[cells[:, None], ridges[local]]]
    ends = x[nodes[cells[:, None, None], facets[beside[local]]]].mean(axis=2)
    return tips, ends, moduli[cells], pinned[cells[:, None], beside[local]]


def _log_sizes(moduli: Array) -> Array:
    """Complex logarithms, by which a change of sign counts as a contrast too."""
    sizes = np.log(np.trace(moduli, axis1=1, axis2=2) + 0j)
    is_fluid = moduli[:, 0, 0] == 0
    return np.asarray(sizes - _FLUID_CONTRAST * is_fluid)


def _spread(corners: Array, values: Array) -> Array:
    """For each cell's corners, the range of the values of the cells around them."""
    highest, lowest = np.full((2, corners.max(initial=0) + 1), [[-np.inf], [np.inf]])
    np.maximum.at(highest, corners, values[:, None])
    np.minimum.at(lowest, corners, values[:, None])
    return np.asarray((highest - lowest)[corners])


def _cross_section(tips: Array, ends: Array, tensors: Array) -> tuple[Array, Array]:
    """The unit rays of a fan's sides, and its moduli, in the plane across its corner."""
    plane = np.linalg.svd(tips[0, -1:] - tips[0, :1])[2][1:] if tips.shape[1] > 1 else np.eye(2)
    rays = (ends - tips.mean(axis=1, keepdims=True)) @ plane.T
    section = np.einsum("pj,sajbl,ql->sapbq", plane, tensors, plane)
    return rays / np.linalg.norm(rays, axis=2, keepdims=True), section
