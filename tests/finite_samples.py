"""Whole finite crystals, solved directly: rectangles of discs, and stacks of layers."""

from itertools import pairwise, product

from mpi4py import MPI

import dolfinx
import gmsh
import numpy as np
import ufl
from scipy.sparse import csr_array
from scipy.sparse.linalg import eigsh, splu


class WholeSample:
    """A rectangle cut from a 2D case of discs that do not overlap. Each rank solves it alone."""

    def __init__(self, tables, box, walls, size=0.4, degree=3):
        mesh, regions = _mesh(tables, np.array(box, float), size)
        self.shape = (2,) if tables.get("physics") == "elastic" else ()
        self.space = dolfinx.fem.functionspace(mesh, ("Lagrange", degree, self.shape))
        u, v = ufl.TrialFunction(self.space), ufl.TestFunction(self.space)
        fillings = [tables["background"], *tables["inclusion"]]

        def constant(key):
            function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0)))
            function.x.array[:] = np.array([each.get(key, 0) for each in fillings])[regions]
            return function

        if self.shape:
            E, nu = constant("E"), constant("nu")
            strain = ufl.sym(ufl.grad(u))
            stress = E / (1 + nu) * (strain + nu / (1 - 2 * nu) * ufl.div(u) * ufl.Identity(2))
        else:
            stress = constant("G") * ufl.grad(u)
        dx = ufl.dx(metadata={"quadrature_degree": 2 * degree + 2})
        forms = ufl.inner(stress, ufl.grad(v)) * dx, constant("rho") * ufl.inner(u, v) * dx
        K, M = (dolfinx.fem.assemble_matrix(dolfinx.fem.form(a)).to_scipy().real for a in forms)
        x = self.space.tabulate_dof_coordinates()[:, None, :2].repeat(len(self.shape) + 1, axis=0)
        is_held = (np.abs(x - box) < 1e-9).any(axis=(1, 2)) & (walls == "clamped")
        self.free = np.flatnonzero(~is_held)
        self.K, self.M = (csr_array(A)[self.free][:, self.free].tocsc() for A in (K, M))

    def response(self, omega, source, x):
        """The field at some points, in a solid as (points, components, forces)."""
        matrix = self.K - omega**2 * self.M
        factors = splu(
            matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True}
        )
        u = self._values(x) @ factors.solve(self._values([source]).T.toarray())
        return u.reshape(len(x), *self.shape, *self.shape)

    def frequencies(self, near, count):
        """Those of the modes that are nearest a frequency, nearest first."""
        values = eigsh(self.K, count, self.M, sigma=near**2, return_eigenvectors=False)
        return np.sqrt(values[np.argsort(np.abs(values - near**2))])

    def _values(self, x):
        mesh = self.space.mesh
        x = np.pad(np.array(x, float), [(0, 0), (0, 1)])
        tree = dolfinx.geometry.bb_tree(mesh, 2, padding=1e-9)
        near = dolfinx.geometry.compute_collisions_points(tree, x)
        size = len(self.shape) + 1
        matrix = np.zeros((size * len(x), size * self.space.dofmap.index_map.size_local))
        for row, point in enumerate(x):
            cell, place = max(
                ((cell, _pulled_back(mesh, cell, point)) for cell in near.links(row)),
                key=lambda pair: min(*pair[1][0], 1 - pair[1].sum()),
            )
            shapes = self.space.element.basix_element.tabulate(0, place).ravel()
            for part in range(size):
                matrix[size * row + part, size * self.space.dofmap.cell_dofs(cell) + part] = shapes
        return csr_array(matrix[:, self.free])


def _pulled_back(mesh, cell, point):
    nodes = mesh.geometry.x[mesh.geometry.dofmaps[0][cell], :2]
    try:
        return mesh.geometry.cmaps[0].pull_back(point[None, :2], nodes)
    except RuntimeError:  # It lies far outside this cell.
        return np.full((1, 2), -9.0)


def _mesh(tables, box, size):
    """Curved triangles, and the number of each one's filling."""
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    occ = gmsh.model.occ
    frame = [(2, occ.addRectangle(*box[0], 0, *(box[1] - box[0])))]
    vectors = np.array(tables["lattice"]["vectors"], float)
    reach = int(2 * np.abs(box @ np.linalg.inv(vectors)).max()) + 2
    discs = []
    for number, disc in enumerate(tables["inclusion"], start=1):
        for step in product(range(-reach, reach + 1), repeat=2):
            centre = disc["center"] + step @ vectors
            if np.linalg.norm(centre - centre.clip(*box)) < disc["radius"]:
                discs.append((number, occ.addDisk(*centre, 0, disc["radius"], disc["radius"])))
    _, (inside, *parts) = occ.fragment(frame, [(2, tag) for _, tag in discs])
    region = dict.fromkeys(inside, 0)
    for (number, _), pieces in zip(discs, parts, strict=True):
        region |= {piece: number for piece in pieces if piece in region}
    occ.remove([piece for piece in occ.getEntities(2) if piece not in region], recursive=True)
    occ.synchronize()
    for number in set(region.values()):
        tags = [tag for (_, tag), own in region.items() if own == number]
        gmsh.model.addPhysicalGroup(2, tags, number + 1)
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", 14)
    gmsh.model.mesh.generate(2)
    gmsh.model.mesh.setOrder(3)
    data = dolfinx.io.gmsh.model_to_mesh(gmsh.model, MPI.COMM_SELF, 0, gdim=2)
    gmsh.finalize()
    return data.mesh, data.cell_tags.values[np.argsort(data.cell_tags.indices)] - 1


def along_stack(layers, omega, start, state, end):
    """(u, Gu′) at `end`, from that at `start`. The layers (width, G, ρ) begin at 0."""
    edges = np.cumsum([0, *(width for width, _, _ in layers)])
    period = edges[-1]
    low, high = sorted([start, end])
    cells = np.arange(np.floor(low / period), np.ceil(high / period) + 1)
    joints = np.add.outer(period * cells, edges[:-1]).ravel()
    marks = [low, *joints[(low < joints) & (joints < high)], high]
    for a, b in pairwise(marks if start < end else marks[::-1]):
        _, G, rho = layers[
            min(np.searchsorted(edges, (a + b) / 2 % period, "right"), len(layers)) - 1
        ]
        k = omega * np.sqrt(rho / G)
        cos, sin = np.cos(k * (b - a)), np.sin(k * (b - a))
        state = np.array([[cos, sin / (G * k)], [-G * k * sin, cos]]) @ state
    return state


def stack_response(layers, omega, box, walls, source, x):
    """The field of a point source between two walls, by transfer matrices."""
    at_wall = [0, 1] if walls == "clamped" else [1, 0]

    def from_wall(side, place):
        return along_stack(layers, omega, box[side], at_wall, place)

    wronskian = np.linalg.det([from_wall(1, source), from_wall(0, source)])
    pairs = (sorted([source, place]) for place in x)
    return np.array([from_wall(0, a)[0] * from_wall(1, b)[0] for a, b in pairs]) / wronskian
