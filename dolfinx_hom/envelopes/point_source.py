"""A point source: its load on the envelope, and the field that it sets up.

With the model's Bloch waves Y₀ + Y₁·iq + Y₂ : iq iq, the field is Y₀U + Y₁·∇U + Y₂ : ∇∇U. A unit
force does work on that, so it loads U with a monopole, a dipole and a quadrupole: the conjugates of
Y₀, Y₁ and Y₂ at its place. A band has only the wavenumbers of one zone. So the Dirac delta is
smoothed by a kernel that keeps the long waves to the fourth order, and cuts off the short ones.
What that leaves out is the source's near field, which is added to the field.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, vector
from ..errors import InputError, show_point
from ..homogenization.model import EffectiveModel, base_point_of, cell_fields_of
from ..parallel import joined
from .band_edge import edge_side
from .equation import EnvelopeEquation
from .near_field import SourceArray

# The kernel's width, times the zone's radius. On a line the field is not singular, and is best
# without smoothing.
_WIDTH = 1.5
_WIDTH_ON_LINE = 0.015
# It has died out at this many widths. Near a wall it shrinks to fit, down to this share.
_REACH = 5
_WALL_REACH = 3.5
_NARROWEST = 0.3
# In cells. Nearer than this, the cell's mesh does not resolve the singular field.
_SINGULAR = 0.25
# A near field that still has this share of the field two cells away is no near field.
_FOREIGN = 0.35
# The nodes around the source may be this many widths apart.
_NODE_SPACING = 1.1
# Plane waves are summed in batches of about this many terms.
_BATCH = 4_000_000


def kernel_width(model: EffectiveModel, clearance: float = np.inf) -> float:
    """The width over which a point source is smoothed, at some distance from the nearest wall."""
    is_line = cell_fields_of(model).operator.dimension == 1
    width = (_WIDTH_ON_LINE if is_line else _WIDTH) / base_point_of(model).zone_radius
    return float(np.clip(clearance / _WALL_REACH, _NARROWEST * width, width))


@dataclass(frozen=True, eq=False)
class PointSource:
    """A unit source. All methods are collective.

    Attributes:
        equation: The equation that it drives.
        place: Where it is.
        width: That of its kernel.
        degree: The highest Y that is used.
    """

    equation: EnvelopeEquation
    place: Array
    width: float
    degree: int

    @classmethod
    def checked(cls, equation: EnvelopeEquation, point: object, order: int) -> "PointSource":
        """The source that a user asks for. On a mesh that is too coarse for it, it is wider."""
        model = equation.model
        fields = equation.fields
        count = len(model.k)
        if fields.dimension < count:
            raise InputError("a point source needs a box with all of the lattice's axes")
        if not edge_side(model, count):
            raise InputError(
                "a point source sets off all wavenumbers, so it needs a band edge. Far from its "
                f"base point, the model of this {model.feature} has false waves. Use green, or a "
                "smooth source"
            )
        place = vector(point, equation.cell.dimension, "the point")
        is_outside = np.isnan(fields.sample(fields.points[:, :1] + 0j, place[None])).any()
        if is_outside or (equation.absorber and equation.absorber.covers(place[None])[0]):
            raise InputError(f"the source at {show_point(place)} lies outside the box")

        clearances = [float(wall.distances(place)) for wall in equation.walls]
        width = kernel_width(model, min(clearances, default=np.inf))
        # So many nodes fill a ball whose radius is about twice their spacing.
        neighbours = 4**count
        distances = np.sort(np.linalg.norm(fields.points - place[:count], axis=1))[:neighbours]
        spacing = np.sort(joined(fields.comm, distances))[:neighbours][-1] / (1.7 + 0.3 * count)
        degree = min(order, 1) if len(place) == 1 else order
        return cls(equation, place, max(width, spacing / _NODE_SPACING), degree)

    @property
    def doubts(self) -> list[str]:
        """Sentences for warnings."""
        equation = self.equation
        cell = equation.model.lattice.length
        found = []
        if self.width > max(1.5 * kernel_width(equation.model), cell / 10):
            found.append(
                "the mesh is too coarse at the source, so the field holds only from a distance of "
                f"{_WALL_REACH * self.width:.2g} on"
            )
        near = _WALL_REACH * self.width if len(self.place) == 1 else cell
        if any(wall.distances(self.place) < near for wall in equation.walls):
            found.append("the source is so near a wall that it drives the boundary layer too")
        if self.degree == 2:
            ring = self._array.ring()
            missed, whole = map(np.linalg.norm, (self._near_field(ring), self._array.field(ring)))
            if equation.fields.comm.bcast(missed > _FOREIGN * whole):
                found.append(
                    "the source sets off much that this model lacks: other bands, or the same edge "
                    "at another wavevector. Check with bands --grid, or use green"
                )
        return found

    def loads(self) -> list[list[Array]]:
        """For each direction of the force, the nodal loads of its monopole, dipole and so on."""
        (strengths,) = self._waves(self.place[None]).conj()
        if np.isnan(strengths).any():
            raise InputError(f"the source at {show_point(self.place)} lies in a void")
        kernel = self._kernel()
        parts = self._parts()[: self.degree + 1]
        return [[kernel[:, part] @ each[:, part].T for part in parts] for each in strengths]

    def fields(self, envelopes: list[list[Array]], x: Array) -> Array:
        """The field (points, components, forces), from the envelopes of all loads."""
        block = np.hstack([envelope for parts in envelopes for envelope in parts])
        jets = self.equation.fields.jets(block, self._beside(x))
        u = self._from_jets(jets.reshape(*jets.shape[:2], len(envelopes), self.degree + 1, -1), x)
        if self.degree == 2:
            weights = self._array.weights(x)
            if len(near := np.flatnonzero(weights)):
                u[near] += weights[near, None, None] * self._near_field(x[near])
        return u

    def is_near(self, x: Array) -> Array:
        """Whether each of some points is so near the source that its field is not resolved."""
        reach = _SINGULAR * self.equation.model.lattice.length * (len(self.place) > 1)
        return np.asarray(np.linalg.norm(x - self.place, axis=1) < reach)

    def _from_jets(self, jets: Array, x: Array) -> Array:
        """The field of the envelopes' jets (points, jet, forces, loads, Q).

        Near the source each derivative makes a term larger. So no term of the third order is kept.
        """
        waves = self._waves(x)
        return np.asarray(
            sum(
                np.einsum("xcqj,xjflq->xcf", waves[..., part], jets[:, part, :, : 3 - degree])
                for degree, part in enumerate(self._parts()[: self.degree + 1])
            )
        )

    @cached_property
    def _array(self) -> SourceArray:
        model = self.equation.model
        side = edge_side(model, len(model.k))
        return SourceArray(model, side * (side * model.eigenvalues).min(), self.place)

    def _near_field(self, x: Array) -> Array:
        """What the envelopes miss of the true field in the small array, which has plane waves."""
        equation = self.equation
        coefficients = equation.coefficients
        array = self._array
        q = array.offsets(_REACH / self.width)
        z = 1j * q
        jets = np.hstack(
            [np.ones((len(q), 1)), z, (z[:, :, None] * z[:, None]).reshape(len(q), -1)]
        )
        half_square = ((self.width * q) ** 2).sum(axis=1, keepdims=True) / 2
        kernel = (1 + half_square) * np.exp(-half_square) / array.volume

        (strengths,) = self._waves(self.place[None])
        loads = [
            np.einsum("fqj,wj->wqf", strengths[..., n], jets[:, n]).conj() for n in self._parts()
        ]
        H = coefficients.operator.degrees(0, 1, 2)(q) - array.eigenvalue * np.diag(coefficients.rho)
        envelopes = np.linalg.solve(H, kernel[..., None] * np.array(loads))
        if equation.higher.terms:
            envelopes[2] -= np.linalg.solve(H, equation.higher(q) @ envelopes[0])
        amplitudes = np.einsum("wj,lwqf->wjflq", jets, envelopes)
        batches = np.array_split(x - self.place, len(x) * len(q) // _BATCH + 1)
        sums = [np.tensordot(np.exp(r[:, : q.shape[1]] @ z.T), amplitudes, 1) for r in batches]
        return np.asarray(array.field(x) - self._from_jets(np.concatenate(sums), x))

    def _parts(self) -> list[slice]:
        """Where a jet has its value, its gradient and its Hessian."""
        count = len(self.equation.model.k)
        return [slice(0, 1), slice(1, count + 1), slice(count + 1, None)]

    def _waves(self, x: Array) -> Array:
        """The factors of an envelope's jet in the field, (points, components, Q, jet)."""
        values = cell_fields_of(self.equation.model).sample(self._shapes, x)
        return values.reshape(len(x), -1, *self._shapes.shape[1:])

    @cached_property
    def _shapes(self) -> Array:
        """Those factors as fields on the cell, (unknowns, Q, jet)."""
        fields = cell_fields_of(self.equation.model)
        shapes = fields.unit_correctors().map(lambda block: block * np.sqrt(fields.space.rho))
        size = shapes.tensor(0).shape
        return np.concatenate([shapes.tensor(n).reshape(*size, -1) for n in range(3)], axis=2)

    def _kernel(self) -> Array:
        """At the nodes, the kernel, minus its gradient, and its Hessian: (nodes, jet)."""
        fields = self.equation.fields
        count = fields.dimension
        r = (fields.points - self.place[:count]) / self.width
        half_square = (r**2).sum(axis=1, keepdims=True) / 2
        gaussian = np.exp(-half_square) / (np.sqrt(2 * np.pi) * self.width) ** count
        # This factor takes the second moments out of the Gaussian.
        factor = 1 + count / 2 - half_square
        outer = (r[:, :, None] * r[:, None]).reshape(len(r), count**2)
        hessian = (factor + 2) * outer - (factor + 1) * np.eye(count).ravel()
        jet = np.hstack([factor, (factor + 1) * r / self.width, hessian / self.width**2])
        return np.asarray(gaussian * jet * np.exp(-1j * fields.points @ fields.offset)[:, None])

    def _beside(self, x: Array) -> Array:
        """On a line, the points with those inside the narrow kernel moved just clear of it."""
        if len(self.place) > 1:
            return x
        offsets = x[:, 0] - self.place[0]
        reach = _REACH * min(self.width, kernel_width(self.equation.model))
        moved = x.copy()
        moved[:, 0] = self.place[0] + np.copysign(np.maximum(np.abs(offsets), reach), offsets)
        return moved


@dataclass(frozen=True, eq=False)
class PointResponse:
    """A point source, and for each direction of its force the envelope of each of its loads."""

    source: PointSource
    envelopes: list[list[Array]]
