"""Lengths and angles among the states of a ring.

States are compared by their fields alone. Forces have other units, and no one scale for them suits
both a long wave and a wave within a stiff part.
"""

import numpy as np
from scipy.linalg import qr, solve_triangular

from ..arrays import Array
from ..operators.faces import Faces
from ..parallel import joined, total
from ..solvers.blocks import inner


class StateMetric:
    """A weighted sum over the slab's unknowns. All methods are collective.

    Args:
        faces: The unknowns.
        typical: Some states. Where they are larger than on the face, as in a resonator, the
            weights are smaller, so that no part of the cell drowns the rest.
    """

    def __init__(self, faces: Faces, typical: Array) -> None:
        self._comm = faces.comm
        sizes = np.abs(typical[: faces.size]).max(axis=1)
        on_face = joined(self._comm, sizes[faces.left]).max()
        self._weights = (on_face / np.maximum(sizes, on_face))[:, None]

    def lengths(self, states: Array) -> Array:
        """The length of each state."""
        return np.sqrt(total(self._comm, (np.abs(self._weighted(states)) ** 2).sum(axis=0)))

    def factor(self, states: Array) -> Array:
        """A triangular R with |R·x| = |states·x|. Unlike a Gram matrix, it keeps what is small."""
        mine = np.linalg.qr(self._weighted(states), mode="r")
        return np.asarray(np.linalg.qr(joined(self._comm, mine), mode="r"))

    def orthonormal(self, states: Array, least: float) -> Array:
        """A basis of the states' span, strongest first, without directions shorter than `least`."""
        factor, order = qr(self.factor(states), mode="r", pivoting=True)
        rank = int((np.abs(np.diag(factor)) > least).sum())
        inverse = solve_triangular(factor[:rank, :rank], np.eye(rank))
        return np.asarray(states[:, order[:rank]] @ inverse)

    def fit(self, basis: Array, states: Array) -> Array:
        """The coefficients with which a nearly orthonormal basis comes closest to some states."""
        return np.linalg.solve(self.products(basis, basis), self.products(basis, states))

    def products(self, left: Array, right: Array) -> Array:
        """The inner products of two blocks."""
        weighted = self._weights * self._weighted(right)
        return inner(self._comm, left[: len(weighted)], weighted)

    def _weighted(self, states: Array) -> Array:
        return np.asarray(self._weights * states[: len(self._weights)])
