"""Constraints P(k) = Σ_t exp(ik·t) P_t with several masters per node, against explicit PᴴAP.

Each node on a wall mixes its own master with two random unknowns in other cells, with weights of
either sign, as mortars and edge elements do. The weights add up to 1, so a constant stays one.
"""

from contextlib import closing
from dataclasses import dataclass

from mpi4py import MPI

import dolfinx.mesh
import numpy as np
import pytest
import ufl
from helpers import parallelepiped, relative_error
from scipy.linalg import eigh
from scipy.sparse import csr_array

import dolfinx_hom as hom
from dolfinx_hom.green.resolvent import Resolvent
from dolfinx_hom.media.resolution import Resolution
from dolfinx_hom.operators.assembler import Assembler
from dolfinx_hom.operators.constraints import Constraints
from dolfinx_hom.operators.expansion import Expansion
from dolfinx_hom.operators.finite_element import FiniteElementOperator
from dolfinx_hom.parallel import first_of, joined
from dolfinx_hom.scattering.crossing import Crossing
from dolfinx_hom.scattering.wave_solver import WavenumberSolver
from dolfinx_hom.solvers.blocks import apply
from dolfinx_hom.spectrum.eigensolves.direct_solver import DirectSolver
from dolfinx_hom.spectrum.points.checkpoint import UNSAVED
from dolfinx_hom.spectrum.reduced.reduced_solver import ReducedSolver
from dolfinx_hom.spectrum.reduced.seed import solve_seed

pytestmark = pytest.mark.collective
WORLD = MPI.COMM_WORLD
VECTORS = np.array([[1, 0], [0.3, 0.9]])
STEPS = [(0, 0), (1, 0), (0, 1), (1, 1), (-1, 0), (0, -1)]
POINTS = np.array([[0, 0], [0.7, -1.9], [2.5, 1.1], [1e-2, 0], [-1.3, 0.4]])


@dataclass
class Mixed:
    """An operator with such constraints, and all its matrices whole and dense."""

    operator: FiniteElementOperator
    parts: dict
    K: np.ndarray
    M: np.ndarray

    def P(self, k):
        return sum(np.exp(1j * k @ (step @ VECTORS)) * part for step, part in self.parts.items())

    def constrained(self, matrix, k):
        return self.P(k).conj().T @ matrix @ self.P(k)

    def eigenvalues(self, k, count=4):
        return eigh(self.constrained(self.K, k), self.constrained(self.M, k))[0][:count]


def whole(matrix):
    size = matrix.getLocalSize()[1]
    identity = np.eye(matrix.getSize()[1])[first_of(WORLD, size) :][:size]
    return joined(WORLD, apply(matrix, identity))


@pytest.fixture(scope="module", params=[0, 1])
def mixed(request):
    mesh = parallelepiped(dolfinx.mesh.CellType.triangle, VECTORS, 4)
    x = ufl.SpatialCoordinate(mesh)
    cell = hom.Cell(mesh, VECTORS, G=2 + ufl.sin(3 * x[0]), rho=2 + x[0] * x[1])
    *_, plain = cell.discretisations(Resolution(1e-3, 1, hom.Numerics(degree=3)))
    elements = plain.operator.assembler.elements
    simple = elements.constraints
    assert elements.rigid_modes.counts == [1]

    random = np.random.default_rng([request.param, WORLD.rank])
    dense = {step: np.zeros((len(simple.free), plain.operator.dofs)) for step in STEPS}
    on_walls = np.unique(joined(WORLD, simple.unknown[~simple.free]))
    for node, (unknown, step) in enumerate(zip(simple.unknown, simple.steps, strict=True)):
        others = [] if simple.free[node] else random.uniform(-0.3, 0.3, 2)
        dense[tuple(step)][node, unknown] += 1 - sum(others)
        for weight in others:
            dense[STEPS[random.integers(len(STEPS))]][node, random.choice(on_walls)] += weight
    parts = {step: csr_array(rows) for step, rows in dense.items()}
    elements.constraints = Constraints.from_parts(
        WORLD, simple.lattice, simple.positions, simple.free, parts
    )
    operator = FiniteElementOperator(Assembler(elements, plain.operator.continuum), "direct")
    gathered = {step: joined(WORLD, rows) for step, rows in dense.items()}
    return Mixed(operator, gathered, whole(operator.stiffness), whole(operator.mass))


@pytest.mark.parametrize("k", POINTS[:3])
def test_the_constrained_matrices(mixed, k):
    with Expansion(mixed.operator, k) as expansion:
        for found, nodal in ((expansion.K, mixed.K), (expansion.M, mixed.M)):
            wanted = mixed.constrained(nodal, k)
            np.testing.assert_allclose(whole(found), wanted, atol=1e-13 * np.abs(wanted).max())


def test_the_parts_and_the_phases(mixed):
    operator = mixed.operator
    k = POINTS[1]
    mine = np.random.default_rng(WORLD.rank).normal(
        size=(len(operator.unknowns(operator.points)), 3)
    )
    x = joined(WORLD, mine)
    periodic = Expansion(operator, 0 * k).nodal(mine) + 0j
    parts = zip(operator.wall_translations, operator.split_by_translation(periodic), strict=True)
    summed = sum(np.exp(1j * k @ t) * part for t, part in parts)
    for nodal in (summed, operator.with_phases(k, periodic)):
        np.testing.assert_allclose(joined(WORLD, nodal), mixed.P(k) @ x, atol=1e-13)
    assert not operator.is_clamped


def test_full_solves_and_their_slopes(mixed):
    k = POINTS[1]
    found = DirectSolver(mixed.operator, 4, 1e-9, WORLD, UNSAVED).solve(k[None])
    assert relative_error(found.values[0], mixed.eigenvalues(k)) < 1e-9
    for axis, step in enumerate(1e-5 * np.eye(2)):
        slopes = (mixed.eigenvalues(k + step) - mixed.eigenvalues(k - step)) / 2e-5
        assert found.slopes[0, :, axis] == pytest.approx(slopes, rel=1e-5)


def test_a_reduced_basis(mixed):
    seed = solve_seed(mixed.operator, POINTS, 4, 1e-6)
    with closing(ReducedSolver(seed, 4, 1e-6, WORLD)) as solver:
        solver.train(POINTS)
        found = solver.train_and_solve(POINTS).values
        assert solver.model.size < mixed.operator.dofs
    wanted = np.array([mixed.eigenvalues(k) for k in POINTS])
    wanted[0, 0] = 0
    assert relative_error(found, wanted) < 2e-6


def test_a_resolvent(mixed):
    operator = mixed.operator
    k = POINTS[2]
    omega = 1.5 + 0.2j
    load = np.cos(7 * operator.points[:, :1])
    resolvent = Resolvent(operator, omega, load, None, WORLD)
    with closing(resolvent.basis):
        resolvent.add(POINTS[1:3])
        found = resolvent.basis.fields(k, resolvent.solve(k[None])[0])
    dynamic = mixed.constrained(mixed.K - omega**2 * mixed.M, k)
    wanted = mixed.P(k) @ np.linalg.solve(dynamic, mixed.P(k).conj().T @ joined(WORLD, load))
    np.testing.assert_allclose(joined(WORLD, found), wanted, atol=1e-9 * np.abs(wanted).max())


def test_the_faces_give_the_wavenumber_back(mixed):
    operator = mixed.operator
    k = np.array([0.7, -0.4])
    crossing = Crossing.through(k, operator.lattice.reciprocal[0])
    with closing(WavenumberSolver(operator, lambda _: operator, crossing)) as solver:
        ka = solver.solve(mixed.eigenvalues(k)[0] ** 0.5, 1, 1e-9).ka[0]
    assert ka == pytest.approx(crossing.period * k @ crossing.direction, abs=1e-7)
