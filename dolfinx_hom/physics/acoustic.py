"""Sound in fluids: the field is the pressure."""

from typing import Any, override

import numpy as np

from ..arrays import Array
from .scalar import ScalarWaves


class AcousticWaves(ScalarWaves):
    """−ω²p/K − ∇·(∇p/ρ) = f, with the bulk modulus K and the density ρ.

    These are scalar waves whose G is 1/ρ, and whose ρ is 1/K. A rigid wall is a free one.
    """

    name = "acoustic"
    modulus_name = "1/rho"
    field_symbol = "p"
    inertia_name = "compressibility"

    @override
    def with_loss(self, G: Any, rho: Any, loss: Any) -> tuple[Any, Any]:
        return G, rho / (1 - 1j * loss)

    @override
    def case_constants(self, G: Array, rho: float) -> dict[str, Any]:
        return {"rho": np.linalg.inv(G) if G.ndim else 1 / G, "bulk": 1 / rho}

    @override
    def material_label(self, modulus: float, density: float, is_fluid: bool = False) -> str:
        return f"ρ = {1 / modulus:.4g}, c = {np.sqrt(modulus / density):.4g}"

    @override
    def named_constants(self, mu0: Array, rho0: float) -> dict[str, Any]:
        stiffest, softest = np.linalg.eigvalsh(mu0)[[-1, 0]]
        # Where rigid walls close the way, there is no density to speak of.
        is_open = softest > 1e-9 * stiffest
        return {"density": np.linalg.inv(mu0) if is_open else None, "bulk_modulus": 1 / rho0}


ACOUSTIC = AcousticWaves()
