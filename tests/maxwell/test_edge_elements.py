"""The matrices of edge elements, their walls, and the count of their static fields."""

import dolfinx.fem.petsc
import numpy as np
import pytest
import ufl
from helpers import CUBIC, SQUARE
from photonic import (
    OBLIQUE,
    PEC,
    PMC,
    SKEW,
    brick,
    dual,
    light,
    operator_of,
    random_tensor,
    round_shape,
    written,
)
from scipy.linalg import eigvalsh

from dolfinx_hom.operators.expansion import Expansion
from dolfinx_hom.solvers.blocks import apply, column_products

MATERIAL = {
    "epsilon": written(random_tensor(np.random.default_rng(1))),
    "mu": written(random_tensor(np.random.default_rng(2))),
}
CELLS = {
    "triangles": light(OBLIQUE, round_shape([0.1, 0.2], 0.3, **MATERIAL), kz=1.3),
    "tetrahedra": light(SKEW, round_shape([0, 0, 0], 0.3, **MATERIAL)),
    "hexahedra": light(CUBIC, brick([-1, -1, 0], [1, 1, 0.4], **MATERIAL)),
}


def random_block(rows, columns=2):
    random = np.random.default_rng(0)
    return random.normal(size=(rows, columns)) + 1j * random.normal(size=(rows, columns))


def curl_and_field(u, kz):
    if not kz:
        return ufl.curl(u), u
    x, y, z = u[0], u[1], 1j * u[2]
    curl = [z.dx(1) - 1j * kz * y, 1j * kz * x - z.dx(0), y.dx(0) - x.dx(1)]
    return ufl.as_vector(curl), ufl.as_vector([x, y, z])


@pytest.mark.slow
@pytest.mark.parametrize("name", CELLS)
def test_the_matrices_are_those_of_the_weak_form_in_ufl(name):
    operator = operator_of(CELLS[name], 2)
    kz = operator.physics.kz
    G = operator.continuum.G
    trial = curl_and_field(ufl.TrialFunction(operator.space), kz)
    test = curl_and_field(ufl.TestFunction(operator.space), kz)
    block = random_block(len(operator.positions))
    for part, ours in enumerate((operator.stiffness, operator.mass)):
        rows = range(3 * part, 3 * part + 3)
        tensor = ufl.as_matrix([[G[i, j] for j in rows] for i in rows])
        form = ufl.inner(tensor * trial[part], test[part]) * operator.assembler.elements.dx
        theirs = dolfinx.fem.petsc.assemble_matrix(dolfinx.fem.form(form))
        theirs.assemble()
        wanted = apply(theirs, block) / operator.lattice.volume
        assert np.abs(apply(ours, block) - wanted).max() < 1e-11 * np.abs(wanted).max()


@pytest.mark.collective
@pytest.mark.parametrize("name", CELLS)
def test_a_bloch_gradient_is_a_bloch_field_without_energy(name):
    """Wrong ties across a wall would give it other nodal values there."""
    operator = operator_of(CELLS[name], 3)
    k = np.array([0.7, -1.1, 0.4])[: operator.dimension]
    potentials = operator.gradients.potentials
    scalars = potentials.independent(k)
    nodal = apply(potentials.gradient, apply(scalars, random_block(scalars.getLocalSize()[1])))
    again = Expansion(operator, k).nodal(operator.unknowns(nodal))
    np.testing.assert_allclose(again, nodal, atol=1e-11)
    energies = column_products(operator.comm, nodal, operator.accurate_stiffness()(nodal)[0])
    masses = column_products(operator.comm, nodal, apply(operator.mass, nodal))
    assert np.abs(energies / masses).max() < 1e-10


@pytest.mark.collective
@pytest.mark.parametrize("name", CELLS)
def test_the_product_by_curls_is_that_of_the_matrix(name):
    operator = operator_of(CELLS[name], 2)
    block = random_block(len(operator.positions))
    wanted = apply(operator.stiffness, block)
    np.testing.assert_allclose(operator.accurate_stiffness()(block)[0], wanted, atol=1e-9)


def bar(axis, at=(0.0, 0.0), width=0.2, **filling):
    low = np.insert(np.array(at) - width / 2, axis, -1)
    high = np.insert(np.array(at) + width / 2, axis, 1)
    return brick(low, high, **filling)


def network(at=0.0):
    return [bar(axis, (at, at), **PEC) for axis in range(3)]


AIR = {"epsilon": 1}
RING = [brick([-0.3, -0.3, -0.1], [0.3, 0.3, 0.1], **PEC), bar(2, **AIR)]
# Each cell, with its bands at ω = 0: at Γ, at a k across z, at a k along z, and at any other.
CONDUCTORS = {
    "none": (light(CUBIC), [2, 0, 0, 0]),
    "block": (light(CUBIC, brick([0.3, 0.3, 0.3], [0.7, 0.7, 0.7], **PEC)), [2, 0, 0, 0]),
    "ring": (light(CUBIC, *RING), [2, 0, 0, 0]),
    "wire": (light(CUBIC, bar(2, **PEC)), [2, 1, 0, 0]),
    "two wires": (light(CUBIC, bar(2, **PEC), bar(2, (0.5, 0.5), **PEC)), [3, 2, 0, 0]),
    "crossed wires": (light(CUBIC, bar(2, **PEC), bar(0, (0.5, 0.5), **PEC)), [2, 1, 1, 0]),
    "network": (light(CUBIC, *network()), [0, 0, 0, 0]),
    "two networks": (light(CUBIC, *network(), *network(0.5)), [1, 0, 0, 0]),
    "plate": (light(CUBIC, brick([-1, -1, 0], [1, 1, 0.3], **PEC)), [1, 0, 1, 0]),
    "pipe": (light(CUBIC, bar(2, width=0.6, **AIR), background=PEC), [0, 0, 0, 0]),
    "coaxial": (
        light(CUBIC, bar(2, width=0.6, **AIR), bar(2, **PEC), background=PEC),
        [1, 1, 0, 0],
    ),
    "cavity with a block": (
        light(
            CUBIC,
            brick([-0.3] * 3, [0.3] * 3, **AIR),
            brick([-0.1] * 3, [0.1] * 3, **PEC),
            background=PEC,
        ),
        [0, 0, 0, 0],
    ),
    "rods": (light(SQUARE, round_shape([0, 0], 0.2, **PEC)), [1, 0, 0, 0]),
    "rods across the walls": (
        light(OBLIQUE, round_shape([0, 0], 0.3, **PEC), round_shape([0.55, 0.42], 0.28, **PEC)),
        [1, 0, 0, 0],
    ),
    "rods with kz": (light(SQUARE, round_shape([0, 0], 0.2, **PEC), kz=0.5), [0, 0, 0, 0]),
    "strips": (light(SQUARE, brick([-1, 0], [1, 0.3], **PEC)), [1, 0, 1, 0]),
}


def count_zeros(operator, k):
    """How many eigenvalues vanish beside the gradients', by a dense solve."""
    with Expansion(operator, k) as expansion:
        values = eigvalsh(expansion.K[:, :], expansion.M[:, :])
        return int((values < 1e-7).sum()) - expansion.null_space.dimension


@pytest.mark.parametrize("exchanged", [False, True])
@pytest.mark.parametrize("name", CONDUCTORS)
def test_the_static_fields_are_counted_from_the_conductors(name, exchanged):
    tables, wanted = CONDUCTORS[name]
    operator = operator_of(dual(tables) if exchanged else tables, 1, size=0.5)
    across, along = [1.1, 0.7, 0], [0, 0, 0.9]
    points = np.array([[0, 0, 0], across, along, [1.1, 0.7, 0.9]])
    if operator.dimension == 2:
        points = np.array([[0, 0], [1.1, 0], [0, 0.9], [1.1, 0.7]])
    assert operator.rigid_modes.count(points).tolist() == wanted
    assert [count_zeros(operator, k) for k in points] == wanted


@pytest.mark.collective
@pytest.mark.parametrize("name", ["ring", "two networks", "coaxial", "rods across the walls"])
def test_ranks_that_share_a_mesh_count_alike(name):
    tables, wanted = CONDUCTORS[name]
    for each in (tables, dual(tables)):
        operator = operator_of(each, 1, size=0.5)
        assert operator.rigid_modes.count(np.zeros(operator.dimension)) == wanted[0]


def test_separate_magnetic_bodies_go_with_electric_conductors():
    block = brick([0.4, 0.4, 0.4], [0.6, 0.6, 0.6], **PMC)
    operator = operator_of(light(CUBIC, bar(2, **PEC), block), 1, size=0.5)
    points = np.array([[0, 0, 0], [1.1, 0.7, 0], [1.1, 0.7, 0.9]])
    assert operator.rigid_modes.count(points).tolist() == [2, 1, 0]
    assert [count_zeros(operator, k) for k in points] == [2, 1, 0]
