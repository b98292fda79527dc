"""Slabs of layers and of masses, against transfer matrices in many digits."""

import mpmath
import numpy as np
import pytest
from helpers import SQUARE, box, case
from hypothesis import given
from hypothesis import strategies as st

import dolfinx_hom as hom

MIRROR = case([[1]], box([0], [0.3], G=4, rho=9))
LAYERS = [(0.3, 4, 9), (0.7, 1, 1)]


def exact(layers, cells, omega, outside=(1, 1), kappa=0):
    """t and r of layers of (width, G, ρ), for a wave with κ along them."""
    with mpmath.workdps(400):
        one_cell = mpmath.eye(2)
        for width, G, rho in layers:
            k = mpmath.sqrt(mpmath.mpmathify(rho) * omega**2 / G - kappa**2)
            cos, sin = mpmath.cos(k * width), mpmath.sin(k * width)
            one_cell = mpmath.matrix([[cos, sin / (G * k)], [-G * k * sin, cos]]) * one_cell
        (a, b), (c, d) = (one_cell**cells).tolist()
        z = 1j * outside[0] * mpmath.sqrt(outside[1] * omega**2 / outside[0] - kappa**2)
        r = (c + d * z - z * a - z * b * z) / (z * a - z * b * z - c + d * z)
        return complex(a * (1 + r) + b * z * (1 - r)), complex(r)


def assert_within_estimate(result, t, r):
    assert np.abs(result.t - t).max() <= result.error_estimate + 1e-13
    assert np.abs(result.r - r).max() <= result.error_estimate + 1e-13


@pytest.mark.parametrize("seed", range(8))
def test_a_random_stack_is_within_its_estimate(seed):
    random = np.random.default_rng(seed)
    G, rho = 10 ** random.uniform(-3, 3, 2)
    width, loss = random.uniform(0.001, 0.9), 0.01 * (seed % 2)
    cells = int(10 ** random.uniform(0, 3))
    omega = 10 ** random.uniform(-4, 1) / max(1, (rho / G) ** 0.5)
    tables = case([[1]], box([0], [width], G=G, rho=rho, loss=loss)) | {
        "outside": {"G": 2, "rho": 3}
    }
    result = hom.transmit(hom.load(tables), cells=cells, start=0, omega=omega, tol=1e-6)
    layers = [(width, G * (1 - 1j * loss), rho), (1 - width, 1, 1)]
    assert_within_estimate(result, *exact(layers, cells, omega, (2, 3)))


@pytest.mark.collective
def test_a_face_may_cut_a_layer_anywhere():
    result = hom.transmit(hom.load(MIRROR), cells=5, start=7.1, omega=[0.8, 2.2, 4.6])
    cut = [(0.2, 4, 9), (0.7, 1, 1), (0.1, 4, 9)]
    assert_within_estimate(result, *np.transpose([exact(cut, 5, w) for w in result.omega]))


def test_deep_in_a_gap_the_transmission_keeps_its_digits():
    result = hom.transmit(hom.load(MIRROR), cells=60, start=0, omega=2.2)
    expected = abs(exact(LAYERS, 60, 2.2)[0]) ** 2
    assert expected < 1e-80 and result.relative_error < 1e-4
    assert result.transmission == pytest.approx(
        [expected], rel=result.relative_error[0] + 1e-12, abs=0
    )


def test_a_band_edge_and_a_resonance_of_the_clamped_cell_are_like_any_frequency():
    cell = hom.load(MIRROR)
    edge = hom.compute_bands(cell, at="X", bands=1, tol=1e-11).omega[0, 0]

    def clamped(omega):
        return 6 * mpmath.cos(0.45 * omega) * mpmath.sin(0.7 * omega) + mpmath.sin(
            0.45 * omega
        ) * mpmath.cos(0.7 * omega)

    omegas = [edge, float(mpmath.findroot(clamped, 3.4))]
    result = hom.transmit(cell, cells=9, start=0, omega=omegas, tol=1e-8)
    assert_within_estimate(result, *np.transpose([exact(LAYERS, 9, w) for w in omegas]))


def test_a_half_space_is_the_limit_of_a_thick_slab_with_a_little_loss():
    result = hom.transmit(hom.load(MIRROR), cells="inf", start=0, omega=[0.8, 2.2, 4.6])
    lossy = [(0.3, 4 - 4e-8j, 9), (0.7, 1, 1)]
    with mpmath.workdps(60):
        expected = [exact(lossy, 10**10, w)[1] for w in result.omega]
    assert result.r == pytest.approx(expected, abs=1e-5)
    assert result.transmission == pytest.approx(1 - np.abs(expected) ** 2, abs=1e-5)
    assert result.transmission[1] == 0 and result.t is None and result.cells is None


def test_a_uniform_half_space_has_no_gap_at_the_zones_edge():
    cell = hom.load(case([[1]]) | {"outside": {"G": 1, "rho": 4}})
    assert hom.transmit(cell, cells=np.inf, omega=[np.pi, 2 * np.pi]).r == pytest.approx(
        1 / 3, abs=1e-5
    )


def test_a_quarter_wave_stack_has_none_at_twice_its_design_frequency():
    cell = hom.load(case([[1]], box([0], [0.25], G=1, rho=9)))
    result = hom.transmit(cell, cells="inf", start=0, omega=np.pi / 0.75)
    # There the stack has the geometric mean of its layers' impedances.
    assert result.r == pytest.approx([(1 - 3**0.5) / (1 + 3**0.5)], abs=result.error_estimate)


def test_a_dispersive_metal_at_an_angle():
    metal = box([0, -0.5], [0.2, 0.5], G=1, rho="1 - 36/(omega*(omega + 0.3j))")
    result = hom.transmit(
        hom.load(case(SQUARE, metal)), cells=2, start=0, omega=[2, 3], angle=40, tol=1e-4
    )
    expected = [
        exact(
            [(0.2, 1, 1 - 36 / (w * (w + 0.3j))), (0.8, 1, 1)],
            2,
            w,
            kappa=w * np.sin(np.radians(40)),
        )
        for w in result.omega
    ]
    assert_within_estimate(result, *np.transpose(expected))
    assert (result.absorption > 0.01).all()


def test_the_field_is_right_before_in_and_behind_the_slab():
    x = np.array([-1.3, 0, 0.3, 2, 3, 4.6])
    result = hom.transmit(hom.load(MIRROR), cells=3, start=0, omega=0.9, probes=x[:, None])
    t, r = exact(LAYERS, 3, 0.9)
    _, last = exact(LAYERS, 1, 0.9)
    in_first_layer = (1 + r) * np.cos(0.405) + 1j * (1 - r) * np.sin(0.405) / 6
    before_last_cell = t / exact(LAYERS, 1, 0.9)[0] * (1 + last)
    before = np.exp(0.9j * x[0]) + r * np.exp(-0.9j * x[0])
    expected = [before, 1 + r, in_first_layer, before_last_cell, t, t * np.exp(0.9j * 1.6)]
    assert result.u[0] == pytest.approx(expected, abs=1e-6)


@given(
    st.lists(st.tuples(st.floats(0.2, 5), st.floats(0.2, 5)), min_size=1, max_size=4),
    st.integers(1, 30),
    st.floats(0.01, 1.9),
    st.integers(-3, 3),
)
def test_a_chain_obeys_its_equations_of_motion(pairs, cells, omega, first):
    masses, springs = np.transpose(pairs)
    tables = {"chain": {"masses": masses, "springs": springs}, "outside": {"mass": 1, "spring": 1}}
    result = hom.transmit(hom.load(tables), cells=cells, start=first / len(pairs), omega=omega)
    with mpmath.workdps(200):
        step = mpmath.expj(2 * mpmath.asin(mpmath.mpf(omega) / 2))
        # From the transmitted wave back: each mass's place, and the pull of the spring before it.
        u, pull = 1, 1 - 1 / step
        for mass, spring in reversed(cells * np.roll(pairs, -first, axis=0).tolist()):
            u -= pull / spring
            pull += mpmath.mpf(omega) ** 2 * mass * u
        incident = (u - pull - u * step) / (1 / step - step)
        assert result.t[0] == pytest.approx(complex(1 / incident), rel=1e-8, abs=0)
        assert result.r[0] == pytest.approx(complex(u / incident - 1), abs=1e-9)


def test_a_uniform_chain_goes_on_outside_as_it_is():
    result = hom.transmit(hom.Chain([2], [3]), cells=10**6, omega=1.0)
    assert result.transmission == pytest.approx([1], abs=result.error_estimate)
    assert result.error_estimate < 1e-8
    with pytest.raises(hom.InputError, match="no such wave travels"):
        hom.transmit(hom.Chain([2], [3]), cells=1, omega=3.0)


def test_a_resonance_between_the_points_is_found_and_drawn():
    walls = box([0], [0.01], G=1, rho=2e4), box([0.9], [0.91], G=1, rho=2e4)
    cell = hom.load(case([[1]], *walls))
    result = hom.transmit(cell, cells=1, start=0, omega="3:4", points=21)
    assert result.transmission.max() < 1e-4
    (pole,) = result.resonances
    layers = [(0.01, 1, 2e4), (0.89, 1, 1), (0.01, 1, 2e4), (0.09, 1, 1)]
    shares = [abs(exact(layers, 1, w)[0]) ** 2 for w in pole.real + pole.imag * np.array([0, 1])]
    assert shares == pytest.approx([1, 0.5], abs=1e-2)
    assert result.refined.transmission.max() > 0.99 and len(result.omega) == 21


def test_more_fringes_than_points_get_a_warning():
    with pytest.warns(hom.AccuracyWarning, match="more fringes"):
        hom.transmit(hom.load(MIRROR), cells=1000, omega="0.2:1", points=12)
