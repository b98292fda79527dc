"""The phase of the Bloch wave that carries a packet.

A model's φ has a phase that is reproducible, but arbitrary. Whoever gives a packet F as a text
never sees φ, and expects the field F exp(ik·x) in a uniform medium.
"""

import numpy as np

from ..geometry.lattices.lattice import integer_box
from ..homogenization.model import EffectiveModel, cell_fields_of
from ..solvers.blocks import apply, inner

# The first plane wave counts that has this share of the strongest, so that no tie decides.
_STRONG = 0.61


def plane_wave_phase(model: EffectiveModel) -> complex:
    """The factor that makes φ's main plane wave real and positive at the origin. Collective.

    It is 1 for a cluster, and at an apex, where φ is real.
    """
    if len(model.bands) > 1 or model.at_apex:
        return 1
    fields = cell_fields_of(model)
    lattice = model.lattice
    operator = fields.operator
    phi = fields.space.expansion.nodal(fields.space.phi)
    weighted = apply(operator.unit_mass, phi) * operator.uniform_fields
    wavevectors = model.k + integer_box(lattice.dimension, 2) @ lattice.short_reciprocal
    waves = np.exp(1j * operator.points @ wavevectors.T)
    amplitudes = inner(operator.comm, waves, weighted).ravel()
    sizes = np.abs(amplitudes)
    return complex(np.exp(-1j * np.angle(amplitudes[(sizes >= _STRONG * sizes.max()).argmax()])))
