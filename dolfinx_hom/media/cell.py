"""A unit cell from the user's own DOLFINx mesh and UFL coefficients."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import Any, override

import basix
import dolfinx.fem
import dolfinx.mesh
import numpy as np
import ufl

from ..arrays import finite_array, positive_number
from ..errors import InputError, warn
from ..garbage import collect_garbage, watch
from ..geometry.lattices.enclosure import enclose
from ..geometry.lattices.lattice import Lattice
from ..geometry.mesh.distribute import boundary_facets
from ..geometry.mesh.mesh_data import unknowns_per_cell
from ..geometry.mesh.overlaps import refuse_overlaps
from ..geometry.mesh.ungraded_corners import worst_corner
from ..geometry.mesh.unmatched_walls import LoneFacets, UnmatchedWalls, find_unmatched_walls
from ..geometry.mesh.wall_agreement import require_walls_agree
from ..geometry.mesh.walls import OuterFacets, check_walls
from ..operators.bloch import BlochOperator
from ..operators.continuum import Continuum
from ..operators.finite_element import FiniteElementOperator
from ..parallel import joined
from ..physics.acoustic import ACOUSTIC
from ..physics.elastic import ELASTIC
from ..physics.physics import Physics
from ..physics.scalar import SCALAR
from .coefficients import (
    Measures,
    check_loss,
    constant_coefficients,
    copy_sources,
    measure_coefficients,
    with_real_comparisons,
)
from .discretisation import Discretisation
from .levels import (
    given_mesh_levels,
    guard_against_locking,
    worth_trying,
)
from .medium import Medium
from .obstacles import judge_level
from .pickling import Packed, pack, unpack
from .resolution import Resolution

# Elements below the geometry's degree strain as they turn. Past this degree, that is negligible.
_ISOPARAMETRIC_UP_TO = 4


class Cell(Medium):
    """One period of a continuum. Constructing it is collective.

    The tolerance of a computation chooses the degree. The mesh stays as it is, so grade it
    toward singular corners yourself. The coefficients are read anew by every computation: change
    a Constant or a Function in place, and nothing is compiled again.

    Args:
        mesh: A mesh that tiles space with the lattice. Opposite walls may have different nodes.
        lattice: One lattice vector per row. With fewer than the mesh has dimensions, they span
            the first axes, and the cell is that of a plate, a beam or a duct.
        G: The modulus: a number, a matrix, or a scalar or matrix UFL expression. A Hermitian
            matrix is gyrotropic.
        C: In place of G for an elastic solid: Voigt's matrix with engineering shear, in the order
            xx, yy, xy or xx, yy, zz, yz, xz, xy. It holds numbers, or is a UFL expression.
        c: In place of G for sound: the fluid's speed, as a number or a UFL expression.
        bulk: The fluid's bulk modulus, in place of c.
        rho: The density: a number or a UFL expression.
        clamped: The local indices of facets on which u = 0. Other walls of voids are free.
        loss: η, by which G, C or the bulk modulus has the factor 1 − iη. It may be UFL too.
    """

    def __init__(
        self,
        mesh: dolfinx.mesh.Mesh,
        lattice: Any,
        *,
        G: Any = None,
        C: Any = None,
        c: Any = None,
        bulk: Any = None,
        rho: Any,
        clamped: Any = (),
        loss: Any = 0,
    ) -> None:
        self.mesh = mesh
        self.comm = mesh.comm
        lattice = lattice if isinstance(lattice, Lattice) else Lattice(lattice)
        dimension = mesh.geometry.dim
        if not mesh.topology.dim == dimension >= lattice.dimension:
            raise InputError(
                f"the lattice has {lattice.dimension} dimensions, but the mesh has cells of "
                f"dimension {mesh.topology.dim} in a space of dimension {dimension}"
            )
        self._physics, modulus, inertia = _physics_and_coefficients(G, C, c, bulk, rho)
        if C is not None and dimension == 1:
            raise InputError("elastic waves in 1D are scalar: give G")
        x = mesh.geometry.x[:, :dimension]
        ends = np.array([x.min(axis=0), x.max(axis=0)]) if len(x) else x
        self.enclosure = enclose(lattice, joined(self.comm, ends))
        self.G, self.rho = constant_coefficients(mesh, self.physics, modulus, inertia)
        if not isinstance(loss, ufl.core.expr.Expr) and (
            finite_array(loss, "loss").ndim or loss < 0
        ):
            raise InputError(f"loss must be a number from 0, or a UFL expression, got {loss!r}")
        if isinstance(loss, ufl.core.expr.Expr):
            check_loss(mesh, loss)
        self.loss = loss
        self._remembered: dict[Any, Any] = {}
        watch(mesh)
        self._clamped = np.asarray(clamped, dtype=np.int32)
        self._check_mesh()

    def __repr__(self) -> str:
        cells = self.mesh.topology.index_map(self.dimension).size_global
        return f"<Cell: {cells:,} cells of type {self.mesh.basix_cell().name}, {self.enclosure}>"

    def __reduce__(self) -> tuple[Any, ...]:
        packed = pack(self.mesh, self._clamped, (self.G, self.rho, self.loss))
        state = {"_physics": self.physics, "unit": self.unit}
        return _unpickle, (self.lattice, packed, self.physics == ELASTIC), state

    @property
    @override
    def physics(self) -> Physics:
        return self._physics

    @property
    @override
    def has_loss(self) -> bool:
        return isinstance(self.loss, ufl.core.expr.Expr) or bool(self.loss)

    @override
    def true_operators(self, operator: BlochOperator) -> Callable[[complex], BlochOperator]:
        if not self.has_loss:
            return super().true_operators(operator)
        assert isinstance(operator, FiniteElementOperator)
        if isinstance(self.loss, ufl.core.expr.Expr):
            check_loss(self.mesh, self.loss)
        loss = with_real_comparisons(ufl.as_ufl(self.loss))
        cell = operator.continuum
        twin = operator.with_coefficients(*self.physics.with_loss(cell.G, cell.rho, loss))
        return lambda _: twin

    @override
    def remember(self) -> Callable[[], AbstractContextManager[None]]:
        copies = self._remembered or copy_sources(self.mesh, self.G, self.rho)
        return partial(self._made_of, copies)

    @contextmanager
    def _made_of(self, copies: dict[Any, Any]) -> Iterator[None]:
        """A context in which these copies stand for the user's Constants and Functions."""
        before = self._remembered
        self._remembered = copies
        try:
            yield
        finally:
            self._remembered = before

    @override
    def discretisations(self, resolution: Resolution) -> Iterator[Discretisation]:
        mesh = self.mesh
        physics = self.physics
        dimension = self.dimension
        continuum, measures = self._present_continuum()
        unlocked = physics.unlocked_degree(dimension, measures.spread)
        if physics.has_rigid_rotations:
            unlocked = max(unlocked, min(mesh.geometry.cmaps[0].degree, _ISOPARAMETRIC_UP_TO))
        corner = None
        if not measures.jump_error:
            corner = worst_corner(
                mesh, self.enclosure, physics, measures.moduli, self._clamped, continuum.unmatched
            )

        cells = mesh.topology.index_map(dimension).size_global
        levels = given_mesh_levels(resolution, dimension, cells, False, unlocked)
        for height, level in enumerate(levels):
            level = guard_against_locking(level, unlocked)
            nodes = cells * unknowns_per_cell(mesh.basix_cell().name, level.degree)
            if not worth_trying(height, nodes * physics.components(dimension), dimension):
                return
            collect_garbage(self.comm)
            operator = FiniteElementOperator.of(continuum, level.degree, resolution.numerics.solver)
            if height == 0 and operator.rigid_modes.has_island:
                warn(
                    "a piece of the mesh is floating: it shares no node with the rest, and so has "
                    "ω = 0 at every k"
                )
            yield judge_level(operator, level, corner, 0.0, "", measures.jump_error)

    def _check_mesh(self) -> None:
        """Refuse a mesh that is no cell of a crystal, or coefficients that are no material's."""
        mesh = self.mesh
        G, rho = map(with_real_comparisons, (self.G, self.rho))
        unmatched = self._unmatched_walls(measure_coefficients(mesh, self.physics, G, rho))
        if unmatched is not None:
            require_walls_agree(unmatched, self.enclosure)
        check_walls(_outer_facets(mesh), self.enclosure, unmatched=unmatched)
        refuse_overlaps(mesh, self.enclosure, unmatched=unmatched)

    def _unmatched_walls(self, measures: Measures) -> UnmatchedWalls | None:
        facets = LoneFacets.of_mesh(self.mesh, self.enclosure, measures.materials, self._clamped)
        return find_unmatched_walls(facets, self.enclosure)

    def _present_continuum(self) -> tuple[Continuum, Measures]:
        """The cell with copies of its coefficients as they are now, and what those are like."""
        copies = self._remembered or copy_sources(self.mesh, self.G, self.rho)
        G = with_real_comparisons(ufl.replace(self.G, copies))
        rho = with_real_comparisons(ufl.replace(self.rho, copies))
        measures = measure_coefficients(self.mesh, self.physics, G, rho)
        continuum = Continuum(
            mesh=self.mesh,
            enclosure=self.enclosure,
            physics=self.physics,
            G=G,
            rho=rho,
            clamped=self._clamped,
            slowest_speed=measures.slowest_speed,
            contrast=measures.contrast,
            piecewise_constant=False,
            real=measures.real,
            copies=copies,
            unmatched=self._unmatched_walls(measures),
        )
        return continuum, measures


def _physics_and_coefficients(
    G: Any, C: Any, c: Any, bulk: Any, rho: Any
) -> tuple[Physics, Any, Any]:
    """The kind of wave that a user's keywords stand for, and the G and ρ of its equation."""
    if sum(modulus is not None for modulus in (G, C, c, bulk)) != 1:
        raise InputError(
            "give either G, for scalar waves, or C, for an elastic solid, or c or bulk, for sound"
        )
    if G is not None:
        return SCALAR, G, rho
    if C is not None:
        return ELASTIC, C, rho

    def positive(value: Any, name: str) -> Any:
        return value if isinstance(value, ufl.core.expr.Expr) else positive_number(value, name)

    density = positive(rho, "rho")
    bulk = density * positive(c, "c") ** 2 if bulk is None else positive(bulk, "bulk")
    per_density = ufl.inv(density) if getattr(density, "ufl_shape", ()) else 1 / density
    return ACOUSTIC, per_density, 1 / bulk


def _unpickle(lattice: Lattice, packed: Packed, elastic: bool) -> Cell:
    mesh, clamped, (G, rho, loss) = unpack(packed)
    return Cell(mesh, lattice, **{"C" if elastic else "G": G}, rho=rho, clamped=clamped, loss=loss)


def _outer_facets(mesh: dolfinx.mesh.Mesh) -> OuterFacets:
    """The boundary facets of all ranks. Collective."""
    dimension = mesh.topology.dim
    facets = boundary_facets(mesh)
    mesh.topology.create_entity_permutations()
    behind = mesh.topology.connectivity(dimension - 1, dimension)
    cells = behind.array[behind.offsets[facets]]
    count = len(basix.topology(mesh.basix_cell())[-2][0])
    nodes = dolfinx.mesh.entities_to_geometry(mesh, dimension - 1, facets)[:, :count]
    x = mesh.geometry.x[:, :dimension]
    inside = x[mesh.geometry.dofmaps[0][cells]].mean(axis=1)
    return OuterFacets(joined(mesh.comm, x[nodes]), joined(mesh.comm, inside))
