"""Beyond the paper: elastic solids, and a strip that bends.

Steel rods in epoxy have a wide gap, and long waves see them as a uniform, anisotropic solid. A
strip has a flexural branch, whose stiffness pillars change.
"""

import numpy as np
from matplotlib.figure import Figure
from presentation import compare, save

import dolfinx_hom as hom

epoxy, steel = {"cp": 2569, "cs": 1139, "rho": 1142}, {"cp": 5825, "cs": 3227, "rho": 7780}
rod = {"shape": "disc", "center": [0, 0], "radius": 0.0035} | steel
square = {"vectors": 0.01 * np.eye(2)}
cell = hom.load({"physics": "elastic", "lattice": square, "background": epoxy, "inclusion": [rod]})

bands = hom.compute_bands(cell, bands=6, points=60, tol=1e-4)
compare("gap in kHz", np.array([bands.gaps[0].lower, bands.gaps[0].upper]) / (2e3 * np.pi))

# The two translations at Γ give the effective solid.
solid = hom.homogenize(cell, at="G", band=1, tol=1e-4)
compare("density", solid.density, mixture=1142 + (7780 - 1142) * np.pi * 0.35**2)
compare("speeds along x", solid.along([1, 0]).speeds)

# A lattice of one vector, and an extent across it, make a strip.
strip = {"E": 1, "nu": 0.3, "rho": 1, "across": [[0, 0.2]]}
plain = hom.load({"physics": "elastic", "lattice": {"vectors": [[1]]}, "background": strip})
bending = hom.homogenize(plain, at="G", band=1, tol=1e-4).along([1]).bending_stiffness
compare("bending stiffness", bending, Kirchhoff=0.2**3 / (12 * (1 - 0.3**2)))

figure = Figure(figsize=(13, 4.2), layout="constrained")
left, middle, right = figure.subplots(1, 3, width_ratios=[1.3, 1, 1])
bands.plot(left).legend(loc="center", ncols=2, fontsize="small")
hom.compute_modes(cell, at="X", bands=3, tol=1e-4).plot(middle, band=3)
hom.compute_modes(plain, at=0.4, bands=1, tol=1e-4).plot(right)
save(figure, "elastic")
