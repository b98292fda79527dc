"""The coefficients of a cell whose materials vary, as values at its quadrature points."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import basix
import basix.ufl
import dolfinx.fem
import dolfinx.mesh
import numpy as np

from ..arrays import Array, adjoint
from ..errors import InputError, show_point
from ..geometry.materials import ANY_FREQUENCY, Material, modulus_range, stacked_constants
from ..geometry.mesh.point_location import coordinate_element
from ..operators.continuum import Continuum, by_region
from ..parallel import extent, together
from ..physics.physics import Physics
from .coefficients import JUMP_RULES, jump_error

_CELLS_AT_ONCE = 500


def rule_points(mesh: dolfinx.mesh.Mesh, rule: int, cells: Array | slice = slice(None)) -> Array:
    """Where this rank's cells have the points of a quadrature rule, (cells, points, d)."""
    points = basix.make_quadrature(mesh.basix_cell(), rule)[0]
    nodes = mesh.geometry.x[mesh.geometry.dofmaps[0][cells], : mesh.geometry.dim]
    return np.asarray(coordinate_element(mesh).tabulate(0, points)[0, ..., 0] @ nodes)


def at_rule_points(mesh: dolfinx.mesh.Mesh, rule: int, values: Array) -> dolfinx.fem.Function:
    """The function with these values (cells, points, ...) at the points of a rule. Collective."""
    element = basix.ufl.quadrature_element(mesh.basix_cell(), values.shape[2:], degree=rule)
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element))
    fill(function, values)
    return function


def fill(function: dolfinx.fem.Function, values: Array) -> None:
    """Give a function with separate nodes in each cell new values (cells, nodes, ...)."""
    nodes = function.function_space.dofmap.list
    function.x.array.reshape(-1, *values.shape[2:])[nodes] = values


def sample_materials(
    physics: Physics,
    materials: Sequence[Material],
    regions: Array,
    x: Array,
    omega: complex | None = None,
) -> tuple[Array, Array]:
    """G and ρ at points (cells, points, d): the true ones at a frequency, or else lossless ones."""
    dimension = x.shape[2]
    G = np.empty(x.shape[:2] + (physics.modulus_size(dimension),) * 2, dtype=complex)
    rho = np.empty(x.shape[:2], dtype=complex)
    for region in np.unique(regions):
        material = materials[region]
        own = regions == region
        if material.field is None or (material.law and omega is None):
            G[own], rho[own] = stacked_constants(physics, [material], dimension, omega)
            continue
        points = x[own].reshape(-1, dimension)
        modulus, density, loss = material.field(points, ANY_FREQUENCY if omega is None else omega)
        _check(material, points, modulus, density, loss)
        if omega is not None:
            columns = density[:, None, None], loss[:, None, None]
            modulus, density = material.physics.with_loss(modulus, *columns)
        modulus, density = physics.take_in(material.physics, modulus, density, dimension)
        G[own] = modulus.reshape(-1, *G.shape[1:])
        rho[own] = density.reshape(-1, x.shape[1])
    return G, rho


def with_sampled_materials(
    continuum: Continuum, materials: Sequence[Material], rule: int
) -> Continuum:
    """A cell of stand-ins, with the materials' own values at a rule's points. Collective."""
    mesh = continuum.mesh
    comm = mesh.comm
    regions = np.asarray(continuum.regions)
    x = rule_points(mesh, rule)
    G, rho = together(comm, partial(sample_materials, continuum.physics, materials, regions, x))
    softest, stiffest = extent(comm, modulus_range(G))
    is_real = not any(comm.allgather(G.imag.any()))
    is_number = np.array_equal(G, G[..., :1, :1] * np.eye(G.shape[-1]))
    if continuum.physics.takes_number and all(comm.allgather(is_number)):
        G = G[..., 0, 0]
    cells = np.arange(len(G))
    return replace(
        continuum,
        G=at_rule_points(mesh, rule, G),
        rho=at_rule_points(mesh, rule, rho),
        contrast=stiffest / softest,
        piecewise_constant=False,
        real=is_real,
        pictured=(by_region(mesh, cells, G.mean(axis=1)), by_region(mesh, cells, rho.mean(axis=1))),
    )


def roughness(
    mesh: dolfinx.mesh.Mesh, physics: Physics, materials: Sequence[Material], regions: Array
) -> float:
    """If a constant has kinks or jumps inside cells, the error of its integral. Collective."""
    if all(material.field is None or material.field.is_smooth for material in materials):
        return 0.0

    def integrals(rule: int) -> Array:
        weights = basix.make_quadrature(mesh.basix_cell(), rule)[1]
        cells = np.arange(mesh.topology.index_map(mesh.topology.dim).size_local)
        found = [np.empty((0, 3))]
        for part in np.split(cells, range(_CELLS_AT_ONCE, len(cells), _CELLS_AT_ONCE)):
            x = rule_points(mesh, rule, part)
            G, rho = sample_materials(physics, materials, regions[part], x, ANY_FREQUENCY)
            trace = np.abs(np.trace(G, axis1=2, axis2=3))
            corners = mesh.geometry.x[mesh.geometry.dofmaps[0][part]]
            volumes = np.ptp(corners[..., : x.shape[2]], axis=1).prod(axis=1, keepdims=True)
            found.append(volumes * (weights @ np.stack([trace, 1 / trace, np.abs(rho)], axis=2)))
        return np.vstack(found)

    rules = JUMP_RULES[mesh.topology.dim]
    return jump_error(mesh.comm, *(together(mesh.comm, partial(integrals, rule)) for rule in rules))


def _check(material: Material, x: Array, G: Array, rho: Array, loss: Array) -> None:
    def require(holds: Array, what: str) -> None:
        if not holds.all():
            place = show_point(x[holds.argmin()].round(9))
            raise InputError(
                f"the material '{material.name}' must have {what}, and has not at {place}"
            )

    require(np.isfinite(G).all(axis=(1, 2)) & np.isfinite(rho), "finite constants")
    require((np.imag(loss) == 0) & (np.real(loss) >= 0), "a real loss from 0")
    if material.law is None:
        skews = np.abs(G - adjoint(G)).max(axis=(1, 2)) > 1e-12 * np.abs(G).max(axis=(1, 2))
        require(~skews & (np.imag(rho) == 0), "a loss in all of it or in none, or else as `loss`")
        require(rho.real > 0, f"a positive {material.physics.inertia_name}")
        require(
            np.linalg.eigvalsh(G)[:, 0] > 0, f"a positive definite {material.physics.modulus_name}"
        )
