"""Beyond the paper: your own DOLFINx mesh, with smooth UFL coefficients.

Any mesh whose opposite walls match is a cell. Here the modulus is a cosine along x, for which the
long-wave limit is known, and a Constant sets the depth of a pattern in the density.
"""

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from matplotlib.figure import Figure
from presentation import compare, save

import dolfinx_hom as hom

mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 8, 8)
x, y = ufl.SpatialCoordinate(mesh)
depth = dolfinx.fem.Constant(mesh, 0j)
G = 2 + ufl.cos(2 * np.pi * x)
rho = 1 + depth * ufl.cos(2 * np.pi * y)
cell = hom.Cell(mesh, [[1, 0], [0, 1]], G=G, rho=rho)

# Across the layers μ0 is the harmonic mean of G, and along them its plain mean.
model = hom.homogenize(cell, at="G", band=1)
compare("mu0", np.diag(model.mu0), theory=[3**0.5, 2])

# The correctors are ordinary Functions.
chi1_x = model.function("chi1")[0]
mean = mesh.comm.allreduce(dolfinx.fem.assemble_scalar(dolfinx.fem.form(chi1_x * ufl.dx)))
compare("mean of chi1", round(abs(mean), 9), theory=0)

# A new value of the Constant compiles nothing. The gap at Y opens in proportion to it.
depths, edges = np.linspace(0, 0.8, 5), []
for depth.value in depths:
    edges.append(hom.compute_bands(cell, at="Y", bands=2).omega[0])
compare("gap at Y for the depth 0.2", np.diff(edges[1]), estimate=0.1 * edges[0][0])

figure = Figure(figsize=(5.5, 4), layout="constrained")
axes = figure.subplots()
axes.fill_between(depths, *np.transpose(edges), color="gold", alpha=0.5, label="gap at Y")
axes.plot(depths, edges, "o-", color="C0")
axes.set(xlabel="depth of the density pattern", ylabel="frequency ω")
axes.legend(loc="upper left")
save(figure, "own_mesh")
