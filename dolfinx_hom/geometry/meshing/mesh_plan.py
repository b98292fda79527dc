"""What a mesher is asked for."""

from dataclasses import dataclass

import numpy as np

from ... import limits
from ...arrays import Array
from ..materials import wavenumbers
from .crystal import Crystal

# Radians of the top band's wave per element, by dimension, at the degrees that tolerances choose.
_PHASE_PER_ELEMENT = {1: 1.5, 2: 2.6, 3: 2.2}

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
    """

    bands: int
    size: float | None = None
    refinement: float = 1.0
    volume_error: float = 0.0
    focus: tuple[tuple[float, ...], float] | None = None
    omega: float = 0.0
    decay: float = 0.0

    def sizes(self, crystal: Crystal, volumes: Array, degree: int) -> Array:
        """The element size in each filling, given the volume that each one takes."""
        lattice = crystal.lattice.compact
        dimension = lattice.dimension
        waves = wavenumbers(crystal.fillings, volumes, self.bands, lattice, self.omega)
        coarsest = min(0.35 * lattice.length, 0.6 * np.linalg.norm(lattice.vectors, axis=1).min())
        if self.size is None:
            waves = np.maximum(waves, self.decay * _PHASE_PER_NEPER)
            sizes = 1 / np.maximum(1 / coarsest, waves / _PHASE_PER_ELEMENT[dimension])
        else:
            sizes = np.full(len(waves), min(self.size, 1.5 * coarsest))
        sizes = sizes * self.refinement
        with np.errstate(over="ignore"):
            limits.enforce(
                "unknowns", float(volumes @ (degree / sizes) ** dimension), limits.UNKNOWNS
            )
        return sizes
