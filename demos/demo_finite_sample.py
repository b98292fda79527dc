"""Beyond the paper: a point source in a finite sample, by the envelope and by a direct solve.

The sample is a square of rods with free walls, driven just inside the gap above the first band.
The direct solve meshes every rod. The envelope needs one cell, and learns its walls from that.
"""

import time

from mpi4py import MPI

import dolfinx.fem.petsc
import gmsh
import numpy as np
import ufl
from matplotlib.figure import Figure
from presentation import compare, save

import dolfinx_hom as hom

CELLS, RADIUS, EPS, OMEGA = 21, 0.2, 12, 1.7645
SOURCE = np.array([1.1, 0.05])
HALF = CELLS / 2


def whole_sample(points: np.ndarray) -> np.ndarray:
    """The field at some points, from a mesh of all the rods. Each rank solves it alone."""
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.4)
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", 12)
    occ = gmsh.model.occ
    centres = np.arange(CELLS) - CELLS // 2
    rods = [(2, occ.addDisk(x, y, 0, RADIUS, RADIUS)) for x in centres for y in centres]
    pieces, _ = occ.fragment([(2, occ.addRectangle(-HALF, -HALF, 0, CELLS, CELLS))], rods)
    occ.synchronize()
    gmsh.model.addPhysicalGroup(2, [tag for _, tag in set(pieces) - set(rods)], 1)
    gmsh.model.addPhysicalGroup(2, [tag for _, tag in rods], 2)
    gmsh.model.mesh.generate(2)
    gmsh.model.mesh.setOrder(3)
    data = dolfinx.io.gmsh.model_to_mesh(gmsh.model, MPI.COMM_SELF, 0, gdim=2)
    gmsh.finalize()

    mesh = data.mesh
    space = dolfinx.fem.functionspace(mesh, ("Lagrange", 3))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    dx = ufl.dx(subdomain_data=data.cell_tags, metadata={"quadrature_degree": 8})
    mass = ufl.inner(u, v) * dx(1) + EPS * ufl.inner(u, v) * dx(2)
    # A Gaussian that is far narrower than the rod stands for the point.
    r = ufl.SpatialCoordinate(mesh) - ufl.as_vector(SOURCE)
    force = ufl.exp(-ufl.dot(r, r) / 0.03**2) / (np.pi * 0.03**2)
    field = dolfinx.fem.petsc.LinearProblem(
        ufl.inner(ufl.grad(u), ufl.grad(v)) * dx - OMEGA**2 * mass,
        ufl.inner(force, v) * ufl.dx(metadata={"quadrature_degree": 20}),
        petsc_options_prefix="whole_",
        petsc_options={
            "ksp_type": "preonly",
            "pc_type": "lu",
            "pc_factor_mat_solver_type": "mumps",
        },
    ).solve()

    places = np.pad(points, [(0, 0), (0, 1)])
    near = dolfinx.geometry.compute_collisions_points(dolfinx.geometry.bb_tree(mesh, 2), places)
    cells = dolfinx.geometry.compute_colliding_cells(mesh, near, places)
    return field.eval(places, cells.array[cells.offsets[:-1]]).real.ravel()


line = np.linspace(-HALF, HALF, 10 * CELLS + 1)
middles = (line[1:] + line[:-1]) / 2
points = np.stack(np.meshgrid(middles, middles), axis=-1).reshape(-1, 2)

start = time.perf_counter()
true = whole_sample(points)
direct_seconds = time.perf_counter() - start

start = time.perf_counter()
rod = {"shape": "disc", "center": [0, 0], "radius": RADIUS, "G": 1, "rho": EPS}
tables = {"lattice": {"vectors": np.eye(2)}, "background": {"G": 1, "rho": 1}, "inclusion": [rod]}
sample = {"box": [[-HALF, -HALF], [HALF, HALF]], "walls": "free", "point": SOURCE, "omega": OMEGA}
found = hom.compute_envelope(hom.load(tables), at="M", band=1, tol=1e-4, **sample)
model = found.sample(points)[:, 0].real
envelope_seconds = time.perf_counter() - start

away = np.linalg.norm(points - SOURCE, axis=1) > 1
compare(
    "error, a cell from the source",
    np.linalg.norm((model - true)[away]) / np.linalg.norm(true[away]),
)
compare("seconds", envelope_seconds, whole_sample=direct_seconds)

figure = Figure(figsize=(10.5, 3.7), layout="constrained")
panels = figure.subplots(1, 3, sharey=True)
top = np.abs(true[away]).max()
maps = {
    f"whole sample: {direct_seconds:.1f} s": true,
    f"envelope: {envelope_seconds:.1f} s": model,
    "10 × their difference": 10 * (model - true),
}
for axes, (title, values) in zip(panels, maps.items(), strict=True):
    image = axes.pcolormesh(
        line, line, values.reshape(len(middles), -1), cmap="RdBu_r", vmin=-top, vmax=top
    )
    axes.set(title=title, aspect="equal", xlabel="x")
panels[0].set_ylabel("y")
figure.colorbar(image, ax=panels, label="u", shrink=0.85)
save(figure, "finite_sample")
