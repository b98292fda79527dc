"""Section 7a: polyatomic chains.

A chain of masses and springs goes through the same code as a continuum. We draw each band's
leading-order and second-order models from both ends of the zone.
"""

import numpy as np
from matplotlib.figure import Figure
from presentation import compare, save

import dolfinx_hom as hom

chains = {
    "(a) Triatomic": hom.Chain([1, 2.5, 1], [1, 1, 0.4]),
    "(b) Tetratomic": hom.Chain([1, 2.0237, 1.3539, 1.6625], [1, 0.4257, 1.0521, 0.3731]),
}

double = hom.homogenize(chains["(a) Triatomic"], at="G", band=2)
compare("triatomic, repeated bands at k = 0", double.bands, paper=[2, 3])
compare("triatomic, their eigenvalue", double.eigenvalues)

# Since c₁ = m₁ = 1, the paper's ω₀ is 1.
figure = Figure(figsize=(10, 5), layout="constrained")
for axes, (title, chain) in zip(figure.subplots(1, 2), chains.items(), strict=True):
    exact = hom.compute_bands(chain, path="G,X")
    axes.plot(exact.k, exact.omega, "k", lw=1)[0].set_label("exact")
    reach = []
    for apex, inward in (("G", 1), ("X", -1)):
        for band in range(1, exact.omega.shape[1] + 1):
            # A small radius keeps each band by itself, as in the paper, even beside a neighbour.
            model = hom.homogenize(chain, at=apex, band=band, radius=1e-3)
            k = model.k + inward * np.linspace(0, 1.3, 9)[:, None]
            leading = axes.plot(k, model.omega(k, order=0), "o", color="C0", mfc="none", ms=5)
            second = axes.plot(k, model.omega(k), "x", color="C1", ms=5)
            reach.append(model.validity_radius(0.01) / np.pi)
    compare(f"{title}, least share of the zone within 1% of a model", min(reach))
    axes.set(
        title=title, xlabel="kℓ", ylabel="ω/ω₀", xlim=(0, np.pi), ylim=(0, 1.1 * exact.omega.max())
    )
axes.plot(np.pi, 0.46, "o", ms=36, mfc="none", mec="C3", clip_on=False)  # The nearby eigenvalues.
leading[0].set_label("leading order")
second[0].set_label("second order")
figure.legend(loc="outside lower center", ncols=3, handles=axes.get_legend_handles_labels()[0])
save(figure, "poly_chain")
