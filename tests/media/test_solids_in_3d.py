"""Plates and 3D solids on coarse cells: their estimates, their routes, and the guard."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import ufl
from helpers import SQUARE, gallery, random_bulk, random_plate, relative_error, shape, solid

import dolfinx_hom as hom
from dolfinx_hom.media.requests import resolution_for
from dolfinx_hom.solvers.blocks import apply
from dolfinx_hom.solvers.inverse import Inverse
from dolfinx_hom.spectrum.eigensolves.eigenmodes import solve_modes
from dolfinx_hom.spectrum.reduced.preconditioner import Conditioning
from dolfinx_hom.spectrum.reduced.reduced_solver import ReducedSolver

HOLE = shape("cylinder", center=[0, 0, 0], radius=0.3, boundary="neumann")


def holey_plate(thickness):
    return hom.load(solid(SQUARE, HOLE, across=[[0, thickness]]))


def first_operator(cell, tol=1e-2, **numerics):
    resolution = resolution_for(cell, tol, 6, hom.Numerics(**numerics))
    return next(cell.discretisations(resolution)).operator


@pytest.mark.collective
def test_the_product_by_strains_is_that_of_the_matrix_and_spares_a_rotation():
    operator = first_operator(hom.load(random_plate(1)), parallel="mesh")
    random = np.random.default_rng(operator.comm.rank)
    block = random.normal(size=(len(operator.positions), 6)).view(complex)
    plain = apply(operator.stiffness, block)
    forces, _ = operator.accurate_stiffness()(block)
    assert np.abs(forces - plain).max() < 1e-12 * np.abs(plain).max()

    motions = operator.physics.rigid_motions(operator.positions[::3]).reshape(-1, 6)
    _, energies = operator.accurate_stiffness()(motions)
    _, stretched = operator.accurate_stiffness()(operator.uniform_fields * operator.positions)
    assert np.abs(energies[3:, 3:]).max() < 1e-13 * stretched[0, 0].real


@pytest.mark.collective
def test_the_mass_by_components_is_that_of_the_whole_form():
    operator = first_operator(hom.load(random_plate(1)), parallel="mesh")
    u, v = ufl.TrialFunction(operator.space), ufl.TestFunction(operator.space)
    form = operator.assembler.compile(operator.physics.mass(u, v, operator.continuum.rho))
    whole = operator.assemble(form)
    assert (whole - operator.mass).norm() < 1e-13 * whole.norm()
    assert 3 * operator.mass.getInfo()["nz_used"] == whole.getInfo()["nz_used"]


@pytest.mark.parametrize(("thickness", "is_thick"), [(0.3, True), (1e-3, False)])
def test_only_a_thin_plate_needs_accurate_products_and_many_factorizations(thickness, is_thick):
    operator = first_operator(holey_plate(thickness))
    modes = solve_modes(operator, np.array([3.0, 2.9]), 8, 1e-2)
    conditioning = Conditioning.of(modes, 1e-4, operator.comm)
    assert (conditioning.by_phase, conditioning.accurate) == (is_thick, not is_thick)


@pytest.mark.slow
@pytest.mark.parametrize(
    "tables",
    [random_plate(0), random_plate(1), random_plate(5), random_bulk(0), random_bulk(1)],
    ids=["hole", "thin plug", "plug", "sphere", "cavity"],
)
def test_the_basis_agrees_with_full_solves_down_to_the_longest_waves(tables):
    operator = first_operator(hom.load(tables))
    edge = operator.lattice.fold(operator.lattice.reciprocal.sum(axis=0) * 0.49)
    k = np.geomspace(0.016, 1, 30)[:, None] * edge
    solver = ReducedSolver.from_seed(operator, k, 6, 1e-4, operator.comm)
    solver.train(k)
    found = solver.solve(k[[0, 13, 26]])
    assert not solver.misses_bands(k)
    solver.close()
    for point, values, bounds in zip(k[[0, 13, 26]], found.values, found.bounds, strict=True):
        full = solve_modes(operator, point, 6, 1e-6).values
        assert relative_error(values**0.5, full**0.5) < bounds.max() < 1e-4


@pytest.mark.slow
def test_the_guard_finds_a_band_that_a_plates_basis_lacks():
    operator = first_operator(holey_plate(0.3))
    k = np.array([[2.0, 1.0]])
    modes = solve_modes(operator, k[0], 9, 1e-4, 1e-8)
    for kept, is_missed in ((np.arange(8), False), (np.delete(np.arange(9), 4), True)):
        start = replace(modes, values=modes.values[kept], vectors=modes.vectors[:, kept])
        start = replace(start, noise=modes.noise[kept])
        solver = ReducedSolver(start, 6, 1e-4, operator.comm)
        assert solver.misses_bands(k) == is_missed
        solver.close()


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 5])
def test_the_estimate_of_a_random_plate_covers_its_error_on_another_mesh(seed):
    cell = hom.load(random_plate(seed))
    found = hom.compute_bands(cell, bands=6, points=12, tol=1e-2)
    other = hom.Numerics(mesh_size=0.22 * cell.lattice.length, degree=5)
    with warnings.catch_warnings(action="ignore", category=hom.AccuracyWarning):
        truth = hom.compute_bands(cell, bands=6, at=found.k_reduced[[7]], numerics=other)
    assert found.method == "reduced"
    assert relative_error(found.omega[[7]], truth.omega) < found.error_estimate < 1e-2


@pytest.mark.slow
def test_a_rough_estimate_allows_for_the_slow_convergence_at_a_pillars_foot():
    cell = hom.load(random_plate(2))
    found = hom.compute_bands(cell, bands=4, points=24, tol=5e-2)
    truth = hom.compute_bands(cell, bands=4, at=found.k_reduced[[9]], tol=8e-3)
    assert 3e-3 < relative_error(found.omega[[9]], truth.omega) < found.error_estimate


@pytest.mark.slow
def test_a_fixed_low_degree_is_judged_by_the_degree_above():
    cell = holey_plate(0.1)
    truth = hom.compute_bands(cell, at="M", bands=4)
    for where in ({"at": "M"}, {"path": "X,M", "points": 10}):
        with pytest.warns(hom.AccuracyWarning):
            fixed = hom.Numerics(degree=2, mesh_size=0.15)
            found = hom.compute_bands(cell, bands=4, numerics=fixed, **where)
        error = relative_error(found.omega[-1:], truth.omega)
        assert error < found.error_estimate < 3 * error


@pytest.mark.slow
def test_a_plates_sweep_takes_a_few_factorizations_of_a_few_unknowns(monkeypatch):
    sizes = []
    initialize = Inverse.__init__

    def counting(self, matrix, options):
        sizes.append(matrix.getSize()[0])
        initialize(self, matrix, options)

    monkeypatch.setattr(Inverse, "__init__", counting)
    found = hom.compute_bands(gallery("plate"))
    assert found.method == "reduced" and found.error_estimate < 1e-3
    assert len(sizes) <= 3 and max(sizes) < 8000
