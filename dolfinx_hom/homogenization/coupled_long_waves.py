"""From the modes with ω = 0 of a cell with fluids to the model of its long waves.

The recursion runs on all motions without energy, and gives their matrix H(z). Floating bodies and
sealed pockets are among them, and their eigenvalues are zero at every q. They are then taken out:
a floating body's motion is a known right eigenvector, and a pocket's pressure a known left one.
Leaving them out from the start would lose how a long wave pushes the bodies, and squeezes pockets.
"""

from dataclasses import dataclass, replace
from math import factorial, prod
from typing import Any

import numpy as np

from ..arrays import Array, adjoint
from ..errors import InputError
from ..operators.expansion import Expansion
from ..operators.loose_bodies import LooseBody
from ..parallel import total
from ..solvers.blocks import apply
from ..spectrum.eigensolves.eigenmodes import Eigenmodes
from ..spectrum.eigensolves.mode_basis import Groups
from .built_model import BuiltModel
from .cell_fields import CellFields
from .coupled_model import CoupledLongWaves, coupling_powers, long_wave_invariants
from .eigenspace import Eigenspace, averaging_of
from .isolated import IsolatedModel, isolated_invariants
from .model import BasePoint
from .neighbours import Neighbours
from .pencil import Pencil
from .recursion import BandExpansion, expand_bands
from .series import Series, powers_of_degree
from .validity import Validity
from .vectors_at_rest import vectors_at_rest


@dataclass(frozen=True, eq=False)
class _LongWaves:
    """The series of the bodies that are no islands, with a unit displacement or pressure each.

    Attributes:
        space: Their eigenspace.
        shift: H(z).
        fields: Their correctors, with the pressure in place of ψ.
        inertia: The solids' effective densities, and the fluids' compressibilities, as a matrix.
        pressures: How many of the amplitudes are pressures. They come last.
    """

    space: Eigenspace
    shift: Series
    fields: Series
    inertia: Array
    pressures: int


def build_long_waves(modes: Eigenmodes, groups: Groups, taylor: int) -> BuiltModel[Any]:
    """The model of all bands that have ω = 0 at some modes' k. Collective."""
    expansion = modes.expansion
    if len(groups) > 1:
        raise InputError(
            "in a cell with a fluid, the bands that start from ω = 0 have a model of their own: "
            "ask for band 1 alone, or leave those bands out"
        )
    waves = _expand(modes, groups, max(taylor, 4))
    space = waves.space
    neighbours = Neighbours.survey(space, None, waves.fields)

    def tidy(values: Array) -> Array:
        return values.real if space.at_apex else values

    fields = waves.fields.map(np.ravel) if len(space.rho) == 1 else waves.fields
    names = enumerate(("phi", "chi1", "chi2"))
    blocks = {name: tidy(fields.tensor(degree)) for degree, name in names}
    common = {
        "k": expansion.k,
        "bands": tuple((space.indices + 1).tolist()),
        "eigenvalues": space.eigenvalues,
        "dofs": expansion.operator.dofs,
        "_base_point": BasePoint.of(space),
        "_fields": CellFields(space, blocks, waves.fields, Validity(neighbours)),
    }
    if len(space.rho) == 1:
        sound = _sound(waves, common)
        return BuiltModel(sound, neighbours, isolated_invariants(sound))
    model = _several_waves(waves, common)
    return BuiltModel(model, neighbours, long_wave_invariants(model))


def _sound(waves: _LongWaves, common: dict[str, Any]) -> IsolatedModel:
    """The one wave of a fluid, in which all solids float or are held."""
    space = waves.space
    rho0 = float(space.rho[0])
    mu = waves.shift.map(lambda term: -rho0 * term.item().real)
    mu0 = mu.tensor(2)
    apex = space.at_apex
    return IsolatedModel(
        rho0=rho0,
        mu0=mu0,
        rho1=0 * mu.tensor(1),
        mu1=0 * mu.tensor(3) if apex else None,
        rho2=0 * mu0 if apex else None,
        mu2=mu.tensor(4) if apex else None,
        source=None,
        gradient=0 * mu.tensor(1),
        _shift=waves.shift,
        **space.expansion.operator.physics.named_constants(mu0, rho0),
        **common,
    )


def _several_waves(waves: _LongWaves, common: dict[str, Any]) -> CoupledLongWaves:
    space = waves.space
    operator = space.expansion.operator
    forces = waves.shift.map(lambda term: -waves.inertia @ term)
    theta, mu = (forces.tensor(n).real if space.at_apex else forces.tensor(n) for n in (1, 2))
    roots = np.sqrt(space.rho)
    model = CoupledLongWaves(
        rho=space.rho,
        theta=theta,
        mu=mu,
        rho1=0 * theta,
        mu_hermitian=mu,
        pressures=waves.pressures,
        flexural=operator.long_waves.bending,
        _shift=waves.shift.map(lambda term: roots[:, None] * term / roots),
        **common,
    )
    if waves.pressures or not operator.rigid_modes.are_of_one_body(len(model.k)):
        return model
    size = operator.dimension
    stiffness = operator.physics.effective_modulus(mu[:size, :size])
    return replace(model, density=float(space.rho[:size].mean()), stiffness=stiffness)


def _expand(modes: Eigenmodes, groups: Groups, order: int) -> _LongWaves:
    """Run the recursion on all bodies, and take the islands out."""
    operator = modes.expansion.operator
    coupling = modes.expansion.coupling
    bodies = coupling.loose.in_phase(modes.expansion.k)
    pencil = Pencil.of(modes, operator.scale)
    expansion = pencil.expansion
    with expansion:
        rest = vectors_at_rest(pencil, bodies)
        is_fluid = rest.is_fluid
        is_island = rest.is_island
        kept = np.flatnonzero(~is_island)
        pressures = int(is_fluid[kept].sum())
        # A solid drives a fluid at one power of q more than it does another solid.
        order += 0 < pressures < len(kept)

        zeros = np.zeros(len(is_fluid))
        whole = Eigenspace(
            pencil=pencil.with_zeros(rest.right, rest.left),
            groups=(tuple(range(len(zeros))),),
            eigenvalues=zeros,
            phi=rest.right,
            left=rest.left,
            rho=zeros + 1,
            averaging=rest.left,
        )
        with whole.solver() as solver:
            series = expand_bands(whole, solver, order, kept=order)
        islands = [body for body in bodies if body.is_island]
        embedding = _squeezing_pockets(series, islands, is_island & is_fluid, kept)
        projection = _carrying_bodies(series, islands, is_island & ~is_fluid, kept)
    shift = projection.times(series.shift.times(embedding, order), order)
    fields = series.correctors.degrees(0, 1, 2).times(embedding, 2)
    within = np.linalg.inv(np.linalg.inv(rest.inertia)[np.ix_(kept, kept)])

    # So far a fluid's amplitude is that of ψ, and its equation is Z² times the usual one.
    units = np.where(is_fluid[kept], coupling.impedance * operator.scale**0.5, 1)
    weights = np.where(is_fluid[kept], coupling.impedance**-2, 1)
    least = coupling_powers(operator.long_waves, len(kept), pressures)
    terms = {a: (sum(a) >= least) * units[:, None] * H / units for a, H in shift.terms.items()}
    fields = fields.map(lambda block: expansion.with_pressure(block, operator.scale) / units)
    within = weights[:, None] * within

    phi = rest.right @ embedding.terms[min(embedding.terms)]
    rho = np.diag(within).real
    space = Eigenspace(pencil, groups, 0 * rho, phi, phi, rho, averaging_of(expansion, phi))
    return _LongWaves(space, Series(terms), fields, within, pressures)


def _squeezing_pockets(
    series: BandExpansion, islands: list[LooseBody], is_pocket: Array, kept: Array
) -> Series:
    """All amplitudes from the `kept` ones, such that each pocket keeps its fluid."""
    space = series.space
    order = series.correctors.order
    pockets = _island_series(space.expansion, [each for each in islands if each.is_fluid], order)
    # The conjugate of z = iq is −z.
    tests = Series({a: (-1) ** sum(a) * adjoint(block) for a, block in pockets.terms.items()})
    gains = tests.times(series.correctors.map(lambda block: apply(space.expansion.M, block)), order)
    gains = gains.map(lambda part: total(space.expansion.comm, part))
    return _eliminating(gains, is_pocket, kept, order)


def _carrying_bodies(
    series: BandExpansion, islands: list[LooseBody], is_floating: Array, kept: Array
) -> Series:
    """The `kept` amplitudes from all, such that a floating body's own motion has none."""
    space = series.space
    order = series.correctors.order
    bodies = _island_series(space.expansion, [each for each in islands if not each.is_fluid], order)
    amplitudes = bodies.map(lambda block: space.dot(space.left, apply(space.expansion.M, block)).T)
    return _eliminating(amplitudes, is_floating, kept, order).map(np.transpose)


def _island_series(expansion: Expansion, islands: list[LooseBody], order: int) -> Series:
    """The series of some islands' motions times exp(−z·x). At k + q, those are their motions."""
    terms = {}
    for degree in range(order + 1):
        for power in powers_of_degree(len(expansion.k), degree):
            nodal = expansion.coupling.loose.motions(expansion.k, islands, power)
            factor = (-1) ** degree / prod(map(factorial, power))
            terms[power] = factor * expansion.operator.unknowns(nodal)
    return Series(terms)


def _eliminating(conditions: Series, is_solved: Array, kept: Array, order: int) -> Series:
    """The series J with conditions·J = 0, whose `kept` rows are the identity.

    The conditions are solved for the rows of a mask, and any further rows are zero.
    """
    zero = min(conditions.terms)
    first = np.linalg.inv(conditions.terms[zero][:, is_solved])
    inverse = conditions.map(lambda term: first @ term[:, is_solved]).inverse(order)
    solved = inverse.times(conditions.map(lambda term: -first @ term[:, kept]), order)
    identity = np.eye(len(is_solved))
    terms = {power: identity[:, is_solved] @ term for power, term in solved.terms.items()}
    return Series(terms | {zero: terms[zero] + identity[:, kept]})
