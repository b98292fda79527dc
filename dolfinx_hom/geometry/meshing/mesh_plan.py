"""What a mesher is asked for."""

import math
from dataclasses import dataclass
from typing import override

import numpy as np

from ... import limits
from ...arrays import Array
from ..lattices.lattice import Lattice
from ..materials import Filling, Material, wavenumbers
from .crystal import Crystal

# Radians of the top band's wave per element, by dimension, at the degrees that tolerances choose.
_PHASE_PER_ELEMENT = {1: 1.5, 2: 2.6, 3: 2.2}
# Coarse cells take a higher degree, and so more radians. Two of them still span a period.
_PHASE_PER_COARSE_CELL = 4.0
_COARSEST_CELL = 0.6
# A solid has three waves, and about this share of its bands are those of the slowest.
_SLOW_SHARE = 0.5

# A wave that decays is resolved like one that turns by this many radians for each neper.
# At any degree, what an element cannot resolve loses only two to four nepers across it.
_PHASE_PER_NEPER = 1.2


@dataclass(frozen=True)
class MeshPlan:
    """How fine a generated mesh must be.

    Attributes:
        bands: Waves up to this band are resolved.
        size: One element size for all materials, instead of sizes from the wavelength.
        refinement: A factor on every size.
        volume_error: The relative error allowed in a curved region's volume.
        focus: A point, and the element size wanted there.
        omega: Waves up to this frequency are resolved too.
        decay: So are waves that decay at this rate, in nepers per unit of length.
        coarse: Whether to make few, large tetrahedra for high degrees, graded toward edges.
        corner_error: What a mesh with very many corners may leave at them, at every degree.
    """

    bands: int
    size: float | None = None
    refinement: float = 1.0
    volume_error: float = 0.0
    focus: tuple[tuple[float, ...], float] | None = None
    omega: float = 0.0
    decay: float = 0.0
    coarse: bool = False
    corner_error: float = math.inf

    def sizes(self, crystal: Crystal, volumes: Array, degree: int) -> Array:
        """The element size in each filling, given the volume that each one takes."""
        return self.sizes_in(crystal.lattice, crystal.fillings, volumes, degree)

    def sizes_in(
        self, lattice: Lattice, fillings: list[Filling], volumes: Array, degree: int
    ) -> Array:
        """The same for the fillings of a cell that is not made of shapes."""
        lattice = lattice.compact
        dimension = lattice.dimension
        if self.coarse:
            bands = math.ceil(_SLOW_SHARE * self.bands)
            phase = _PHASE_PER_COARSE_CELL
            shortest = float(np.linalg.norm(lattice.inner.vectors, axis=1).min())
            coarsest = _COARSEST_CELL * shortest
        else:
            bands = self.bands
            phase = _PHASE_PER_ELEMENT[dimension]
            shortest = float(np.linalg.norm(lattice.vectors, axis=1).min())
            coarsest = min(0.35 * lattice.length, 0.6 * shortest)
        waves = wavenumbers(fillings, volumes, bands, lattice, self.omega)
        if self.size is None:
            waves = np.maximum(waves, self.decay * _PHASE_PER_NEPER)
            sizes = 1 / np.maximum(1 / coarsest, waves / phase)
            fields = (f.field if isinstance(f, Material) else None for f in fillings)
            sizes = np.minimum(sizes, [field.length if field else np.inf for field in fields])
        else:
            sizes = np.full(len(waves), min(self.size, coarsest * (1 if self.coarse else 1.5)))
        sizes = sizes * self.refinement
        with np.errstate(over="ignore"):
            limits.enforce(
                "unknowns", float(volumes @ (degree / sizes) ** dimension), limits.UNKNOWNS
            )
        return sizes


@dataclass(frozen=True)
class GivenSizes(MeshPlan):
    """Asks for a given element size in each filling."""

    given_sizes: tuple[float, ...] = ()

    @override
    def sizes(self, crystal: Crystal, volumes: Array, degree: int) -> Array:
        return np.array(self.given_sizes)
