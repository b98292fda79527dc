"""The envelope of a band edge's response to a point source, with its derivatives.

It is the integral of exp(iq·r) [H(q) − ω²D]⁻¹ dq/(2π)^d, where H is the edge's effective operator.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import kv

from ..arrays import Array


@dataclass(frozen=True, eq=False)
class PointEnvelope:
    """Values (points, ...), gradients (points, ..., d) and Hessians (points, ..., d, d)."""

    value: Array
    gradient: Array
    hessian: Array


def closed_form(mu0: Array, detuning: complex, r: Array, width: float = 0.0) -> PointEnvelope:
    """The decaying solution of −∇·μ0∇g + detuning·g = δ. Both have one sign, or there is loss.

    With f_ν(s) = (κ/s)^ν K_ν(κs) and s² = r·μ0⁻¹r, it is a multiple of f_(d/2−1) in every
    dimension, and f_ν′ = −s f_(ν+1). A `width` keeps s from vanishing on a saddle's beams.
    """
    # Times this, neither μ0 nor the detuning has a negative real part, so the roots are principal.
    sign = 1j if detuning.imag else np.sign(detuning.real)
    dimension = len(mu0)
    metric = np.linalg.inv(sign * mu0)
    kappa = np.sqrt(sign * detuning)
    pulled = r @ metric
    s = np.sqrt((pulled * r).sum(axis=1) + width**2 / np.abs(mu0).max())
    # At the source itself this gives the limit in 1D, the only dimension that has one.
    s = np.where(s == 0, 1e-12 / kappa, s)
    factor = sign / np.sqrt(sign * np.linalg.eigvalsh(mu0)).prod() / (2 * np.pi) ** (dimension / 2)
    f = [factor * (kappa / s) ** nu * kv(nu, kappa * s) for nu in dimension / 2 - 1 + np.arange(3)]
    hessian = (
        f[2][:, None, None] * pulled[:, :, None] * pulled[:, None] - f[1][:, None, None] * metric
    )
    if dimension == 1:
        hessian = (kappa**2 * f[0])[:, None, None] * metric
    return PointEnvelope(f[0], -f[1][:, None] * pulled, hessian)


def by_quadrature(
    symbol: Callable[[Array], Array], box: Array, decay_length: float, r: Array
) -> PointEnvelope:
    """The integral of exp(iq·r) symbol(q) dq/(2π)^d over q = t·box, with t in [−1, 1]^d.

    Gauss panels shrink toward q = 0, where the symbol peaks over a width 1/decay_length.
    """
    phases = r @ box.T
    rules = [
        _graded_rule(1 / (decay_length * np.linalg.norm(side)), np.abs(along).max())
        for side, along in zip(box, phases.T, strict=True)
    ]
    q = np.stack(np.meshgrid(*(nodes for nodes, _ in rules), indexing="ij"), axis=-1) @ box
    values = symbol(q) * abs(np.linalg.det(box)) / (2 * np.pi) ** len(box)
    iq = 1j * q.reshape(q.shape[:-1] + (1,) * (values.ndim - len(box)) + (len(box),))

    def integrate(factor: Array | int) -> Array:
        return _fourier_sum(values * factor, rules, phases)

    axes = range(len(box))
    gradient = np.stack([integrate(iq[..., j]) for j in axes], axis=-1)
    upper = {(j, m): integrate(iq[..., j] * iq[..., m]) for j in axes for m in axes if j <= m}
    rows = [np.stack([upper[min(j, m), max(j, m)] for m in axes], axis=-1) for j in axes]
    return PointEnvelope(integrate(1), gradient, np.stack(rows, axis=-2))


def _graded_rule(peak_width: float, phase: float) -> tuple[Array, Array]:
    """Nodes and weights on [−1, 1] for a peak at 0 times exp(i·phase·t)."""
    ends = np.append(0, 3.0 ** -np.arange(max(np.ceil(-np.log(peak_width) / np.log(3)), 0), -1, -1))
    nodes = []
    weights = []
    for middle, half in zip((ends[1:] + ends[:-1]) / 2, np.diff(ends) / 2, strict=True):
        x, w = np.polynomial.legendre.leggauss(8 + int(0.6 * phase * half))
        nodes += [middle + half * x, -middle - half * x]
        weights += [half * w] * 2
    return np.concatenate(nodes), np.concatenate(weights)


def _fourier_sum(values: Array, rules: list[tuple[Array, Array]], phases: Array) -> Array:
    """Σ weights·values·exp(i t·phase) for each row of `phases`, one axis at a time.

    Points that share their first coordinate, as those of a map do, share the costly first sum.
    """
    (nodes, weights), *rest = rules
    if not rest:
        parts = np.array_split(phases[:, 0], len(phases) // 2000 + 1)
        return np.concatenate(
            [np.tensordot(weights * np.exp(1j * np.outer(p, nodes)), values, 1) for p in parts]
        )
    result = np.empty((len(phases), *values.shape[len(rules) :]), dtype=complex)
    firsts, which = np.unique(phases[:, 0].round(10), return_inverse=True)
    members = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])
    for first, rows in zip(firsts, members, strict=True):
        partial = np.tensordot(weights * np.exp(1j * first * nodes), values, 1)
        result[rows] = _fourier_sum(partial, rest, phases[rows, 1:])
    return result
