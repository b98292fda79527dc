"""The one recursion behind all cell problems.

The branch through an isolated eigenvalue is u(z) = Σ χ_α z^α and λ(z) = Σ λ_α z^α, with z = iq.
Collecting powers in A(z) u = λ(z) M u gives, with sums over 0 ≠ β ≤ α,

    (K − λM) χ_α = −Σ A_β χ_(α−β) + Σ λ_β M χ_(α−β),

and each problem's solvability fixes λ_α.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..operators.bloch import Power
from ..solvers.blocks import apply
from ..solvers.deflated import DeflatedSolver
from .eigenspace import Eigenspace
from .series import Series, powers_of_degree, splits


@dataclass(frozen=True, eq=False)
class Branch:
    """The series of an isolated band.

    Attributes:
        chi: φ, χ1, χ2, ... as vectors with zero unweighted mean against φ.
        shift: λ(z) − λ.
        rho: ρ0, ρ1, ρ2, ...: the products φᴴMχ.
        mu: φᴴ(Tχ + Sχ′). Degrees 2, 3 and 4 are the paper's μ0, μ1 and μ2.
    """

    chi: Series
    shift: Series
    rho: Series
    mu: Series


def push(
    sources: dict[Power, Array], space: Eigenspace, fields: dict[Power, Array], order: int
) -> None:
    """Add −A_β χ_α to the source of each later problem α + β, up to degree `order`. Collective."""
    degree, blocks = sum(next(iter(fields))), list(fields.values())
    for step, images in space.images(np.hstack(blocks), order - degree).items():
        for power, image in zip(fields, np.hsplit(images, len(blocks)), strict=True):
            target = tuple(np.add(power, step).tolist())
            sources[target] = sources.get(target, 0) + image


def expand_branch(space: Eigenspace, solver: DeflatedSolver, order: int) -> Branch:
    """The correctors below degree `order`, and λ(z) up to it. Collective."""
    M, phi, dimension = space.expansion.M, space.phi, len(space.expansion.k)
    zero = (0,) * dimension
    chi, weighted, rho = {zero: phi}, {zero: apply(M, phi)}, {zero: complex(space.rho[0])}
    shift: dict[Power, complex] = {}
    mu: dict[Power, complex] = {}
    sources: dict[Power, Array] = {}
    push(sources, space, chi, order)
    for degree in range(1, order + 1):
        powers = powers_of_degree(dimension, degree)
        loads = np.hstack([sources.pop(power) for power in powers])
        mu.update(zip(powers, space.dot(phi, loads)[0], strict=True))
        for power in powers:
            earlier = sum(shift[part] * rho[rest] for part, rest in splits(power) if any(rest))
            # Time reversal makes λ even about an apex.
            odd = space.at_apex and degree % 2
            shift[power] = 0 if odd else -(mu[power] + earlier) / rho[zero]
        if degree == order:
            break
        for column, power in enumerate(powers):
            loads[:, [column]] += sum(shift[part] * weighted[rest] for part, rest in splits(power))
        block = space.without_mean(solver.solve(space.eigenvalues[0], loads))
        fields = dict(zip(powers, np.hsplit(block, len(powers)), strict=True))
        masses = apply(M, block)
        chi.update(fields)
        weighted.update(zip(powers, np.hsplit(masses, len(powers)), strict=True))
        rho.update(zip(powers, space.dot(phi, masses)[0], strict=True))
        push(sources, space, fields, order)
    vectors = {power: field[:, 0] for power, field in chi.items()}
    return Branch(Series(vectors), Series(shift), Series(rho), Series(mu))
