"""A periodic cell whose host is pushed, in a few fields.

The first fields W give the host a unit mean displacement, each in one direction. The others, Z,
leave that mean at zero. With D = K − ω²M in these fields, eliminating Z leaves the force per
displacement, which is −ω² times the effective density.

A fluid host has no displacement among its unknowns. Its fields W are uniform gradients of the
pressure, which have no mass, and eliminating Z leaves the inverse of the effective density.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import eigh, eigvals

from ..arrays import Array, adjoint, hermitian

# The step of the difference that gives the density's slope, relative to ω.
_STEP = 1e-9
# Frequencies are solved for in batches of about this many matrix entries.
_BATCH = 2_000_000


@dataclass(frozen=True, eq=False)
class PushedCell:
    """Small matrices, the same on every rank.

    Attributes:
        K: The stiffness, with the fields W first.
        M: The mass.
        components: The number of fields W.
        H: In a cell with fluids, the coupling, which adds ωH to D.
        in_fluid: Whether each field is then a fluid's.
    """

    K: Array
    M: Array
    components: int
    H: Array | None = None
    in_fluid: Array | None = None

    @cached_property
    def is_lossless(self) -> bool:
        """Whether both matrices are Hermitian."""
        return all(
            np.abs(A - adjoint(A)).max() <= 1e-10 * np.abs(A).max() for A in (self.K, self.M)
        )

    @property
    def mean_density(self) -> float:
        """The size of the density where nothing resonates."""
        return float(np.abs(1 / self.K[0, 0] if self._host_is_fluid else self.M[0, 0]))

    def density(self, omegas: Array) -> Array:
        """The effective density (frequencies, components, components)."""
        batches = np.array_split(omegas, len(omegas) * self.K.size // _BATCH + 1)
        return np.concatenate([self._density(batch) for batch in batches])

    def sensitivity(self, omegas: Array) -> Array:
        """The size beside which an error of the density is small or large, at each frequency.

        Near a pole, a tiny shift of the pole changes the density much. So the size is that of the
        density, plus its change per relative change of the frequency.
        """
        density = self.density(omegas)
        slopes = (self.density(omegas * (1 + _STEP)) - density) / _STEP
        sizes = np.maximum(np.abs(density).max(axis=(1, 2)), self.mean_density)
        return np.asarray(sizes + np.abs(slopes).max(axis=(1, 2)))

    @cached_property
    def poles(self) -> Array:
        """The frequencies of the modes of the cell whose host is held still on average."""
        count = self.components
        K = self.K
        if self._host_is_fluid:
            K = K - K[:, :count] @ np.linalg.solve(K[:count, :count], K[:count])
        return self._frequencies(K, count)

    @cached_property
    def zeros(self) -> Array:
        """The frequencies of the modes of the free cell."""
        return self._frequencies(self.K, self.components if self._host_is_fluid else 0)

    @property
    def _host_is_fluid(self) -> bool:
        return self.in_fluid is not None and bool(self.in_fluid[0])

    def _density(self, omegas: Array) -> Array:
        count = self.components
        D = self.M - self.K / omegas[:, None, None] ** 2
        if self.H is not None:
            D = D - self.H / omegas[:, None, None]
        following = np.linalg.solve(D[:, count:, count:], D[:, count:, :count])
        left = D[:, :count, :count] - D[:, :count, count:] @ following
        if self._host_is_fluid:
            return np.linalg.inv(-(omegas[:, None, None] ** 2) * left)
        return np.asarray(left)

    def _frequencies(self, K: Array, first: int) -> Array:
        """Those of the fields from the `first` on. With loss they are complex, ω − iγ."""
        K = K[first:, first:]
        M = self.M[first:, first:]
        if not len(K):
            return np.zeros(0, dtype=complex)
        if self.H is not None and self.in_fluid is not None:
            # The pencil that is linear in ω², with the pressure of a typical ω.
            typical = np.sqrt(np.abs(np.trace(K) / np.trace(M))) or 1.0
            to_fluid = self.in_fluid[first:, None] * self.H[first:, first:]
            to_solid = self.H[first:, first:] - to_fluid
            values = eigvals(K + typical * to_solid, M - to_fluid / typical)
            values = values.real if self.is_lossless else values
        elif self.is_lossless and np.linalg.eigvalsh(hermitian(M))[0] > 0:
            values = eigh(hermitian(K), hermitian(M), eigvals_only=True)
        else:
            values = eigvals(K, M)
        return np.sort(np.sqrt(values[np.isfinite(values)] + 0j))
