"""What joins the solids and the fluids of an operator, whose equation is (K + ωH − ω²M) x = 0."""

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from .loose_bodies import LooseBodies


@dataclass(frozen=True, eq=False)
class Coupling:
    """The wet surface of a discretised cell.

    Attributes:
        matrix: The nodal matrix H.
        in_fluid: Whether each of this rank's rows of a nodal block is the fluid's ψ.
        impedance: Z. The pressure is ωZψ.
        loose: The bodies that move without energy.
    """

    matrix: PETSc.Mat
    in_fluid: Array
    impedance: float
    loose: LooseBodies


def by_phase(block: Array, in_fluid: Array) -> tuple[Array, Array]:
    """A block with its fluid rows set to zero, and the block with its solid rows set to zero."""
    return block * ~in_fluid[:, None], block * in_fluid[:, None]


def scale_fluid(block: Array, in_fluid: Array, factors: Array | float) -> Array:
    """A block (rows, ...) with its fluid rows multiplied by a factor, or by one for each column."""
    return np.where(in_fluid, (factors * block).T, block.T).T
