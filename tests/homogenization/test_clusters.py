"""Repeated and nearby eigenvalues."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import SQUARE, ball, crystal, gallery, rate, reference, relative_error
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import dolfinx_hom as hom
from dolfinx_hom.homogenization import eigenspace
from dolfinx_hom.homogenization.branch_series import branch_series
from dolfinx_hom.homogenization.cluster import build_cluster
from dolfinx_hom.homogenization.regimes import ClusterSystem
from dolfinx_hom.solvers import deflated

ALONG = np.array([0.8, 0.6])


def board(at, band, **options):
    return hom.homogenize(gallery("chessboard_modulus"), at=at, band=band, **options)


@pytest.fixture(scope="module")
def dirac_like():
    """Rods whose density is tuned until a simple and a double eigenvalue meet at M.

    At Γ, symmetry would keep a plane wave from driving the parabola.
    """

    def cell(rho):
        return crystal(SQUARE, ball([0, 0], 0.2, G=1, rho=rho))

    def detuning(rho):
        omega = hom.compute_bands(cell(rho), at="M", bands=8, tol=1e-7).omega[0]
        return omega[5] + omega[7] - 2 * omega[6]

    tuned = brentq(detuning, 11.8, 12.3, xtol=1e-7)
    return hom.homogenize(cell(tuned), at="M", band=6, tol=1e-7, radius=1e-3, degeneracy=1e-6)


@pytest.mark.slow
def test_the_chessboard_at_b_has_rank_2_toward_a_and_rank_0_toward_c():
    model = board("X", 1)
    assert (model.kind, model.bands, model.feature, model.is_dirac_point) == (
        "repeated",
        (1, 2),
        "crossing",
        False,
    )
    assert [(d.rank, d.regime) for d in map(model.along, ([-1, 0], [0, 1]))] == [
        (2, "cones"),
        (0, "parabolas"),
    ]


@pytest.mark.slow
@pytest.mark.parametrize("band", [1, 3, 5, 7])
def test_the_chessboard_at_c_is_trivial(band):
    model = board("M", band, radius=0.01)
    assert (model.bands, model.feature) == ((band, band + 1), "quadratic contact")
    assert [model.along(direction).rank for direction in ([1, 0], [1, 1], [2, -5])] == [0, 0, 0]


@pytest.mark.slow
@pytest.mark.parametrize("band", [3, 5])
def test_the_automatic_choice_finds_the_parabola_with_cones(band):
    model = board("G", band, auto=True)
    assert (model.bands, model.kind, model.regime) == ((3, 4, 5), "nearby", "parabola with cones")
    with pytest.warns(hom.AccuracyWarning, match="cluster of bands 3,4,5"):
        assert len(board("G", band).bands) < 3
    assert len(board("G", band, auto=True, radius=1e-4).bands) < 3


@pytest.mark.slow
@pytest.mark.parametrize("band", [1, 2, 6])
def test_the_automatic_choice_leaves_well_separated_bands_alone(band):
    assert board("G", band, auto=True).kind == "isolated"


def test_a_second_order_coupling_also_makes_a_cluster():
    oval = {
        "shape": "ellipse",
        "center": [0, 0],
        "semi_axes": [0.2, 0.2002],
        "angle": 45,
        "G": 1,
        "rho": 12,
    }
    model = hom.homogenize(crystal(SQUARE, oval), at="M", band=2, auto=True, tol=1e-6)
    assert (model.bands, model.kind, model.feature) == ((2, 3), "nearby", "nearby bands")


@pytest.mark.slow
def test_a_small_real_gap_is_told_from_a_split_by_the_mesh():
    def honeycomb(excess, **options):
        rods = [
            ball([side * 3**-0.5 / 2, 0], 0.14, G=1, rho=12 + side * excess) for side in (1, -1)
        ]
        return hom.homogenize(
            crystal(gallery("honeycomb").lattice.vectors, *rods),
            at="K",
            band=[1, 2],
            tol=1e-6,
            **options,
        )

    assert honeycomb(0).is_dirac_point and honeycomb(0, degeneracy=0).kind == "nearby"
    assert (
        honeycomb(1e-4).feature == "blunted cone"
        and honeycomb(1e-4, degeneracy=1e-4).feature == "Dirac cone"
    )


def test_a_dirac_like_point(dirac_like):
    assert (dirac_like.bands, dirac_like.feature, dirac_like.regime) == (
        (6, 7, 8),
        "Dirac-like point",
        "parabola with cones",
    )


def test_a_fourfold_eigenvalue_of_the_uniform_medium_is_exact():
    model = hom.homogenize(crystal(SQUARE), at="M", band=1, tol=1e-7)
    q, waves = np.array([0.3, 0.1]), np.pi * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    np.testing.assert_allclose(
        model.dispersion(model.k + q), np.sort(((waves + q) ** 2).sum(axis=1)), rtol=1e-7
    )
    assert [model.along(direction).rank for direction in ([1, 0], [1, 1])] == [4, 2]


REGIMES = {
    # The model, the power of ε in ω² − λ, then for orders 0 and 2 the rates of ω² and of ⟨ũ⟩.
    "cones": (
        lambda _: hom.homogenize(gallery("honeycomb"), at="K", band=1, tol=1e-8),
        1,
        (2, 3),
        (1, 2),
    ),
    "parabolas": (
        lambda _: hom.homogenize(gallery("rods"), at="M", band=2, tol=1e-8),
        2,
        (4, 4),
        (1, 2),
    ),
    "parabola with cones": (lambda model: model, 2, (2, 3), (1, 1)),
}


@pytest.mark.slow
@pytest.mark.parametrize("regime", REGIMES)
@pytest.mark.parametrize("order", [0, 2])
def test_the_rates_of_each_regime(regime, order, dirac_like):
    build, power, free, forced = REGIMES[regime]
    model = build(dirac_like)
    assert model.regime == regime

    def errors(size):
        k, omega = model.k + size * ALONG, np.sqrt(model.eigenvalues[0] + 5 * size**power)
        direct = model.solve_directly(k, omega)
        miss = np.linalg.norm(model.response(k, omega, order) - direct.response)
        return np.abs(model.dispersion(k, order) - direct.eigenvalues).max(), miss / np.linalg.norm(
            direct.response
        )

    assert rate(lambda size: errors(size)[0], (0.16, 0.08, 0.04)) == pytest.approx(
        free[order // 2], abs=0.25
    )
    assert rate(lambda size: errors(size)[1], (0.04, 0.02, 0.01)) > forced[order // 2] - 0.2


@pytest.mark.parametrize(("order", "free", "forced"), [(0, 2, 1), (2, 3, 2)])
@pytest.mark.parametrize("regime", ["twin cones", "parabola with cones"])
def test_the_rates_of_nearby_eigenvalues_whose_gap_shrinks_with_the_offset(
    regime, order, free, forced
):
    def errors(size):
        if regime == "twin cones":
            model, q = (
                hom.homogenize(hom.Chain([1, 2.5, 1 + size], [1, 1, 0.4]), at="G", band=[2, 3]),
                size * np.ones(1),
            )
        else:
            model, q = (
                hom.homogenize(
                    crystal(SQUARE, ball([0, 0], 0.2, G=1, rho=12.46 + 6 * size)),
                    at="G",
                    band=[2, 3, 4],
                    tol=1e-6,
                ),
                size * ALONG,
            )
        assert (model.kind, model.regime) == ("nearby", regime)
        omega = np.sqrt(model.eigenvalues.mean() + 9 * size * model.eigenvalues.mean() ** 0.5 / 3)
        direct = model.solve_directly(model.k + q, omega)
        miss = np.linalg.norm(model.response(model.k + q, omega, order) - direct.response)
        return np.abs(
            model.dispersion(model.k + q, order) - direct.eigenvalues
        ).max(), miss / np.linalg.norm(direct.response)

    found = np.log2(np.divide(errors(0.08), errors(0.04)))
    assert found[0] == pytest.approx(free, abs=0.3) and found[1] > forced - 0.3


def test_the_reported_matrices_rebuild_the_model():
    model, q = board("G", [3, 4, 5]), np.array([0.3, 0.1])
    matrix = (
        np.diag(model.eigenvalues * model.rho) - 1j * model.theta @ q + model.mu_hermitian @ q @ q
    )
    np.testing.assert_allclose(
        np.sort(np.linalg.eigvals(matrix / model.rho).real), model.dispersion(q)
    )
    cross = np.einsum("prj,r,rql->pqjl", model.theta, 1 / model.rho, model.rho1)
    np.testing.assert_allclose(
        model.mu @ q @ q - cross @ q @ q, model.mu_hermitian @ q @ q, atol=1e-10
    )
    true = model.solve_directly(q).eigenvalues
    assert (
        relative_error(model.dispersion(q), true) < relative_error(model.dispersion(q, 0), true) / 5
    )


def test_curvatures_of_a_nearby_cluster_are_those_of_its_single_bands():
    cell = reference("patchwork")
    cluster = hom.homogenize(cell, at="M", band=[3, 4], radius=1e-3)
    singles = [
        hom.homogenize(cell, at="M", band=n, radius=1e-3).along(ALONG).curvatures[0] for n in (3, 4)
    ]
    np.testing.assert_allclose(cluster.along(ALONG).curvatures, singles, rtol=1e-4)


def test_the_canonical_basis(dirac_like):
    T, (A, B, D) = dirac_like.canonical_basis(ALONG), dirac_like.matrices(ALONG)
    assert np.isrealobj(T)
    np.testing.assert_allclose(T @ D @ T.T, dirac_like.rho.mean() * np.eye(3), atol=1e-10)
    blocks = np.abs(T @ A @ T.T) > 1e-6
    assert blocks.tolist() == [[False] * 3, [False, False, True], [False, True, False]]
    contact = hom.homogenize(gallery("rods"), at="M", band=2)
    T, B = contact.canonical_basis(ALONG), contact.matrices(ALONG)[1]
    assert abs((T @ B @ T.T)[0, 1]) < 1e-6 < abs(B[0, 1])


@pytest.mark.parametrize(("name", "at", "band"), [("rods", "M", 2), ("honeycomb", "K", 1)])
def test_nothing_depends_on_the_eigensolvers_basis(name, at, band):
    model = hom.homogenize(gallery(name), at=at, band=band)
    modes, own = model._cell.space.modes, model._cell.space.indices
    vectors = modes.vectors.copy()
    vectors[:, own] = vectors[:, own] @ np.linalg.qr([[1 + 2j, 0.3], [-0.7j, 2]])[0]
    space = eigenspace.select_eigenspace(replace(modes, vectors=vectors), model._cell.space.groups)
    with space.expansion, space.solver() as solver:
        again = build_cluster(space, solver, 2, True).model
    for key in ("rho", "theta", "mu"):
        np.testing.assert_allclose(getattr(again, key), getattr(model, key), atol=1e-6)


@given(st.integers(0, 10**6), st.integers(2, 3))
def test_a_real_double_eigenvalue_is_never_a_dirac_point(seed, dimension):
    V = 1j * np.multiply.outer(
        [[0, 1], [-1, 0]], np.random.default_rng(seed).normal(size=dimension)
    )
    assert (
        ClusterSystem(np.ones(2), V, np.zeros((2, 2, dimension, dimension)), 0 * V, 1e-7).feature()
        == "crossing"
    )


@pytest.mark.slow
@pytest.mark.parametrize("band", [2, [3, 4, 5]])
def test_a_model_costs_one_factorization_per_discretisation(band, monkeypatch):
    sizes, factorize = [], deflated.ShiftedInverse.__init__

    def counted(self, K, *rest):
        sizes.append(K.getSize())
        factorize(self, K, *rest)

    monkeypatch.setattr(deflated.ShiftedInverse, "__init__", counted)
    board("G", band, auto=True).validity_radius()
    assert len(sizes) == len(set(sizes)) >= 2


def test_bad_requests():
    with pytest.raises(hom.InputError, match="must not be zero"):
        hom.homogenize(gallery("triatomic"), at="G", band=2).along([0])
    for band, message in (
        (0, "at least 1"),
        (4, "does not exist"),
        (1.5, "whole number"),
        ([], "no band"),
    ):
        with pytest.raises(hom.InputError, match=message):
            hom.homogenize(gallery("triatomic"), at="G", band=band)


def test_a_lattice_typed_to_eight_digits_keeps_its_dirac_cone():
    holes = crystal([[1, 0], [0.5, 0.8660254]], ball([0, 0], 0.45, boundary="neumann"))
    assert hom.homogenize(holes, at="K", band=1, numerics=hom.Numerics(degree=8)).is_dirac_point


@pytest.mark.parametrize(
    ("name", "at", "band", "rates"),
    [
        ("honeycomb", "K", 1, {2: 3, 3: 4, 5: 6}),
        ("rods", "M", 2, {2: 4, 4: 6}),
        ("tetratomic", "X", [1, 2], {2: 4, 4: 6}),
    ],
)
def test_the_taylor_series_of_a_clusters_branches_against_direct_solves(name, at, band, rates):
    model = hom.homogenize(gallery(name), at=at, band=band, taylor=5, tol=1e-8)
    along = ALONG if len(model.k) == 2 else np.ones(1)
    series, sizes = (
        model.along(along).taylor,
        np.array([0.3, 0.2, 0.14]) / (1 if len(along) == 2 else 4),
    )
    assert series.shape == (2, 6)
    np.testing.assert_allclose(series[:, 2], model.along(along).curvatures, rtol=1e-6)
    direct = {size: model.solve_directly(model.k + size * along).eigenvalues for size in sizes}
    for order, power in rates.items():
        errors = {
            size: np.abs(series[:, : order + 1] @ size ** np.arange(order + 1) - direct[size]).max()
            for size in sizes
        }
        assert rate(errors.get, sizes) == pytest.approx(power, abs=0.35)


@given(st.integers(0, 10**6), st.integers(0, 3))
def test_branches_that_part_at_any_order(seed, scalar_terms):
    random = np.random.default_rng(seed)
    terms = random.normal(size=(7, 3, 3)) + 1j * random.normal(size=(7, 3, 3))
    terms = (terms + terms.conj().swapaxes(1, 2)) / 4
    terms[:scalar_terms] = np.eye(3) * random.normal(size=(scalar_terms, 1, 1))
    # Two of the three branches stay together for one order more.
    terms[scalar_terms], terms[scalar_terms + 1, :2, :2] = np.diag([0, 0, 3]), np.diag([-1, 1])
    series, powers = branch_series(terms, np.full(7, 1e-9)), 0.02 ** np.arange(7)
    np.testing.assert_allclose(
        series @ powers,
        np.linalg.eigvalsh(np.tensordot(powers, terms, 1)),
        atol=30 * 0.02**7,
        rtol=0,
    )
