"""Beyond the paper: a three-dimensional cell.

Nothing changes in 3D but the size of the problem. We put stiff, heavy spheres on a cubic lattice,
and check the long-wave limit against Maxwell's formula for a dilute suspension.
"""

import numpy as np
from matplotlib.figure import Figure
from presentation import compare, save

import dolfinx_hom as hom

radius, G, rho = 0.25, 3, 8
sphere = {"shape": "sphere", "center": [0, 0, 0], "radius": radius, "G": G, "rho": rho}
cell = hom.load(
    {"lattice": {"vectors": np.eye(3)}, "background": {"G": 1, "rho": 1}, "inclusion": [sphere]}
)

fraction = 4 / 3 * np.pi * radius**3
acoustic = hom.homogenize(cell, at="G", band=1)
compare("rho0", acoustic.rho0, theory=1 + (rho - 1) * fraction)
compare("mu0", np.diag(acoustic.mu0), Maxwell=1 + 3 * fraction / ((G + 2) / (G - 1) - fraction))

corner = hom.homogenize(cell, at="R", band=1)
compare("feature of band 1 at R", corner.feature)

bands = hom.compute_bands(cell, path="X,G,R,M", bands=2, points=60, tol=3e-3)
figure = Figure(figsize=(13, 4), layout="constrained")
for drawn, axes in zip((cell, bands, corner), figure.subplots(1, 3), strict=True):
    drawn.plot(axes)
save(figure, "spheres")
