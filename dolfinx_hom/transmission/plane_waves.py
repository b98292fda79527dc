"""The plane waves of a uniform medium that leave a face, for given wavevectors κ along it."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array

# The polarisations of a solid's waves: pressure, shear in the plane of incidence, and across it.
POLARISATIONS = ("p", "s", "sh")


@dataclass(frozen=True, eq=False)
class PlaneWaves:
    """For each κ, one wave per component of the field, which travels or decays away from the face.

    Nothing is divided by a normal wavenumber, which vanishes where a wave grazes the face.

    Attributes:
        wavenumbers: Their wavevectors' parts along the outward normal, (κ, waves).
        shapes: Their fields, (κ, components, waves).
        splitting: The inverse of each of those matrices.
        impedance: The traction on the face, per field on it, (κ, components, components).
        powers: What each carries through a unit of area, over ω/2, (κ, waves).
    """

    wavenumbers: Array
    shapes: Array
    splitting: Array
    impedance: Array
    powers: Array


def scalar_waves(G: Array, inertia: float, outward: Array, kappa: Array) -> PlaneWaves:
    """Those of a scalar field, with the modulus G and `inertia` = ρω²."""
    across = (outward @ G @ outward).real
    mixed = kappa @ (outward @ G)
    along = np.vecdot(kappa, kappa @ G.real)
    flux = _outgoing_root(mixed.real**2 - across * (along - inertia))
    ones = np.ones((len(kappa), 1, 1))
    return PlaneWaves(
        wavenumbers=((flux - mixed.real) / across)[:, None],
        shapes=ones,
        splitting=ones,
        impedance=(1j * flux - mixed.imag)[:, None, None],
        powers=flux.real[:, None],
    )


def elastic_waves(
    C: Array, inertia: float, outward: Array, kappa: Array, heading: Array
) -> PlaneWaves:
    """Those of an isotropic solid. Where κ = 0, `heading` stands for its direction."""
    shear = C[-1, -1].real
    p2 = inertia / C[0, 0].real
    s2 = inertia / shear
    size = np.linalg.norm(kappa, axis=1, keepdims=True)
    is_normal = size < 1e-14 * np.sqrt(s2)
    tangent = np.where(is_normal, heading, kappa / np.where(is_normal, 1, size))
    k = size[:, 0]
    p = _outgoing_root(p2 - k**2)
    s = _outgoing_root(s2 - k**2)
    # Far beyond the waves' own wavenumbers, the two terms of k² + ps cancel.
    determinant = k**2 + p * s
    is_far = k**2 > s2
    determinant[is_far] = (k[is_far] ** 2 * (p2 + s2) - p2 * s2) / (k**2 - p * s)[is_far]

    # In the frame of the normal, the tangent, and in 3D the direction across both.
    zero = 0 * p
    one = zero + 1
    coupling = k * (s2 - 2 * determinant)
    shapes = [[p, -k, zero], [k, s, zero], [zero, zero, one]]
    splitting = np.array([[s, k, zero], [-k, p, zero], [zero, zero, determinant]]) / determinant
    tractions = [[s2 * s, coupling, zero], [-coupling, s2 * p, zero], [zero, zero, s * determinant]]
    impedance = 1j * shear * np.array(tractions) / determinant

    dimension = len(outward)
    frame = [outward + 0 * tangent, tangent]
    frame += [np.cross(outward, tangent)] if dimension == 3 else []
    axes = np.stack(frame, axis=2)

    def by_kappa(matrix: object) -> Array:
        return np.moveaxis(np.array(matrix), 2, 0)[:, :dimension, :dimension]

    return PlaneWaves(
        wavenumbers=np.column_stack([p, s, s])[:, :dimension],
        shapes=axes @ by_kappa(shapes),
        splitting=by_kappa(splitting) @ axes.swapaxes(1, 2),
        impedance=axes @ by_kappa(impedance) @ axes.swapaxes(1, 2),
        powers=shear * np.column_stack([s2 * p, s2 * s, s]).real[:, :dimension],
    )


def _outgoing_root(squares: Array) -> Array:
    """Square roots of real numbers: the positive ones, or those with a positive imaginary part."""
    return np.asarray(np.sqrt(squares + 0j))
