"""Polynomials in z = iq, with one coefficient per multi-index.

Only symmetric tensors enter the theory, and a symmetric tensor is a homogeneous polynomial.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations_with_replacement, product
from math import factorial, prod
from typing import Any

import numpy as np

from ..arrays import Array
from ..operators.bloch import Power, monomial_slopes, monomials


def powers_of_degree(dimension: int, degree: int) -> list[Power]:
    """The multi-indices α with |α| = degree."""
    choices = combinations_with_replacement(range(dimension), degree)
    return [tuple(axes.count(axis) for axis in range(dimension)) for axes in choices]


def splits(power: Power) -> Iterator[tuple[Power, Power]]:
    """The pairs (β, α − β) with 0 ≠ β ≤ α."""
    for part in product(*(range(n + 1) for n in power)):
        if any(part):
            yield part, tuple(n - m for n, m in zip(power, part, strict=True))


def sample_directions(dimension: int) -> Array:
    """Unit vectors spread over half of all directions. Their opposites are the other half."""
    if dimension == 2:
        angles = np.linspace(0, np.pi, 12, endpoint=False)
        return np.column_stack([np.cos(angles), np.sin(angles)])
    steps = np.array([s for s in product((1, 0, -1), repeat=dimension) if s > (0,) * dimension])
    return steps / np.linalg.norm(steps, axis=1, keepdims=True)


def contract(tensor: Array, vectors: Array, times: int) -> Array:
    """The tensor's last `times` indices contracted with vectors (..., d), as (..., rest)."""
    flat = vectors.reshape(-1, vectors.shape[-1])
    result = np.broadcast_to(tensor, (len(flat), *np.shape(tensor)))
    for _ in range(times):
        result = np.einsum("p...j,pj->p...", result, flat)
    return result.reshape((*vectors.shape[:-1], *result.shape[1:]))


@dataclass(frozen=True, eq=False)
class Series:
    """Σ_α c_α (iq)^α. The coefficients are numbers, or arrays of one shape."""

    terms: dict[Power, Any]

    def __call__(self, q: Array) -> Array:
        """The value at offsets (..., d)."""
        return np.asarray(
            sum(np.multiply.outer(monomials((a,), q), c) for a, c in self.terms.items())
        )

    def degrees(self, *kept: int) -> "Series":
        """The terms of the given total degrees."""
        return Series({a: c for a, c in self.terms.items() if sum(a) in kept})

    def gradient(self, q: Array) -> Array:
        """∂/∂q of a scalar series at offsets (..., d)."""
        return np.asarray(sum(c * monomial_slopes((a,), q) for a, c in self.terms.items()))

    def tensor(self, degree: int) -> Array:
        """The symmetric tensor of the terms of one degree, with its indices last."""
        dimension = len(next(iter(self.terms)))
        entries = []
        for axes in product(range(dimension), repeat=degree):
            power = tuple(axes.count(axis) for axis in range(dimension))
            entries.append(self.terms[power] * prod(map(factorial, power)) / factorial(degree))
        stacked = np.stack(entries, axis=-1)
        return stacked.reshape(stacked.shape[:-1] + (dimension,) * degree)
