"""The second order of graded crystals, against whole stacks of layers."""

from functools import cache

import numpy as np
import pytest
from helpers import box, case, gallery, rate
from scipy.optimize import brentq
from scipy.sparse import diags_array
from scipy.sparse.linalg import eigsh

import dolfinx_hom as hom

STACK = case([[1]], box([0], ["w"], G="g", rho="eps")) | {
    "parameters": {"w": 0.3, "g": 2, "eps": 9}
}


def whole_stack(cells, values, near, count):
    """The frequencies nearest one, from linear elements that are extrapolated to no size."""

    def on_mesh(steps):
        starts = np.arange(-cells, cells)
        # An interface lies where the parameter at that very place puts it.
        ends = np.array([brentq(lambda x, n=n: x - n - values(x)["w"], n, n + 1) for n in starts])
        joints = np.append(np.column_stack([starts, ends]), cells)
        x = np.interp(np.arange(steps * (len(joints) - 1) + 1) / steps, range(len(joints)), joints)
        h, local = np.diff(x), values((x[1:] + x[:-1]) / 2)
        is_heavy = np.arange(len(h)) // steps % 2 == 0
        c, m = np.where(is_heavy, local["g"], 1) / h, np.where(is_heavy, local["eps"], 1) * h
        K = diags_array([-c[1:-1], c[1:] + c[:-1], -c[1:-1]], offsets=[-1, 0, 1], format="csc")
        M = diags_array((m[1:] + m[:-1]) / 2, format="csc")
        return np.sort(eigsh(K, count, M, sigma=near**2, return_eigenvectors=False))

    coarse, middle, fine = map(on_mesh, (10, 20, 40))
    return np.sqrt((64 * fine - 20 * middle + coarse) / 45)


@pytest.mark.parametrize(
    ("depths", "least_rate"),
    [
        ({"eps": -60}, 3.6),
        ({"g": 60}, 2.5),  # Its term of that order is tiny, so smaller ones show beside it.
        pytest.param({"w": -2.5, "g": 20}, 3.6, marks=pytest.mark.slow),
    ],
    ids=["density", "modulus", "width and modulus"],
)
def test_the_second_order_gains_on_the_leading_one_as_the_profile_widens(depths, least_rate):
    @cache
    def error(size, order):
        own, cells = STACK["parameters"], int(7 / size)
        profile = {p: f"{own[p]} + {d * size**2}*exp(-(x*{size})**2)" for p, d in depths.items()}
        job = {"profile": profile, "box": [-cells, cells], "modes": 1, "order": order, "tol": 1e-9}
        found = hom.compute_envelope(hom.load(STACK), at="X", band=1, **job)

        def values(x):
            return {
                p: own[p] + depths.get(p, 0) * size**2 * np.exp(-((x * size) ** 2)) for p in own
            }

        (true,) = whole_stack(cells, values, found.omega[0], 1)
        miss = abs((found.omega[0] - true) / (true - found.eigenvalues[0] ** 0.5))
        assert miss < 2 * found.model_error[0] and found.order == order
        return miss

    assert rate(lambda size: error(size, 0), (0.08, 0.04)) == pytest.approx(2, abs=0.3)
    assert rate(lambda size: error(size, 2), (0.08, 0.04)) > least_rate
    assert error(0.04, 2) < 0.03 * error(0.04, 0)


@pytest.mark.slow
@pytest.mark.collective
def test_graded_rods_come_within_one_percent_of_their_distance_from_the_edge():
    profile = {"eps": "12 - 1.5*exp(-((x - 0.5)**2 + (y - 0.5)**2)/3.5**2)"}
    job = {"profile": profile, "box": [[-22, -22], [23, 23]], "modes": 3}
    found = hom.compute_envelope(gallery("rods"), at="M", band=1, **job)
    # From NGSolve on 38 × 38 cells.
    true = np.array([1.8282369645, 1.7896305276, 1.7896305279])
    assert found.omega - 1.7634496766 == pytest.approx(true - 1.7634496766, rel=0.01)
    assert (found.model_error < 0.06).all()


def test_a_wall_at_a_cone_shifts_its_state_off_the_middle():
    layer = box([0], [0.6], G="2*(1 + m)", rho="(1 + m)/2")
    cell = hom.load(case([[1]], layer) | {"parameters": {"m": 0}})
    job = {"profile": {"m": "0.15*tanh(x/12)"}, "box": [-192, 192], "modes": 3}
    found = hom.compute_envelope(cell, at="X", band=[1, 2], **job)
    # From high-order elements on a long ring of cells. The leading order has the first at 4.48799.
    assert np.sort(found.omega) == pytest.approx(
        [4.3015536523, 4.4851204477, 4.6746708509], abs=1e-4
    )
