"""Elastic waves in solids: the field is a displacement, and the modulus is Voigt's matrix C."""

from functools import cache
from itertools import combinations
from math import comb
from typing import Any, override

import numpy as np

from ..arrays import Array, hermitian
from .physics import Physics

# The pairs of axes in Voigt's order, by dimension.
_VOIGT = {2: [(0, 0), (1, 1), (0, 1)], 3: [(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)]}
# From this ratio of a material's moduli on, at about ν = 0.49, low degrees lock.
_NEARLY_INCOMPRESSIBLE = 100


class ElasticWaves(Physics):
    """−ω²ρu − ∇·(C : ∇u) = f. Strains are in Voigt's order, with engineering shear."""

    name = "elastic"
    modulus_name = "C"
    modulus_label = "shear modulus"
    has_polarisation = True
    moves_points = True
    has_rigid_rotations = True
    needs_high_degree = True
    # Displacements need degree 4 as a rule, which is costly on hexahedra and allows larger ones.
    box_size = 1.4

    @override
    def strain_map(self, dimension: int) -> Array:
        return _voigt_strains(dimension)

    @override
    def field_rotation(self, rotation: Array) -> Array:
        return rotation

    @override
    def typical_modulus(self, G: Any) -> Any:
        shear = G.ufl_shape[0] - 1
        return G[shear, shear]

    @override
    def rigid_count(self, dimension: int, periods: int) -> int:
        # A rotation must leave the periods as they are: a beam's twist, or any of an island.
        return dimension + comb(dimension - periods, 2)

    @override
    def rigid_motions(self, x: Array) -> Array:
        dimension = x.shape[1]
        planes = list(combinations(range(dimension), 2))
        motions = np.zeros((len(x), dimension, dimension + len(planes)))
        motions[:, :, :dimension] = np.eye(dimension)
        for column, (a, b) in enumerate(planes, start=dimension):
            motions[:, a, column] = -x[:, b]
            motions[:, b, column] = x[:, a]
        return motions

    @override
    def bending_count(self, dimension: int, periods: int) -> int:
        return dimension - periods

    @override
    def effective_modulus(self, mu: Array) -> Array | None:
        dimension = len(mu)
        if mu.shape[-1] < dimension:  # A plate's or a beam's waves do not probe every strain.
            return None
        # μ is symmetric in its last two indices. The symmetries of a strain undo that average.
        C = np.einsum("ikjl->ijkl", mu) + np.einsum("jkil->ijkl", mu) - mu
        first, second = np.array(_VOIGT[dimension]).T
        return np.real_if_close(hermitian(C[first, second][:, first, second]), 1e6)

    @override
    def unlocked_degree(self, dimension: int, spread: float) -> int:
        if spread < _NEARLY_INCOMPRESSIBLE:
            return 2
        return 4 if dimension == 2 else 3


@cache
def _voigt_strains(dimension: int) -> Array:
    B = np.zeros((len(_VOIGT[dimension]), dimension, dimension), dtype=int)
    for strain, (a, j) in enumerate(_VOIGT[dimension]):
        B[strain, a, j] = 1
        B[strain, j, a] = 1
    return B


ELASTIC = ElasticWaves()
