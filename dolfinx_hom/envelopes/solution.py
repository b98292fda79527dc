"""What solving the effective equation gives."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, vectors
from ..errors import InputError
from ..kept import Kept
from ..result import Result
from .equation import EnvelopeEquation
from .point_source import PointResponse


@dataclass(frozen=True, eq=False)
class EnvelopeFields:
    """The part of a solution that lives on the meshes. It is not saved or pickled.

    Attributes:
        equation: The equation.
        means: The mean fields U at the nodes.
        order: That of the reconstruction, 0 or 2.
        source: The source's envelope at the nodes, if there is one.
        point: For a point source, the parts of which the means are the sums.
        phase: A factor on the model's φ, and so on the true fields.
        time_error: For a packet, the relative error of following it in time.
    """

    equation: EnvelopeEquation
    means: list[Array]
    order: int = 2
    source: Array | None = None
    point: PointResponse | None = None
    phase: complex = 1
    time_error: float = 0.0

    def sample(self, x: Any, chosen: Any = None) -> Array:
        """The true fields at points, with their number last, or some of them. Collective."""
        numbers = range(len(self.means)) if chosen is None else chosen
        means = [self.means[n] for n in numbers]
        equation = self.equation
        if (point := self.point) is None:
            u = equation.true_field(means, x, self.order, self.source)
        else:
            x = vectors(x, equation.cell.dimension, "x")
            u = point.source.fields(point.envelopes, x.reshape(-1, x.shape[-1]))[..., list(numbers)]
            u = u.reshape(*x.shape[:-1], *equation.cell.physics.value_shape(x.shape[-1]), -1)
        return self.phase * equation.within_walls(u, means, x)

    def is_in_box(self, x: Array) -> Array:
        """Whether each of some points of the mesh is clear of an open boundary's layer."""
        absorber = self.equation.absorber
        return ~absorber.covers(x) if absorber else np.ones(len(x), dtype=bool)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class EnvelopeSolution(Result):
    """Modes, the response to a source, or the frames of a wave packet.

    Attributes:
        kind: "modes", "response" or "packet".
        k: The model's base point.
        bands: Its bands.
        eigenvalues: Their λ there.
        omega: The modes' frequencies, nearest the middle of the gap first, or with true walls
            nearest the edge. For a source its frequency, and for a packet that of the base point.
        order: 2, or 0 for the leading order.
        walls: "clamped", "free" or "open", or None if U = 0 on the boundary.
        wall_normals: The true walls' unit normals into the sample, (walls, axes).
        wall_lengths: Each one's ℓ: on the wall, U is ℓ times its slope into the sample.
        point: The place of a point source. In a solid, each direction of its force has an envelope.
        times: For a packet, the time of each frame.
        centres: The centre of each envelope's ρ|U|², (n, axes).
        widths: Its standard deviations about that.
        wavenumbers: The root mean square of each envelope's own wavenumbers.
        validity_radius: The distance from k at which the model is off by a tenth of the band's
            variation.
        model_error: For each envelope, a rough estimate of the model's own error of λ, as a share
            of the distance from `eigenvalues`. Refinement does not reduce it.
        points: The probes, if any were given.
        u: The reconstructed field at each, with the envelope's number last.
        dofs: The number of unknowns on the macroscopic mesh.
        error_estimate: The relative error from both meshes: of ω for modes, and otherwise of U.
            On a user's own mesh it is None.
    """

    kind: str
    k: Array
    bands: tuple[int, ...]
    eigenvalues: Array
    omega: Array
    order: int | None = None
    walls: str | None = None
    wall_normals: Array | None = None
    wall_lengths: Array | None = None
    point: Array | None = None
    times: Array | None = None
    centres: Array
    widths: Array
    wavenumbers: Array
    validity_radius: float
    model_error: Array
    points: Array | None = None
    u: Array | None = None
    dofs: int
    error_estimate: float | None = None
    _fields: EnvelopeFields | Kept[EnvelopeFields] | None = None

    @property
    def functions(self) -> list[Any]:
        """The envelopes U as dolfinx Functions, with a component per band. Collective."""
        fields = self._require_fields()
        return [fields.equation.fields.function(mean) for mean in fields.means]

    def sample(self, x: Any) -> Array:
        """The true field φU + χ·∇U + ... at points (..., d). Collective.

        The envelope's number is the last index.
        """
        return self._require_fields().sample(x)

    def __repr__(self) -> str:
        shown = ", ".join(f"{omega:.6g}" for omega in self.omega[:6])
        return f"<EnvelopeSolution ({self.kind}): {len(self.centres)} envelopes, ω = {shown}>"

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_fields": None}

    def _require_fields(self) -> EnvelopeFields:
        if (fields := envelope_fields(self)) is None:
            raise InputError("the envelopes' fields were not stored: solve for them again")
        return fields


def envelope_fields(solution: EnvelopeSolution) -> EnvelopeFields | None:
    """The part of a solution that lives on the meshes, if it is at hand. Collective."""
    fields = solution._fields
    return fields.value if isinstance(fields, Kept) else fields
