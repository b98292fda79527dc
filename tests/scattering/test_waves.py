"""Complex wavenumbers and loss, against transfer matrices, closed forms and the bands."""

import numpy as np
import pytest
from helpers import GALLERY, ball, box, case, random_case, run, solid, transfer_matrix

import dolfinx_hom as hom

SQUARE = [[1, 0], [0, 1]]
DRUDE = "1 - 36/(omega*(omega + 0.3j))"


@pytest.mark.collective
def test_a_drude_layer_has_the_wavenumbers_of_its_transfer_matrix():
    cell = hom.load(case([[1]], box([0], [0.3], G=1, rho=DRUDE)))
    waves = hom.compute_waves(cell, omega=[0.5, 9], points=12, tol=1e-7)
    for omega, (k,) in zip(waves.omega, waves.k, strict=True):
        layers = [(0.3, 1, 1 - 36 / (omega * (omega + 0.3j))), (0.7, 1, 1)]
        assert np.cos(k) == pytest.approx(np.trace(transfer_matrix(layers, omega)) / 2, abs=1e-5)
        assert k.imag > 0
    assert waves.attenuation == pytest.approx(20 * np.log10(np.exp(waves.k.imag)))


def test_a_metal_layer_and_a_lossy_chain():
    (k,) = hom.compute_waves(hom.load(case([[1]], box([0], [0.2], G=1, rho=-9))), omega=2).k
    matrix = transfer_matrix([(0.2, 1, -9 + 0j), (0.8, 1, 1)], 2)
    assert np.cos(k) == pytest.approx(np.trace(matrix) / 2, abs=1e-4)
    (k,) = hom.compute_waves(hom.Chain([2], [3], loss=0.1), omega=1.5).k
    assert pytest.approx(3 * (1 - 0.1j) * (2 - 2 * np.cos(k)), rel=1e-10) == 2 * 1.5**2


def test_a_uniform_medium_has_every_order_of_diffraction_once():
    rho = 1 + 0.2j
    cell = hom.load(case([[1, 0], [0, 2]], rho={"re": 1, "im": 0.2}))
    waves = hom.compute_waves(cell, omega=2.0, count=5)
    assert waves.k == pytest.approx(
        np.sqrt(4 * rho - (np.pi * np.array([0, 1, 1, 2, 2])) ** 2), abs=1e-4
    )


def test_a_viscoelastic_solid_has_its_two_plane_waves():
    cell = hom.load(solid(SQUARE, mu=1, loss=0.1, **{"lambda": 2}))
    k = hom.compute_waves(cell, omega=1.5, count=2).k
    assert k == pytest.approx(1.5 / np.sqrt(np.array([4, 1]) * (1 - 0.1j)), abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 4, 7])
def test_real_wavenumbers_return_the_frequencies_of_the_bands(seed):
    cell = hom.load(random_case(seed))
    bands = hom.compute_bands(cell, at=[0.3, 0], bands=3, tol=1e-4)
    waves = hom.compute_waves(cell, omega=bands.omega[0, 1], tol=1e-4)
    real = waves.k[waves.attenuation < 1e-3].real
    assert np.abs(np.abs(real) * waves.period / (2 * np.pi) - 0.3).min() < 3e-3
    back = hom.compute_bands(
        cell, at=cell.lattice.reduced(np.outer(real, waves.direction)), bands=5, tol=1e-4
    )
    assert np.abs(back.omega / waves.omega - 1).min(axis=1).max() < 3e-4


@pytest.mark.slow
def test_waves_give_the_decay_of_the_exact_green_function():
    cell, cells = hom.load(GALLERY / "rods.toml"), np.array([10, 11])
    points = np.column_stack([cells + 0.5, [0, 0]])
    green = hom.compute_green(cell, omega=2.6, source=[0.5, 0], points=points, tol=1e-4)
    rate = hom.compute_waves(cell, omega=2.6, count=1).k[0].imag
    # In the plane, the field also spreads as 1/√r.
    assert -np.diff(np.log(np.abs(green.u) * np.sqrt(cells))) == pytest.approx(rate, rel=0.02)
    assert green.edges[0].decay_length == pytest.approx(1 / rate, rel=0.01)


def test_the_quality_factor_is_that_of_the_decay_in_space():
    cell = hom.load(case(SQUARE, ball([0, 0], 0.3, loss=0.004)))
    bands = hom.compute_bands(cell, at=[0.3, 0], bands=1)
    omega, speed = bands.omega[0, 0], bands.group_velocity[0, 0, 0]
    decay = hom.compute_waves(cell, omega=omega, count=1).k[0].imag
    assert bands.quality_factor[0, 0] == pytest.approx(omega / (2 * speed * decay), rel=2e-3)


@pytest.mark.parametrize("filling", [{"rho": DRUDE}, {"rho": -2}, {"G": {"re": 1, "im": -0.1}}])
def test_commands_that_need_fixed_materials_point_to_waves(filling):
    cell = hom.load(case(SQUARE, ball([0, 0], 0.3, **filling)))
    for job in (
        lambda: hom.compute_bands(cell, at="X"),
        lambda: hom.compute_modes(cell, at="X"),
        lambda: hom.homogenize(cell, at="X", band=1),
        lambda: hom.compute_topology(cell, band=1),
    ):
        with pytest.raises(hom.InputError, match=r"inclusion 1.*Use waves"):
            job()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"omega": [2, 1]}, "low to high"),
        ({"omega": 1, "direction": [1, 0.37]}, "reciprocal vector"),
        ({"omega": 1, "count": 500}, "too many waves"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(hom.InputError, match=message):
        hom.compute_waves(hom.load(case(SQUARE)), **options)


def test_the_command_draws_a_diagram_that_reloads(tmp_path):
    job = "waves", GALLERY / "triatomic.toml", "--omega=0:3", "--points=9", "-o", tmp_path
    assert run(*job)[0] == 0
    assert hom.load_result(tmp_path / "results.json").k.shape == (9, 1)
    assert {"waves.csv", "waves.png"} <= {path.name for path in tmp_path.iterdir()}
