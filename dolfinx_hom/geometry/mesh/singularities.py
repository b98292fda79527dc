"""How singular a field is where materials meet at a corner, and how much grading cures it."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from .connectivity import label_pieces
from .corner_exponents import coupled_exponents, scalar_exponents

# Each layer of elements at a corner is this share of the one around it.
GRADING_RATIO = 0.25
# Smaller elements, as a fraction of the cell, would drown in the rounding of their coordinates.
SMALLEST_ELEMENT = 1e-9


@dataclass(frozen=True)
class Singularity:
    """A field that varies as r^exponent about a point, with a strength between 0 and 1.

    It is `plasmonic` between moduli of opposite sign, as at a metal's corner.
    """

    exponent: float
    strength: float
    plasmonic: bool = False

    def error(self, size: float, degree: int) -> float:
        """The relative error of eigenvalues that elements of this relative size leave."""
        return self.strength * (size / degree**2) ** (2 * self.exponent)

    def layers(
        self, size: float, degree: int, target: float, smallest: float, ratio: float = GRADING_RATIO
    ) -> int:
        """How many times to shrink the elements by `ratio`, for an error below `target`."""
        count = 0
        while self.exponent and self.error(size, degree) > target and size * ratio > smallest:
            size = size * ratio
            count = count + 1
        return count


# Where only ρ has a corner, the field varies as r² log r.
DENSITY_CORNER = Singularity(exponent=2.0, strength=30.0)
# Where two shapes touch tangentially.
CUSP = Singularity(exponent=1.0, strength=1.0)
# Wedges of material that share only their tip. The true crystal falls apart there, and elements
# hold it together by an error that falls only as the logarithm of their size.
PINCH = Singularity(exponent=0.0, strength=0.3)


def worst_singularity(sides: Array, rays: Array, G: Array, clamped: Array) -> Singularity | None:
    """The strongest of `find_singularity`, over a first axis of G that lists frequencies."""
    found = filter(None, (find_singularity(sides, rays, moduli, clamped) for moduli in G))
    return min(found, key=lambda singularity: singularity.exponent, default=None)


def have_opposite_signs(sizes: Array) -> bool:
    """Whether complex numbers lie more than a right angle apart."""
    return bool((np.outer(sizes, np.conj(sizes)).real < 0).any())


def find_singularity(sides: Array, rays: Array, G: Array, clamped: Array) -> Singularity | None:
    """The strongest singularity of the static equation in a fan of sectors, if it has any.

    Args:
        sides: Labels of each sector's two sides, (sectors, 2). Neighbours share a label.
        rays: The directions of those sides, (sectors, 2, 2).
        G: Each sector's modulus between gradients, (sectors, components, 2, components, 2).
        clamped: Whether u = 0 on each side, (sectors, 2).
    """
    carries = np.einsum("sajaj->sa", G) != 0
    if not carries.all():
        return _worst_of_phases(sides, rays, G, clamped, carries)
    planar = rays @ [1, 1j]
    if np.abs(np.angle(planar[:, 1] / planar[:, 0])).min() < 1e-2:
        return CUSP
    labels, ends = np.unique(sides, return_inverse=True)
    ends = ends.reshape(sides.shape)
    arcs = label_pieces(len(labels), ends)
    if len(set(arcs)) > 1 and not np.isin(arcs, arcs[ends[clamped]]).all():
        return PINCH
    sizes = np.einsum("sajaj->s", G)
    is_real = not (np.abs(G.imag) > 1e-12 * np.abs(G).max()).any()
    plain = G.shape[1] == 1 and is_real and (np.linalg.eigvalsh(G[:, 0, :, 0]) > 0).all()
    if plain:
        exponents = scalar_exponents(ends, rays, G[:, 0, :, 0].real, clamped)
    else:
        exponents = coupled_exponents(ends, rays, G, clamped)
    for exponent in exponents[exponents.real < 1.975]:
        # Whole exponents belong to smooth fields, and nearly whole ones are weak.
        misfit = abs(exponent - max(1, round(exponent.real)))
        if misfit > (1e-4 if plain else 3e-3):
            strength = min(1.0, 9 * misfit**2)
            return Singularity(max(float(exponent.real), 0.0), strength, have_opposite_signs(sizes))
    return None


def _worst_of_phases(
    sides: Array, rays: Array, G: Array, clamped: Array, carries: Array
) -> Singularity | None:
    """The strongest singularity in a fan of solids and fluids. To each, the other is a free void.

    `carries` says which components each sector has. A fluid has the last one alone.
    """
    is_fluid = carries[:, -1]
    labels, counts = np.unique(sides, return_counts=True)
    is_on_void = np.isin(sides, labels[counts == 1])
    # The pressure is zero at a free wall, and free at a clamped one.
    is_zero = np.where(is_fluid[:, None], is_on_void & ~clamped, clamped)
    found = []
    for sectors in (is_fluid, ~is_fluid):
        if sectors.any():
            own = carries[sectors][0]
            moduli = G[sectors][:, own][:, :, :, own]
            found.append(find_singularity(sides[sectors], rays[sectors], moduli, is_zero[sectors]))
    return min(filter(None, found), key=lambda singularity: singularity.exponent, default=None)
