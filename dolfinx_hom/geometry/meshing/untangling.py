"""Mending curved simplices that fold over: first without changing any shape, then by a little."""

from dataclasses import replace

import basix
import numpy as np

from ...arrays import Array
from ..lattices.layer import Layer
from ..lattices.matching import equivalent
from ..mesh.mesh_data import MeshData, geometry_element
from .crystal import Crystal

# Cells are mended if their smallest Jacobian is below this share of their largest.
POOR_DISTORTION = 0.03
# The optimizer lifts Jacobians toward this share of the straight cell's.
_WANTED_JACOBIAN = 0.3
_MOST_ITERATIONS = 80
# The shares of their curvature that cells give up, in turn, while they are still inverted.
_STRAIGHTENING = np.array([0, 1e-3, 0.01, 0.05, 0.15, 0.3, 0.5, 0.75, 1])
# Safely above zero, between the sampled points too.
_VALID = 1e-4
# From an entry of a 3 × 3 matrix, the cyclic steps to those of its minor.
_MINOR = ((1, 1), (1, 2), (2, 1), (2, 2))


def lift_jacobians(mesh: MeshData, crystal: Crystal, poor: float) -> MeshData:
    """The same shapes, with as few cells as may be that have a distortion below `poor`."""
    is_poor = mesh.distortion() < poor
    if not is_poor.any():
        return mesh
    images = equivalent(mesh.points, crystal.lattice, 1e-11)
    return _move_inner_nodes(mesh, crystal, images, is_poor)


def untangle(mesh: MeshData, crystal: Crystal, poor: float) -> MeshData:
    """The mesh with no inverted cell, and as few as may be with a distortion below `poor`."""
    distortion = mesh.distortion()
    if distortion.min() >= max(poor, _VALID):
        return mesh
    lattice = crystal.lattice
    straight = _spread(mesh, mesh.points)
    images = equivalent(mesh.points, lattice, 1e-11)
    mesh = _move_inner_nodes(mesh, crystal, images, distortion < max(poor, _VALID))
    # Where two faces of a cell lie on one smooth surface, no move helps, and the shape must give.
    curved = mesh.points
    stages = np.zeros(images.max() + 1, dtype=int)
    vertices = images[mesh.cells[:, : lattice.dimension + 1]]
    changed = np.ones(len(vertices), dtype=bool)
    while len(inverted := np.flatnonzero(changed)[mesh.select(changed).distortion() < _VALID]):
        raised = np.unique(vertices[inverted])
        raised = raised[stages[raised] < len(_STRAIGHTENING) - 1]
        if not len(raised):
            break
        stages[raised] += 1
        shares = _spread(mesh, _STRAIGHTENING[stages[images], None])
        mesh = replace(mesh, points=curved + shares * (straight - curved))
        changed = np.isin(vertices, raised).any(axis=1)
    return mesh


def _spread(mesh: MeshData, values: Array) -> Array:
    """The field at all nodes that is linear on each cell, with these values at the vertices."""
    linear = geometry_element(mesh.cell_type, 1)
    nodes = geometry_element(mesh.cell_type, mesh.degree)
    spread = np.empty_like(values)
    spread[mesh.cells] = (
        linear.tabulate(0, nodes.points)[0, :, :, 0] @ values[mesh.cells[:, : linear.dim]]
    )
    return spread


def _move_inner_nodes(mesh: MeshData, crystal: Crystal, images: Array, poor: Array) -> MeshData:
    """Add the quadratic displacement that best lifts the small Jacobians around the poor cells.

    Interfaces and a slab's faces stay where they are. The cell's other walls may bend, since
    opposite ones bend alike.
    """
    from scipy.optimize import minimize  # It is slow to import, and most meshes need no mending.

    dimension = crystal.lattice.dimension
    quadratic = geometry_element(mesh.cell_type, 2)
    controls, fixed = _control_nodes(mesh, crystal, images)
    free = np.setdiff1d(controls[np.isin(controls, controls[poor]).any(axis=1)], fixed)
    near = np.isin(controls, free).any(axis=1)
    if not len(free):
        return mesh
    # Controls that stay share one last row, which is zero.
    rows = np.where(np.isin(controls[near], free), np.searchsorted(free, controls[near]), len(free))
    samples = basix.create_lattice(quadratic.cell_type, 4, basix.LatticeType.equispaced, True)
    part = mesh.select(near)
    corners = part.points[part.cells[:, : dimension + 1]]
    volumes = np.linalg.det(corners[:, 1:] - corners[:, :1])[:, None]
    units = np.full(len(free) + 1, np.inf)
    np.minimum.at(units, rows, np.ptp(corners, axis=1).max(axis=1, keepdims=True))
    units[-1] = 0
    jacobians = part.jacobians(samples)
    slopes = quadratic.tabulate(1, samples)[1:, :, :, 0].T

    def shortfall(moves: Array) -> tuple[float, Array]:
        moved = (moves.reshape(-1, dimension) * units[:, None])[rows]
        cofactors, determinants = _cofactors(
            jacobians + np.tensordot(moved, slopes, (1, 0)).swapaxes(1, 2)
        )
        short = np.maximum(_WANTED_JACOBIAN - determinants / volumes, 0)
        forces = np.tensordot(
            cofactors * (-2 * short / volumes)[..., None, None], slopes, ([1, 3], [1, 2])
        )
        gradient = np.zeros((len(units), dimension))
        np.add.at(gradient, rows, forces.swapaxes(1, 2))
        return float((short**2).sum()), (gradient * units[:, None]).ravel()

    start = np.zeros(len(units) * dimension)
    best = minimize(
        shortfall, start, jac=True, method="L-BFGS-B", options={"maxiter": _MOST_ITERATIONS}
    )
    weights = quadratic.tabulate(0, geometry_element(mesh.cell_type, mesh.degree).points)[
        0, :, :, 0
    ]
    moves = np.zeros_like(mesh.points)
    moves[mesh.cells[near]] = weights @ (best.x.reshape(-1, dimension) * units[:, None])[rows]
    return replace(mesh, points=mesh.points + moves)


def _control_nodes(mesh: MeshData, crystal: Crystal, images: Array) -> tuple[Array, Array]:
    """Labels of each cell's vertices and edges, equal across the walls, and those that stay."""
    lattice = crystal.lattice
    quadratic = geometry_element(mesh.cell_type, 2)
    edges = mesh.edge_labels(lattice)
    controls = np.hstack([images[mesh.cells[:, : lattice.dimension + 1]], images.max() + 1 + edges])
    facets = mesh.facet_labels(lattice)
    stays = mesh.interfaces(facets, mesh.regions)[facets]
    if crystal.start is not None:
        stays |= Layer(lattice, crystal.start).are_in_faces(mesh.points[mesh.facets])
    return controls, np.unique(controls[:, quadratic.entity_closure_dofs[-2]][stays])


def _cofactors(matrices: Array) -> tuple[Array, Array]:
    """The derivatives of the determinants by the entries, and the determinants."""
    if matrices.shape[-1] == 2:
        cofactors = matrices[..., ::-1, ::-1] * [[1, -1], [-1, 1]]
    else:  # Entry by entry, this is several times as fast as a cross product of the rows.
        cofactors = np.empty_like(matrices)
        for row, column in np.ndindex(3, 3):
            a, b, c, d = (matrices[..., (row + i) % 3, (column + j) % 3] for i, j in _MINOR)
            cofactors[..., row, column] = a * d - b * c
    return cofactors, (cofactors[..., 0, :] * matrices[..., 0, :]).sum(axis=-1)
