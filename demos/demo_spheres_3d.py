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
figure = Figure(figsize=(6.5, 4.5), layout="constrained")
axes = figure.subplots()
axes.plot(bands.distance, bands.omega, color="C0")[0].set_label("Bloch bands")
for model in (acoustic, corner):
    near = np.linalg.norm(bands.k - model.k, axis=1) < model.validity_radius()
    (drawn,) = axes.plot(
        bands.distance[near], model.omega(bands.k[near]), color="C1", lw=5, alpha=0.5
    )
drawn.set_label("effective models, within 1%")
axes.set_xticks(bands.distance[list(bands.labels)], list("XΓRM"))
axes.set(xlim=(0, bands.distance[-1]), ylim=(0, None), xlabel="wavevector", ylabel="frequency ω")
axes.grid(axis="x")
axes.legend(loc="lower right")
save(figure, "spheres")
