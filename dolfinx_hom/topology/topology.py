"""The result of a computation of topology."""

from dataclasses import dataclass

from ..arrays import Array
from ..geometry.lattices.lattice import Lattice
from ..result import Result


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Topology(Result):
    """Geometric phases of a band, or their sums over a group. Phases lie in (−π, π].

    The connection is i⟨u|∇u⟩, for the periodic part u and the product weighted by ρ. In 3D, all but
    `curvature` belong to the plane of b1 and b2 through Γ. What was not computed is None.

    Attributes:
        bands: The bands, counted from 1.
        lattice: The cell's lattice.
        zak: The Zak phase along b1 through Γ, about the case's own origin.
        chern: The Chern number.
        wilson_loops: The phases of the eigenvalues of the loops along b1 that start at j/grid of
            b2, (grid, bands).
        curvature_map: The mean curvature of the plaquettes from (i, j)/grid, (grid, grid).
        k: The Cartesian wavevectors asked for, (points, d).
        curvature: The Berry curvature at each. In 3D it is a vector.
        valley: The Cartesian centre of a disc of wavevectors.
        radius: Its radius.
        valley_phase: The Berry phase around it, anticlockwise.
        valley_flux: The flux through it, which is the same but for a multiple of 2π.
        dofs: The number of unknowns of the discretisation.
        error_estimate: The estimated error of the phases in radians, and of `curvature` relative
            to its largest value.
    """

    bands: tuple[int, ...]
    lattice: Lattice
    zak: float | None = None
    chern: int | None = None
    wilson_loops: Array | None = None
    curvature_map: Array | None = None
    k: Array | None = None
    curvature: Array | None = None
    valley: Array | None = None
    radius: float | None = None
    valley_phase: float | None = None
    valley_flux: float | None = None
    dofs: int
    error_estimate: float

    def __repr__(self) -> str:
        known = {"Chern number": self.chern, "Zak phase": self.zak, "valley": self.valley_phase}
        facts = "".join(f"{name} {x:.4g}, " for name, x in known.items() if x is not None)
        bands = ",".join(map(str, self.bands))
        return f"<Topology of band {bands}: {facts}error {self.error_estimate:.0e}>"
