"""The reduced basis, group velocities, and checkpoints."""

import os

import numpy as np
import pytest
from helpers import SQUARE, ball, box, crystal, free_bands, gallery, random_case, relative_error
from hypothesis import given, settings
from hypothesis import strategies as st

import dolfinx_hom as hom
from dolfinx_hom.errors import CompilerError
from dolfinx_hom.homogenization import bands_around
from dolfinx_hom.media import safety
from dolfinx_hom.media.requests import resolution_for
from dolfinx_hom.spectrum.eigensolves import direct_solver
from dolfinx_hom.spectrum.points import checkpoint
from dolfinx_hom.spectrum.reduced import reduced_solver


@pytest.mark.slow
@settings(max_examples=6)
@given(
    st.floats(0.1, 0.4),
    st.floats(-2, 2),
    st.floats(-1.5, 1.5),
    st.integers(1, 9),
    st.floats(-0.4, 0.4),
)
def test_the_reduced_basis_meets_its_estimate_at_every_point(radius, log_G, log_rho, count, shear):
    cell = crystal([[1, 0], [shear, 1.1]], ball([0, 0], radius, G=10**log_G, rho=10**log_rho))
    fast = hom.compute_bands(cell, points=12, bands=count, method="reduced")
    full = hom.compute_bands(cell, points=12, bands=count, method="direct", tol=1e-7)
    assert relative_error(fast.omega, full.omega) <= fast.error_estimate <= 1e-5


@pytest.mark.collective
@pytest.mark.parametrize(
    "numerics", [{}, {"parallel": "mesh"}, {"parallel": "mesh", "solver": "iterative"}], ids=str
)
def test_a_sweep_of_the_uniform_medium(numerics):
    bands = hom.compute_bands(
        crystal(SQUARE), points=25, bands=5, tol=1e-4, numerics=hom.Numerics(**numerics)
    )
    assert bands.method == "reduced" and not bands.gaps
    assert relative_error(bands.omega, [free_bands(SQUARE, k, 5) for k in bands.k]) < 1e-4


@pytest.mark.slow
def test_a_basis_that_fails_its_check_gives_way_to_full_solves(monkeypatch):
    monkeypatch.setattr(safety, "RESIDUAL", 1e-9)
    cell = gallery("asymmetric")
    assert hom.compute_bands(cell, points=12, bands=4, tol=1e-6).method == "direct"
    with pytest.raises(hom.ComputationError, match="fails its check"):
        hom.compute_bands(cell, points=12, bands=4, tol=1e-6, method="reduced")


def test_a_quadratic_contact_is_at_rest_and_a_cone_has_no_velocity():
    contact = hom.compute_bands(gallery("kagome"), at="G", bands=2).group_velocity[0, 1]
    np.testing.assert_allclose(contact, 0, atol=1e-4)
    assert np.isnan(hom.compute_bands(gallery("kagome"), at="K", bands=1).group_velocity).all()


def test_bands_are_followed_through_a_crossing():
    bands = hom.compute_bands(crystal(SQUARE), path=[[0.2, 0.1], [0.8, 0.1]], points=30, bands=2)
    waves = [np.linalg.norm(bands.k - [shift, 0], axis=1) for shift in (0, 2 * np.pi)]
    np.testing.assert_allclose(bands.branches(), np.transpose(waves), rtol=1e-5)


def test_a_3d_sweep_of_a_laminate_reduces_to_1d():
    slab = crystal(np.diag([1, 0.3, 0.3]).tolist(), box([0, 0, 0], [0.4, 0.3, 0.3]))
    solid = hom.compute_bands(slab, path="G;0.5,0,0", points=12, bands=2)
    line = hom.compute_bands(crystal([[1]], box([0], [0.4])), points=12, bands=2)
    assert solid.method == "reduced" and relative_error(solid.omega, line.omega) < 1e-3


@pytest.mark.parametrize(
    ("method", "owner", "name", "where"),
    [
        ("direct", direct_solver.DirectSolver, "_solve_point", {"points": 20}),
        ("reduced", reduced_solver.ReducedSolver, "_evaluate", {"points": 1500}),
    ],
)
def test_an_interrupted_sweep_resumes(method, owner, name, where, monkeypatch, tmp_path):
    monkeypatch.setattr(checkpoint, "SECONDS_BEFORE_SAVING", 0)
    calls, work, folder = [], getattr(owner, name), tmp_path / "saved"

    def sweep(rho, budget=np.inf):
        def counted(*args):
            calls.append(1)
            if len(calls) > budget:
                raise KeyboardInterrupt
            return work(*args)

        calls.clear()
        monkeypatch.setattr(owner, name, counted)
        cell = crystal(SQUARE, ball([0, 0], 0.2, rho=rho))
        return hom.compute_bands(
            cell, bands=2, tol=1e-4, method=method, checkpoint=folder, **where
        ).omega, len(calls)

    (whole, cost), (other, other_cost) = sweep(3), sweep(3.001)
    with pytest.raises(KeyboardInterrupt):
        sweep(3, budget=cost - 5)
    # A changed cell must not pick up these pieces.
    changed, changed_cost = sweep(3.001)
    assert changed_cost == other_cost and relative_error(changed, other) < 1e-9
    resumed, rest = sweep(3)
    assert rest < cost / 2 and relative_error(resumed, whole) < 1e-4
    assert not folder.exists()


@pytest.mark.slow
@pytest.mark.parametrize("seed", [5, 12, 16, 23])
def test_the_top_band_is_right_where_others_cross_it_at_a_weak_contrast(seed):
    random = np.random.default_rng(seed)
    excess, count = 10 ** random.uniform(-2, 0), int(random.integers(3, 9))
    vectors = [[1, 0], [random.uniform(-0.5, 0.5), random.uniform(0.7, 1.2)]]
    cell = crystal(vectors, ball([0, 0], 0.25, G=1 + excess * random.random(), rho=1 + excess))
    fast = hom.compute_bands(cell, bands=count, points=150)
    more = hom.compute_bands(cell, bands=count + 2, points=150, tol=3e-7)
    assert (more.omega[:, count] < 1.01 * more.omega[:, count - 1]).any()
    assert relative_error(fast.omega, more.omega[:, :count]) <= fast.error_estimate


@pytest.mark.slow
def test_the_top_band_is_right_where_the_next_one_crosses_it():
    cell = crystal([[1, 0], [0.1, 0.9]], ball([0, 0], 0.25, G=1.02, rho=1.05))
    fast = hom.compute_bands(cell, bands=6, points=150)
    more = hom.compute_bands(cell, bands=9, points=150, tol=1e-6)
    assert (np.diff(more.omega[:, 5:7]) < 2e-3 * more.omega[:, 5:6]).any()
    assert relative_error(fast.omega, more.omega[:, :6]) <= fast.error_estimate + 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("seed", [11, 29])
def test_a_stiff_matrix_keeps_its_estimate_where_sound_crosses_the_resonances(seed):
    cell = hom.load(random_case(seed, contrast=1e5))
    fast, rows = (
        hom.compute_bands(cell, path=[[0, 0], [0, 0.5], [0.5, 0.5]], points=120),
        [1, 2, 70],
    )
    full = hom.compute_bands(cell, at=fast.k_reduced[rows], tol=5e-7)
    assert fast.method == "reduced"
    assert relative_error(fast.omega[rows], full.omega) <= fast.error_estimate <= 1e-5


def test_velocities_beside_a_near_degeneracy_are_within_their_own_estimate():
    oval = {
        "shape": "ellipse",
        "center": [0, 0],
        "semi_axes": [0.2, 0.2005],
        "angle": 30,
        "G": 1,
        "rho": 12,
    }
    where = {"path": [[0.5, 0.5], [0.47, 0.49], [0.2, 0.1]], "points": 40, "bands": 4}
    rough, fine = (
        hom.compute_bands(crystal(SQUARE, oval), tol=tol, **where) for tol in (1e-4, 1e-8)
    )
    errors = np.linalg.norm(rough.group_velocity - fine.group_velocity, axis=2)
    assert (errors <= rough.group_velocity_error).all() and not rough.group_velocity[0].any()
    assert rough.group_velocity_error[1, 1] > 3 * rough.group_velocity_error[1, 0]
    assert fine.group_velocity_error.max() < 1e-5


def test_only_abandoned_pieces_are_removed_from_a_checkpoint(tmp_path):
    old, recent, foreign = (
        tmp_path / name
        for name in (f"{'a' * 32}-{'b' * 32}.npy", f"{'a' * 32}-{'c' * 32}.npy", "mine.npy")
    )
    for path in (old, recent, foreign):
        path.touch()
    for path in (old, foreign):
        os.utime(path, (0, 0))
    hom.compute_bands(gallery("triatomic"), at="X", checkpoint=tmp_path)
    assert (old.exists(), recent.exists(), foreign.exists()) == (False, True, True)


def test_only_the_pieces_of_an_earlier_call_count_as_resuming(monkeypatch, tmp_path):
    monkeypatch.setattr(checkpoint, "SECONDS_BEFORE_SAVING", 0)
    reports = []
    monkeypatch.setattr(checkpoint, "report", lambda *words, **_: reports.append(words))
    cell = hom.Chain([1], [1])
    operator = next(cell.discretisations(resolution_for(cell, None, 1, None))).operator
    for expected in (0, 1):
        saved = checkpoint.open_checkpoint(tmp_path / "saved")
        for _ in range(2):
            assert saved.once(lambda: np.ones(1), operator, "key") == 1
        assert len(reports) == expected


def test_a_basis_that_misses_a_band_serves_no_survey_and_no_model(monkeypatch):
    cell = crystal(SQUARE, ball([0, 0], 0.2, G=300))
    job = {"path": "G,X", "points": 3, "bands": 2, "tol": 1e-3}
    wanted = hom.compute_bands(cell, **job).gaps
    monkeypatch.setattr(reduced_solver.ReducedSolver, "check", lambda *_: np.inf)
    monkeypatch.setattr(reduced_solver.ReducedSolver, "train_and_solve", None)
    monkeypatch.setattr(bands_around.BandsAround, "at", None)
    assert hom.compute_bands(cell, **job).gaps[0].lower == pytest.approx(wanted[0].lower, rel=1e-3)
    assert hom.homogenize(cell, at="X", band=1, tol=1e-3, radius=0.01).validity_radius() > 0


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 2, 5, 40])
def test_a_chain_takes_the_reduced_method_when_asked(count):
    chain = hom.Chain(*np.random.default_rng(count).uniform(1, 9, (2, count)))
    reduced, direct = (hom.compute_bands(chain, method=name) for name in ("reduced", "auto"))
    assert (reduced.method, direct.method) == ("reduced", "direct")
    assert relative_error(reduced.omega, direct.omega) <= reduced.error_estimate + 1e-12 < 1e-5


@pytest.mark.parametrize(
    "job",
    [
        lambda cell: hom.compute_bands(cell, points=12, bands=2, tol=1e-2),
        lambda cell: hom.compute_bands(cell, path="G,X", points=3, bands=2, tol=1e-2),
        lambda cell: hom.homogenize(cell, at="X", band=1, tol=1e-2, radius=0.01).validity_radius(),
    ],
    ids=["sweep", "survey", "validity"],
)
def test_a_broken_compiler_is_not_taken_for_a_bad_basis(job, monkeypatch):
    def broken(*_):
        raise CompilerError("no compiler")

    monkeypatch.setattr(reduced_solver.ReducedSolver, "train", broken)
    with pytest.raises(CompilerError):
        job(crystal(SQUARE, ball([0, 0], 0.2, G=300)))
