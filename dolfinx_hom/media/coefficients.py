"""A user's UFL coefficients: making them compile in complex mode, checking and measuring them."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from mpi4py import MPI

import basix
import dolfinx.fem
import dolfinx.mesh
import numpy as np
import ufl
from ufl.classes import GE, GT, LE, LT, Conditional, MaxValue, MinValue, SpatialCoordinate
from ufl.corealg.map_dag import map_expr_dag
from ufl.corealg.multifunction import MultiFunction
from ufl.corealg.traversal import unique_pre_traversal

from ..arrays import Array, positive_number
from ..errors import InputError
from ..geometry.materials import modulus_matrix
from ..operators.form_cache import compile_expression
from ..parallel import joined, together, total
from ..physics.physics import Physics

# Two rules that agree on any coefficient that is smooth within each cell, by dimension.
JUMP_RULES = {1: (10, 17), 2: (10, 17), 3: (6, 11)}
# The same cells count to this many standard deviations, since their errors have random signs.
_DEVIATIONS = 3
_CELLS_AT_ONCE = 5000
_MOST_MATERIALS = 8


def constant_coefficients(
    mesh: dolfinx.mesh.Mesh, physics: Physics, G: Any, rho: Any
) -> tuple[Any, Any]:
    """The modulus and ρ as UFL expressions of the right shapes. Plain numbers become Constants."""
    name = physics.modulus_name
    size = physics.modulus_size(mesh.geometry.dim)
    if not isinstance(G, ufl.core.expr.Expr):
        matrix = modulus_matrix(G, size, name, number=physics.takes_number)
        G = dolfinx.fem.Constant(mesh, np.array(matrix if np.ndim(G) else G, dtype=complex))
    if not isinstance(rho, ufl.core.expr.Expr):
        rho = dolfinx.fem.Constant(mesh, complex(positive_number(rho, "rho")))
    fits = G.ufl_shape == (size, size) or (physics.takes_number and not G.ufl_shape)
    if not fits or rho.ufl_shape:
        or_scalar = "a scalar or " if physics.takes_number else ""
        raise InputError(f"{name} must be {or_scalar}a {size} × {size} matrix, and rho a scalar")
    return G, rho


def copy_sources(mesh: dolfinx.mesh.Mesh, *expressions: Any) -> dict[Any, Any]:
    """For each Constant and Function in some expressions, a copy of it as it is now."""
    copies: dict[Any, Any] = {}
    for node in (node for part in expressions for node in unique_pre_traversal(part)):
        if isinstance(node, dolfinx.fem.Constant) and node not in copies:
            copies[node] = dolfinx.fem.Constant(mesh, np.array(node.value))
        elif isinstance(node, dolfinx.fem.Function) and node not in copies:
            copies[node] = node.copy()
    return copies


def with_real_comparisons(expression: Any) -> Any:
    """The expression with each comparison between real parts.

    UFL will not order what could be complex, and it takes every power for that.
    """

    class RealOperands(MultiFunction):
        def expr(self, node: Any, *operands: Any) -> Any:
            if isinstance(node, LT | GT | LE | GE | MinValue | MaxValue):
                return type(node)(*map(ufl.real, operands))
            return self.reuse_if_untouched(node, *operands)

    return map_expr_dag(RealOperands(), expression)


@dataclass(frozen=True, eq=False)
class Measures:
    """What a cell's coefficients are like just now.

    Attributes:
        slowest_speed: The least value of √(G/ρ).
        contrast: The ratio of the largest modulus to the smallest.
        spread: The largest such ratio at one point.
        real: Whether G is real, and not gyrotropic.
        moduli: The mean of the matrix G on each cell that this rank owns.
        jump_error: If a coefficient jumps inside cells, the relative error of its integral by the
            first of the `JUMP_RULES`. Otherwise zero.
        materials: If there are only a few uniform materials, which one fills each of those cells.
    """

    slowest_speed: float
    contrast: float
    spread: float
    real: bool
    moduli: Array
    jump_error: float
    materials: Array


def measure_coefficients(mesh: dolfinx.mesh.Mesh, physics: Physics, G: Any, rho: Any) -> Measures:
    """Check G and ρ at quadrature points, and measure them. Collective."""
    comm = mesh.comm
    dimension = mesh.topology.dim
    tensor = G if G.ufl_shape else G * ufl.Identity(dimension)
    size = tensor.ufl_shape[0]
    entries = [tensor[i, j] for i in range(size) for j in range(size)]
    table = _at_quadrature_points(mesh, [*entries, rho])
    speed, softest, stiffest, spread = together(
        comm, lambda: _check(table.reshape(-1, table.shape[2]), physics, dimension)
    )
    nodes = [type(node) for part in (G, rho) for node in unique_pre_traversal(part)]
    may_jump = Conditional in nodes and (
        SpatialCoordinate in nodes or any(issubclass(n, ufl.Coefficient) for n in nodes)
    )
    parts = np.abs(table[..., : size**2].imag), np.abs(table[..., : size**2].real)
    gyrotropic = parts[0].max(initial=0) > 1e-14 * parts[1].max(initial=0)
    return Measures(
        slowest_speed=float(comm.allreduce(speed, MPI.MIN)),
        contrast=float(comm.allreduce(stiffest, MPI.MAX) / comm.allreduce(softest, MPI.MIN)),
        spread=float(comm.allreduce(spread, MPI.MAX)),
        real=not any(comm.allgather(gyrotropic)),
        moduli=table[..., : size**2].mean(axis=1).reshape(-1, size, size),
        jump_error=_jump_error(mesh, ufl.tr(tensor), rho) if may_jump else 0.0,
        materials=_materials(comm, table[..., : size**2 + 1]),
    )


def _materials(comm: MPI.Comm, values: Array) -> Array:
    """A number for each cell's constants (cells, points, ·), or 0 for all unless they are few."""
    keys = np.log(np.abs(values) @ np.pi ** (np.arange(values.shape[2]) % 3)).round(9)
    own = np.unique(keys)
    distinct = np.unique(joined(comm, own[: _MOST_MATERIALS + 1]))
    if len(distinct) > _MOST_MATERIALS or any(comm.allgather(np.ptp(keys, axis=1).any())):
        return np.zeros(len(keys), dtype=int)
    return np.searchsorted(distinct, keys[:, 0])


def check_loss(mesh: dolfinx.mesh.Mesh, loss: Any) -> None:
    """Refuse a UFL loss that is not a real scalar from 0, at quadrature points. Collective."""
    if loss.ufl_shape:
        raise InputError("loss must be a scalar")
    table = _at_quadrature_points(mesh, [with_real_comparisons(loss)])
    table = table.reshape(-1, table.shape[2])
    eta = table[:, 0]
    x = table[:, 1:].real
    # A Function that is zero in places may be a rounding below it.
    noise = 1e-12 * np.abs(np.nan_to_num(eta, posinf=0)).max(initial=0)
    holds = np.isfinite(eta) & (eta.real >= -noise) & (np.abs(eta.imag) <= noise)
    together(mesh.comm, lambda: _require(holds, "loss must be real, finite and not negative", x))


def _at_quadrature_points(mesh: dolfinx.mesh.Mesh, scalars: list[Any]) -> Array:
    """Some expressions, then the coordinates, as (own cells, points, columns). Collective."""
    # The coordinate ties the expression to the mesh even if all the scalars are constant.
    values = ufl.as_vector([*scalars, *ufl.SpatialCoordinate(mesh)])
    cells = _own_cells(mesh)
    points = basix.make_quadrature(mesh.basix_cell(), 3)[0]
    table = compile_expression(mesh.comm, values, points).eval(mesh, cells)
    return np.asarray(table.reshape(len(cells), len(points), values.ufl_shape[0]))


def _own_cells(mesh: dolfinx.mesh.Mesh) -> Array:
    return np.arange(mesh.topology.index_map(mesh.topology.dim).size_local, dtype=np.int32)


def _require(holds: Array, message: str, x: Array) -> None:
    if not holds.all():
        raise InputError(f"{message}, and is not at x = {x[holds.argmin()].round(12).tolist()}")


def _jump_error(mesh: dolfinx.mesh.Mesh, G: Any, rho: Any) -> float:
    """How much two quadrature rules differ on G, 1/G and ρ. Collective."""
    weighted = abs(ufl.JacobianDeterminant(mesh)) * ufl.as_vector([G, 1 / G, rho])
    cells = _own_cells(mesh)
    integrals = []
    for degree in JUMP_RULES[mesh.topology.dim]:
        points, weights = basix.make_quadrature(mesh.basix_cell(), degree)
        expression = compile_expression(mesh.comm, weighted, points)
        parts = np.array_split(cells, len(cells) // _CELLS_AT_ONCE + 1)
        integrals.append(
            np.vstack(
                [
                    weights @ expression.eval(mesh, part).real.reshape(len(part), len(points), 3)
                    for part in parts
                ]
            )
        )
    return jump_error(mesh.comm, *integrals)


def jump_error(comm: MPI.Comm, rough: Array, fine: Array) -> float:
    """The relative error of some integrals, from each cell's by the `JUMP_RULES`. Collective."""
    misses = rough - fine
    sums, squares, whole = total(comm, np.array([misses, misses**2, fine]).sum(axis=1))
    error = float(((np.abs(sums) + _DEVIATIONS * np.sqrt(squares)) / whole).max())
    return error if error > 1e-9 else 0.0


def _check(table: Array, physics: Physics, dimension: int) -> tuple[float, float, float, float]:
    """The least speed, the least and largest modulus, and their spread, from rows of (G, ρ, x)."""
    name = physics.modulus_name
    size = physics.modulus_size(dimension)
    G = table[:, : size**2].reshape(-1, size, size)
    rho = table[:, size**2]
    x = table[:, -dimension:].real

    require = partial(_require, x=x)
    require(np.isfinite(G).all(axis=(1, 2)), f"{name} must be finite")
    require(np.isfinite(rho), "rho must be finite")
    require(
        (rho.real > 0) & (np.abs(rho.imag) <= 1e-12 * rho.real), "rho must be real and positive"
    )
    skew = np.abs(G - G.conj().transpose(0, 2, 1)).max(axis=(1, 2))
    require(
        skew <= 1e-12 * np.abs(G).max(axis=(1, 2)),
        f"{name} must be real and symmetric, or Hermitian (give a loss as `loss`)",
    )
    moduli = np.linalg.eigvalsh(G)
    require(moduli[:, 0] > 0, f"{name} must be positive definite")
    speeds = np.sqrt(moduli[:, 0] / rho.real)
    return (
        speeds.min(initial=np.inf),
        float(moduli.min(initial=np.inf)),
        float(moduli.max(initial=0)),
        (moduli[:, -1] / moduli[:, 0]).max(initial=1),
    )
