"""How a plane-wave source drives an isolated band: η0, η1, and the source factor M."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..operators.terms import Power
from ..solvers.blocks import apply
from ..solvers.deflated import DeflatedSolver
from .eigenspace import Eigenspace
from .recursion import add_sources
from .series import Series, powers_of_degree


@dataclass(frozen=True, eq=False)
class SourceFactor:
    """M = m0 + m1·(iq) + m2_omega (ω² − λ) + m2_k : (iq)², at an apex.

    For a displacement, each has the direction of the force as a first index.
    """

    m0: Any
    m1: Array
    m2_omega: Any
    m2_k: Array


@dataclass(frozen=True, eq=False)
class Forcing:
    """The forced part of an isolated model. A force adds an index to all but `norm`.

    Attributes:
        factor: The source factor, at an apex.
        drive: u(q)ᴴb: the source's projection on the branch.
        norm: u(q)ᴴM u(q).
        background: ⟨u⟩ of what the other bands contribute.
    """

    factor: SourceFactor | None
    drive: Series
    norm: Series
    background: Any


def expand_forcing(
    space: Eigenspace, solver: DeflatedSolver, correctors: Series, rho1: Array
) -> tuple[Forcing, Series]:
    """The source's part in a band with these correctors, and η0 and η1. Collective."""
    M = space.expansion.M
    phi = space.phi
    load = space.load()
    chi = correctors.degrees(0, 1, 2).terms
    block = np.column_stack(list(chi.values()))
    shape = space.expansion.operator.value_shape
    overlaps = space.dot(block, load)
    gram = space.dot(block, apply(M, block))
    # The conjugate of z = iq is −z.
    drive = Series({a: (-1) ** sum(a) * overlap for a, overlap in zip(chi, overlaps, strict=True)})
    norm: dict[Power, complex] = {}
    for (row, column), entry in np.ndenumerate(gram):
        a = list(chi)[row]
        b = list(chi)[column]
        power = tuple(np.add(a, b).tolist())
        norm[power] = norm.get(power, 0) + (-1) ** sum(a) * entry

    eigenvalue = space.eigenvalues[0]
    rho0 = space.rho[0]
    zero = next(iter(chi))
    orthogonal = solver.solve(eigenvalue, load)
    eta0 = space.without_mean(orthogonal)
    eta = {zero: eta0}
    factor = None

    def by_force(values: Array) -> Any:
        return values.reshape(shape + values.shape[1:])[()]

    if space.at_apex:
        m0 = overlaps[0]
        m1 = drive.tensor(1)
        axes = powers_of_degree(len(zero), 1)
        sources: dict[Power, Array] = {}
        add_sources(sources, space, {zero: eta0}, 2)
        inertia = np.kron(apply(M, correctors.tensor(1)), m0 / rho0)
        loads = np.hstack([sources.pop(a) for a in axes]) - inertia
        eta1 = np.hsplit(space.without_mean(solver.solve(eigenvalue, loads)), len(axes))
        eta.update(zip(axes, eta1, strict=True))
        add_sources(sources, space, dict(zip(axes, eta1, strict=True)), 2)
        m2_k = Series({a: space.dot(phi, source)[0] for a, source in sources.items()}).tensor(2)
        cross = rho1[:, None] * m1[:, None] / rho0
        parts = m0, m1, space.dot(phi, apply(M, eta0))[0], m2_k - (cross + cross.swapaxes(1, 2)) / 2
        factor = SourceFactor(*map(by_force, parts))
    background = by_force(space.mean(orthogonal)[0])
    forcing = Forcing(factor, drive.map(by_force), Series(norm).degrees(0, 1, 2), background)
    return forcing, Series(eta).map(lambda block: block.reshape(len(block), *shape))
