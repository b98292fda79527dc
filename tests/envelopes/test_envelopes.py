"""Envelopes against direct solves on whole chains, which are small matrices."""

import re
from pathlib import Path

from mpi4py import MPI

import dolfinx.fem.petsc
import dolfinx.mesh
import numpy as np
import pytest
import ufl
from helpers import SQUARE, ball, case, gallery, rate, run, run_json, solid

import dolfinx_hom as hom

SPRINGS = np.array([1, 0.6, 1.3])
CHAIN = {"chain": {"masses": [1, "m", 1.5], "springs": SPRINGS.tolist()}, "parameters": {"m": 2.5}}
DIMERS = {"chain": {"masses": [1, 1], "springs": ["1 + d", "1 - d"]}, "parameters": {"d": 0}}


def whole_chain(cells, masses, springs):
    """Positions, masses and the stiffness matrix, from functions of position."""
    count = len(masses(0))
    x = np.arange(-cells * count, cells * count) / count
    m, c = (np.array([f(place)[n % count] for n, place in enumerate(x)]) for f in (masses, springs))
    return x, m, np.diag(c + np.roll(c, 1)) - np.diag(c[:-1], 1) - np.diag(c[:-1], -1)


def uniform_chain(cells):
    return whole_chain(cells, lambda _: [1, 2.5, 1.5], lambda _: SPRINGS)


def distance(got, wanted):
    return np.linalg.norm(got - wanted) / np.linalg.norm(wanted)


def test_trapped_modes_converge_as_the_profile_widens():
    def error(size):
        depth, cells = 60 * size**2, int(6 / size)
        dip = f"2.5 - {depth}*exp(-(x*{size})**2)"
        found = hom.compute_envelope(
            hom.load(CHAIN),
            at="X",
            band=1,
            profile={"m": dip},
            box=[-cells, cells],
            modes=2,
            order=0,
            tol=1e-8,
        )
        _, m, K = whole_chain(
            cells, lambda x: [1, 2.5 - depth * np.exp(-((x * size) ** 2)), 1.5], lambda _: SPRINGS
        )
        true = np.linalg.eigvalsh(K / np.sqrt(np.outer(m, m))) ** 0.5
        assert len(found.omega) == 2 and found.omega[0] > found.omega[1]
        errors = np.abs(found.omega[:, None] - true).min(axis=1) / (
            found.omega - found.eigenvalues**0.5
        )
        assert (errors < found.model_error).all()
        return errors.max()

    assert rate(error, (0.04, 0.02)) == pytest.approx(2, abs=0.2)


@pytest.mark.collective
def test_a_wall_at_a_dirac_point_has_its_states_and_no_false_ones():
    found = hom.compute_envelope(
        hom.load(DIMERS),
        at="X",
        band=1,
        profile={"d": "0.08*tanh(x/20)"},
        box=[-150, 150],
        modes=20,
        order=0,
        tol=1e-4,
    )
    _, _, K = whole_chain(
        150, lambda _: [1, 1], lambda x: 1 + 0.08 * np.tanh((x + 0.25) / 20) * np.array([1, -1])
    )
    values, modes = np.linalg.eigh(K)
    inside = (np.abs(values - 2) < 0.16) & ((modes[150:450] ** 2).sum(axis=0) > 0.5)
    assert found.omega[0] == pytest.approx(2**0.5, rel=1e-6)
    assert np.sort(found.omega) == pytest.approx(values[inside] ** 0.5, rel=1e-3)
    # The others come in pairs at equal distances from the middle, and the lower one is first.
    assert len(found.omega) >= 3 and (found.omega[1::2] < 2**0.5).all()


def test_the_state_on_a_wall_has_its_closed_form_though_symmetry_fixes_its_frequency():
    job = {"at": "X", "band": 1, "profile": {"d": "0.08*tanh(x/4)"}, "box": [-120, 120]}
    found, x = hom.compute_envelope(hom.load(DIMERS), modes=1, **job), np.arange(-30, 31)
    # It lives on every other mass.
    x = max((x, x + 0.5), key=lambda x: np.abs(found.sample(x)).max())
    sizes, shape = np.abs(found.sample(x)).ravel(), np.cosh(x / 4) ** (-2 * 0.08 * 4)
    assert sizes / sizes.max() == pytest.approx(shape / shape.max(), abs=0.02)


@pytest.mark.parametrize(("order", "wanted"), [(0, 1), (2, 3)])
def test_the_rates_of_the_forced_field(order, wanted):
    cell = hom.load(CHAIN)
    edge = hom.homogenize(cell, at="X", band=1, radius=0.01)

    def error(size):
        omega, cells = (edge.eigenvalues[0] + 0.3 * size**2) ** 0.5, int(14 / size)
        x, m, K = uniform_chain(cells)
        true = np.linalg.solve(
            K - omega**2 * np.diag(m), np.exp(1j * np.pi * x - (size * x) ** 2) / 3
        )
        where = {"box": [-cells, cells], "probes": x, "order": order, "tol": 1e-9}
        found = hom.compute_envelope(
            cell, at="X", band=1, omega=omega, source=f"exp(-({size}*x)**2)", **where
        )
        return distance(found.u[:, 0], true)

    assert rate(error, (0.1, 0.05)) > wanted - 0.15


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tables", "at", "band", "slowness", "wanted"),
    [(CHAIN, "X", 1, 2, 2), (CHAIN, 0.2, 2, 1, 2), (CHAIN, "G", 1, 1, 2), (DIMERS, "X", 1, 1, 2)],
    ids=["spreads", "travels", "acoustic", "splits"],
)
def test_a_packet_against_the_sum_of_all_waves(tables, at, band, slowness, wanted):
    def error(size):
        cells, time = int(11 / size), (1.5 if slowness == 2 else 6) / size**slowness
        job = {"packet": f"exp(-({size}*x)**2)", "time": time, "frames": 2, "tol": 1e-8}
        chain = (
            uniform_chain(cells) if tables is CHAIN else whole_chain(cells, *[lambda _: [1, 1]] * 2)
        )
        x, m, K = chain
        found = hom.compute_envelope(
            hom.load(tables), at=at, band=band, box=[-cells, cells], probes=x, **job
        )
        values, modes = np.linalg.eigh(K / np.sqrt(np.outer(m, m)))
        phases = np.cos(values**0.5 * time) if at == "G" else np.exp(-1j * values**0.5 * time)
        assert found.widths[1] > 1.1 * found.widths[0] or abs(found.centres[1]) > found.widths[0]
        return distance(
            found.u[:, 1], modes @ (phases * (modes.T @ (m**0.5 * found.u[:, 0]))) / m**0.5
        )

    assert rate(error, (0.1, 0.05)) > wanted - 0.2


@pytest.mark.collective
def test_the_forms_serve_a_users_own_program():
    model = hom.homogenize(hom.load(CHAIN), at="X", band=1, radius=0.01)
    mesh, omega = (
        dolfinx.mesh.create_interval(MPI.COMM_WORLD, 60, [-180, 180]),
        1.001 * model.eigenvalues[0] ** 0.5,
    )
    (x,) = ufl.SpatialCoordinate(mesh)
    envelope = hom.Envelope(
        model, mesh, profile={"m": 2.5 + 0.0125 * ufl.exp(-(x**2) / 1600)}, degree=4
    )
    U, V, F = (
        ufl.TrialFunction(envelope.space),
        ufl.TestFunction(envelope.space),
        ufl.exp(-(x**2) / 800),
    )
    own = dolfinx.fem.petsc.LinearProblem(
        envelope.stiffness(U, V) - omega**2 * envelope.mass(U, V),
        envelope.load(F, V, omega),
        petsc_options_prefix="own_",
        petsc_options={"ksp_type": "preonly", "pc_type": "lu"},
    ).solve()
    places, m, K = whole_chain(
        180, lambda x: [1, 2.5 + 0.0125 * np.exp(-(x**2) / 1600), 1.5], lambda _: SPRINGS
    )
    true = np.linalg.solve(
        K - omega**2 * np.diag(m), np.exp(1j * np.pi * places - places**2 / 800) / 3
    )
    assert distance(envelope.reconstruct(own, places), true) < 0.03
    assert distance(envelope.response(omega, F).sample(places)[:, 0], true) < 0.02


def test_an_elastic_response_is_that_of_its_plane_waves():
    cell = hom.load(solid(SQUARE, ball([0, 0], 0.3, boundary="dirichlet")))
    model = hom.homogenize(cell, at="G", band=1, tol=1e-3, radius=1e-3)
    omega, x = 0.98 * model.eigenvalues[0] ** 0.5, np.array([[0.5, 0.4], [3.4, 7.5]])
    job = {"omega": omega, "source": ["exp(-x**2/50)", "0.5*exp(-x**2/50)"], "probes": x}
    found = hom.compute_envelope(cell, at="G", band=1, box=[-40, 40], tol=1e-3, **job)
    q = np.linspace(-1, 1, 21)
    waves = np.array([model.wave(x, [part, 0], omega) @ [1, 0.5] for part in q])
    wanted = np.tensordot(0.1 * np.sqrt(12.5 / np.pi) * np.exp(-12.5 * q**2), waves, 1)
    assert distance(found.u[..., 0], wanted) < 1e-3


@pytest.mark.parametrize(
    ("job", "words"),
    [
        (
            {"profile": {"m": "2.5 - 0.1*exp(-x**2/100)"}, "box": [-14, 14]},
            "too small for mode 1.*boundary layer",
        ),
        ({"profile": {"m": "2.5 - 2*exp(-x**2/900)"}, "order": 0}, "too deep"),
        ({"profile": {"m": "2.5 - 3*exp(-x**2/900)"}}, "too deep.*cannot be solved"),
        ({"profile": {"m": "2.5 - 0.3*exp(-4*x**2)"}}, "too narrow"),
        ({"profile": {"m": "2.5 + 0.1*exp(-x**2/100)"}}, "no mode is trapped"),
    ],
)
def test_doubts_are_said(job, words):
    with pytest.warns(hom.AccuracyWarning) as caught:
        hom.compute_envelope(hom.load(CHAIN), at="X", band=1, modes=1, **{"box": [-200, 200]} | job)
    assert any(re.search(words, str(note.message)) for note in caught)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--at=X --modes=2", "give a profile"),
        ("--at=0.2 --modes=2 --profile=m=2.5+x/1000", "no gap at the box's boundary"),
        ("--at=G --modes=2 --profile=m=2.5+x/1000", "does not shift an acoustic branch"),
        ("--at=X --modes=2 --profile=m=y", "the name 'y' is unknown"),
        ("--at=X --omega=0.57 --source=exp(-x**2/99)", "give a damping"),
        ("--at=X --source=1", "goes with omega"),
        ("--at=X --packet=0 --time=1", "zero all over"),
    ],
)
def test_bad_requests(words, cause, capsys):
    hom.load(CHAIN).save("chain.toml")
    assert run("envelope", "chain.toml", "--band=1", "--box=-50:50", *words.split())[0] == 2
    assert cause in capsys.readouterr().err


def test_the_command_writes_a_time_series_in_two_dimensions():
    hom.load(case(SQUARE, ball([0, 0], 0.2, G=1, rho=12))).save("rods.toml")
    job = "--packet=exp(-(x**2 + y**2)/16)", "--time=20", "--frames=3", "--box=-20,-20:20,20"
    found = run_json("envelope", "rods.toml", "--at=M", "--band=1", *job, "--tol=1e-3", "-o", "out")
    # A Gaussian of Schrödinger's equation, with the curvature μ0/ρ0 of ω² at this edge.
    assert found["widths"][2] == pytest.approx(
        [2 * np.hypot(1, 0.24525 * 20 / 1.76345 / 8)] * 2, rel=3e-3
    )
    assert Path("out/fields/envelope.pvd").read_text().count("<DataSet") == 3
    assert Path("out/envelope.png").exists() and hom.load_result("out").plot().lines


@pytest.mark.slow
def test_a_huge_box_costs_no_more_than_the_part_that_holds_its_modes():
    job = {"at": "M", "band": 1, "profile": {"eps": "12 - exp(-x**2 / 25)"}, "tol": 1e-4}
    small, huge, probed = (
        hom.compute_envelope(gallery("rods"), box=[-half, half], modes=1, probes=probe, **job)
        for half, probe in ((28, None), (5000, None), (5000, [200, 0]))
    )
    assert huge.dofs <= 1.1 * small.dofs < probed.dofs and abs(probed.u).max() < 1e-3
    assert [huge.omega[0], probed.omega[0]] == pytest.approx([small.omega[0]] * 2, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("at", "width", "time"), [(0.25, 8, 60), (0.4, 20, 400), ("G", 8, 60)], ids=str
)
def test_a_packet_in_a_uniform_medium_keeps_its_shape(at, width, time):
    x, reach = np.linspace(time - 3 * width, time + 3 * width, 13), time + 9 * width
    job = {"packet": f"exp(-(x/{width})**2)", "time": time, "frames": 3, "tol": 1e-6}
    cell = hom.load({"lattice": {"vectors": [[1]]}, "background": {"G": 1, "rho": 1}})
    found = hom.compute_envelope(cell, at=at, band=1, box=[-reach, reach], probes=x, **job)
    # From rest, half goes each way.
    share = 0.5 if at == "G" else 1
    exact = share * np.exp(-(((x - time) / width) ** 2) + 1j * found.k * (x - time))
    assert np.abs(found.u[:, -1] - exact).max() <= found.error_estimate < 2e-4
