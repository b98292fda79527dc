"""A medium: what users hand over, and the ever finer operators that it offers."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from os import PathLike
from typing import Any

from mpi4py import MPI

import numpy as np

from ..arrays import Array
from ..geometry.lattices.lattice import Lattice
from ..geometry.meshing.shapes import Shape
from ..notation import Notation
from ..operators.long_waves import LongWaves
from ..physics.physics import Physics
from ..result import Drawable, save
from .discretisation import Discretisation
from .lossy import Lossy
from .parametric import Parametric, Recipe
from .resolution import Numerics, Resolution

# The pickles of release 70782b0 look for `Numerics` and `Recipe` here.
__all__ = ["Medium", "Numerics", "Recipe", "Ribbon", "Supercell"]


@dataclass(frozen=True, eq=False)
class Ribbon:
    """What a ribbon along x is cut from: one crystal or two, and the y of its two walls."""

    crystals: list["Medium"]
    walls: Array


@dataclass(frozen=True, eq=False)
class Supercell:
    """What a supercell is made of: the plain crystal, its copies along each vector, and defects."""

    crystal: "Medium"
    repeat: Array
    defects: list[Shape]


class Medium(Parametric, Lossy, Drawable, ABC):
    """A periodic medium, before discretisation.

    Attributes:
        enclosure: Its lattice, or the `Enclosure` of a plate, a beam or a duct.
        is_exact: Whether it has one discretisation only, which has no error.
        band_count: How many bands it has. A continuum's is larger than any request.
        case: The tables of its case file, if it can have one.
        ribbon: What it is cut from, if it is a ribbon.
        supercell: What it is made of, if it is a supercell.
        outside: What its case puts on both sides of a slab: a `Material`, or a `Chain` of one mass.
        unit: The unit in which its results show frequencies, or None for ω.
    """

    enclosure: Lattice
    is_exact = False
    band_count = sys.maxsize
    case: dict[str, Any] | None = None
    ribbon: Ribbon | None = None
    supercell: Supercell | None = None
    outside: Any = None
    unit: str | None = None

    @property
    @abstractmethod
    def physics(self) -> Physics:
        """The kind of wave that it carries."""

    @abstractmethod
    def discretisations(self, resolution: Resolution) -> Iterator[Discretisation]:
        """Ever finer discretisations: two or more, or one that is exact. Collective."""

    def has_fixed_mesh(self, resolution: Resolution) -> bool:
        """Whether its discretisations differ only in their degree."""
        return not self.is_exact

    @property
    def lattice(self) -> Lattice:
        """The lattice along which it repeats."""
        return self.enclosure.inner

    @property
    def dimension(self) -> int:
        """The number of coordinates of a point. A plate has more than its lattice."""
        return self.enclosure.dimension

    @property
    def notation(self) -> Notation:
        """How its results are shown. A supercell keeps the lattice constant of its crystal."""
        lattice = self.supercell.crystal.lattice if self.supercell else self.lattice
        length = float(np.linalg.norm(lattice.vectors[0]))
        return Notation(length=length, field=self.physics.field_symbol).in_unit(self.unit)

    @property
    def centre(self) -> Array | None:
        """The point on which pictures are centred, or None to show the mesh as it lies."""
        return None

    @property
    def long_waves(self) -> LongWaves:
        """Its acoustic branches if no clamp holds it, which only its operators know."""
        bending = self.physics.bending_count(self.dimension, self.lattice.dimension)
        return LongWaves(self.lattice, bending)

    def remember(self) -> Callable[[], AbstractContextManager[None]]:
        """A maker of contexts in which the medium has the coefficients that it has now."""
        return nullcontext

    def save(self, path: str | PathLike[str]) -> None:
        """Write its case file, which `load` reads back."""
        save(self, path)

    def __getstate__(self) -> dict[str, Any]:
        # Only these two communicators mean the same in another process.
        shared = self.comm == MPI.COMM_WORLD or self.comm.size > 1
        return self.__dict__ | {"comm": MPI.COMM_WORLD if shared else MPI.COMM_SELF}
