"""Section 7b: dispersion in a chessboard of varying modulus.

We draw the first eight bands on the contour ABC, and over them the paper's models at each apex:
leading order for all, and second order for isolated eigenvalues.
"""

import numpy as np
from matplotlib.figure import Figure
from presentation import compare, save

import dolfinx_hom as hom

cell = hom.load({"chessboard": {"size": [1, 1], "G": [1, 4, 1, 4], "rho": [1, 2, 1, 2]}})
exact = hom.compute_bands(cell, path="G,X,M,G", points=240, bands=8, tol=1e-4)

figure = Figure(figsize=(7, 6.5), layout="constrained")
axes = figure.subplots()
axes.plot(exact.distance, exact.omega, ":", color="k", lw=1.2)[0].set_label("exact")
for letter, apex in zip("ABC", "GXM", strict=True):
    band, isolated = 1, []
    while band <= 8:
        # A small radius keeps nearby eigenvalues apart, as the paper does in this figure.
        model = hom.homogenize(cell, at=apex, band=band, tol=1e-4, radius=1e-3)
        reach = min(0.8, 2.5 * model.validity_radius(0.01))
        near = np.linalg.norm(exact.k - model.k, axis=1) < reach
        k, position = exact.k, np.where(near, exact.distance, np.nan)
        shown = np.array(model.bands) <= 8
        leading = axes.plot(
            position,
            model.omega(k, order=0).reshape(len(k), -1)[:, shown],
            "--",
            color="C0",
            zorder=3,
        )
        if model.kind == "isolated":
            second = axes.plot(position, model.omega(k), color="C1")
            isolated.append(band)
        # Only at A does the paper single out isolated bands: 1, 2 and 6 fare well, and 3 does not.
        if letter == "A" and band in (1, 2, 3, 6):
            compare(
                f"band {band} at A, radius of validity",
                model.validity_radius(0.01),
                paper="poor" if band == 3 else "good",
            )
        band = max(model.bands) + 1
    compare(f"isolated bands at {letter}", isolated or "none")

axes.plot(0, 8, "o", ms=36, mfc="none", mec="C3", clip_on=False)  # The nearby eigenvalues.
leading[0].set_label("leading order")
second[0].set_label("second order")
axes.set_xticks(exact.distance[list(exact.labels)], list("ABCA"))
axes.set(xlim=(0, exact.distance[-1]), ylim=(0, 12.5), xlabel="wavevector", ylabel="frequency ω")
axes.grid(axis="x")
figure.legend(loc="outside lower center", ncols=3)
save(figure, "chess_disper")
