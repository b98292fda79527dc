"""Section 5: repeated eigenvalues.

Where bands touch, their mean fields obey a small system. The rank of its first-order matrix A_pq
says whether they part as cones or as parabolas, and can depend on the direction.
"""

import numpy as np
from matplotlib.figure import Figure
from presentation import compare, save

import dolfinx_hom as hom

cell = hom.load({"chessboard": {"size": [1, 1], "G": [1, 4, 1, 4], "rho": [1, 2, 1, 2]}})

# Asking for band 1 brings in its partner.
at_B, at_C = (hom.homogenize(cell, at=point, band=1) for point in ("X", "M"))
compare("bands at B", at_B.bands)
compare("rank along BA", at_B.along([-1, 0]).rank, paper=2)
compare("rank along BC", at_B.along([0, 1]).rank, paper=0)
compare("rank along CA", at_C.along([-1, -1]).rank, paper=0)
compare("feature at C", at_C.feature)

# In the canonical basis of a direction, D is a multiple of the identity and B is diagonal.
T, (_, B, _) = at_C.canonical_basis([2, 1]), at_C.matrices([2, 1])
compare("off-diagonal of B in the canonical basis", abs((T @ B @ T.T)[0, 1]).round(4), paper=0)

figure = Figure(figsize=(10, 3.8), layout="constrained")
lines = {
    "From B toward A": (at_B, [-1, 0]),
    "From B toward C": (at_B, [0, 1]),
    "From C toward A": (at_C, [-(0.5**0.5)] * 2),
}
for axes, (title, (model, direction)) in zip(figure.subplots(1, 3), lines.items(), strict=True):
    t = np.linspace(0, 1.2, 13)
    k = model.k + np.outer(t, direction)
    exact = hom.compute_bands(cell, at=model.lattice.reduced(k), bands=2, tol=1e-4)
    axes.plot(t, exact.omega, "k.")[0].set_label("exact")
    axes.plot(t, model.omega(k, order=0), "--", color="C0", zorder=3)[0].set_label("leading order")
    axes.plot(t, model.omega(k), color="C1")[0].set_label("second order")
    axes.set(
        title=f"{title}: {model.along(direction).regime}",
        xlabel="distance from the apex",
        ylabel="frequency ω",
    )
axes.legend()
save(figure, "repeated")
