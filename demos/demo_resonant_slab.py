"""Beyond the paper: a slab that is far thinner than the wave, and still stops it.

Lead cores in a coat of rubber resonate at about 350 Hz, where a wave in the epoxy around them is
300 cells long. There the cores swing against the epoxy, and the slab acts as a huge mass. The
materials are those of Liu et al., "Locally resonant sonic materials" (2000), with a
loss of 2% in the rubber.
"""

import numpy as np
from matplotlib.figure import Figure
from presentation import compare, save

import dolfinx_hom as hom

disc = {"shape": "disc", "center": [0, 0]}
coat = disc | {"radius": 0.0075, "lambda": 6e5, "mu": 4e4, "rho": 1300, "loss": 0.02}
core = disc | {"radius": 0.005, "lambda": 4.23e10, "mu": 1.49e10, "rho": 11600}
cell = hom.load(
    {
        "physics": "elastic",
        "unit": "Hz",
        "lattice": {"vectors": 0.021 * np.eye(2)},
        "background": {"lambda": 4.43e9, "mu": 1.59e9, "rho": 1180},
        "inclusion": [coat, core],
    }
)

slab = hom.transmit(cell, cells=8, omega="100Hz:800Hz", points=351, tol=1e-3)
deepest = slab.transmission.argmin()

bands = hom.compute_bands(cell, path="G,X", bands=4, points=40, tol=1e-3)
gap = bands.gaps[0]
compare("dip in Hz", slab.omega[deepest] / (2 * np.pi), gap_begins=gap.lower / (2 * np.pi))
compare("its depth in dB", 10 * np.log10(slab.transmission[deepest]))
compare("transmission at 100 Hz", slab.transmission[0])

figure = Figure(figsize=(7, 4.2), layout="constrained")
left, right = figure.subplots(1, 2, width_ratios=[1, 1.5])
bands.plot(left, legend=False)
slab.plot(right)
left.set_ylim(right.get_ylim())
save(figure, "resonant_slab")
