"""Beyond the paper: the complete photonic gap of the diamond lattice, and the model at its edge.

Overlapping dielectric spheres stop light of both polarisations in every direction. The gap's upper
edge lies at L, where bands 3 and 4 meet. Their model gives the effective masses of light there.
The tolerance is loose, since the sharp necks between the spheres make each digit costly.
"""

import numpy as np
from matplotlib.figure import Figure
from presentation import compare, save

import dolfinx_hom as hom

sphere = {"shape": "sphere", "radius": 0.25, "epsilon": 11.56}
cell = hom.load(
    {
        "physics": "electromagnetic",
        "lattice": {"vectors": [[0, 0.5, 0.5], [0.5, 0, 0.5], [0.5, 0.5, 0]]},
        "background": {"epsilon": 1},
        "inclusion": [sphere | {"center": [x, x, x]} for x in (0.125, -0.125)],
    }
)
tol = 4e-2

(gap,) = hom.compute_bands(cell, grid=4, bands=4, tol=tol).gaps
compare("bands around the complete gap", gap.bands)
compare("its edges in omega", [gap.lower, gap.upper], NGSolve=[2.5047, 2.7986])

model = hom.homogenize(cell, at="L", band=3, radius=0.2, tol=tol)
compare("bands at the upper edge", model.bands)
compare("their omega", model.eigenvalues**0.5)
compare("curvatures of omega squared toward Gamma", model.along(model.k).curvatures)

bands = hom.compute_bands(cell, path="X,L,G,X,W", points=60, bands=4, tol=tol)
figure = Figure(figsize=(10, 4), layout="constrained")
left, right = figure.subplots(1, 2)
bands.plot(left)
model.plot(right, direction=model.k / np.linalg.norm(model.k))
save(figure, "diamond")
