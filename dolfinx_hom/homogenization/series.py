"""Polynomials in z = iq, with one coefficient per multi-index.

Only symmetric tensors enter the theory, and a symmetric tensor is a homogeneous polynomial.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations_with_replacement, product
from math import factorial, prod
from operator import add
from typing import Any

import numpy as np

from ..arrays import Array
from ..operators.terms import Power, monomial_slopes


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
        if not self.terms:
            return np.asarray(0)
        powers = np.prod((1j * q[..., None, :]) ** np.array(list(self.terms)), axis=-1)
        return np.tensordot(powers, np.array(list(self.terms.values())), 1)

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

    def times(self, other: "Series", degree: int) -> "Series":
        """The product of two series of matrices, up to a degree."""
        terms: dict[Power, Any] = {}
        for (a, left), (b, right) in product(self.terms.items(), other.terms.items()):
            if sum(power := tuple(map(add, a, b))) <= degree:
                terms[power] = terms.get(power, 0) + left @ right
        return Series(terms)

    def inverse(self, degree: int) -> "Series":
        """The inverse of a series of matrices that starts with the identity, up to a degree."""
        zero = min(self.terms)
        terms = {zero: self.terms[zero]}
        for power in (a for n in range(1, degree + 1) for a in powers_of_degree(len(zero), n)):
            terms[power] = -sum(self.terms[part] @ terms[rest] for part, rest in splits(power))
        return Series(terms)

    def about(self, q: Array, axes: int) -> list[Array]:
        """The tensors of degrees 0, 1 and 2 of a quadratic series about the offset q.

        Their indices run over the first `axes` only.
        """
        zero = 0 * next(iter(self.terms.values()))
        padded = {a: zero for n in range(3) for a in powers_of_degree(len(q), n)}
        quadratic = Series(padded | self.degrees(0, 1, 2).terms)
        second = quadratic.tensor(2)
        first = quadratic.tensor(1) + 2 * second @ (1j * q)
        return [quadratic(q), first[..., :axes], second[..., :axes, :axes]]

    def map(self, function: Callable[[Any], Any]) -> "Series":
        """The series with a function applied to each coefficient."""
        return Series({power: function(term) for power, term in self.terms.items()})

    @property
    def order(self) -> int:
        """The highest degree."""
        return max(map(sum, self.terms))

    @classmethod
    def from_tensors(cls, tensors: list[Array]) -> "Series":
        """The series of symmetric tensors of degrees 1, 2, ..., each with its indices last."""
        dimension = tensors[0].shape[-1]
        terms = dict[Power, Any]()
        for degree, tensor in enumerate(tensors, start=1):
            for axes in product(range(dimension), repeat=degree):
                power = tuple(axes.count(axis) for axis in range(dimension))
                terms[power] = terms.get(power, 0) + tensor.T[axes[::-1]].T
        return cls(terms)
