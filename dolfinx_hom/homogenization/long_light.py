"""The two long waves of light at Γ: those of a uniform medium with an effective ε and μ.

Their λ is no power series in q, since the direction of q decides which static field is a gradient.
So the recursion does not apply, and each tensor comes from the energy of three static fields.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, override

import numpy as np
from scipy.linalg import eigh

from ..arrays import Array, hermitian, unit_vector
from ..errors import InputError
from ..operators.edges.maxwell import MaxwellOperator
from ..operators.edges.static_fields import StaticFields
from ..physics.maxwell import CROSS
from ..solvers.blocks import apply, inner
from ..spectrum.eigensolves.eigenmodes import Eigenmodes
from ..spectrum.eigensolves.mode_basis import Groups
from ..spectrum.reduced.reduced_solver import ReducedSolver, try_training
from .acoustic import with_real_largest
from .bands_around import BandsAround
from .built_model import BuiltModel
from .cell_fields import CellFields
from .eigenspace import select_eigenspace
from .equation import EffectiveEquation
from .model import BasePoint, Direction, EffectiveModel
from .neighbours import Neighbours
from .series import Series
from .validity import Validity

# The relative error of the true bands by which the model's radius is judged.
_JUDGED_TO = 5e-4
_NO_SOURCES = "the long waves of light have a model of free waves only, without source terms"


class NoUniformMediumError(InputError):
    """The bands that start from ω = 0 run along conductors, and see no effective ε and μ."""


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class LongLight(EffectiveModel):
    """The model of bands 1 and 2 at Γ: −q × μ⁻¹(q × E) = ω²εE, for the mean field E.

    It has the leading order only, in which ω is proportional to |q|. Its φ are the three static
    fields whose means over the cell are the axes.

    Attributes:
        epsilon: The effective permittivity, (3, 3). It is complex if a material is gyrotropic.
        mu: The effective permeability, (3, 3).
    """

    epsilon: Array
    mu: Array
    _solves_for_H: bool = False

    @property
    @override
    def kind(self) -> str:
        return "repeated"

    @override
    def _feature(self) -> str:
        return "acoustic branches"

    @override
    def along(self, direction: Any) -> Direction:
        """The two `speeds` in a direction, and the unit mean E of each as `polarisations`."""
        unit = unit_vector(direction, len(self.k), "a direction")
        squares, fields = _plane_waves(self.epsilon, self.mu, unit)
        return Direction(
            direction=unit,
            rank=0,
            slopes=0 * squares,
            curvatures=squares,
            regime="parabolas",
            taylor=np.pad(squares[:, None], [(0, 0), (2, 0)]),
            speeds=squares**0.5,
            polarisations=with_real_largest(fields.T),
        )

    @override
    def _dispersion(self, q: Array, order: int) -> Array:
        return np.asarray(np.maximum(np.linalg.eigvalsh(self._shift(q))[..., 1:], 0))

    @override
    def _cell_field(self, q: Array, omega: float | None, order: int) -> Array:
        tensors = (self.mu, self.epsilon) if self._solves_for_H else (self.epsilon, self.mu)
        direction = q if q.any() else np.eye(len(q))[0]
        return np.asarray(self._cell.blocks["phi"] @ _plane_waves(*tensors, direction)[1])

    @override
    def _forcing_frequency(self, omega: float | str) -> float:
        raise InputError(_NO_SOURCES)

    @override
    def _response(self, q: Array, omega: float, order: int) -> Array:
        raise InputError(_NO_SOURCES)

    @override
    def _equation(self) -> EffectiveEquation:
        raise InputError(_NO_SOURCES)


class _LongLightValidity(Validity):
    """No corrector is at hand, so a rough reduced basis gives the two true bands."""

    @cached_property
    @override
    def _around(self) -> BandsAround | None:
        expansion = self._space.expansion
        operator = expansion.operator
        k = operator.lattice.fold(self._trained_offsets)

        def start() -> ReducedSolver:
            return ReducedSolver.from_seed(operator, k, 2, _JUDGED_TO, operator.comm)

        if (solver := try_training(start, k)) is None:
            return None
        solver.close()
        return BandsAround(solver.model, expansion.k, 2, solver.fixed_count)


def build_long_light(modes: Eigenmodes, groups: Groups) -> BuiltModel[LongLight]:
    """The model of the bands that have ω = 0 at some modes' k. Collective."""
    expansion = modes.expansion
    operator = expansion.operator
    assert isinstance(operator, MaxwellOperator)
    if not operator.gradients.potentials.is_open or (
        operator.dimension == 2 and operator.is_clamped
    ):
        raise NoUniformMediumError(
            "the waves that start from ω = 0 run along endless conductors, so this crystal has no "
            "effective ε and μ. Ask for a higher band or another point, or in 2D for a polarisation"
        )
    if len(groups) > 1:
        raise InputError(
            "the two bands of light that start from ω = 0 have a model of their own: ask for band "
            "1 alone, or leave those bands out"
        )
    static = StaticFields.of(operator)
    uniform = static.uniform
    of_unknown = hermitian(inner(operator.comm, uniform, apply(operator.mass, uniform)))
    # These three have the axes for their mean curls.
    along_x, along_y, *_ = static.growing
    fluxes = np.column_stack([along_y[:, 2], -along_x[:, 2], along_x[:, 1]])
    of_curl = hermitian(np.linalg.inv(operator.accurate_stiffness()(fluxes)[1]))
    solves_for_H = operator.assembler.physics.solves_for_H
    epsilon, mu = (of_curl, of_unknown) if solves_for_H else (of_unknown, of_curl)
    if operator.has_time_reversal:
        epsilon = epsilon.real
        mu = mu.real

    space = select_eigenspace(modes, groups)
    phi = operator.unknowns(uniform)
    correctors = Series({(0,) * len(expansion.k): phi})
    neighbours = Neighbours.survey(space, None, correctors)
    model = LongLight(
        k=expansion.k,
        bands=(1, 2),
        eigenvalues=space.eigenvalues,
        dofs=operator.dofs,
        epsilon=epsilon,
        mu=mu,
        _solves_for_H=solves_for_H,
        _base_point=BasePoint.of(space),
        _shift=_maxwell_series(epsilon, mu, len(expansion.k)),
        _fields=CellFields(space, {"phi": phi}, correctors, _LongLightValidity(neighbours)),
    )
    return BuiltModel(model, neighbours, [(epsilon, 0.0), (mu, 0.0)])


def _plane_waves(epsilon: Array, mu: Array, q: Array) -> tuple[Array, Array]:
    """The two λ of a uniform medium at one wavevector, and their unit fields E as columns."""
    cross = np.tensordot(q, CROSS[: len(q)], 1)
    values, fields = eigh(cross.T @ np.linalg.solve(mu, cross), epsilon)
    return values[1:], fields[:, 1:] / np.linalg.norm(fields[:, 1:], axis=0)


def _maxwell_series(epsilon: Array, mu: Array, dimension: int) -> Series:
    """The 3 × 3 matrix whose eigenvalues are zero and those two λ, as a series in z = iq."""
    curls = CROSS[:dimension] @ np.linalg.inv(np.linalg.cholesky(epsilon)).conj().T
    second = -np.einsum("jsa,st,ltb->abjl", curls.conj(), np.linalg.inv(mu), curls)
    return Series.from_tensors([0 * second[..., 0], second])
