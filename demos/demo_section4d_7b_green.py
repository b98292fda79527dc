"""Sections 4d and 7b: the Green's function near the edge of a gap.

A point source drives the chessboard just inside its first gap. The paper models the field as the
edge's eigenfunction under a decaying envelope, with a monopole and a dipole part.
"""

import numpy as np
from matplotlib.figure import Figure
from presentation import compare, save
from scipy.special import k1

import dolfinx_hom as hom

cell = hom.load({"chessboard": {"size": [2, 2], "G": [1, 1, 1, 1], "rho": [1, 101, 201, 101]}})

# The paper's line passes half a unit from the source. Envelopes hold beyond the source's own cell.
y1 = np.linspace(-40, 40, 641)
y1 = y1[np.abs(y1) >= 2]
line = np.column_stack([y1, np.full(len(y1), -0.5)])
problem = {"omega": 0.172, "source": [0, 0], "points": line, "tol": 1e-4}

paper = {
    name: hom.compute_green(cell, method="edge", approximation=name, **problem)
    for name in ("i", "ii")
}
edges = hom.compute_green(cell, method="edges", **problem)
exact = hom.compute_green(cell, method="exact", **problem)

edge = paper["ii"].edges[0]
compare("epsilon squared", 0.171961**2 - edge.model.eigenvalues[0], paper=1.374e-4)
compare("decay length", edge.decay_length)

# Two more edges, at the top of the gap, are close enough to matter.
compare("far-field error of the paper's model", paper["ii"].error_against(exact, beyond=10))
compare("far-field error with three edges", edges.error_against(exact, beyond=10))


def broken(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A curve over y₁, interrupted at the source."""
    middle = len(y1) // 2
    return np.insert(y1, middle, 0), np.insert(values.real.ravel(), middle, np.nan)


figure = Figure(figsize=(11, 4.2), layout="constrained")
left, right = figure.subplots(1, 2)
for (name, green), colour in zip(paper.items(), ("C0", "C1"), strict=True):
    left.plot(
        *broken(green.monopole + green.dipole), color=colour, label=f"U, approximation ({name})"
    )
    left.plot(*broken(green.monopole), "--", color=colour, label="its monopole part")
left.set(title="(a) Envelopes", xlabel="$y_1$", ylabel="U")

bound = np.abs(edge.model.sample("phi", line)).max() * (paper["ii"].monopole + paper["ii"].dipole)
trend = k1(np.linalg.norm(line, axis=1) / edge.decay_length) / (2 * np.pi)
right.plot(*broken(exact.u), color="0.2", lw=1, label="exact")
for sign in (1, -1):
    right.plot(*broken(sign * bound), color="C1", label="±max|φ| U" if sign > 0 else None)
    right.plot(*broken(sign * trend), ":", color="C2", label="±K₁(α|y|)/2π" if sign > 0 else None)
right.set(title="(b) Against the exact function", xlabel="$y_1$", ylabel="u", ylim=(-0.4, 0.4))
left.legend(loc="lower right", fontsize="small")
right.legend(fontsize="small")
save(figure, "figog")
