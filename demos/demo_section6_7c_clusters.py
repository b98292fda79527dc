"""Sections 6 and 7c: clusters of nearby eigenvalues.

A band's own model fails where a strongly coupled neighbour comes close. Together they form a
blunted cone. With auto=True, the coupling between bands decides which belong together.
"""

import numpy as np
from matplotlib.figure import Figure
from presentation import compare, save

import dolfinx_hom as hom

chain = hom.Chain([1, 2.0237, 1.3539, 1.6625], [1, 0.4257, 1.0521, 0.3731])
twins = hom.homogenize(chain, at="X", band=1, auto=True)
compare("chain, bands in the cluster", twins.bands, paper=[1, 2])
compare("chain, regime", twins.regime, paper="twin cones")

board = hom.load({"chessboard": {"size": [1, 1], "G": [1, 4, 1, 4], "rho": [1, 2, 1, 2]}})
triple = hom.homogenize(board, at="G", band=3, auto=True)
compare("chessboard, bands in the cluster", triple.bands, paper=[3, 4, 5])
compare("chessboard, regime", triple.regime, paper="parabola with cones")

figure = Figure(figsize=(10, 4.4), layout="constrained")
left, right = figure.subplots(1, 2)
for axes, cell, model, direction in ((left, chain, twins, [1]), (right, board, triple, [1, 0])):
    t = np.linspace(-1, 1, 41)
    k = model.k + np.outer(t, direction)
    exact = hom.compute_bands(
        cell, at=model.lattice.reduced(k[::2]), bands=max(model.bands), tol=1e-4
    )
    axes.plot(t[::2], exact.omega[:, np.array(model.bands) - 1], "k.")[0].set_label("exact")
    axes.plot(t, model.omega(k, order=0), "--", color="C0")[0].set_label(
        "the paper's leading order"
    )
    axes.plot(t, model.omega(k), color="C1")[0].set_label("second order")
    axes.set(ylabel="frequency ω")
left.set(title="(a) Tetratomic chain: twin cones", xlabel="kℓ − π", ylim=(0.3, 0.74))
right.set(title="(b) Chessboard at A: a parabola with cones", xlabel="$k_1$")
figure.legend(*right.get_legend_handles_labels(), loc="outside lower center", ncols=3)

# As the distance γ between the eigenvalues shrinks, the blunted cones sharpen.
inset, q = left.inset_axes((0.33, 0.66, 0.34, 0.26)), np.linspace(-0.4, 0.4, 81)
slope = abs(twins.theta[0, 1, 0]) / np.sqrt(twins.rho.prod())
for share, colour in ((1, "C0"), (0.5, "C2"), (0, "C3")):
    opening = np.hypot(share * np.diff(twins.eigenvalues) / 2, slope * q)
    inset.plot(
        q, np.sqrt(twins.eigenvalues.mean() + np.outer(opening, [-1, 1])), color=colour, lw=1
    )
inset.set(xticks=[], yticks=[])
inset.set_title("γ, γ/2 and 0", fontsize="small")
save(figure, "nearby")
