"""The slab closed on itself, right face to left, with a trial multiplier μ₀ = exp(ik₀a).

All its fields are stored divided by the trial wave exp(ik₀x). The joint then has the multiplier 1,
and a wave near k₀ is of one size throughout the cell, however fast it decays.
"""

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..solvers.blocks import triple_product
from ..solvers.entries import Entries
from .slab import Slab

# Up to this many nepers from the cell's middle, a field fits the range of floating-point numbers.
_REPRESENTABLE = 300


class Ring:
    """The matrices of a closed slab, for any frequency. All methods are collective.

    Args:
        slab: The loose cell.
        shift: k₀a.

    Attributes:
        can_correct: Whether the trial wave is mild enough for the accurate product with K.
        gathering: The matrix that sums the loads on the copies of each periodic unknown.
        loose: K and M on the slab's unknowns.
        closed: The same on the periodic unknowns.
        jump_loads: What gives the forces on those, from jumps across the links.
        link_forces: What gives the force that each link passes on, from a field.
    """

    def __init__(self, slab: Slab, shift: complex) -> None:
        self.slab = slab
        self.shift = shift
        self.faces = faces = slab.faces
        self.can_correct = abs(shift.imag) * faces.half_depth < _REPRESENTABLE

        closure = faces.closure()
        opening = faces.opening()
        summing = opening.transpose(PETSc.Mat())
        self.gathering = closure.transpose(PETSc.Mat())
        self.loose = slab.matrices.map(self._without_trial_wave)
        self.closed = self.loose.map(lambda A: triple_product(self.gathering, A, closure))
        self.jump_loads = self.loose.map(lambda A: triple_product(self.gathering, A, opening))
        self.link_forces = self.loose.map(summing.matMult)
        for matrix in (closure, opening, summing):
            matrix.destroy()

    @property
    def trial_wave(self) -> Array:
        """exp(ik₀x) at the unknowns, as a column."""
        return np.exp(1j * self.shift * self.faces.depth)[:, None]

    def close(self) -> None:
        """Free the matrices."""
        for matrix in (self.gathering, self.loose, self.closed, self.jump_loads, self.link_forces):
            matrix.destroy()

    def _without_trial_wave(self, matrix: PETSc.Mat) -> PETSc.Mat:
        """The matrix on divided fields. Entry by entry, no factor overflows."""
        entries = Entries.of(matrix)
        depth = self.faces.depth
        far = entries.halo.extend(depth[:, None])[:, 0].real[entries.halo.index]
        values = entries.values * np.exp(1j * self.shift * (far - depth[entries.rows]))
        csr = (entries.starts, entries.columns, values)
        divided = PETSc.Mat().createAIJ(matrix.getSizes(), csr=csr, comm=matrix.comm)
        divided.assemble()
        return divided
