"""Section 2: the Bloch eigenproblem.

Every wave in a periodic medium is a sum of Bloch modes, u = φ(x) exp(ik·x). We compute them for
the paper's first chessboard, and find the gap in which section 7b places its point source.
"""

import numpy as np
from matplotlib.figure import Figure
from presentation import compare, save

import dolfinx_hom as hom

# The quadrants count counter-clockwise from the one at the origin.
cell = hom.load({"chessboard": {"size": [2, 2], "G": [1, 1, 1, 1], "rho": [1, 101, 201, 101]}})

# The paper's apexes A, B and C are our points G, X and M. The tolerance chooses mesh and degree.
bands = hom.compute_bands(cell, path="G,X,M,G", bands=4, tol=1e-6)

# A path can show a gap that closes elsewhere in the zone. A grid settles it.
gap = hom.compute_bands(cell, grid=16, bands=2, tol=1e-6).gaps[0]

# The paper gives the gap's lower edge through ε² = ω² − λ = 1.374e-4, at ω = 0.171961.
compare("lower edge of the first gap", gap.lower, paper=np.sqrt(0.171961**2 - 1.374e-4))
compare("upper edge of the first gap", gap.upper)

figure = Figure(figsize=(13, 4), layout="constrained")
left, middle, right = figure.subplots(1, 3, width_ratios=[1, 1.3, 1])
cell.plot(left)
bands.plot(middle)
hom.compute_modes(cell, at="M", bands=1).plot(right)
save(figure, "bloch_bands")
