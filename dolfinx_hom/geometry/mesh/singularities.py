"""How singular a field is where materials meet at a corner, and how much grading cures it."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from .connectivity import label_pieces

# Each layer of elements at a corner is this share of the one around it.
GRADING_RATIO = 0.25
# Smaller elements, as a fraction of the cell, would drown in the rounding of their coordinates.
SMALLEST_ELEMENT = 1e-9


@dataclass(frozen=True)
class Singularity:
    """A field that varies as r^exponent about a point, with a strength between 0 and 1."""

    exponent: float
    strength: float

    def error(self, size: float, degree: int) -> float:
        """The relative error of eigenvalues that elements of this relative size leave."""
        return self.strength * (size / degree**2) ** (2 * self.exponent)

    def layers(self, size: float, degree: int, target: float, smallest: float) -> int:
        """How many times to shrink the elements at the corner for an error below `target`."""
        count = 0
        while (
            self.exponent and self.error(size, degree) > target and size * GRADING_RATIO > smallest
        ):
            size, count = size * GRADING_RATIO, count + 1
        return count


# Where only ρ has a corner, the field varies as r² log r.
DENSITY_CORNER = Singularity(exponent=2.0, strength=30.0)
# Where two shapes touch tangentially.
CUSP = Singularity(exponent=1.0, strength=1.0)
# Wedges of material that share only their tip. The true crystal falls apart there, and elements
# hold it together by an error that falls only as the logarithm of their size.
PINCH = Singularity(exponent=0.0, strength=0.3)


def find_singularity(sides: Array, rays: Array, G: Array, clamped: Array) -> Singularity | None:
    """The strongest singularity of ∇·(G∇u) = 0 in a fan of sectors, if it has any.

    With u = r^α v(θ), the exponents solve −(g v′)′ = α² g v around the fan. An anisotropic sector
    counts as the isotropic one that G^(−1/2) maps it to.

    Args:
        sides: Labels of each sector's two sides, (sectors, 2). Neighbours share a label.
        rays: The directions of those sides, (sectors, 2, 2).
        G: Each sector's modulus, (sectors, 2, 2).
        clamped: Whether u = 0 on each side, (sectors, 2).
    """
    moduli = np.sqrt(np.linalg.det(G))
    gram = rays @ np.linalg.inv(G) @ rays.transpose(0, 2, 1)
    angles = np.arccos(np.clip(gram[:, 0, 1] / np.sqrt(gram[:, 0, 0] * gram[:, 1, 1]), -1, 1))
    if angles.min() < 1e-2:
        return CUSP
    labels, ends = np.unique(sides, return_inverse=True)
    ends = ends.reshape(sides.shape)
    arcs = label_pieces(len(labels), ends)
    if len(set(arcs)) > 1 and not np.isin(arcs, arcs[ends[clamped]]).all():
        return PINCH
    pieces = 8
    size = len(labels) + len(sides) * (pieces - 1)
    stiffness, mass = np.zeros((2, size, size))
    inner = np.arange(len(labels), size).reshape(len(sides), -1)
    nodes = np.column_stack([ends[:, 0], inner, ends[:, 1]])
    pairs = np.stack([nodes[:, :-1], nodes[:, 1:]], axis=-1)
    where = (pairs[..., :, None], pairs[..., None, :])
    g, step = (a[:, None, None, None] for a in (moduli / moduli.max(), angles / pieces))
    np.add.at(stiffness, where, g / step * np.array([[1, -1], [-1, 1]]))
    # Halfway between the lumped and the consistent mass is accurate to fourth order.
    np.add.at(mass, where, g * step * np.array([[5, 1], [1, 5]]) / 12)
    free = np.ix_(*[np.setdiff1d(np.arange(size), ends[clamped])] * 2)
    whiten = np.linalg.inv(np.linalg.cholesky(mass[free]))
    squares = np.linalg.eigvalsh(whiten @ stiffness[free] @ whiten.T)
    for exponent in np.sqrt(squares[(squares > 1e-9) & (squares < 3.9)]):
        # Whole exponents belong to smooth fields, and nearly whole ones are weak.
        misfit = abs(exponent - max(1, round(exponent)))
        if misfit > 1e-4:
            return Singularity(float(exponent), min(1.0, 9 * misfit**2))
    return None
