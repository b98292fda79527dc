"""Many copies of one layer in a row: any number of them, or a half-space.

Most of the waves on a face die out within the layer. So the layer is split in its middle, where a
few *channels* carry all that passes. From one middle to the next, the matrices are then small.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import eig, eigvals

from ..arrays import Array, adjoint
from ..scattering.scattering_matrix import ScatteringMatrix, with_echoes

# Bloch waves whose multipliers agree this well are taken as equal. Those that differ by more mix by
# less than this, through rounding.
_EQUAL = 2e-8
# At a band's edge, two equal waves are also one and the same field.
_INDEPENDENT = 1e-3
# Only waves that lose fewer nepers than this in a layer are asked for the power that they carry.
_SLOW_DECAY = 1.0


@dataclass(frozen=True, eq=False)
class HalfSpace:
    """An endless row to the right, and those of its forward Bloch waves that travel.

    Attributes:
        reflection: What it sends back, for the waves that come in by its ports.
        phases: ka of each Bloch wave.
        coefficients: The matrix that gives their amplitudes, for the waves that come in.
        inward: Each one's waves that go in by the ports, as columns.
        outward: Those that come out. Their squares sum to 1 less than those of `inward`.
        is_at_crossing: Whether a forward and a backward wave have one k, where a gap has closed.
            Any mixture of them is then a Bloch wave, and only a nearby frequency parts them.
    """

    reflection: Array
    phases: Array
    coefficients: Array
    inward: Array
    outward: Array
    is_at_crossing: bool = False


class Row:
    """Copies of one layer.

    Args:
        layer: Its scattering matrix.
        cutoff: Channels that pass less than this share of what the best one does are left out.
    """

    def __init__(self, layer: ScatteringMatrix, cutoff: float) -> None:
        self.layer = layer
        self._cutoff = cutoff

    def stack(self, count: float) -> ScatteringMatrix:
        """The scattering matrix of one or more copies. Infinity gives a half-space."""
        if count == 1:
            return self.layer
        if np.isinf(count):
            return ScatteringMatrix.reflecting(self.half_space.reflection)
        first_half, second_half = self._halves
        return first_half.followed_by(self._joint.repeated(int(count) - 1)).followed_by(second_half)

    def mirrored(self) -> "Row":
        """The same row, seen from its other end."""
        return Row(self.layer.mirrored(), self._cutoff)

    def bloch_phases(self) -> Array:
        """ka of the Bloch waves in both directions, without those that the channels leave out."""
        if not len(self._joint.rightward):
            return np.zeros(0, dtype=complex)
        return _phases(*eigvals(*self._pencil, homogeneous_eigvals=True, check_finite=False))

    @cached_property
    def half_space(self) -> HalfSpace:
        """The endless row, in which waves only go forward."""
        first_half, _ = self._halves
        size = len(first_half.rightward)
        if not size:
            none = first_half.leftward
            return HalfSpace(self.layer.from_left, np.zeros(0, dtype=complex), none.T, none, none)
        multipliers, states = eig(*self._pencil, homogeneous_eigvals=True, check_finite=False)
        ka = _phases(*multipliers)
        slow = np.flatnonzero(np.abs(ka.imag) < _SLOW_DECAY)
        states[:, slow] = self._parted_by_flux(ka[slow], states[:, slow])
        inward, outward = self._on_first_face(ka[slow], states[:, slow])
        sizes = (np.abs(inward) ** 2).sum(axis=0), (np.abs(outward) ** 2).sum(axis=0)
        flux = np.zeros(len(ka))
        flux[slow] = (sizes[0] - sizes[1]) / (sizes[0] + sizes[1])

        # A forward wave decays, or carries power forward, or with loss does both.
        forward = np.argsort(-(ka.imag + flux), kind="stable")[:size]
        rightgoing, leftgoing = np.vsplit(states[:, forward], 2)
        coefficients = np.linalg.solve(rightgoing, first_half.rightward)
        reflection = first_half.from_left + first_half.leftward @ leftgoing @ coefficients

        travels = flux[forward] > np.abs(ka[forward].imag) / _EQUAL**0.5 + _EQUAL
        columns = np.searchsorted(slow, forward[travels])
        scales = np.sqrt((sizes[0] - sizes[1])[columns])
        return HalfSpace(
            reflection=reflection,
            phases=ka[forward[travels]].real,
            coefficients=scales[:, None] * coefficients[travels],
            inward=inward[:, columns] / scales,
            outward=outward[:, columns] / scales,
            is_at_crossing=bool(
                _are_equal(ka[flux > _INDEPENDENT], ka[flux < -_INDEPENDENT]).any()
            ),
        )

    @cached_property
    def _halves(self) -> tuple[ScatteringMatrix, ScatteringMatrix]:
        """The layer from its first face to the channels, and from there to its last face."""
        layer = self.layer
        outs, sizes, ins = np.linalg.svd(np.array([layer.rightward, layer.leftward]))
        count = int((sizes > self._cutoff * sizes[:, :1]).sum(axis=1).max())
        roots = np.sqrt(sizes[:, :count])
        out_right, out_left = outs[:, :, :count] * roots[:, None]
        in_left, in_right = roots[:, :, None] * ins[:, :count]
        none = np.zeros((count, count))
        return (
            ScatteringMatrix(layer.from_left, in_left, none, out_left),
            ScatteringMatrix(none, out_right, layer.from_right, in_right),
        )

    @cached_property
    def _joint(self) -> ScatteringMatrix:
        """From the channels of one layer to those of the next."""
        first_half, second_half = self._halves
        return second_half.followed_by(first_half)

    @property
    def _pencil(self) -> tuple[Array, Array]:
        """A and B with Ax = exp(ika) Bx, where x has the rightgoing and the leftgoing channels."""
        joint = self._joint
        one = np.eye(len(joint.rightward))
        return (
            np.block([[joint.rightward, 0 * one], [-joint.from_left, one]]),
            np.block([[one, -joint.from_right], [0 * one, joint.leftward]]),
        )

    def _on_first_face(self, ka: Array, states: Array) -> tuple[Array, Array]:
        """What Bloch waves send into a layer by its first face, and what comes out there."""
        first_half, second_half = self._halves
        rightgoing, leftgoing = np.vsplit(states, 2)
        from_before = second_half.rightward @ rightgoing * np.exp(-1j * ka)
        from_within = first_half.leftward @ leftgoing
        round_trip = second_half.from_right @ first_half.from_left
        inward = with_echoes(round_trip, from_before + second_half.from_right @ from_within)
        return inward, from_within + first_half.from_left @ inward

    def _parted_by_flux(self, ka: Array, states: Array) -> Array:
        """The waves, with those of equal k mixed so that each carries its power alone."""
        groups = _are_equal(ka, ka).argmax(axis=1) if len(ka) else ka
        for group in np.unique(groups):
            members = np.flatnonzero(groups == group)
            if len(members) > 1 and np.linalg.svd(states[:, members])[1][-1] > _INDEPENDENT:
                inward, outward = self._on_first_face(ka[members], states[:, members])
                flux = adjoint(inward) @ inward - adjoint(outward) @ outward
                states[:, members] = states[:, members] @ np.linalg.eigh(flux)[1]
        return states


def _are_equal(ka: Array, others: Array) -> Array:
    """For each pair of Bloch waves, whether they have the same multiplier."""
    return np.asarray(np.abs(np.exp(1j * ka)[:, None] - np.exp(1j * others)) < _EQUAL)


def _phases(numerators: Array, denominators: Array) -> Array:
    """ka, from multipliers as fractions. Those that vanish or are infinite get a large decay."""
    tiny = np.finfo(float).tiny
    decay = np.log(np.abs(denominators) + tiny) - np.log(np.abs(numerators) + tiny)
    return np.asarray(np.angle(numerators * denominators.conj()) + 1j * decay)
