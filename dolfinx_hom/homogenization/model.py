"""What isolated and cluster models have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, override

import numpy as np

from ..arrays import Array, positive_number, vector, vectors
from ..errors import InputError, require_choice
from ..frequencies import positive_frequency
from ..geometry.lattices.lattice import Lattice
from ..kept import Kept
from ..media.kept_fields import keep_fields
from ..media.medium import Medium
from ..result import Result, notation_of, with_notation
from .branch_series import branch_series
from .cell_fields import CellFields
from .direct_solve import solve_at_offset
from .eigenspace import Eigenspace
from .equation import EffectiveEquation
from .series import Series


@dataclass(frozen=True, eq=False, kw_only=True)
class Direction:
    """A model along a line: branch b is λ_b + slopes[b] t + curvatures[b] t² at k + t·direction.

    Attributes:
        direction: The unit vector.
        rank: The rank of A_pq.
        slopes: Ascending within each distinct eigenvalue.
        curvatures: Ascending among equal slopes.
        regime: Which of the paper's leading-order models holds along this line.
        taylor: The coefficients of t⁰, t¹, ... of λ. A cluster has one row per branch.
        speeds: At Γ, the speed of each branch that starts at ω = 0. If it bends, 0.
        polarisations: In a solid, their unit displacements as rows. A beam's last column is twist.
            With endless fluids, each column is an amplitude of the model times the root of its ρ.
        bending_stiffness: For each flexural branch, D in ρω² = Dk⁴, with the model's `density`.
    """

    direction: Array
    rank: int
    slopes: Array
    curvatures: Array
    regime: str
    taylor: Array | None = None
    speeds: Array | None = None
    polarisations: Array | None = None
    bending_stiffness: Array | None = None


@dataclass(frozen=True, eq=False)
class DirectSolution:
    """A direct solve for a model's bands: their λ, and ⟨ũ⟩ if a frequency was given."""

    eigenvalues: Array
    response: Any


@dataclass(frozen=True, eq=False)
class BasePoint:
    """What a model needs to know of its cell.

    Attributes:
        lattice: The lattice. The first release did not store it with a single model.
        at_apex: Whether Bloch waves can be real there.
        zone_radius: The distance from Γ to the nearest face of the zone.
        slope_scale: The slope of an ordinary band at the model's height.
        has_fluid: Whether the cell has a fluid. It is not saved.
    """

    lattice: Lattice | None
    at_apex: bool
    zone_radius: float
    slope_scale: float
    has_fluid: bool = False

    @classmethod
    def of(cls, space: Eigenspace) -> "BasePoint":
        """The base point of an eigenspace."""
        operator = space.expansion.operator
        radius = operator.lattice.zone_radius
        height = max(space.eigenvalues.max(), operator.scale)
        slope = float(height / radius)
        return cls(operator.lattice, space.at_apex, radius, slope, operator.physics.has_fluid)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class EffectiveModel(Result, ABC):
    """An effective model about a base point. Wavevectors and positions are Cartesian.

    Attributes:
        k: The base point.
        bands: The bands that it describes, counted from 1.
        eigenvalues: Their λ = ω² at k.
        dofs: The number of unknowns of the discretisation.
        error_estimate: The estimated relative error of ω at k.
        coefficient_error: That of the coefficients, relative to each tensor's largest entry.
    """

    k: Array
    bands: tuple[int, ...]
    eigenvalues: Array
    dofs: int
    error_estimate: float = 0.0
    coefficient_error: float = 0.0
    _base_point: BasePoint
    # The series of the Q × Q matrix H − Λ, in a ρ-orthonormal basis.
    _shift: Series
    _fields: CellFields | Kept[CellFields] | None = None
    # Radii of validity by (error, order, relative_to), which outlast the fields.
    _radii: dict[tuple[float, int, str], float] = field(default_factory=dict)
    _derivatives: dict[str, Array] = field(default_factory=dict)

    @property
    @abstractmethod
    def kind(self) -> str:
        """One of "isolated", "repeated" and "nearby"."""

    @property
    def feature(self) -> str:
        """What the bands look like here: "band edge", "saddle", "Dirac cone", and so on."""
        return str(self.stored.get("feature") or self._feature())

    @abstractmethod
    def _feature(self) -> str:
        """The name of the bands' shape, from the coefficients."""

    @abstractmethod
    def along(self, direction: Any) -> Direction:
        """The slopes and curvatures of the branches in a direction."""

    @abstractmethod
    def _equation(self) -> EffectiveEquation:
        """The second-order model as a differential equation."""

    @abstractmethod
    def _dispersion(self, q: Array, order: int) -> Array:
        """λ at offsets (..., d)."""

    @abstractmethod
    def _response(self, q: Array, omega: float, order: int) -> Array:
        """⟨ũ⟩ at offsets (..., d)."""

    @abstractmethod
    def _cell_field(self, q: Array, omega: float | None, order: int) -> Array:
        """The block of ũ at one offset: forced at ω, or the free waves if it is None."""

    @property
    def lattice(self) -> Lattice:
        """The cell's lattice."""
        if self._base_point.lattice is None:
            raise InputError("the lattice was not stored with this model")
        return self._base_point.lattice

    @property
    def at_apex(self) -> bool:
        """Whether k is equivalent to −k: the origin of the zone, or one of its apexes."""
        return self._base_point.at_apex

    @property
    def phi(self) -> Any:
        """The eigenfunction φ, or for a cluster their list. See `function`."""
        return self.function("phi")

    @property
    def field_names(self) -> list[str]:
        """The names that `function` and `sample` take: "phi", "chi1", and so on."""
        return list(self._cell.blocks) if self._fields else []

    def dispersion(self, k: Any, order: int = 2) -> Array:
        """The model's λ = ω² at wavevectors (..., d). A cluster adds an axis of ascending bands."""
        return self._dispersion(self._nearest_offset(k, order), order)

    def omega(self, k: Any, order: int = 2) -> Array:
        """The square root of `dispersion`, or NaN where that is negative."""
        values = self.dispersion(k, order)
        return np.sqrt(np.where(values >= 0, values, np.nan))

    def response(self, k: Any, omega: float | str, order: int = 2) -> Array:
        """The mean field ⟨ũ⟩ under the source exp(ik·x). A cluster has one per eigenfunction.

        For an elastic cell, a last index gives the direction of the force.
        """
        q = self._offset(k, order)
        omega = self._forcing_frequency(omega)
        if (np.abs(self._dispersion(q, order) - omega**2) <= 1e-15 * omega**2).any():
            where = notation_of(self).equation(omega)
            raise InputError(f"{where} is a resonance at this k, so the response is unbounded")
        return self._response(q, omega, order)

    def wave(self, x: Any, k: Any, omega: float | str | None = None, order: int = 2) -> Array:
        """The reconstructed field u at points (..., d) anywhere in the crystal. Collective.

        With `omega` it is the response to the source exp(ik·x). Without, it is the free wave with
        ⟨ũ⟩ = 1, and a cluster adds an axis of bands. A displacement has its component after the
        points' indices, and if it is forced, the direction of the force after that.
        """
        q = self._offset(vector(k, len(self.k), "k"), order)
        x = vectors(x, self._cell.operator.dimension, "x")
        omega = None if omega is None else self._forcing_frequency(omega)
        values = self._cell.sample(self._cell_field(q, omega, order), x)
        return np.asarray((values.T * np.exp(1j * x[..., : len(q)] @ q).T).T)

    def sample(self, name: str, x: Any) -> Array:
        """A field at points (..., d) anywhere in the crystal, its indices last. Collective.

        It carries the Bloch phase of the base point, and is NaN in voids. A displacement has its
        component before its indices.
        """
        require_choice("field", name, self._cell.blocks)
        return self._cell.sample(
            self._cell.blocks[name], vectors(x, self._cell.operator.dimension, "x")
        )

    def function(self, name: str) -> Any:
        """A field as a dolfinx Function, in nested lists by its indices. Collective.

        For a chain, each Function is an array with one value per mass instead.
        """
        require_choice("field", name, self._cell.blocks)
        return self._cell.function(name)

    def validity_radius(
        self, error: float = 0.01, order: int = 2, relative_to: str = "omega"
    ) -> float:
        """How far from k the model's ω stays within this relative error. Collective.

        The error is relative to "omega", or to the band's own "variation" from k out to that
        distance, which is what tells for a flat band. The radius is at most the distance from Γ
        to the nearest face of the zone.
        """
        self._offset(self.k, order)
        require_choice("relative_to", relative_to, ("omega", "variation"))
        key = positive_number(error, "error"), order, relative_to
        if key not in self._radii:
            self._radii[key] = self._cell.validity.radius(
                lambda q: self._dispersion(q, order), error, relative_to == "variation"
            )
        return self._radii[key]

    def derivative(self, parameter: str) -> Array:
        """∂H/∂p at k for a parameter of the case, (Q, Q), in the ρ-orthonormal basis. Collective.

        For one band it is ∂λ/∂p. k stays fixed in the reciprocal basis.
        """
        if parameter not in self._derivatives:
            rate = self._cell.derivatives([parameter])[0]
            self._derivatives[parameter] = rate.real if self.at_apex or len(rate) == 1 else rate
        return self._derivatives[parameter]

    def solve_directly(self, k: Any, omega: float | str | None = None) -> DirectSolution:
        """What `dispersion` and `response` approximate, by a full solve at one k. Collective."""
        omega = None if omega is None else self._forcing_frequency(omega)
        space = self._cell.space
        values, forced = solve_at_offset(space, vector(k, len(self.k), "k") - self.k, omega)
        shape = () if self.kind == "isolated" else (len(self.bands),)
        response = (
            None
            if forced is None
            else space.mean(forced).reshape(shape + self._cell.operator.value_shape)[()]
        )
        return DirectSolution(values.reshape(shape)[()], response)

    @override
    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: band {','.join(map(str, self.bands))} at k = "
            f"{self.k.round(4).tolist()}, ω = "
            f"{', '.join(f'{w:.6g}' for w in self.eigenvalues**0.5)}, "
            f"{self.feature}, error {self.error_estimate:.0e}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_fields": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name in ("base_point", "shift"):  # Their names in release 70782b0.
            if name in state:
                state[f"_{name}"] = state.pop(name)
        vars(self).update(state)

    @property
    def _cell(self) -> CellFields:
        if self._fields is None:
            raise InputError(
                "this needs the model's fields, which were not stored: call homogenize again"
            )
        return self._fields.value if isinstance(self._fields, Kept) else self._fields

    def _forcing_frequency(self, omega: float | str) -> float:
        if self._base_point.has_fluid:
            raise InputError(
                "the models of a cell with a fluid are of free waves, and have no source terms. "
                "For a response, use transmit or effective"
            )
        return positive_frequency(omega, "omega")

    def _offset(self, k: Any, order: int) -> Array:
        if order not in (0, 2):
            raise InputError(f"order must be 0 (leading) or 2 (second), got {order!r}")
        return vectors(k, len(self.k), "k") - self.k

    def _nearest_offset(self, k: Any, order: int) -> Array:
        """The offset from the nearest periodic image of the base point."""
        q = self._offset(k, order)
        lattice = self._base_point.lattice
        return q if lattice is None else lattice.fold(q)

    def _taylor(self, direction: Array) -> Array:
        """The series of each branch along a unit vector, (Q, order + 1)."""
        degrees = np.arange(self._shift.order + 1)
        terms = np.array(
            [np.diag(self.eigenvalues), *(self._shift.degrees(n)(direction) for n in degrees[1:])]
        )
        sizes = np.abs(terms).max(axis=(1, 2))
        # Symmetry may leave a term all noise. Its neighbours then give its natural size.
        sizes[1:] = np.maximum(
            sizes[1:],
            np.append(
                self._base_point.slope_scale, sizes[1:-1] / (10 * self._base_point.zone_radius)
            ),
        )
        series = branch_series(
            terms, self._noise * self._telling_sizes(direction, sizes) * (degrees > 0)
        )
        if len(series) > 1:
            series[np.abs(series[:, 1]) <= self._noise * sizes[1], 1] = 0
        return series + 0.0

    def _telling_sizes(self, direction: Array, sizes: Array) -> Array:
        """For each degree, the size beside which two branches' coefficients are told apart."""
        return sizes

    @property
    def _noise(self) -> float:
        """The relative size of a coefficient that cannot be told from zero."""
        return min(3 * self.coefficient_error + 10 * self.error_estimate + 1e-9, 1e-2)


# What the rest of the package needs of a model. These are functions, and no members, so that they
# do not become part of the public API.


def base_point_of(model: EffectiveModel) -> BasePoint:
    """The lattice and the scales of a model."""
    return model._base_point


def is_long_wave(model: EffectiveModel) -> bool:
    """Whether a model is that of the branches that start at ω = 0, and so has speeds."""
    return model.feature in ("acoustic branch", "acoustic branches")


def series_of(model: EffectiveModel) -> Series:
    """The series of a model's Q × Q matrix H − Λ, in a ρ-orthonormal basis."""
    return model._shift


def equation_of(model: EffectiveModel) -> EffectiveEquation:
    """A second-order model as a differential equation."""
    return model._equation()


def cell_fields_of(model: EffectiveModel) -> CellFields:
    """The part of a model that lives on the mesh. Collective."""
    return model._cell


def known_derivatives(model: EffectiveModel) -> dict[str, Array]:
    """The derivatives that were asked of a model so far, which are saved with it."""
    return dict(model._derivatives)


def true_omega_nearby(model: EffectiveModel, k: Array) -> Array | None:
    """The true ω (points, Q) of a model's bands near its k, if the cell is at hand. Collective."""
    if model._fields is None:
        return None
    return model._cell.validity.true_omega(k - model.k)


def with_kept_fields[M: EffectiveModel](
    model: M, cell: Medium, again: Callable[[], CellFields]
) -> M:
    """The model, knowing its medium, and how to get its fields again. Collective."""
    fields = keep_fields(cell, replace(model._cell, cell=cell), again)
    return with_notation(replace(model, _fields=fields), cell.notation)
