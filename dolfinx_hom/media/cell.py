"""A unit cell from the user's own DOLFINx mesh and UFL coefficients."""

from collections.abc import Iterator
from typing import Any, override

from mpi4py import MPI

import basix
import dolfinx.fem
import dolfinx.mesh
import numpy as np
import ufl
from petsc4py import PETSc

from ..arrays import Array, positive_number
from ..errors import InputError
from ..geometry.lattices.lattice import Lattice
from ..geometry.materials import modulus_matrix
from ..geometry.mesh.mesh_data import unknowns_per_cell
from ..geometry.mesh.walls import OuterFacets, check_walls
from ..operators.finite_element import Continuum, FiniteElementOperator
from ..operators.form_cache import compile_cached
from ..parallel import joined, together
from .levels import given_mesh_levels, worth_trying
from .medium import Discretisation, Medium, Resolution


class Cell(Medium):
    """One period of a continuum. Constructing it is collective.

    The tolerance of a computation chooses the degree. The mesh stays as it is, so grade it
    toward singular corners yourself. The coefficients are read anew by every computation: change
    a Constant or a Function in place, and nothing is compiled again.

    Args:
        mesh: A mesh that tiles space with the lattice. Opposite walls must match.
        lattice: One lattice vector per row.
        G: The modulus: a number, a matrix, or a scalar or matrix UFL expression.
        rho: The density: a number or a UFL expression.
        clamped: The local indices of facets on which u = 0. Other walls of voids are free.
    """

    def __init__(
        self, mesh: dolfinx.mesh.Mesh, lattice: Any, *, G: Any, rho: Any, clamped: Any = ()
    ) -> None:
        self.mesh, self.comm = mesh, mesh.comm
        self.lattice = lattice if isinstance(lattice, Lattice) else Lattice(lattice)
        dimension = self.lattice.dimension
        if not mesh.topology.dim == mesh.geometry.dim == dimension:
            raise InputError(
                f"the lattice has {dimension} dimensions, but the mesh has cells of dimension "
                f"{mesh.topology.dim} in a space of dimension {mesh.geometry.dim}"
            )
        if not isinstance(G, ufl.core.expr.Expr):
            matrix = modulus_matrix(G, dimension, "G")
            G = dolfinx.fem.Constant(mesh, np.array(matrix if np.ndim(G) else G, dtype=complex))
        if not isinstance(rho, ufl.core.expr.Expr):
            rho = dolfinx.fem.Constant(mesh, complex(positive_number(rho, "rho")))
        if G.ufl_shape not in ((), (dimension, dimension)) or rho.ufl_shape:
            raise InputError(
                f"G must be a scalar or a {dimension} × {dimension} matrix, and rho a scalar"
            )
        self.G, self.rho, self._clamped = G, rho, np.asarray(clamped, dtype=np.int32)
        check_walls(_outer_facets(mesh), self.lattice)
        self._slowest_speed()

    @override
    def discretisations(self, resolution: Resolution) -> Iterator[Discretisation]:
        mesh, dimension, speed = self.mesh, self.lattice.dimension, self._slowest_speed()
        continuum = Continuum(mesh, self.lattice, self.G, self.rho, self._clamped, speed, False)
        cells = mesh.topology.index_map(dimension).size_global
        for height, level in enumerate(
            given_mesh_levels(resolution, dimension, cells, graded=False)
        ):
            dofs = cells * unknowns_per_cell(mesh.basix_cell().name, level.degree)
            if not worth_trying(height, dofs, dimension):
                return
            PETSc.garbage_cleanup(self.comm)
            operator = FiniteElementOperator(continuum, level.degree, resolution.numerics.solver)
            operator.assemble_all()
            yield Discretisation(operator, level.safety_factor)

    def _slowest_speed(self) -> float:
        """Check the coefficients at quadrature points, and measure them. Collective."""
        mesh, dimension = self.mesh, self.lattice.dimension
        G = self.G if self.G.ufl_shape else self.G * ufl.Identity(dimension)
        # The coordinate ties the expression to the mesh even if both coefficients are constant.
        entries = [G[i, j] for i in range(dimension) for j in range(dimension)]
        values = ufl.as_vector([*entries, self.rho, *ufl.SpatialCoordinate(mesh)])
        points = basix.make_quadrature(mesh.basix_cell(), 3)[0]
        expression = compile_cached(
            self.comm, lambda options: dolfinx.fem.Expression(values, points, jit_options=options)
        )
        cells = np.arange(mesh.topology.index_map(dimension).size_local, dtype=np.int32)
        table = expression.eval(mesh, cells).reshape(-1, values.ufl_shape[0])
        speed, softest, stiffest = together(self.comm, lambda: _measure(table, dimension))
        self.contrast = self.comm.allreduce(stiffest, MPI.MAX) / self.comm.allreduce(
            softest, MPI.MIN
        )
        return float(self.comm.allreduce(speed, MPI.MIN))


def _measure(table: Array, dimension: int) -> tuple[float, float, float]:
    """The least speed, and the least and largest modulus, from rows of (G, ρ, x)."""
    G = table[:, : dimension**2].reshape(-1, dimension, dimension)
    rho, x = table[:, dimension**2], table[:, -dimension:].real

    def require(holds: Array, message: str) -> None:
        if not holds.all():
            raise InputError(f"{message}, and is not at x = {x[holds.argmin()].round(12).tolist()}")

    require(np.isfinite(G).all(axis=(1, 2)), "G must be finite")
    require(np.isfinite(rho), "rho must be finite")
    require(
        (rho.real > 0) & (np.abs(rho.imag) <= 1e-12 * rho.real), "rho must be real and positive"
    )
    skew = np.abs(G - G.real.transpose(0, 2, 1)).max(axis=(1, 2))
    require(skew <= 1e-12 * np.abs(G).max(axis=(1, 2)), "G must be real and symmetric")
    moduli = np.linalg.eigvalsh(G.real)
    require(moduli[:, 0] > 0, "G must be positive definite")
    speeds = np.sqrt(moduli[:, 0] / rho.real)
    return speeds.min(initial=np.inf), moduli.min(initial=np.inf), moduli.max(initial=0)


def _outer_facets(mesh: dolfinx.mesh.Mesh) -> OuterFacets:
    """The boundary facets of all ranks. Collective."""
    dimension = mesh.topology.dim
    mesh.topology.create_connectivity(dimension - 1, dimension)
    mesh.topology.create_entity_permutations()
    facets = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    behind = mesh.topology.connectivity(dimension - 1, dimension)
    cells = behind.array[behind.offsets[facets]]
    count = len(basix.topology(mesh.basix_cell())[-2][0])
    nodes = dolfinx.mesh.entities_to_geometry(mesh, dimension - 1, facets)[:, :count]
    x = mesh.geometry.x[:, :dimension]
    inside = x[mesh.geometry.dofmaps[0][cells]].mean(axis=1)
    return OuterFacets(joined(mesh.comm, x[nodes]), joined(mesh.comm, inside))
