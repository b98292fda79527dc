"""Long waves and high contrasts, against arithmetic that loses no digits."""

from fractions import Fraction

import numpy as np
import pytest
from helpers import SQUARE, ball, box, crystal, relative_error
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import dolfinx_hom as hom


@settings(max_examples=12)
@given(
    st.floats(0, 9),
    st.floats(-6, -1),
    st.sampled_from([1e-5, 1e-10]),
    st.sampled_from(["direct", "reduced"]),
)
def test_the_acoustic_band_of_a_laminate(log_contrast, log_k, tol, method):
    G, reduced = 10**log_contrast, 10**log_k
    ratio = (3 * G) ** 0.5

    def mismatch(omega):
        # 1 − cos(ka), from the transfer matrix, in a form that does not cancel.
        a, b = 0.3 * omega, 0.7 * omega * (3 / G) ** 0.5
        found = 2 * np.sin((a + b) / 2) ** 2 + ((ratio + 1 / ratio) / 2 - 1) * np.sin(a) * np.sin(b)
        return found / (2 * np.sin(np.pi * reduced) ** 2) - 1

    cell = crystal([[1]], box([0.3], [1], G=G, rho=3))
    bands = hom.compute_bands(
        cell, at=[reduced, 0.4], bands=2, tol=tol, method=method if tol > 1e-9 else "direct"
    )
    wanted = brentq(mismatch, 0.9 * bands.omega[0, 0], 1.1 * bands.omega[0, 0], xtol=1e-30)
    assert relative_error(bands.omega[0, 0], wanted) <= bands.error_estimate <= tol


@given(
    st.lists(st.tuples(st.floats(-3, 3), st.floats(-3, 3)), min_size=2, max_size=5),
    st.floats(-5, -1),
)
def test_every_band_of_a_chain_is_bracketed_by_its_estimate(logs, log_k):
    masses, springs = 10 ** np.transpose(logs)
    bands = hom.compute_bands(hom.Chain(masses, springs), at=10**log_k)

    def half_trace(omega):
        columns = [(Fraction(1), Fraction(0)), (Fraction(0), Fraction(1))]
        for mass, spring in zip(map(Fraction, masses), map(Fraction, springs), strict=True):
            columns = [(u, f - mass * Fraction(omega) ** 2 * u) for u, f in columns]
            columns = [(u + f / spring, f) for u, f in columns]
        return (columns[0][0] + columns[1][1]) / 2

    cosine = 1 - 2 * Fraction(np.sin(np.pi * 10**log_k)) ** 2
    for omega in bands.omega[0]:
        low, high = (
            half_trace(omega * (1 + side * bands.error_estimate)) - cosine for side in (-1, 1)
        )
        assert low * high <= 0
    assert bands.error_estimate < 1e-9


def test_rounding_is_part_of_a_models_estimate():
    springs = np.array([1e10, 1, 3e9])
    model = hom.homogenize(hom.Chain([1, 2, 3], springs), at="G", band=1)
    assert relative_error(model.mu0, 1 / (1 / springs).sum()) <= model.coefficient_error < 1e-3


@pytest.mark.collective
@pytest.mark.parametrize("parallel", ["k", "mesh"])
def test_rigid_modes_are_counted_from_the_pieces(parallel):
    # A strip along x, and an island in the void beside it.
    cell = crystal(SQUARE, box([0, 0.3], [1, 1], boundary="neumann"), ball([0.5, 0.65], 0.2, G=1e7))
    at = [[0, 0], [0, 0.3], [1e-4, 0.3]]
    bands = hom.compute_bands(
        cell, at=at, bands=3, tol=1e-4, numerics=hom.Numerics(parallel=parallel)
    )
    assert (bands.omega == 0).sum(axis=1).tolist() == [2, 2, 1]
    assert bands.omega[2, 1] == pytest.approx(2e-4 * np.pi, rel=1e-6)
