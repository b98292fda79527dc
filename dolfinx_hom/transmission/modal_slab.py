"""A condensed slab as dense matrices, whose scattering matrix costs one small solve."""

import numpy as np
from scipy.linalg import eigh

from ..arrays import Array, adjoint, hermitian
from ..scattering.slab import Slab
from ..solvers.blocks import apply

# A clamped mode whose λ is within this share of ω² stays an unknown, so that no pole is met.
_NEAR = 1e-2


class ModalSlab:
    """A small slab in its faces' unknowns and its clamped modes. One rank holds it whole."""

    def __init__(self, slab: Slab) -> None:
        faces = slab.faces
        ports = np.append(faces.left, faces.right)
        order = np.append(ports, np.setdiff1d(np.arange(faces.size), ports))
        fields = np.eye(faces.size, dtype=complex)[:, order]
        K = slab.accurate_forces(0, fields)[order]
        M = apply(slab.matrices.M, fields)[order]
        self._ports = len(ports)
        # The inner unknowns that can be eliminated one by one, with their λ.
        self._values = np.zeros(0)
        self._H: Array | float = 0.0
        if slab.matrices.H is not None:  # It would join the clamped modes to each other.
            self._H = apply(slab.matrices.H, fields)[order]
        elif modes := _clamped_modes(K[len(ports) :, len(ports) :], M[len(ports) :, len(ports) :]):
            self._values, shapes = modes
            fields = np.eye(faces.size, dtype=complex)
            fields[len(ports) :, len(ports) :] = shapes
            K = adjoint(fields) @ K @ fields
            M = adjoint(fields) @ M @ fields
        self._K = K
        self._M = M

    def scattering(self, omega: float, admittance: float) -> Array:
        """The waves that leave the ports of both faces, for a unit wave into each."""
        ports = self._ports
        is_far = np.zeros(len(self._K), dtype=bool)
        distances = self._values - omega**2
        is_far[ports : ports + len(distances)] = np.abs(distances) > _NEAR * omega**2
        if is_far.any():
            kept = np.flatnonzero(~is_far)
            rows = self._K[kept] - omega**2 * self._M[kept]
            coupling = rows[:, is_far]
            matrix = rows[:, kept] - coupling / distances[is_far[ports:]] @ adjoint(coupling)
        else:
            matrix = self._K + omega * self._H - omega**2 * self._M
        matrix[np.arange(ports), np.arange(ports)] -= 1j * admittance
        values = np.linalg.solve(matrix, np.eye(len(matrix), ports))[:ports]
        return np.asarray(-np.eye(ports) - 2j * admittance * values)


def _clamped_modes(K: Array, M: Array) -> tuple[Array, Array] | None:
    """The eigenpairs of two matrices, unless there is loss or the mass is not positive."""
    if any(
        np.abs(A - adjoint(A)).max(initial=0) > 1e-12 * np.abs(A).max(initial=0) for A in (K, M)
    ):
        return None
    try:
        values, shapes = eigh(hermitian(K), hermitian(M))
    except np.linalg.LinAlgError:
        return None
    return values, shapes
