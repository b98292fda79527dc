"""Beyond the paper: a Dirac cone at K, opened by unequal rods.

K is no apex, so two bands can meet there in a cone. Breaking the symmetry between the honeycomb's
two rods blunts the cone, with a gap in proportion to their difference.
"""

import numpy as np
from matplotlib.figure import Figure
from presentation import compare, save

import dolfinx_hom as hom

figure = Figure(figsize=(12, 3.8), layout="constrained")
panels = figure.subplots(1, 3, sharey=True)
for axes, difference in zip(panels, (0, 0.4, 0.8), strict=True):
    rods = [
        {
            "shape": "disc",
            "center": [side / 12**0.5, 0],
            "radius": 0.14,
            "G": 1,
            "rho": 12 + side * difference / 2,
        }
        for side in (-1, 1)
    ]
    lattice = {"vectors": [[0.75**0.5, -0.5], [0.75**0.5, 0.5]]}
    cell = hom.load({"lattice": lattice, "background": {"G": 1, "rho": 1}, "inclusion": rods})

    model = hom.homogenize(cell, at="K", band=1, auto=True)
    compare(f"difference {difference}, feature", model.feature)
    compare(f"difference {difference}, gap in omega", np.diff(np.sqrt(model.eigenvalues)))

    model.plot(axes, direction=[0, 1]).set_title(f"Δρ = {difference}: {model.feature}")
save(figure, "dirac_cone")
