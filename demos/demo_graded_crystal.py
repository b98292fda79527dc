"""Beyond the paper: the modes that a graded crystal traps.

The rods grow lighter toward the middle of a crystal of thousands of cells. At the top of the first
band, that is a well in a Schrödinger equation, which a coarse mesh solves.
"""

from mpi4py import MPI

import dolfinx
import ufl
from matplotlib.figure import Figure
from presentation import compare, save

import dolfinx_hom as hom

rod = {"shape": "disc", "center": [0, 0], "radius": 0.2, "G": 1, "rho": "eps"}
tables = {"lattice": {"vectors": [[1, 0], [0, 1]]}, "background": {"G": 1, "rho": 1}}
cell = hom.load(tables | {"inclusion": [rod], "parameters": {"eps": 12}})
edge = hom.homogenize(cell, at="M", band=1)

# Any DOLFINx mesh will do, and its elements may span many cells.
mesh = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [[-22, -22], [23, 23]], [18, 18])
x, y = ufl.SpatialCoordinate(mesh)
dip = 12 - 1.5 * ufl.exp(-((x - 0.5) ** 2 + (y - 0.5) ** 2) / 3.5**2)
modes = hom.Envelope(edge, mesh, profile={"eps": dip}, degree=4).modes(3)

compare("band edge", edge.eigenvalues**0.5)
compare("trapped modes", modes.omega, whole_crystal=[1.82824, 1.78963, 1.78963])

figure = Figure(figsize=(8, 3.8), layout="constrained")
for number, axes in enumerate(figure.subplots(1, 2), start=1):
    modes.plot(axes, number=number)
save(figure, "graded_crystal")
