"""True and open walls, and point sources, against whole samples."""

import warnings
from functools import cache
from pathlib import Path

from mpi4py import MPI

import dolfinx.fem.petsc
import dolfinx.mesh
import numpy as np
import pytest
import ufl
from finite_samples import WholeSample, stack_response
from helpers import SQUARE, ball, box, case, rate, run, run_json, shape, solid
from hypothesis import given, settings
from hypothesis import strategies as st
from slabs import as_mesh_file

import dolfinx_hom as hom

WALLS = ["clamped", "free"]
LAYERS = [(0.3, 1, 9), (0.7, 1, 1)]
STACK = case([[1]], box([0], [0.3], G=1, rho=9))
RODS = case(SQUARE, ball([0, 0], 0.2, G=1, rho=12))
MASSES, SPRINGS = np.array([1, 2.5, 1.5]), np.array([1, 0.6, 1.3])


def beside_edge(model, decay):
    """The frequency at which the envelope decays at this rate. An imaginary one lets it travel."""
    return float(np.real(model.eigenvalues[0] - model.mu0[0, 0] / model.rho0 * decay**2)) ** 0.5


def largest_error(got, wanted):
    return np.abs(got - wanted).max() / np.abs(wanted).max()


def quietly(cell, **job):
    with warnings.catch_warnings(action="ignore", category=hom.AccuracyWarning):
        return hom.compute_envelope(cell, **job)


@pytest.mark.parametrize("walls", WALLS)
@pytest.mark.parametrize("seed", range(4))
def test_a_point_source_between_two_walls_of_a_random_stack(seed, walls):
    random = np.random.default_rng(seed)
    period, width = [1, 1e-3][seed % 2], random.uniform(0.2, 0.5)
    G, rho = 10 ** random.uniform(-0.3, 0.3), 10 ** random.uniform(0.8, 1.5)
    cell = hom.load(case([[period]], box([0], [width * period], G=G, rho=rho)))
    edge = {"at": "X", "band": 1 + seed // 2}
    omega = beside_edge(hom.homogenize(cell, **edge, radius=1e-3), 0.07 / period)
    ends, source = period * random.uniform(8, 20, 2) * [-1, 1], period * random.uniform(-3, 3)
    x = np.append(np.linspace(*ends, 101), source)
    found = hom.compute_envelope(
        cell, **edge, box=ends, walls=walls, point=source, omega=omega, probes=x
    )
    layers = [(width * period, G, rho), ((1 - width) * period, 1, 1)]
    exact = stack_response(layers, omega, ends, walls, source, x)
    assert largest_error(found.u[:, 0], exact) < min(0.02, 2 * found.model_error[0])


@pytest.mark.parametrize(
    ("walls", "at", "decay"), [("clamped", "X", 1), ("free", "X", 1.1j), ("free", "G", 1.1j)]
)
def test_the_error_falls_as_the_square_of_the_samples_size(walls, at, decay):
    cell = hom.load(STACK)
    model = hom.homogenize(cell, at=at, band=1, radius=1e-3)

    def error(size):
        ends = np.array([-1 / size - 0.35, 1 / size + 0.1])
        omega, x = beside_edge(model, decay * size), np.linspace(*ends, 41)
        job = {"box": ends, "walls": walls, "point": 2.2, "omega": omega, "probes": x}
        found = hom.compute_envelope(cell, at=at, band=1, tol=1e-7, **job)
        return largest_error(found.u[:, 0], stack_response(LAYERS, omega, ends, walls, 2.2, x))

    assert rate(error, (0.1, 0.05)) > 1.8


@settings(max_examples=8)
@given(st.floats(0, 1), st.floats(0, 1), st.sampled_from(WALLS))
def test_the_modes_of_a_chain_that_is_cut_anywhere(low, high, walls):
    ends = np.array([-60 - round(low, 2), 60 + round(high, 2)])
    numbers = np.arange(np.ceil(3 * ends[0] - 1e-9), 3 * ends[1] + 1e-9).astype(int)
    m, c = MASSES[numbers % 3], SPRINGS[numbers[:-1] % 3]
    K = np.diag(np.append(c, 0) + np.append(0, c)) - np.diag(c, 1) - np.diag(c, -1)
    if walls == "clamped":  # The stub of a spring is stiffer than the whole.
        stubs = np.maximum([numbers[0] - 3 * ends[0], 3 * ends[1] - numbers[-1]], 1e-7)
        K[[0, -1], [0, -1]] += SPRINGS[[(numbers[0] - 1) % 3, numbers[-1] % 3]] / stubs
    true = np.abs(np.linalg.eigvalsh(K / np.sqrt(np.outer(m, m)))) ** 0.5
    found = quietly(hom.Chain(MASSES, SPRINGS), at="X", band=1, box=ends, walls=walls, modes=3)
    edge = found.eigenvalues[0] ** 0.5
    nearest = np.sort(true[np.argsort(np.abs(true - edge))[:3]])
    assert np.sort(found.omega) == pytest.approx(nearest, abs=0.02 * np.abs(nearest - edge).max())


@cache
def whole_rods(cells, walls):
    return WholeSample(RODS, np.outer([-1, 1], [cells, cells]) / 2, walls)


def field_error_in_rods(cells, walls, decay, source):
    """The relative L² error, a cell or more away from the source."""
    cell, ends = hom.load(RODS), np.outer([-1, 1], [cells, cells]) / 2
    omega = beside_edge(hom.homogenize(cell, at="M", band=1), decay)
    x = np.random.default_rng(0).uniform(*ends, (400, 2))
    x = x[np.linalg.norm(x - source, axis=1) > 1]
    job = {"box": ends, "walls": walls, "point": source, "omega": omega, "probes": x}
    found = hom.compute_envelope(cell, at="M", band=1, tol=3e-5, **job)
    true = whole_rods(cells, walls).response(omega, source, x)
    return np.linalg.norm(found.u[:, 0] - true) / np.linalg.norm(true)


@pytest.mark.slow
@pytest.mark.parametrize("walls", WALLS)
def test_thirteen_by_thirteen_rods(walls):
    for source in ([0, 0], [1.3, 0.25]):
        assert field_error_in_rods(13, walls, 0.2, source) < 0.05
    # The longest mode that is off the edge. Higher ones are too short for the smaller sample.
    errors, n = [], int(walls == "clamped")
    for cells in (7, 13):
        ends = np.outer([-1, 1], [cells, cells]) / 2
        found = quietly(hom.load(RODS), at="M", band=1, box=ends, walls=walls, modes=4, order=0)
        edge = found.eigenvalues[0] ** 0.5
        true = whole_rods(cells, walls).frequencies(edge + 1e-3, 4)
        errors.append(abs(found.omega[n] - true[n]) / (edge - true[n]))
    assert np.log(errors[0] / errors[1]) / np.log(13 / 7) == pytest.approx(2, abs=0.3)
    better = quietly(hom.load(RODS), at="M", band=1, box=ends, walls=walls, modes=4)
    assert abs(better.omega[n] - true[n]) < errors[1] / 3 * (edge - true[n])


@pytest.mark.slow
def test_beside_a_wall_that_is_no_mirror_the_field_has_its_boundary_layer():
    cell, ends = hom.load(RODS), np.outer([-1, 1], [4.77, 4.77])
    omega = beside_edge(hom.homogenize(cell, at="M", band=1), 0.15)
    y = np.linspace(-2, 2, 17)
    on_wall, beside = (np.column_stack([0 * y + 4.77 - d, y]) for d in (0, 0.3))
    job = {"at": "M", "band": 1, "walls": "clamped", "point": [0, 0], "omega": omega, "tol": 1e-4}
    found = hom.compute_envelope(cell, box=ends, **job)
    true = WholeSample(RODS, ends, "clamped").response(omega, [0, 0], beside)
    # The field is of first order there, so its error is too: about the decay per cell.
    assert largest_error(found.sample(beside)[:, 0], true) < 0.2
    assert np.abs(found.sample(on_wall)).max() < 0.2 * np.abs(true).max()

    # A wall that almost touches a row of rods lifts their frequency just into the gap.
    with pytest.warns(hom.AccuracyWarning, match="short waves of its own"):
        hom.compute_envelope(cell, box=ends + np.array([[0.54], [0]]), **job)


@pytest.mark.slow
def test_an_oblique_sample_whose_walls_cross_several_planes():
    tables = case(
        [[1, 0], [0.5, 1.05]], ball([0, 0], 0.2, G=1, rho=12), ball([0.3, 0.2], 0.08, G=1, rho=12)
    )
    ends = [[-4.8, -4.7], [5.25, 4.9]]
    found = quietly(
        hom.load(tables), at=[0.5, 0.5], band=2, box=ends, walls="clamped", modes=2, tol=1e-4
    )
    edge = found.eigenvalues[0] ** 0.5
    true = WholeSample(tables, ends, "clamped").frequencies(edge, 5)
    assert (np.abs(found.omega[:, None] - true).min(axis=1) < 0.05 * (found.omega - edge)).all()


@pytest.mark.slow
def test_a_sample_of_a_solid():
    walls = "free"
    tables = solid([[1, 0], [0, 1.15]], ball([0, 0], 0.38, E=40, nu=0.3, rho=8))
    cell, ends = hom.load(tables), np.outer([-1, 1], [4.5, 4.5 * 1.15])
    edge = {"at": "G", "band": 3, "tol": 1e-4}
    omega = beside_edge(hom.homogenize(cell, **edge, radius=1e-3), 0.15)
    x = np.random.default_rng(0).uniform(*ends, (200, 2))
    x = x[np.linalg.norm(x - [0.45, 0.1], axis=1) > 1]
    found = quietly(cell, **edge, box=ends, walls=walls, point=[0.45, 0.1], omega=omega, probes=x)
    true = WholeSample(tables, ends, walls).response(omega, [0.45, 0.1], x)
    assert np.linalg.norm(found.u - true) < 0.1 * np.linalg.norm(true)


@pytest.mark.collective
@pytest.mark.parametrize("walls", WALLS)
def test_layers_in_2d_have_the_walls_of_the_stack(walls):
    layers = case([[1, 0], [0, 0.6]], box([0, -1], [0.3, 1], G=1, rho=9))
    job = {"band": 1, "box": [-20.45, 20.1], "walls": walls, "modes": 2}
    flat = quietly(hom.load(layers), at=[0.5, 0], tol=1e-4, **job)
    line = hom.compute_envelope(hom.load(STACK), at="X", **job)
    assert flat.wall_lengths == pytest.approx(line.wall_lengths, rel=1e-3)
    assert flat.wall_normals.tolist() == [[1], [-1]]


@pytest.mark.slow
@pytest.mark.parametrize("route", ["mesh file", "3D"])
def test_a_wall_through_a_rod_by_another_route(route):
    job = {"band": 1, "box": [-9.1, 9.35], "walls": "clamped", "modes": 1}
    flat = case(SQUARE, ball([0, 0], 0.2, G=2, rho=12))
    rod = shape("cylinder", center=[0, 0, 0], radius=0.2, G=2, rho=12)
    if route == "3D":
        other, at = hom.load(case(np.diag([1, 1, 0.4]).tolist(), rod)), [0.5, 0.5, 0]
    else:
        other, at = as_mesh_file(flat, "--tol", 1e-3), "M"
    expected = quietly(hom.load(flat), at="M", tol=1e-4, **job)
    found = quietly(other, at=at, tol=1e-3, **job)
    angles = [np.arctan(each.wall_lengths) for each in (found, expected)]
    assert angles[0] == pytest.approx(angles[1], abs=0.02)


@pytest.mark.slow
def test_a_solid_in_3d_has_the_walls_of_its_section():
    job = {"at": "G", "box": [-9.35, 9.42], "walls": "free", "modes": 1, "tol": 3e-3}
    flat = hom.load(solid([[1, 0], [0, 1.6]], ball([0, 0], 0.2, boundary="dirichlet")))
    pin = shape("cylinder", center=[0, 0, 0], radius=0.2, boundary="dirichlet")
    deep = hom.load(solid(np.diag([1, 1.6, 0.4]).tolist(), pin))
    expected = quietly(flat, band=1, **job)
    # In 3D the motion along the pins is lower still.
    found = quietly(deep, band=2, **job)
    assert found.eigenvalues == pytest.approx(expected.eigenvalues, rel=6e-3)
    assert np.arctan(found.wall_lengths) == pytest.approx(
        np.arctan(expected.wall_lengths), abs=0.02
    )


@pytest.mark.slow
def test_a_point_source_in_a_closed_duct_of_layers():
    duct = hom.load(
        STACK
        | {
            "background": {"G": 1, "rho": 1, "across": [[0, 0.5]]},
            "inclusion": [box([0, 0], [0.3, 0.5], G=1, rho=9)],
        }
    )
    omega, x = beside_edge(hom.homogenize(duct, at="X", band=1), 0.07), np.linspace(-12.4, 15.2, 12)
    job = {"box": x[[0, -1]], "walls": "free", "point": [1.2, 0.1], "omega": omega}
    found = hom.compute_envelope(
        duct, at="X", band=1, probes=np.column_stack([x, 0 * x + 0.3]), **job
    )
    true = stack_response(LAYERS, omega, x[[0, -1]], "free", 1.2, x) / 0.5
    assert largest_error(found.u[:, 0], true) < 0.02


@pytest.mark.collective
def test_the_boundary_terms_serve_a_users_own_program():
    mesh = dolfinx.mesh.create_interval(MPI.COMM_WORLD, 10, [0, 1])
    (x,) = ufl.SpatialCoordinate(mesh)
    cell = hom.Cell(mesh, [[1]], G=1, rho=ufl.conditional(ufl.real(x) < 0.3, 9, 1))
    model = hom.homogenize(cell, at="X", band=1, radius=1e-3)
    sample = dolfinx.mesh.create_interval(MPI.COMM_WORLD, 24, [-30, 30])
    (x,) = ufl.SpatialCoordinate(sample)
    envelope = hom.Envelope(model, sample, walls="clamped", degree=4)
    U, V, omega = (
        ufl.TrialFunction(envelope.space),
        ufl.TestFunction(envelope.space),
        beside_edge(model, 0.05),
    )
    own = dolfinx.fem.petsc.LinearProblem(
        envelope.stiffness(U, V) + envelope.boundary(U, V) - omega**2 * envelope.mass(U, V),
        envelope.load(ufl.exp(-(x**2) / 64), V, omega),
        petsc_options_prefix="own_",
        petsc_options={"ksp_type": "preonly", "pc_type": "lu"},
    ).solve()
    places, sources = np.array([-30, -29.6, 28.4, 29.1, 30]), np.arange(-27.99, 28, 0.02)
    fields = [stack_response(LAYERS, omega, [-30, 30], "clamped", p, sources[::5]) for p in places]
    true = 0.1 * np.array(fields) @ np.exp(1j * np.pi * sources[::5] - sources[::5] ** 2 / 64)
    assert largest_error(envelope.reconstruct(own, places), true) < 0.03

    with pytest.raises(hom.InputError, match="cuts the mesh of this Cell"):
        hom.Envelope(
            model, dolfinx.mesh.create_interval(MPI.COMM_WORLD, 9, [0.5, 30]), walls="free"
        )
    with pytest.warns(hom.AccuracyWarning, match="too coarse at the source"):
        envelope.response(omega, point=0.1)


@pytest.mark.collective
@pytest.mark.parametrize("decay", [0.06j, 0.06])
def test_open_walls_give_the_field_of_the_endless_stack(decay):
    cell, x = hom.load(STACK), np.linspace(-30, 40, 29)
    omega = beside_edge(hom.homogenize(cell, at="X", band=1), decay)
    job = {"box": [-30, 40], "walls": "open", "point": 0.2, "omega": omega, "probes": [*x, 41]}
    found = hom.compute_envelope(cell, at="X", band=1, **job)
    true = hom.compute_green(cell, omega=omega, source=0.2, points=x, damping=1e-8)
    assert largest_error(found.u[:-1, 0], true.u) < 0.01 and np.isnan(found.u[-1, 0])


@pytest.mark.slow
def test_waves_leave_a_box_of_rods():
    cell, x = hom.load(RODS), [[0.6, 0.3], [2.1, 0], [3, 3.1], [-7.9, 5]]
    omega = beside_edge(hom.homogenize(cell, at="M", band=1), 0.25j)
    job = {"box": [[-8, -8], [8, 8]], "walls": "open", "point": [0.1, 0], "omega": omega}
    found = hom.compute_envelope(cell, at="M", band=1, probes=x, damping=1e-3, tol=1e-4, **job)
    true = hom.compute_green(cell, omega=omega, source=[0.1, 0], points=x, damping=1e-3, tol=5e-3)
    assert largest_error(found.u[:, 0], true.u) < 0.03


def test_a_sample_with_an_inner_corner_is_refused():
    square = dolfinx.mesh.create_rectangle(MPI.COMM_SELF, [[-8, -8], [8, 8]], [4, 4])
    kept = dolfinx.mesh.locate_entities(square, 2, lambda x: (x[0] < 1e-9) | (x[1] < 1e-9))
    model = hom.homogenize(hom.load(RODS), at="M", band=1, tol=1e-3)
    with pytest.raises(hom.InputError, match="convex"):
        hom.Envelope(model, dolfinx.mesh.create_submesh(square, 2, kept)[0], walls="free")


def test_waves_leave_a_dirac_point():
    # A uniform chain of two masses to the cell has a cone at X, and its waves are known.
    chain, x, width = hom.Chain([1, 1], [1, 1]), np.arange(-60, 60.1, 7.5), 12
    omega, places = 2 * np.sin((np.pi + 0.1) / 4), np.arange(-80, 80, 0.5)
    job = {"box": [-60, 60], "walls": "open", "source": f"exp(-(x/{width})**2)", "probes": x}
    found = hom.compute_envelope(chain, at="X", band=1, omega=omega, **job)
    k = np.pi + 0.1
    green = 0.5j * np.exp(1j * k * np.abs(x[:, None] - places)) / np.sin(k / 2)
    true = green @ np.exp(1j * np.pi * places - (places / width) ** 2) / 2
    assert largest_error(found.u[:, 0], true) < 0.01


@pytest.mark.slow
def test_a_second_edge_at_the_same_frequency_is_noticed():
    cell = hom.load(RODS)
    omega = 0.998 * hom.homogenize(cell, at="X", band=2, tol=1e-3).eigenvalues[0] ** 0.5
    job = {"box": [[-9, -9], [9, 9]], "walls": "open", "point": [0.1, 0.1], "omega": omega}
    with pytest.warns(hom.AccuracyWarning, match="the same edge at another wavevector"):
        hom.compute_envelope(cell, at="X", band=2, tol=1e-3, **job)


def test_the_command_reports_and_stores_its_walls():
    hom.load(STACK).save("stack.toml")
    job = "--at=X --band=1 --box=-20.35:20.15 --walls=clamped --point=0.1 --omega=1.32 -o out"
    found = run_json("envelope", "stack.toml", *job.split())
    assert (found["walls"], found["order"], found["point"]) == ("clamped", 2, [0.1])
    # φ has a node in the middle of the light layer, and a crest in that of the heavy one.
    assert abs(found["wall_lengths"][0]) > 1e4 and abs(found["wall_lengths"][1]) < 1e-4
    assert Path("out/envelope.png").exists() and "∞" in hom.load_result("out")._repr_html_()


@pytest.mark.parametrize(
    ("tables", "words", "cause"),
    [
        (STACK, "--at=0.2 --walls=free --modes=1", "band edge at an apex"),
        (STACK, "--at=X --walls=soft --modes=1", "unknown kind of wall"),
        (STACK, "--at=X --walls=open --modes=1", "go with a source"),
        (STACK, "--at=X --walls=free --packet=1 --time=1", "takes no walls"),
        (STACK, "--at=X --point=60 --omega=1.4", "outside the box"),
        (STACK, "--at=X --point=0 --source=1 --omega=1.4", "give one of"),
        (STACK, "--at=0.2 --point=0 --omega=1.4 --damping=0.1", "needs a band edge"),
        (STACK, "--at=0.2 --source=1 --omega=0.7 --walls=open", "give a damping instead"),
        (case([[1]]), "--at=X --walls=free --modes=1", "a cluster of 2"),
        (RODS, "--at=M --point=0,0 --omega=1.8", "all of the lattice's axes"),
        (RODS, "--at=X --band=3 --walls=free --modes=1", "other waves too"),
        (case([[1, 0], [0.37, 1.1]]), "--at=G --box=0,0:9,9 --walls=free --modes=1", "planes of"),
    ],
)
def test_what_cannot_be_done_is_refused(tables, words, cause, capsys):
    hom.load(tables).save("case.toml")
    command = "envelope", "case.toml", "--band=1", "--box=-50.2:50.2", "--tol=1e-3", *words.split()
    assert run(*command)[0] == 2
    assert cause in capsys.readouterr().err
