"""A medium, and the ever finer operators that it offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any
from warnings import catch_warnings

from mpi4py import MPI

from petsc4py import PETSc

from .. import limits
from ..arrays import Array, positive_number, whole_number
from ..errors import AccuracyWarning, InputError, require_choice
from ..files import replacing
from ..geometry.lattices.lattice import Lattice
from ..geometry.materials import Law
from ..kept import Kept, Shelf
from ..operators.bloch import BlochOperator
from ..progress import silence
from ..result import Drawable

# The fields of a result hold up to 30 communicators.
_RESULTS = Shelf(48)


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


@dataclass(frozen=True, eq=False)
class Discretisation:
    """One level of refinement.

    Attributes:
        operator: The discrete operator.
        safety_factor: The error may be this many times the change from the level below.
        unresolved_error: An error that refinement does not show, such as a too singular corner's.
        exact: Whether there is no discretisation error at all.
        obstacle: What in the cell slows convergence, as a sentence for a warning.
    """

    operator: BlochOperator
    safety_factor: float = 1.0
    unresolved_error: float = 0.0
    exact: bool = False
    obstacle: str = ""

    def solver_tol(self, resolution: Resolution) -> float:
        """The error that solvers should stay below. An exact level gets every digit."""
        return limits.SMALLEST_TOL if self.exact else resolution.tol


@dataclass(frozen=True, eq=False)
class Recipe:
    """How a cell follows from its parameters.

    Attributes:
        parameters: Their values.
        numbers: All that the case's arithmetic made of them.
        build: Takes the keywords `parameters` and `comm`, and gives the cell at other values.
    """

    parameters: dict[str, float]
    numbers: Array
    build: Callable[..., "Medium"]


@dataclass(frozen=True, eq=False)
class Variation:
    """A cell at two values of one parameter, so near that their difference is a derivative."""

    below: Any
    above: Any
    step: float


@dataclass(frozen=True, eq=False)
class Ribbon:
    """What a ribbon along x is cut from: one crystal or two, and the y of its two walls."""

    crystals: list["Medium"]
    walls: Array


class Medium(Drawable, ABC):
    """A periodic medium, before discretisation.

    Attributes:
        enclosure: Its lattice, or the `Enclosure` of a plate, a beam or a duct.
        elastic: Whether its field is a displacement.
        comm: The ranks that take part in computations on it.
        band_count: How many bands it has, if their number is finite.
        case: The tables of its case file, if it can have one.
        recipe: How it follows from that case's parameters.
        ribbon: What it is cut from, if it is a ribbon.
    """

    enclosure: Lattice
    elastic = False
    comm: MPI.Comm
    band_count: int | None = None
    case: dict[str, Any] | None = None
    recipe: Recipe | None = None
    ribbon: Ribbon | None = None

    @property
    def lattice(self) -> Lattice:
        """Its lattice."""
        return self.enclosure.inner

    @property
    def dimension(self) -> int:
        """The number of coordinates of a point. A plate has more than its lattice."""
        return self.enclosure.dimension

    @abstractmethod
    def discretisations(self, resolution: Resolution) -> Iterator[Discretisation]:
        """Ever finer discretisations: two or more, or one that is exact. Collective."""

    @property
    def parameters(self) -> dict[str, float]:
        """The values of its case's parameters."""
        return dict(self.recipe.parameters) if self.recipe else {}

    def require_parameters(self, names: Iterable[str]) -> None:
        """Refuse a cell without parameters, and any name that is not among them."""
        if not self.parameters:
            raise InputError("this needs a case with [parameters]")
        for name in names:
            require_choice("parameter", name, self.parameters)

    def with_parameters(
        self, values: Mapping[str, float], comm: MPI.Comm | None = None
    ) -> "Medium":
        """The cell at other values of some parameters, and on other ranks. Collective."""
        self.require_parameters(values)
        assert self.recipe is not None
        with silence():
            return self.recipe.build(parameters=values, comm=comm or self.comm)

    def differentiate(
        self, operator: BlochOperator, variations: list[Variation]
    ) -> list[tuple[PETSc.Mat, PETSc.Mat]]:
        """For each variation, the derivatives of one of its operators' K and M. Collective."""
        raise NotImplementedError

    @property
    def has_loss(self) -> bool:
        """Whether some material has the factor 1 − iη."""
        return False

    @property
    def laws(self) -> list[Law]:
        """The laws of materials that are complex or negative, or depend on the frequency."""
        return []

    def require_lossless(self, but_for_loss: bool = False) -> None:
        """Refuse materials whose bands are not real and fixed."""
        if self.laws or (self.has_loss and not but_for_loss):
            reason = self.laws[0].reason if self.laws else "a material has a loss"
            raise InputError(
                f"{reason}, and this needs lossless, fixed materials with a positive density. Use "
                "waves, or green, which work at a given frequency"
            )

    def tuned(self, omegas: Array) -> "Medium":
        """The medium, with operators that suit these frequencies. Collective.

        Its operators are lossless stand-ins, and `true_operators` has the materials themselves.
        """
        return self

    def true_operators(self, operator: BlochOperator) -> Callable[[complex], BlochOperator]:
        """For one of its operators, that with the true materials at each frequency. Collective.

        Each lasts until the next is asked for.
        """
        return lambda _: operator

    def remember(self) -> Callable[[], AbstractContextManager[None]]:
        """What makes a context in which it has the coefficients that it has now."""
        return nullcontext

    def keep[T](self, fields: T, again: Callable[[], T]) -> Kept[T]:
        """Keep a result's fields on its mesh, or else compute them `again`. Collective."""
        as_it_was = self.remember()

        def quietly() -> T:
            with as_it_was(), silence(), catch_warnings(action="ignore", category=AccuracyWarning):
                return again()

        return Kept(_RESULTS, self.comm, fields, quietly)

    def save(self, path: str | PathLike[str]) -> None:
        """Write its case file, which `load` reads back."""
        import tomli_w

        if self.case is None:
            raise InputError("a cell of UFL expressions has no case file: pickle it instead")
        with replacing(Path(path)) as draft:
            draft.write_text(tomli_w.dumps(_without_complex(self.case)), "utf-8")

    def __getstate__(self) -> dict[str, Any]:
        # Only these two communicators mean the same in another process.
        shared = self.comm == MPI.COMM_WORLD or self.comm.size > 1
        return self.__dict__ | {"comm": MPI.COMM_WORLD if shared else MPI.COMM_SELF}

    def default_bands(self) -> int:
        """How many bands to compute when the user does not say."""
        if self.ribbon:  # Those of the bulk's two lowest bands, and any between them.
            rows = (self.ribbon.walls @ [-1, 1]) / self.ribbon.crystals[0].lattice.vectors[1, 1]
            return min(2 * round(rows) + 2, limits.BANDS)
        return min(
            4 if self.dimension == 3 and not self.elastic else 8, self.band_count or limits.BANDS
        )

    def resolution(
        self, tol: float | None, bands: int, numerics: Numerics | None, near: float | None = None
    ) -> Resolution:
        """Check a request against this medium, and fill in its defaults."""
        dimension = self.dimension
        numerics = numerics or Numerics()
        if tol is None:
            tol = 1e-3 if dimension == 3 else 1e-5
        if not limits.SMALLEST_TOL <= positive_number(tol, "tol") <= limits.LARGEST_TOL:
            raise InputError(
                f"tol must lie in [{limits.SMALLEST_TOL}, {limits.LARGEST_TOL}], got {tol}"
            )
        if self.band_count is not None and bands > self.band_count:
            raise InputError(f"band {bands} does not exist: this chain has {self.band_count} bands")
        limits.enforce("bands", bands, limits.BANDS)
        if (numerics.degree or 0) > limits.DEGREE[dimension]:
            raise InputError(
                f"the degree can be at most {limits.DEGREE[dimension]} in {dimension}D"
            )
        if near is not None and numerics.solver == "iterative":
            raise InputError(
                "bands near a frequency need a factorization, not the iterative solver"
            )
        near = None if near is None else positive_number(near, "near")
        return Resolution(float(tol), bands, numerics, near=near)


def _without_complex(value: Any) -> Any:
    """A case's tables, with each complex number as a table of re and im, since TOML has none."""
    if isinstance(value, dict):
        return {key: _without_complex(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_complex(item) for item in value]
    return {"re": value.real, "im": value.imag} if isinstance(value, complex) else value
