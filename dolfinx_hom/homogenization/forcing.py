"""How a plane-wave source drives an isolated band: η0, η1, and the source factor M."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..operators.bloch import Power
from ..solvers.blocks import apply
from ..solvers.deflated import DeflatedSolver
from .eigenspace import Eigenspace
from .recursion import add_sources
from .series import Series, powers_of_degree


@dataclass(frozen=True, eq=False)
class SourceFactor:
    """M = m0 + m1·(iq) + m2_omega (ω² − λ) + m2_k : (iq)², at an apex."""

    m0: complex
    m1: Array
    m2_omega: complex
    m2_k: Array


@dataclass(frozen=True, eq=False)
class Forcing:
    """The forced part of an isolated model.

    Attributes:
        factor: The source factor, at an apex.
        drive: u(q)ᴴb: the source's projection on the branch.
        norm: u(q)ᴴM u(q).
        background: ⟨u⟩ of what the other bands contribute.
    """

    factor: SourceFactor | None
    drive: Series
    norm: Series
    background: complex


def expand_forcing(
    space: Eigenspace, solver: DeflatedSolver, correctors: Series, rho1: Array
) -> tuple[Forcing, Series]:
    """The source's part in a band with these correctors, and η0 and η1. Collective."""
    M, phi, load = space.expansion.M, space.phi, space.load()
    chi = correctors.degrees(0, 1, 2).terms
    block = np.column_stack(list(chi.values()))
    overlaps, gram = space.dot(block, load)[:, 0], space.dot(block, apply(M, block))
    # The conjugate of z = iq is −z.
    drive = Series({a: (-1) ** sum(a) * overlap for a, overlap in zip(chi, overlaps, strict=True)})
    norm: dict[Power, complex] = {}
    for (row, column), entry in np.ndenumerate(gram):
        a, b = list(chi)[row], list(chi)[column]
        power = tuple(np.add(a, b).tolist())
        norm[power] = norm.get(power, 0) + (-1) ** sum(a) * entry

    eigenvalue, rho0, zero = space.eigenvalues[0], space.rho[0], next(iter(chi))
    orthogonal = solver.solve(eigenvalue, load)
    eta0 = space.without_mean(orthogonal)
    eta, factor = {zero: eta0[:, 0]}, None
    if space.at_apex:
        m0, m1, axes = overlaps[0], drive.tensor(1), powers_of_degree(len(zero), 1)
        sources: dict[Power, Array] = {}
        add_sources(sources, space, {zero: eta0}, 2)
        loads = np.hstack([sources.pop(a) for a in axes]) - m0 / rho0 * apply(
            M, correctors.tensor(1)
        )
        eta1 = space.without_mean(solver.solve(eigenvalue, loads))
        eta.update(zip(axes, eta1.T, strict=True))
        add_sources(sources, space, dict(zip(axes, np.hsplit(eta1, len(axes)), strict=True)), 2)
        m2_k = Series({a: space.dot(phi, source).item() for a, source in sources.items()}).tensor(2)
        cross = np.outer(rho1, m1) / rho0
        factor = SourceFactor(
            m0, m1, space.dot(phi, apply(M, eta0)).item(), m2_k - (cross + cross.T) / 2
        )
    background = space.mean(orthogonal).item()
    return Forcing(factor, drive, Series(norm).degrees(0, 1, 2), background), Series(eta)
