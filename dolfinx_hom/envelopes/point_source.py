"""A point source: its load on the envelope, and the field that it sets up.

With the Bloch waves Y₀ + Y₁·iq of the model, the field is Y₀U + Y₁·∇U. A unit force at x₀ does work
on that, so it loads U with a monopole conj(Y₀) and a dipole conj(Y₁) there.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, vector
from ..errors import InputError, show_point
from ..homogenization.model import cell_fields_of
from ..parallel import joined
from .band_edge import edge_side
from .equation import EnvelopeEquation

# In cells. In 2D and 3D the field is singular at the source, and the envelope holds beyond this.
_NEAR = 0.8
# On a line it holds up to the source, unless the element there is longer than this.
_SHORT_ELEMENT = 0.05


@dataclass(frozen=True, eq=False)
class PointSource:
    """A unit source. All methods are collective.

    Attributes:
        equation: The equation that it drives.
        place: Where it is.
        order: 2, or 0 for the monopole and φU alone.
    """

    equation: EnvelopeEquation
    place: Array
    order: int

    @classmethod
    def checked(cls, equation: EnvelopeEquation, place: object, order: int) -> "PointSource":
        """The source that a user asks for."""
        model = equation.model
        if equation.fields.dimension < len(model.k):
            raise InputError("a point source needs a box with all of the lattice's axes")
        if not edge_side(model, len(model.k)):
            raise InputError(
                "a point source sets off all wavenumbers, so it needs a band edge. Far from its "
                f"base point, the model of this {model.feature} has false waves. Use green, or a "
                "smooth source"
            )
        return cls(equation, vector(place, equation.cell.dimension, "the point"), order)

    def loads(self) -> list[Array]:
        """The nodal load of a unit force in each direction."""
        equation = self.equation
        shown = show_point(self.place)
        values, slopes = equation.fields.point_loads(self.place)
        is_outside = equation.absorber and equation.absorber.covers(self.place[None])[0]
        if values is None or is_outside:
            raise InputError(f"the source at {shown} lies outside the box")
        monopole, dipole = (part[0].conj() for part in self._waves(self.place[None]))
        if np.isnan(monopole).any():
            raise InputError(f"the source at {shown} lies in a void")
        # A wall's boundary layer is left out here, which is why the source should keep clear of it.
        pairs = zip(monopole, dipole, strict=True)
        return [np.outer(values, first) + slopes @ second.T for first, second in pairs]

    def field(self, envelope: Array, x: Array) -> Array:
        """The field (points, components) of one envelope."""
        values, slopes = self.equation.fields.sample_with_slopes(envelope, self._beside(x))
        phi, chi = self._waves(x)
        return np.asarray(
            np.einsum("xcq,xq->xc", phi, values) + np.einsum("xcqj,xqj->xc", chi, slopes)
        )

    def is_near(self, x: Array) -> Array:
        """Whether each of some points is too near the source for the envelope to hold there."""
        model = self.equation.model
        count = len(model.k)
        distances = np.linalg.norm(x[:, :count] - self.place[:count], axis=1)
        is_line = self.equation.cell.dimension == 1
        return np.asarray(distances < (_SHORT_ELEMENT if is_line else _NEAR) * model.lattice.length)

    def _waves(self, x: Array) -> tuple[Array, Array]:
        """Y₀ (points, components, Q), and Y₁ with a last index for the gradient."""
        fields = cell_fields_of(self.equation.model)
        shapes = fields.unit_correctors().map(lambda block: block * np.sqrt(fields.space.rho))
        block = np.concatenate([shapes.tensor(0)[..., None], shapes.tensor(1)], axis=2)
        values = fields.sample(block, x).reshape(len(x), -1, *block.shape[1:])
        return values[..., 0], values[..., 1:] * bool(self.order)

    def _beside(self, x: Array) -> Array:
        """The points, with those in the source's own element moved out of it, if that is short.

        The dipole makes U jump, and the elements spread that jump over the one that holds it.
        """
        fields = self.equation.fields
        if fields.dimension > 1:
            return x
        nearest = np.sort(np.abs(fields.points[:, 0] - self.place[0]))[: 2 * fields.degree + 2]
        reach = np.sort(joined(fields.comm, nearest))[: 2 * fields.degree + 2][-1]
        if reach > _SHORT_ELEMENT * self.equation.model.lattice.length:
            return x
        moved = x.copy()
        offsets = x[:, 0] - self.place[0]
        moved[:, 0] = self.place[0] + np.copysign(
            np.maximum(np.abs(offsets), 1.01 * reach), offsets
        )
        return moved
