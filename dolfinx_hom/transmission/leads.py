"""A plain duct, strip or chain outside a slab, as an endless row of one short piece: a lead.

Its modes are that row's Bloch waves. They belong to the same elements as the slab's faces, so no
mode is left out, and a plain guide lets everything through.
"""

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..notation import spoken
from .ends import REFLECTED, Incidence, Outgoing
from .piece import Piece
from .row import HalfSpace, Row
from .trace import Trace

# A strip's two kinds of Lamb wave, by their number among the polarisations.
_STRETCHING = 0
_BENDING = 1


class ModeEnds:
    """The `Ends` of a guide. The incident wave's mean has the amplitude 1 on the first face.

    Args:
        lead: The piece of which the outside is a row.
        trace: The field on its section.
        incidence: The incident wave.
        admittance: That of all ports.
        cutoff: The share below which the row's channels are left out.
        margin: The length of the meshed pieces between the slab and these ends.

    Attributes:
        row: The lead's row.
    """

    def __init__(
        self,
        lead: Piece,
        trace: Trace,
        incidence: Incidence,
        admittance: float,
        cutoff: float,
        margin: float,
    ) -> None:
        self._lead = lead
        self._trace = trace
        self._margin = margin / lead.layer.spacing
        self.transverse = np.zeros(lead.operator.dimension)
        self.admittance = admittance
        # Its long waves, and bending above all, need every digit.
        self.row = Row(lead.scattering(incidence.omega, self.transverse, admittance, 0.0), cutoff)
        self._sides = self.row.mirrored().half_space, self.row.half_space
        self.reflections = self._sides[0].reflection, self._sides[1].reflection
        self._fields = [self._on_section(side) for side in self._sides]
        self._labels = [
            self._label_modes(*each) for each in zip(self._sides, self._fields, strict=True)
        ]

        wanted = [incidence.polarisation, 0, 0]
        found = [np.flatnonzero((labels == wanted).all(axis=1)) for labels in self._labels]
        if not all(map(len, found)):
            raise InputError(
                f"no such wave travels outside the slab at {spoken().equation(incidence.omega)}"
            )
        self._own = [int(each[0]) for each in found]
        # A stretching wave moves along the guide, and a bending one across it.
        self._means = [
            trace.weights @ fields[:, incidence.polarisation, own]
            for fields, own in zip(self._fields, self._own, strict=True)
        ]
        onward = self._sides[1]
        amplitude = np.exp(-1j * onward.phases[self._own[1]] * self._margin) / self._means[1]
        self.power = float(abs(amplitude) ** 2)
        self._returning = amplitude * onward.outward[:, self._own[1]]
        self.drive = (
            amplitude * onward.inward[:, self._own[1]] - self.reflections[0] @ self._returning
        )

    def outgoing(self, side: int, leaving: Array) -> Outgoing:
        """The modes that travel away on one side, from the waves that leave the ports there."""
        half_space = self._sides[side]
        scattered = leaving - self._returning if side == REFLECTED else leaving
        amplitudes = half_space.coefficients @ scattered
        own = self._own[side]
        back_to_face = np.exp(-1j * half_space.phases[own] * self._margin)
        return Outgoing(
            labels=self._labels[side],
            powers=np.abs(amplitudes) ** 2 / self.power,
            amplitude=complex(amplitudes[own] * self._means[side] * back_to_face),
        )

    def _on_section(self, half_space: HalfSpace) -> Array:
        """The modes' fields at the trace's points, (points, components, modes)."""
        values = (half_space.inward + half_space.outward) / (-2j * self.admittance)
        fields = self._trace.at_points(self.transverse) @ values.reshape(self._trace.size, -1)
        return np.asarray(fields.reshape(len(fields), self._lead.operator.components, -1))

    def _label_modes(self, half_space: HalfSpace, fields: Array) -> Array:
        """Each mode's polarisation, and its number among those of that one, by falling |k|."""
        order = np.argsort(-np.abs(half_space.phases), kind="stable")
        kinds = np.zeros(len(order), dtype=int)
        if self._lead.operator.physics.has_polarisation:
            kinds = self._lamb_kinds(fields)
            # Without a mirror, the slowest wave still bends, and the next one stretches.
            if len(order) > 1 and kinds[order[0]] == kinds[order[1]]:
                kinds[order[:2]] = _BENDING, _STRETCHING
        labels = np.zeros((len(order), 3), dtype=int)
        labels[:, 0] = kinds
        for kind in (_STRETCHING, _BENDING):
            members = order[kinds[order] == kind]
            labels[members, 1] = np.arange(len(members))
        return labels

    def _lamb_kinds(self, fields: Array) -> Array:
        """Whether each mode of a strip is more even than odd about the middle, or the reverse."""
        heights = self._trace.points[:, 1]
        order = np.argsort(heights)
        opposite = 2 * self._trace.weights @ heights - heights
        images = order[np.searchsorted(heights[order], opposite).clip(max=len(order) - 1)]
        products = fields.conj() * fields[images] * np.array([1, -1])[:, None]
        return np.where(self._trace.weights @ products.sum(axis=1).real > 0, _STRETCHING, _BENDING)
