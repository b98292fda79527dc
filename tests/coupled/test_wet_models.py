"""Effective models and densities of cells with solids and fluids."""

import pickle

import numpy as np
import pytest
from fluids import (
    AIR,
    FREE,
    MERCURY,
    PMMA,
    RIGID,
    STEEL,
    WATER,
    as_sound,
    ball,
    box,
    plates,
    random_wet,
    rods,
    stack,
    wet,
)
from helpers import HEXAGONAL, SQUARE, rate, relative_error

import dolfinx_hom as hom

slow = pytest.mark.slow
SHARED = hom.Numerics(parallel="mesh")
STRIP = STEEL | {"across": [[0, 0.6]]}


def long_waves(tables, tol=1e-5, **options):
    cell = hom.load(tables)
    return hom.homogenize(cell, at=[0] * cell.lattice.dimension, band=1, tol=tol, **options)


def bulk_modulus(material):
    """In plane strain, for a solid."""
    if "cs" in material:
        return material["rho"] * (material["cp"] ** 2 - material["cs"] ** 2)
    return material["rho"] * material["c"] ** 2


@pytest.mark.collective
@pytest.mark.parametrize(("fluid", "solid"), [(WATER, PMMA), (MERCURY, STEEL), (AIR, STEEL)])
def test_floating_rods_obey_woods_and_rayleighs_formulas(fluid, solid):
    share = np.pi * 0.2**2
    model = long_waves(rods(fluid, solid, 0.2, (0.45, 0.1)), numerics=SHARED)
    compliance = (1 - share) / bulk_modulus(fluid) + share / bulk_modulus(solid)
    assert model.bulk_modulus == pytest.approx(1 / compliance, rel=1e-5)
    contrast = share * (solid["rho"] - fluid["rho"]) / (solid["rho"] + fluid["rho"])
    density = fluid["rho"] * (1 + contrast) / (1 - contrast)
    assert model.density == pytest.approx(density * np.eye(2), abs=1e-4 * density)


def test_sealed_pockets_stiffen_a_solid_as_gassmann_says():
    full, dry = (long_waves(rods(PMMA, each, 0.3, (0.4, 0.1)), 1e-6) for each in (WATER, FREE))
    share = np.pi * 0.3**2
    frame, grain = dry.stiffness[0, :2].mean(), bulk_modulus(PMMA)
    biot = 1 - frame / grain
    gain = biot**2 / (share / bulk_modulus(WATER) + (biot - share) / grain)
    wanted = dry.stiffness + gain * np.outer([1, 1, 0], [1, 1, 0])
    assert full.stiffness == pytest.approx(wanted, abs=1e-5 * wanted.max())
    assert full.density == pytest.approx(dry.density + 1000 * share, rel=1e-6)


def test_sound_across_plates_has_woods_speed():
    model = long_waves(plates())
    compliance = 0.6 / bulk_modulus(WATER) + 0.4 / (2700 * 6320**2)
    assert model.along([1, 0]).speeds == pytest.approx([0, 0, (compliance * 1680) ** -0.5])


@pytest.mark.collective
@pytest.mark.parametrize(
    ("tables", "at", "count"),
    [
        (plates(), [0, 0], 3),
        (plates(), [0.5, 0], 2),
        (stack(), [0, 0], 5),
        (stack(), [0.3, 0], 4),
        (wet([[1]], STRIP, box([0, 0.1], [1, 0.4], WATER)), [0], 4),
        (wet([[1]], STRIP, box([0, 0.3], [1, 0.6], WATER)), [0], 2),
        (wet([[1]], STRIP, ball([0.4, 0.25], 0.15, WATER)), [0], 2),
    ],
)
def test_the_long_waves_of_layers_follow_the_bands(tables, at, count):
    cell = hom.load(tables)
    model = hom.homogenize(cell, at=at, band=1, tol=1e-5, numerics=SHARED)
    assert len(model.bands) == count
    direction = np.array([0.6, 0.8]) if len(at) == 2 else np.ones(1)
    k = model.k + 0.02 * direction
    true = hom.compute_bands(cell, at=[cell.lattice.reduced(k)], bands=count, tol=1e-4).omega[0]
    assert model.omega(k) == pytest.approx(true, abs=1e-3 * true[-1])
    speeds = model.along(direction).speeds
    has_speed = speeds > 0
    assert relative_error(speeds[has_speed], true[has_speed] / 0.02) < 3e-4
    assert true[~has_speed].max() < 0.01 * true[-1]
    assert relative_error(model.omega(k)[has_speed], true[has_speed]) < 2e-4


@slow
@slow
def test_along_endless_rods_there_are_biots_two_waves_of_pressure():
    rod = {"shape": "cylinder", "center": [0.4, 0.1, 0], "radius": 0.3} | PMMA
    cell = hom.load(wet(np.diag([1, 1, 0.3]), WATER, rod))
    model = hom.homogenize(cell, at="G", band=1, tol=3e-3)
    line = model.along([0, 0, 1])
    assert model.bands == (1, 2, 3, 4, 5) and model.pressures == 1

    # A rod under a pressure at its side, in a fluid that fills the rest.
    share = np.pi * 0.3**2
    mu = 1190 * 1340**2
    lame = 1190 * 2690**2 - 2 * mu
    young, poisson = mu * (3 * lame + 2 * mu) / (lame + mu), lame / (lame + mu) / 2
    compliance = (1 - share) / bulk_modulus(WATER) + share / bulk_modulus(PMMA)
    swelling = np.array([-2 * poisson * share, 1 - share])
    stiffness = np.diag([share * young, 0]) + np.outer(swelling, swelling) / compliance
    squares = np.linalg.eigvals(stiffness / np.array([[share * 1190], [(1 - share) * 1000]]))
    wanted = np.sort([0, 0, 1340, *np.abs(squares) ** 0.5])
    assert line.speeds == pytest.approx(wanted, rel=2e-3)


@pytest.mark.filterwarnings("ignore:band .* too strongly coupled")
@pytest.mark.parametrize("seed", [5, 11, 15, 17])
@slow
def test_models_converge_to_the_bands_at_their_order(seed):
    cell = hom.load(random_wet(seed))
    step = cell.lattice.zone_radius * np.array([0.6, 0.8])
    for at, band, power in (([0, 0], 1, 6), ([0.21, 0.13], 1, 5), ([0.5, 0], 2, 6)):
        model = hom.homogenize(cell, at=at, band=band, tol=1e-6, taylor=4)
        largest = model.validity_radius(1e-3) / cell.lattice.zone_radius

        def error(size, model=model):
            k = model.k + size * step
            return np.abs(model.dispersion(k) - model.solve_directly(k).eigenvalues).max()

        assert rate(error, largest * np.array([0.7, 0.35])) > power - 2.6


@pytest.mark.collective
def test_a_dirac_cone_of_rods_in_water():
    cell = hom.load(wet(HEXAGONAL, WATER, ball([0, 0], 0.3, STEEL)))
    model = hom.homogenize(cell, at="K", band=1, tol=1e-5)
    assert model.is_dirac_point

    def error(size):
        k = model.k + size * np.array([0.6, 0.8])
        return np.abs(model.dispersion(k) - model.solve_directly(k).eigenvalues).max()

    assert rate(error, (0.2, 0.1)) == pytest.approx(3, abs=0.3)


@pytest.mark.parametrize(("at", "bands"), [("X", [1, 2]), ([0.4, 0.3], [1, 2, 3])])
def test_bands_that_lie_apart_share_a_model_of_the_second_order(at, bands):
    cell = hom.load(rods(WATER, STEEL, 0.35, (0.1, 0.2)))
    model = hom.homogenize(cell, at=at, band=bands, tol=1e-6, taylor=3)
    direction = np.array([0.6, 0.8])

    def error(size, approximate):
        true = model.solve_directly(model.k + size * direction).eigenvalues
        return np.abs(approximate(size) - true).max()

    def by_matrix(size):
        return model.dispersion(model.k + size * direction)

    def by_series(size):
        return model.along(direction).taylor @ size ** np.arange(4)

    assert model.kind == "nearby"
    assert rate(lambda size: error(size, by_matrix), (0.1, 0.05)) > 2.8
    assert rate(lambda size: error(size, by_series), (0.1, 0.05)) > 3.7


def test_the_derivative_of_a_model_is_that_of_its_band():
    cell = hom.load(rods(radius="r") | {"parameters": {"r": 0.35}})
    model = hom.homogenize(cell, at="X", band=1, tol=1e-4, radius=0.01)
    bands = hom.compute_bands(cell, at="X", bands=1, tol=1e-4, derivatives=True)
    wanted = 2 * bands.omega * bands.derivatives["r"]
    assert model.derivative("r") == pytest.approx(wanted.item(), rel=2e-3)


@pytest.mark.parametrize("tables", [rods(), rods(PMMA, WATER), stack()])
@slow
def test_a_model_of_long_waves_is_saved_whole(tables):
    model = long_waves(tables, 1e-3)
    model.save("model.json")
    for copy in (hom.load_result("model.json"), pickle.loads(pickle.dumps(model))):
        assert type(copy) is type(model)
        assert copy.omega([0.1, 0.2]) == pytest.approx(model.omega([0.1, 0.2]), rel=1e-6)
        assert copy.along([1, 2]).speeds == pytest.approx(model.along([1, 2]).speeds)


def test_the_wave_of_a_model_is_the_mode():
    cell = hom.load(rods(center=(0.1, 0.2)))
    model = hom.homogenize(cell, at="G", band=1, tol=1e-5)
    x = np.random.default_rng(0).uniform(0.45, 0.55, (6, 2)) * [[1, 2]]
    wave = model.wave(x, [0.1, 0.05])[:, 2]
    mode = hom.compute_modes(cell, at=cell.lattice.reduced([0.1, 0.05]), bands=1).sample(x)[:, 2, 0]
    assert wave / wave[0] == pytest.approx(mode / mode[0], abs=1e-4)


@pytest.mark.collective
def test_a_solid_host_feels_the_mass_of_its_pockets_and_their_resonance():
    cell = hom.load(rods(STEEL, MERCURY, 0.3, (0.4, 0.1)))
    found = hom.compute_effective(cell, omega="1:12000", points=5, tol=1e-4)
    mean = 7780 + (13500 - 7780) * np.pi * 0.3**2
    assert found.density[0] == pytest.approx(mean * np.eye(2), abs=1e-4 * mean)
    at_gamma = hom.compute_bands(cell, at="G", bands=4, tol=1e-5).omega[0]
    assert found.zeros == pytest.approx(at_gamma[2:], rel=2e-4)
    assert found.negative == pytest.approx(np.array([[found.poles[0], found.zeros[-1]]]), rel=2e-4)


@pytest.mark.collective
def test_a_fluid_host_feels_the_added_mass_of_its_rods():
    share = np.pi * 0.35**2
    held = long_waves(as_sound(rods(WATER, RIGID))).density[0, 0] * (1 - share) ** 2
    added = held - 1000 * (1 - share)
    wanted = {"held": held, "floating": held - added**2 / (7780 * share + added)}
    for name, filling in (("held", RIGID), ("floating", STEEL)):
        cell = hom.load(rods(WATER, filling, center=(0.4, 0.1)))
        found = hom.compute_effective(cell, omega=1.0, tol=1e-4).density
        assert np.squeeze(found) == pytest.approx(wanted[name] * np.eye(2), abs=0.2)


def test_a_uniform_fluid_has_its_own_density_with_any_loss():
    cell = hom.load(wet(SQUARE, WATER | {"loss": 0.1}))
    found = hom.compute_effective(cell, omega=[100, 3000], tol=1e-4).density
    assert found == pytest.approx(np.tile(1000 * np.eye(2), (2, 1, 1)), abs=1e-3)
