"""The one recursion behind all cell problems.

Near a base point, Q bands span the fields X(z) = Φ + Σ χ_α z^α, with z = iq, and their eigenvalues
are those of the Q × Q matrix H(z) = Λ + Σ H_α z^α. Collecting powers in A(z) X = M X H gives, with
sums over 0 ≠ β ≤ α,

    K χ_α − M χ_α Λ = −Σ A_β χ_(α−β) + Σ M χ_(α−β) H_β,

and each problem's solvability fixes H_α. An isolated band is the case Q = 1. In a cell with
fluids, K and M are not Hermitian, and solvability is against their left eigenvectors.
"""

from dataclasses import dataclass
from operator import add

import numpy as np

from ..arrays import Array, hermitian
from ..operators.terms import Power
from ..solvers.blocks import apply
from ..solvers.deflated import DeflatedSolver
from .eigenspace import Eigenspace
from .series import Series, powers_of_degree, splits

# The models use correctors up to this degree. Higher ones only serve a longer Taylor series.
_DEGREES_KEPT = 3


@dataclass(frozen=True, eq=False)
class BandExpansion:
    """The series of Q bands.

    Attributes:
        space: Their eigenspace.
        correctors: Φ, χ1, χ2, ... as blocks that are ρ-orthogonal to Φ.
        shift: H(z) − Λ, with terms (Q, Q).
    """

    space: Eigenspace
    correctors: Series
    shift: Series

    def in_papers_gauge(self, degree: int) -> tuple[Series, Series]:
        """The correctors X⟨X⟩⁻¹ of zero unweighted mean, and ΦᴴM times them. Collective."""
        correctors = self.correctors.degrees(*range(degree + 1))
        scaling = correctors.map(self.space.mean).inverse(degree)
        return correctors.times(scaling, degree), scaling.map(
            lambda term: self.space.rho[:, None] * term
        )

    def with_hermitian_slopes(self) -> "BandExpansion":
        """The same bands, in a basis in which the terms of degree 1 are Hermitian in q.

        With a fluid they are not between distinct eigenvalues. A change of basis I + X·z moves
        the difference into the later terms.
        """
        values = self.space.eigenvalues
        rho = self.space.rho[:, None]
        order = self.shift.order
        zero = min(self.correctors.terms)
        distances = values - values[:, None]
        distances[distances == 0] = np.inf
        # As z = iq, a Hermitian term has a skew coefficient.
        excess = self.shift.degrees(1).map(lambda term: hermitian(rho * term) / rho)
        turning = excess.map(lambda term: term / distances).terms
        blank = self.shift.map(np.zeros_like).terms
        change = Series({zero: np.eye(len(values))} | blank | turning)
        # Measured from their mean, the eigenvalues leave less rounding.
        whole = Series({zero: np.diag(values - values.mean())} | self.shift.terms)
        shift = change.inverse(order).times(whole.times(change, order), order)
        correctors = self.correctors.times(change, self.correctors.order)
        return BandExpansion(self.space, correctors, shift.degrees(*range(1, order + 1)))

    @property
    def normalized_shift(self) -> Series:
        """H(z) − Λ in the ρ-orthonormal basis."""
        roots = np.sqrt(self.space.rho)
        return self.shift.map(lambda term: roots[:, None] * term / roots)


def add_sources(
    sources: dict[Power, Array], space: Eigenspace, fields: dict[Power, Array], order: int
) -> None:
    """Add −A_β χ_α to the source of each later problem α + β, up to degree `order`. Collective."""
    degree = sum(next(iter(fields)))
    blocks = list(fields.values())
    for step, images in space.images(np.hstack(blocks), order - degree).items():
        for power, image in zip(fields, np.hsplit(images, len(blocks)), strict=True):
            target = tuple(map(add, power, step))
            sources[target] = sources.get(target, 0) + image


def expand_bands(
    space: Eigenspace,
    solver: DeflatedSolver,
    order: int,
    one_more: bool = False,
    kept: int = _DEGREES_KEPT,
) -> BandExpansion:
    """The correctors below degree `order`, and H(z) up to it. Collective.

    With `one_more`, the correctors of degree `order` come too, roughly. Those above the degree
    `kept` are let go once they have served.
    """
    M = space.expansion.M
    phi = space.phi
    dimension = len(space.expansion.k)
    correctors = {(0,) * dimension: phi}
    weighted: dict[Power, Array] = {}
    shift: dict[Power, Array] = {}
    sources: dict[Power, Array] = {}
    add_sources(sources, space, correctors, order)
    for degree in range(1, order + 1):
        powers = powers_of_degree(dimension, degree)
        loads = [sources.pop(power) for power in powers]
        terms = -space.dot(space.left, np.hstack(loads)) / space.rho[:, None]
        if space.at_apex:
            # Time reversal makes H real, and the eigenvalue of a single band even in z.
            terms = terms.real * (len(space.rho) > 1 or degree % 2 == 0) + 0.0
        shift.update(zip(powers, np.hsplit(terms, len(powers)), strict=True))
        if degree == order and not one_more:
            break
        # The term M Φ H_α is what the solver deflates.
        loads = [
            load + sum(weighted[rest] @ shift[part] for part, rest in splits(power) if any(rest))
            for load, power in zip(loads, powers, strict=True)
        ]
        eigenvalues = np.tile(space.eigenvalues, len(powers))
        if degree == order:
            block = solver.precondition(eigenvalues, np.hstack(loads))
            correctors.update(zip(powers, np.hsplit(block, len(powers)), strict=True))
            break
        block = solver.solve(eigenvalues, np.hstack(loads))
        fields = dict(zip(powers, np.hsplit(block, len(powers)), strict=True))
        weighted.update(zip(powers, np.hsplit(apply(M, block), len(powers)), strict=True))
        correctors.update(fields if degree <= kept else {})
        add_sources(sources, space, fields, order)
    return BandExpansion(space, Series(correctors), Series(shift))
