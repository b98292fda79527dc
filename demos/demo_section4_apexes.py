"""Section 4: effective models near the apexes of the zone (Theorem 2).

At an apex the eigenfunction is anti-periodic, and the mean field rides on it. We look at φ and
its first corrector at the corner C, then drive the crystal with a plane wave close to it.
"""

import numpy as np
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from presentation import compare, save

import dolfinx_hom as hom

cell = hom.load({"chessboard": {"size": [2, 2], "G": [1, 1, 1, 1], "rho": [1, 101, 201, 101]}})
model = hom.homogenize(cell, at="M", band=1, tol=1e-6)

compare("phi at the origin", model.sample("phi", [0, 0]).real, paper=0.9161)
compare("chi1 at the origin", model.sample("chi1", [0, 0]).real, paper=[-1.704, -1.704])

# With k = kᵃ + ε k̂ and ω² = λ + ε² ω̂², the mean response has a relative error of order ε³.
sizes, errors = np.geomspace(0.01, 0.04, 3), []
for size in sizes:
    k, omega = model.k + size * np.array([0.8, 0.6]), np.sqrt(model.eigenvalues[0] + 0.01 * size**2)
    errors.append(abs(model.response(k, omega) / model.solve_directly(k, omega).response - 1))
compare("rate of the forced response", np.polyfit(np.log(sizes), np.log(errors), 1)[0], paper=3)

# Fields can be sampled anywhere. These cover the paper's multi-cell, which is 2 × 2 cells.
x = np.stack(np.meshgrid(*[np.linspace(0, 4, 101)] * 2), axis=-1)
fields = {"φ": model.sample("phi", x), "χ⁽¹⁾, first component": model.sample("chi1", x)[..., 0]}

figure = Figure(figsize=(9, 4), layout="constrained")
for axes, (name, values) in zip(figure.subplots(1, 2), fields.items(), strict=True):
    image = axes.pcolormesh(x[..., 0], x[..., 1], values.real, cmap="RdBu_r", norm=CenteredNorm())
    axes.set(aspect="equal", title=name, xlabel="$y_1$", ylabel="$y_2$")
    figure.colorbar(image)
save(figure, "apex_fields")
