"""What isolated and cluster models have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Array, positive_number, vector, vectors
from ..errors import InputError, require_choice
from ..geometry.lattices.lattice import Lattice
from .direct_solve import solve_at_offset
from .eigenspace import Eigenspace
from .neighbours import Neighbours


@dataclass(frozen=True, eq=False, kw_only=True)
class Direction:
    """A model along a line: branch b is λ_b + slopes[b] t + curvatures[b] t² at k + t·direction.

    Attributes:
        direction: The unit vector.
        rank: The rank of A_pq.
        slopes: Ascending within each distinct eigenvalue.
        curvatures: Ascending among equal slopes.
        regime: Which of the paper's leading-order models holds along this line.
        taylor: For an isolated band, the coefficients of t⁰, t¹, ... of λ.
    """

    direction: Array
    rank: int
    slopes: Array
    curvatures: Array
    regime: str
    taylor: Array | None = None


@dataclass(frozen=True, eq=False)
class DirectSolution:
    """A direct solve for a model's bands: their λ, and ⟨ũ⟩ if a frequency was given."""

    eigenvalues: Array
    response: Any


@dataclass(frozen=True, eq=False, kw_only=True)
class EffectiveModel(ABC):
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
    _space: Eigenspace = field(repr=False)
    _fields: dict[str, Array] = field(repr=False)
    _neighbours: Neighbours = field(repr=False)

    @property
    @abstractmethod
    def kind(self) -> str:
        """One of "isolated", "repeated" and "nearby"."""

    @property
    @abstractmethod
    def feature(self) -> str:
        """What the bands look like here: "band edge", "saddle", "Dirac cone", and so on."""

    @abstractmethod
    def along(self, direction: Any) -> Direction:
        """The slopes and curvatures of the branches in a direction."""

    @abstractmethod
    def _dispersion(self, q: Array, order: int) -> Array:
        """λ at offsets (..., d)."""

    @abstractmethod
    def _response(self, q: Array, omega: float, order: int) -> Array:
        """⟨ũ⟩ at offsets (..., d)."""

    @abstractmethod
    def _cell_field(self, q: Array, omega: float | None, order: int) -> Array:
        """The block of ũ at one offset: forced at ω, or the free waves if it is None."""

    @abstractmethod
    def _invariants(self) -> list[tuple[Array, float]]:
        """Coefficients that do not depend on a basis, each with a size that is negligible."""

    @property
    def lattice(self) -> Lattice:
        """The cell's lattice."""
        return self._space.expansion.operator.lattice

    @property
    def at_apex(self) -> bool:
        """Whether k is equivalent to −k: the origin of the zone, or one of its apexes."""
        return self._space.at_apex

    @property
    def phi(self) -> Any:
        """The eigenfunction φ, or for a cluster their list. See `function`."""
        return self.function("phi")

    @property
    def field_names(self) -> list[str]:
        """The names that `function` and `sample` take: "phi", "chi1", and so on."""
        return list(self._fields)

    def dispersion(self, k: Any, order: int = 2) -> Array:
        """The model's λ = ω² at wavevectors (..., d). A cluster adds an axis of ascending bands."""
        return self._dispersion(self.lattice.fold(self._offset(k, order)), order)

    def omega(self, k: Any, order: int = 2) -> Array:
        """The square root of `dispersion`, or NaN where that is negative."""
        values = self.dispersion(k, order)
        return np.sqrt(np.where(values >= 0, values, np.nan))

    def response(self, k: Any, omega: float, order: int = 2) -> Array:
        """The mean field ⟨ũ⟩ under the source exp(ik·x). A cluster has one per eigenfunction."""
        q, omega = self._offset(k, order), positive_number(omega, "omega")
        if (np.abs(self._dispersion(q, order) - omega**2) <= 1e-15 * omega**2).any():
            raise InputError(f"ω = {omega} is a resonance at this k, so the response is unbounded")
        return self._response(q, omega, order)

    def wave(self, x: Any, k: Any, omega: float | None = None, order: int = 2) -> Array:
        """The reconstructed field u at points (..., d) anywhere in the crystal. Collective.

        With `omega` it is the response to the source exp(ik·x). Without, it is the free wave with
        ⟨ũ⟩ = 1, and a cluster adds an axis of bands.
        """
        q = self._offset(vector(k, len(self.k), "k"), order)
        x = vectors(x, len(self.k), "x")
        values = self._sample(self._cell_field(q, omega, order), x)
        return np.asarray(
            values * np.exp(1j * x @ q).reshape(x.shape[:-1] + (1,) * (values.ndim - x.ndim + 1))
        )

    def sample(self, name: str, x: Any) -> Array:
        """A field at points (..., d) anywhere in the crystal, its indices last. Collective.

        It carries the Bloch phase of the base point, and is NaN in voids.
        """
        require_choice("field", name, self._fields)
        return self._sample(self._fields[name], vectors(x, len(self.k), "x"))

    def function(self, name: str) -> Any:
        """A field as a dolfinx Function, in nested lists by its indices. Collective.

        For a chain, each Function is an array with one value per mass instead.
        """
        require_choice("field", name, self._fields)
        expansion = self._space.expansion

        def build(values: Array, label: str) -> Any:
            if values.ndim == 1:
                return expansion.operator.field(expansion.nodal(values[:, None])[:, 0], label)
            return [build(values[:, i], f"{label}_{i + 1}") for i in range(values.shape[1])]

        return build(self._fields[name], name)

    def validity_radius(self, error: float = 0.01, order: int = 2) -> float:
        """How far from k the model's ω stays within this relative error. Collective.

        It is at most the distance from Γ to the nearest face of the zone.
        """
        self._offset(self.k, order)
        return self._neighbours.radius_within(
            lambda q: self._dispersion(q, order), positive_number(error, "error")
        )

    def solve_directly(self, k: Any, omega: float | None = None) -> DirectSolution:
        """What `dispersion` and `response` approximate, by a full solve at one k. Collective."""
        omega = None if omega is None else positive_number(omega, "omega")
        values, forced = solve_at_offset(self._space, vector(k, len(self.k), "k") - self.k, omega)
        shape = self._fields["phi"].shape[1:]
        response = None if forced is None else self._space.mean(forced).reshape(shape)[()]
        return DirectSolution(values.reshape(shape)[()], response)

    def _offset(self, k: Any, order: int) -> Array:
        if order not in (0, 2):
            raise InputError(f"order must be 0 (leading) or 2 (second), got {order!r}")
        return vectors(k, len(self.k), "k") - self.k

    def _sample(self, values: Array, x: Array) -> Array:
        block = values.reshape(len(values), int(np.prod(values.shape[1:])))
        sampled = self._space.expansion.sample(block, x.reshape(-1, len(self.k)))
        return sampled.reshape(x.shape[:-1] + values.shape[1:])

    @property
    def _slope_scale(self) -> float:
        """The slope of an ordinary band at this height."""
        operator = self._space.expansion.operator
        return float(max(self.eigenvalues.max(), operator.scale) / self.lattice.zone_radius)

    @property
    def _noise(self) -> float:
        """The relative size of a coefficient that cannot be told from zero."""
        return min(3 * self.coefficient_error + 10 * self.error_estimate + 1e-9, 1e-2)
