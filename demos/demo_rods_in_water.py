"""Beyond the paper: how far a scalar model of PMMA rods in water is off.

The scalar model takes the rods for a fluid with PMMA's density and its speed of pressure waves. So
they are too hard to squeeze, and have none of the resonances that shear gives them.
"""

import numpy as np
from matplotlib.figure import Figure
from presentation import compare, save

import dolfinx_hom as hom

disc = {"shape": "disc", "center": [0, 0], "radius": 0.0035, "rho": 1190}
crystal = {
    "unit": "kHz",
    "lattice": {"vectors": 0.01 * np.eye(2)},
    "background": {"rho": 1000, "c": 1490},
}
true = hom.load(crystal | {"physics": "elastic", "inclusion": [disc | {"cp": 2690, "cs": 1340}]})
scalar = hom.load(crystal | {"physics": "acoustic", "inclusion": [disc | {"c": 2690}]})

speed, scalar_speed = (
    hom.homogenize(cell, at="G", band=1).along([1, 0]).speeds for cell in (true, scalar)
)
compare("speed of long waves", speed, scalar=scalar_speed)

bands, scalar_bands = (hom.compute_bands(cell, bands=7, tol=1e-4) for cell in (true, scalar))
errors = np.abs(scalar_bands.omega[1:-1] / bands.omega[1:-1] - 1).max(axis=0)
compare("largest error of the scalar bands in %", (100 * errors).round(1))

frequencies = 2e3 * np.pi * np.linspace(2, 160, 160)
slab, scalar_slab = (
    hom.transmit(cell, cells=5, omega=frequencies, tol=1e-3) for cell in (true, scalar)
)
worst = np.abs(slab.transmission - scalar_slab.transmission).argmax()
compare("the transmission differs most at kHz", frequencies[worst] / (2e3 * np.pi))
compare("there it is", slab.transmission[worst], scalar=scalar_slab.transmission[worst])

figure = Figure(figsize=(13, 4.4), layout="constrained")
left, middle, right = figure.subplots(1, 3, width_ratios=[1.3, 0.8, 1.25])
bands.plot(left)
scalar_bands.plot(left, color="black", linestyle=":", linewidth=1, label="scalar model")
slab.plot(middle, label="with shear")
scalar_slab.plot(middle, color="black", linestyle=":", label="scalar model")
for axes in (left, middle):
    axes.set_ylim(0, 160)
middle.set_title("five rows")
middle.legend(loc="lower left")
hom.compute_modes(true, at="G", bands=2, tol=1e-4).plot(right, band=2)
save(figure, "rods_in_water")
