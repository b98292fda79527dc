"""The effective density, against closed forms, direct solves and the bands."""

import csv
from pathlib import Path

from mpi4py import MPI

import dolfinx.mesh
import mpmath
import numpy as np
import pytest
import ufl
from helpers import GALLERY, SQUARE, ball, box, case, gallery, random_case, random_solid, run, solid
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import dolfinx_hom as hom

SOFT = case([[1]], box([0], [0.4], G=0.01, rho=3))


def of_two_layers(omega, width, G, rho):
    """The closed form for a host of unit constants, and one other layer, in a period of 1."""
    with mpmath.workdps(60):
        omega, host = mpmath.mpf(omega), 1 - mpmath.mpf(width)
        k = omega * mpmath.sqrt(mpmath.mpmathify(rho) / G)
        pull = G * k * mpmath.tan(k * width / 2)
        # In the host, u = 1 + b cos(ωx) about its middle, under the force −ω² per length.
        b = -pull / (omega * mpmath.sin(omega * host / 2) + pull * mpmath.cos(omega * host / 2))
        return complex(host / (1 + b * mpmath.sinc(omega * host / 2)))


@pytest.mark.parametrize("seed", range(8))
def test_random_layers_are_within_their_estimate(seed):
    random = np.random.default_rng(seed)
    width, (G, rho) = random.uniform(0.01, 0.9), 10 ** random.uniform([-6, -2], [3, 2])
    loss = 0.02 * (seed % 2)
    omega = np.append(10 ** random.uniform(-1, 1.2, 6), 1e-7) / max(1, (rho / G) ** 0.5)
    cell = hom.load(case([[1]], box([0], [width], G=G, rho=rho, loss=loss)))
    found = hom.compute_effective(cell, omega=omega)
    exact = [of_two_layers(w, width, G * (1 - 1j * loss), rho) for w in omega]
    assert (np.abs(found.density - exact) <= found.density_error).all()
    assert found.density[-1] == pytest.approx(1 - width + width * rho)
    assert np.iscomplexobj(found.density) == bool(loss) and found.poles is None


@pytest.mark.collective
def test_poles_and_zeros_are_found_between_two_points():
    found = hom.compute_effective(hom.load(SOFT), omega="0:2.5", points=2)
    assert len(found.poles) == len(found.zeros) == 3
    for pole, zero in zip(found.poles, found.zeros, strict=True):
        assert abs(of_two_layers(pole, 0.4, 0.01, 3)) > 1e4
        assert abs(of_two_layers(zero, 0.4, 0.01, 3)) < 1e-4
    assert found.negative == pytest.approx(np.column_stack([found.poles, found.zeros]))


def test_with_loss_the_negative_range_ends_where_the_real_part_changes_sign():
    cell = hom.load(case([[1]], box([0], [0.4], G=0.01, rho=3, loss=0.05)))
    found = hom.compute_effective(cell, omega="0.1:1", points=5)
    ((low, high),) = found.negative
    assert [of_two_layers(w, 0.4, 0.01 - 5e-4j, 3).real for w in (low, high)] == pytest.approx(
        [0, 0], abs=1e-3
    )
    assert found.poles[0].real / (-2 * found.poles[0].imag) == pytest.approx(20, rel=0.02)
    assert (found.density.imag > 0).all()


def test_a_dispersive_material_and_sound():
    metal = hom.load(case([[1]], box([0], [0.4], G=1, rho="1 - 9/(omega*(omega + 0.2j))")))
    found = hom.compute_effective(metal, omega="1:3", points=3)
    exact = [of_two_layers(w, 0.4, 1, 1 - 9 / (w * (w + 0.2j))) for w in found.omega]
    assert found.density == pytest.approx(exact, rel=1e-5) and found.poles is None

    layer = {"shape": "box", "min": [0], "max": [0.4], "rho": 100, "bulk": 1 / 3}
    fluids = {"physics": "acoustic", "background": {"rho": 1, "bulk": 1}, "inclusion": [layer]}
    bubbles = hom.load(SOFT | fluids)
    found = hom.compute_effective(bubbles, omega=0.6)
    assert found.quantity == "compressibility"
    assert found.density == pytest.approx([of_two_layers(0.6, 0.4, 0.01, 3).real], rel=1e-5)


@given(st.floats(0.1, 10), st.floats(0.1, 10), st.floats(0.01, 10), st.sampled_from([1, 2]))
def test_a_mass_in_a_mass(mass, spring, omega, host):
    own, other = np.roll([1, mass], host - 1)
    found = hom.compute_effective(hom.Chain([1, mass], [spring, 1], 2), omega=omega, host=host)
    # Compared as a compliance of the other mass, which has no pole.
    assert (2 * found.density[0] - own) * (1 - other * omega**2 / (spring + 1)) == pytest.approx(
        other
    )


@pytest.mark.parametrize(
    ("build", "seed"),
    [
        (random_case, 2),
        *(
            pytest.param(b, s, marks=pytest.mark.slow)
            for b in (random_case, random_solid)
            for s in (1, 4, 6)
        ),
    ],
)
def test_the_zeros_of_a_random_cell_are_its_modes_at_gamma(build, seed):
    cell = hom.load(build(seed))
    (modes,) = hom.compute_bands(cell, at="G", bands=6, tol=1e-4).omega
    found = hom.compute_effective(cell, omega=(0, 1.001 * modes[-1]), points=30, tol=1e-3)
    misses = np.abs(modes / found.zeros[:, None] - 1).min(axis=1)
    assert len(misses) and misses.max() < found.error_estimate + 1e-4
    finer = hom.compute_effective(cell, omega=found.omega, tol=1e-4)
    differences = np.abs(found.density - finer.density).reshape(30, -1).max(axis=1)
    assert (differences < found.density_error + finer.density_error).all()


@pytest.mark.collective
@pytest.mark.parametrize("parallel", ["k", "mesh"])
def test_coated_cores_agree_with_ngsolve(parallel):
    numerics = hom.Numerics(parallel=parallel)
    found = hom.compute_effective(
        gallery("resonant"), omega=[200, 2600], tol=1e-3, numerics=numerics
    )
    assert found.density == pytest.approx(
        np.multiply.outer([3079.8713, -5098.5502], np.eye(2)), abs=2
    )


def test_a_clamped_cell_is_a_spring_at_low_frequencies():
    # The mean deflection of a string of unit length under a unit load is 1/12.
    cell = hom.load(case([[2]], box([0], [1], boundary="dirichlet")))
    assert hom.compute_effective(cell, omega=1e-3).density == pytest.approx([-6e6], rel=1e-5)


@pytest.mark.slow
def test_a_plate_has_its_mass_per_area_and_the_zeros_of_its_pillars():
    pillar = box([-0.2, -0.2, 0.1], [0.2, 0.2, 0.5], E=0.01, nu=0.3, rho=2)
    cell = hom.load(solid(SQUARE, pillar, across=[[0, 0.1]]))
    found = hom.compute_effective(cell, omega="0:0.16", points=20, tol=1e-2)
    assert found.density[0] == pytest.approx((0.1 + 2 * 0.4**3) * np.eye(3), abs=1e-6)
    (modes,) = hom.compute_bands(cell, at="G", bands=5, tol=1e-2).omega
    assert (
        found.zeros[:2] == pytest.approx(modes[3:], rel=2e-2) and (found.poles[:2] < modes[3]).all()
    )


def test_the_host_of_a_users_own_cell_is_a_ufl_expression():
    mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 10)
    is_soft = ufl.conditional(ufl.real(ufl.SpatialCoordinate(mesh)[0]) < 0.4, 1, 0)
    cell = hom.Cell(mesh, [[1]], G=1 - 0.99 * is_soft, rho=1 + 2 * is_soft)
    found = hom.compute_effective(cell, omega=0.6, host=1 - is_soft)
    assert found.density == pytest.approx([of_two_layers(0.6, 0.4, 0.01, 3).real], rel=1e-5)
    with pytest.raises(hom.InputError, match="UFL expression"):
        hom.compute_effective(cell, omega=0.6)


def test_the_command_writes_draws_and_reads_back():
    hom.load(SOFT).save("soft.toml")
    status, table = run("effective", "soft.toml", "--omega=0:0.2Hz", "--points=50", "-o", "out")
    assert status == 0 and "It is negative" in table and Path("out/effective.png").exists()
    found = hom.load_result("out")
    rows = list(csv.DictReader(Path("out/effective.csv").read_text().splitlines()))
    assert [float(row["density"]) for row in rows] == pytest.approx(found.density)
    axes = found.plot(Figure().subplots())
    (shade,) = axes.patches
    assert [shade.get_y(), shade.get_y() + shade.get_height()] == pytest.approx(found.negative[0])
    assert np.isnan(axes.lines[0].get_xdata()).sum() == 1 and "<table>" in found._repr_html_()


@pytest.mark.parametrize(
    ("name", "words", "cause"),
    [
        ("rods", "--omega=1 --host=glass", "unknown host"),
        ("chessboard_gap", "--omega=1", "name its host: one of quadrant1"),
        ("triatomic", "--omega=1 --host=4", "unknown host mass"),
        ("rods", "--omega=0", "positive"),
        ("rods", "--omega=1 --points=5", "applies to a range"),
    ],
)
def test_bad_requests(name, words, cause, capsys):
    assert run("effective", GALLERY / f"{name}.toml", *words.split())[0] == 2
    assert cause in capsys.readouterr().err


def test_a_host_that_is_covered_is_refused():
    cell = hom.load(case(SQUARE, ball([0, 0], 0.8, G=1, rho=2)))
    with pytest.raises(hom.InputError, match="fills no part"):
        hom.compute_effective(cell, omega=1, tol=1e-2)
