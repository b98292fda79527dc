"""What a computation needs of a discretisation, and the choices that an expert may fix."""

from dataclasses import dataclass, field

from ..arrays import positive_number, whole_number
from ..errors import require_choice


@dataclass(frozen=True, kw_only=True)
class Numerics:
    """Expert choices. By default the tolerance decides all of them.

    Attributes:
        degree: The degree of the Lagrange elements.
        mesh_size: The element size of a generated mesh, in the cell's units.
        solver: "direct" factorizes, "iterative" uses multigrid, and "auto" chooses by size.
        parallel: Ranks share out the "k" points, or the "mesh". "auto" chooses by size.
    """

    degree: int | None = None
    mesh_size: float | None = None
    solver: str = "auto"
    parallel: str = "auto"

    def __post_init__(self) -> None:
        if self.degree is not None:
            whole_number(self.degree, "degree")
        if self.mesh_size is not None:
            positive_number(self.mesh_size, "mesh size")
        require_choice("solver", self.solver, ("auto", "direct", "iterative"))
        require_choice("parallel layout", self.parallel, ("auto", "k", "mesh"))


@dataclass(frozen=True)
class Resolution:
    """What a computation needs of a discretisation.

    Attributes:
        tol: The relative error asked of ω.
        bands: The highest band of interest.
        numerics: The expert's choices.
        focus: A point source, and the element size wanted at it.
        near: If given, the bands of interest are those nearest this ω, and `bands` counts them.
        decay: The fastest decay that a mesh must follow, in nepers per unit of length.
    """

    tol: float
    bands: int
    numerics: Numerics = field(default_factory=Numerics)
    focus: tuple[tuple[float, ...], float] | None = None
    near: float | None = None
    decay: float = 0.0
