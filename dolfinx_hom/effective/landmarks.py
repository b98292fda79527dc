"""The landmarks of an effective density: its poles, its zeros, and where it is negative."""

import numpy as np
from scipy.optimize import brentq

from ..arrays import Array, hermitian
from .pushed_cell import PushedCell

# A sign is sought at these multiples of a pole's or a zero's width from it.
_AROUND = np.array([-3, -1, -0.3, 0.3, 1, 3])


def poles_and_zeros(cell: PushedCell, low: float, high: float, tol: float) -> tuple[Array, Array]:
    """Those in a range. A pole and a zero that agree to `tol` cancel, and are left out.

    That is so for each mode that symmetry keeps from moving the host, or nearly so on a mesh.
    """
    poles = cell.poles.tolist()
    zeros = cell.zeros.tolist()
    while poles and zeros:
        distances = np.abs(np.subtract.outer(poles, zeros)) / np.maximum(np.abs(zeros), low)
        pole, zero = np.unravel_index(distances.argmin(), distances.shape)
        if distances[pole, zero] > tol:
            break
        del poles[pole], zeros[zero]

    def inside(frequencies: list[complex]) -> Array:
        return np.array([w for w in frequencies if low <= w.real <= high], dtype=complex)

    return inside(poles), inside(zeros)


def negative_ranges(cell: PushedCell, omegas: Array, landmarks: Array, tol: float) -> Array:
    """The ranges (n, 2) in which the density's real part is negative in some direction."""

    def least(frequencies: Array) -> Array:
        return np.asarray(np.linalg.eigvalsh(hermitian(cell.density(frequencies)))[:, 0])

    def bounded(omega: float) -> float:
        """It has the sign of the density, and passes through zero at a pole too."""
        (value,) = least(np.array([omega])) / cell.mean_density
        return float(value / (1 + value**2))

    def edge(low: float, high: float) -> float:
        on_axis = landmarks.real[(low < landmarks.real) & (landmarks.real < high)]
        if cell.is_lossless and len(on_axis):
            return float(on_axis[0])
        return float(brentq(bounded, low, high, xtol=tol * low / 100))

    widths = np.maximum(np.abs(landmarks.imag), tol * landmarks.real / 4)
    near = (landmarks.real + np.outer(_AROUND, widths)).ravel()
    grid = np.union1d(omegas, near[(omegas[0] < near) & (near < omegas[-1])])
    is_negative = least(grid) < 0
    edges = [edge(*grid[n : n + 2]) for n in np.flatnonzero(np.diff(is_negative))]
    ends = [grid[0]] * int(is_negative[0]) + edges + [grid[-1]] * int(is_negative[-1])
    ranges = np.reshape(ends, (-1, 2))
    return ranges[np.diff(ranges)[:, 0] > tol * ranges[:, 0]]


def change_between(coarse: PushedCell, fine: PushedCell, omegas: Array, tol: float) -> float:
    """The largest relative change of the density, and of the poles and zeros among the `omegas`."""
    differences = np.abs(fine.density(omegas) - coarse.density(omegas)).max(axis=(1, 2))
    changes = [(differences / fine.sensitivity(omegas)).max()]
    found = poles_and_zeros(fine, omegas.min(), omegas.max(), tol)
    for after, before in zip(found, (coarse.poles, coarse.zeros), strict=True):
        nearest = np.abs(before / after[:, None] - 1).min(axis=1, initial=1)
        changes.append(nearest.max(initial=0))
    return float(max(changes))
