"""Section 3: effective models near the origin of the zone (Theorem 1).

Near k = 0 the mean field of an isolated band obeys an equation with constant coefficients. We
build it for the second band of the variable-modulus chessboard, and watch it converge.
"""

import numpy as np
from matplotlib.figure import Figure
from presentation import compare, save

import dolfinx_hom as hom

cell = hom.load({"chessboard": {"size": [1, 1], "G": [1, 4, 1, 4], "rho": [1, 2, 1, 2]}})

# The acoustic branch gives the classical averages. For a chessboard, μ0 is the geometric mean.
acoustic = hom.homogenize(cell, at="G", band=1)
compare("acoustic rho0", acoustic.rho0, theory=1.5)
compare("acoustic mu0", np.diag(acoustic.mu0), theory=[2, 2])

# The second band starts at a finite frequency, and bends downward.
model = hom.homogenize(cell, at="G", band=2)
compare("band 2, omega at the origin", np.sqrt(model.eigenvalues))
compare("band 2, mu0 / rho0", np.diag(model.mu0) / model.rho0)

# A direct solve judges both orders. Their errors in ω² should fall as ε⁴ and ε⁶.
sizes = np.geomspace(0.1, 0.4, 4)
k = np.outer(sizes, [0.8, 0.6])
exact = np.array([model.solve_directly(point).eigenvalues for point in k])

figure = Figure(figsize=(5.5, 4.2), layout="constrained")
axes = figure.subplots()
for order, name in ((0, "leading order"), (2, "second order")):
    errors = np.abs(model.dispersion(k, order) / exact - 1)
    compare(f"rate of the {name}", np.polyfit(np.log(sizes), np.log(errors), 1)[0], paper=4 + order)
    axes.loglog(sizes, errors, "o-", label=name)
axes.set(xlabel="ε = |k|", ylabel="relative error of ω²", title="Band 2 near the origin")
axes.legend()
save(figure, "origin_convergence")
