"""The modes, models, derivatives and Berry phases of Maxwell's equations."""

import pickle
from pathlib import Path

from mpi4py import MPI

import dolfinx.mesh
import numpy as np
import pytest
from helpers import CUBIC, HEXAGONAL, SQUARE, rate, read_piece, relative_error, run, run_json
from photonic import (
    OBLIQUE,
    PEC,
    PMC,
    SKEW,
    brick,
    dual,
    light,
    omega,
    random_flat_cell,
    random_tensor,
    round_shape,
    written,
)

import dolfinx_hom as hom

SHARED = hom.Numerics(parallel="mesh")
AIR = {"epsilon": 1}
EPSILON = random_tensor(np.random.default_rng(4), 6)
MU = random_tensor(np.random.default_rng(5), 1.5)
MIXING = {"epsilon": written(EPSILON), "mu": written(MU)}
RODS = light(OBLIQUE, round_shape([0, 0], 0.25, epsilon=9))


# Modes.


@pytest.mark.collective
def test_the_mode_of_a_uniform_medium_is_a_plane_wave():
    cell = hom.load(light(OBLIQUE, background=MIXING, kz=0.6))
    modes = hom.compute_modes(cell, at=[0.1, 0.05], bands=2, numerics=SHARED)
    x = np.array([[0.1, 0.2], [-3.3, 5.4]])
    unwound = np.exp(-1j * x @ modes.k)[:, None, None]
    E = modes.sample(x) * unwound
    H = modes.magnetic.sample(x) * unwound
    np.testing.assert_allclose(E[0], E[1], atol=1e-4)
    np.testing.assert_allclose(np.linalg.norm(E, axis=1), 1, atol=1e-4)
    k = np.array([*modes.k, 0.6])[None, :, None]
    np.testing.assert_allclose(np.cross(k, E, axis=1), modes.omega * (MU @ H), atol=1e-3)
    np.testing.assert_allclose(np.cross(k, H, axis=1), -modes.omega * (EPSILON @ E), atol=1e-3)


@pytest.mark.collective
@pytest.mark.parametrize("filling", [{"epsilon": 9}, PEC, PMC])
def test_the_fields_obey_both_of_maxwells_curl_equations(filling):
    tables = light(
        OBLIQUE, round_shape([0, 0], 0.25, **filling), background={"epsilon": 2, "mu": 3}
    )
    modes = hom.compute_modes(hom.load(tables), at=[0.3, 0.1], bands=2, numerics=SHARED)
    x = np.array([0.43, 0.31])

    def curl(fields):
        dx, dy = ((fields.sample(x + h) - fields.sample(x - h)) / 2e-5 for h in 1e-5 * np.eye(2))
        return np.array([dy[2], -dx[2], dx[1] - dy[0]])

    E, H = modes, modes.magnetic
    np.testing.assert_allclose(curl(E), 3j * modes.omega * H.sample(x), atol=2e-2)
    np.testing.assert_allclose(curl(H), -2j * modes.omega * E.sample(x), atol=2e-2)


def test_a_polarised_mode_has_one_field_only():
    modes = hom.compute_modes(hom.load(RODS | {"polarisation": "TM"}), at="G", bands=1, tol=1e-2)
    with pytest.raises(hom.InputError, match="have both E and H"):
        _ = modes.magnetic


@pytest.mark.slow
@pytest.mark.parametrize("vectors", [OBLIQUE, SKEW])
def test_the_command_writes_and_draws_both_fields(vectors):
    hom.load(light(vectors, background={"epsilon": 4})).save("cell.toml")
    at = ",".join(["0.1"] * len(vectors))
    assert run("modes", "cell.toml", "--at", at, "--bands", 2, "--tol", 1e-2, "-o", "out")[0] == 0
    arrays = read_piece(next(Path("out/fields").glob("*.vtu")))
    for name, size in (("mode1_E", 1), ("mode2_H", 2)):
        field = arrays[f"{name}_real"] + 1j * arrays[f"{name}_imag"]
        np.testing.assert_allclose(np.linalg.norm(field.reshape(-1, 3), axis=1), size, rtol=2e-2)
    assert Path("out/modes.png").stat().st_size


# The effective ε and μ.


def laminate(tensors, shares, normal):
    """The effective tensor of layers, in which normal fluxes and tangential fields are uniform."""

    def exchanged(tensor):
        pivot = tensor[normal, normal]
        result = tensor - np.outer(tensor[:, normal], tensor[normal]) / pivot
        result[:, normal] = tensor[:, normal] / pivot
        result[normal] = -tensor[normal] / pivot
        result[normal, normal] = 1 / pivot
        return result

    return exchanged(sum(share * exchanged(t) for t, share in zip(tensors, shares, strict=True)))


@pytest.mark.collective
@pytest.mark.parametrize("dimension", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_layers_have_the_effective_tensors_of_a_laminate(dimension):
    layer = brick([0] + [-1] * (dimension - 1), [0.3] + [1] * (dimension - 1), **MIXING)
    cell = hom.load(light(np.eye(dimension), layer))
    model = hom.homogenize(cell, at="G", band=1, tol=1e-2, numerics=SHARED)
    assert model.bands == (1, 2)
    np.testing.assert_allclose(
        model.epsilon, laminate([EPSILON, np.eye(3)], [0.3, 0.7], 0), atol=1e-8
    )
    np.testing.assert_allclose(model.mu, laminate([MU, np.eye(3)], [0.3, 0.7], 0), atol=1e-8)


@pytest.mark.slow
def test_conducting_spheres_have_the_constants_of_maxwell_garnett():
    share = 4 / 3 * np.pi * 0.2**3
    wanted = [1 + 3 * share / (1 - share), 1 - 3 * share / (2 + share)]
    for wall, order in ((PEC, 1), (PMC, -1)):
        cell = hom.load(light(CUBIC, round_shape([0, 0, 0], 0.2, **wall)))
        model = hom.homogenize(cell, at="G", band=1)
        for tensor, value in zip((model.epsilon, model.mu), wanted[::order], strict=True):
            np.testing.assert_allclose(tensor, value * np.eye(3), atol=1e-3)


@pytest.mark.slow
def test_closed_rings_screen_the_flux_through_them():
    """A scalar potential of H would miss their current. Magnetic rings are solved for H."""
    hole = brick([-0.2, -0.2, -1], [0.2, 0.2, 1], **AIR)
    rings = light(CUBIC, brick([-0.3, -0.3, -0.1], [0.3, 0.3, 0.1], **PEC), hole)
    job = {"tol": 0.1, "numerics": hom.Numerics(degree=2, mesh_size=0.5)}
    electric, magnetic = (
        hom.homogenize(hom.load(t), at="G", band=1, **job) for t in (rings, dual(rings))
    )
    assert electric.mu[2, 2] < 0.85
    np.testing.assert_allclose(magnetic.epsilon, electric.mu, atol=1e-8)
    bands = hom.compute_bands(hom.load(rings), at=[[1e-4, 0, 0]], bands=2, **job)
    assert relative_error(electric.omega(bands.k[0]), bands.omega[0]) < 1e-5


def test_the_long_waves_are_those_of_the_bands():
    cell = hom.load(light(OBLIQUE, round_shape([0, 0], 0.25, **MIXING)))
    model = hom.homogenize(cell, at="G", band=2, tol=1e-4)
    bands = hom.compute_bands(cell, at=[[1e-5, 2e-5]], bands=2, tol=1e-4)
    k = bands.k[0]
    assert relative_error(model.omega(k), bands.omega[0]) < 1e-4
    line = model.along(k)
    assert relative_error(line.speeds * np.linalg.norm(k), bands.omega[0]) < 1e-4
    # D lies across k, and the field in the cell is the mode's own.
    np.testing.assert_allclose(
        line.polarisations @ model.epsilon.T @ [*line.direction, 0], 0, atol=1e-9
    )
    x = np.array([[0.1, 0.05], [0.5, 0.3]])
    ours = model.wave(x, k).reshape(6, 2)
    modes = hom.compute_modes(cell, at=[1e-5, 2e-5], bands=2, tol=1e-4).sample(x).reshape(6, 2)
    overlaps = np.abs((ours.conj() * modes).sum(axis=0))
    np.testing.assert_allclose(
        overlaps, np.linalg.norm([ours, modes], axis=1).prod(axis=0), rtol=1e-4
    )


def test_the_model_of_long_waves_is_saved_and_printed():
    hom.load(RODS).save("rods.toml")
    model = hom.homogenize(hom.load(RODS), at="G", band=1, tol=1e-2)
    radius = model.validity_radius()
    directions = np.array([[1, 0], [0, 1], [0.866, 0.5], [-0.5, 0.866], [0.5, 0.866]])
    errors = [
        relative_error(model.omega(q), model.solve_directly(q).eigenvalues ** 0.5)
        for q in radius * directions
    ]
    assert 0.007 < max(errors) < 0.011
    model.save("model.json")
    model.save("model.csv")
    for copy in (hom.load_result("model.json"), pickle.loads(pickle.dumps(model))):
        np.testing.assert_allclose(copy.mu, model.mu)
        np.testing.assert_allclose(copy.omega([0.1, 0.2]), model.omega([0.1, 0.2]))
    assert "epsilon" in Path("model.csv").read_text()
    status, output = run(
        "homogenize", "rods.toml", "--at=G", "--band=1", "--tol=1e-2", "--probe=0,0"
    )
    assert status == 0 and f"{model.epsilon[2, 2]:.1f}" in output.split("epsilon")[1]


def test_what_the_long_waves_have_no_model_of_is_refused():
    model = hom.homogenize(hom.load(RODS), at="G", band=1, tol=1e-2)
    with pytest.raises(hom.InputError, match="free waves only"):
        model.response([0.1, 0], 0.5)
    with pytest.raises(hom.InputError, match="model of their own"):
        hom.homogenize(hom.load(RODS), at="G", band=[2, 3], tol=1e-2)
    wires = hom.load(light(SQUARE, round_shape([0, 0], 0.2, **PEC)))
    with pytest.raises(hom.InputError, match="along endless conductors"):
        hom.homogenize(wires, at="G", band=1, tol=1e-2)
    square = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 2, 2)
    with pytest.raises(hom.InputError, match="envelope takes light only"):
        hom.Envelope(hom.homogenize(hom.load(RODS), at=[0.5, 0], band=1, tol=1e-2), square)


@pytest.mark.slow
@pytest.mark.parametrize(("filling", "first"), [({"epsilon": 9}, [1, 2]), (PEC, [2])])
def test_run_gives_every_model_that_there_is(filling, first):
    hom.load(light(SQUARE, round_shape([0, 0], 0.2, **filling))).save("cell.toml")
    record = run_json("run", "cell.toml", "--bands", 3, "--tol", 1e-3)
    assert record["models"][0]["bands"] == first
    assert {model["point"] for model in record["models"]} == {"G", "X", "M"}
    assert hom.load_result(next(Path("cell-results").glob("*.json"))).models[0].bands == tuple(
        first
    )


# Models elsewhere.


@pytest.mark.collective
def test_a_band_edge_has_the_model_of_its_polarisation():
    rods = light(SQUARE, round_shape([0, 0], 0.2, epsilon=9))
    job = {"at": "X", "band": 1, "tol": 1e-4}
    model = hom.homogenize(hom.load(rods), numerics=SHARED, **job)
    tm = hom.homogenize(hom.load(rods | {"polarisation": "TM"}), **job)
    np.testing.assert_allclose(model.mu0, tm.mu0, atol=2e-3 * np.abs(tm.mu0).max())
    np.testing.assert_allclose(model.mu2, tm.mu2, atol=5e-3 * np.abs(tm.mu2).max())
    # A current along z is the scalar source.
    k = model.k + np.array([0.1, 0.05])
    assert relative_error(abs(model.response(k, 1.7)[2]), abs(tm.response(k, 1.7))) < 2e-3
    assert relative_error(model.validity_radius(), tm.validity_radius()) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize(("at", "orders"), [([0.5, 0], (6, 3)), ([0.2, 0.1], (5, 2))])
def test_models_converge_to_direct_solves_at_their_order(at, orders):
    cell = hom.load(light(OBLIQUE, round_shape([0, 0], 0.25, epsilon=9), kz=1.5))
    model = hom.homogenize(cell, at=at, band=1, tol=1e-6, radius=0.02)
    direction = np.array([0.6, 0.8])

    def error_of_band(size):
        k = model.k + size * direction
        return abs(model.dispersion(k) - model.solve_directly(k).eigenvalues)

    def error_of_response(size):
        k = model.k + size * direction
        frequency = (model.eigenvalues[0] - 3 * size**2) ** 0.5
        direct = model.solve_directly(k, frequency).response
        return np.abs(model.response(k, frequency) - direct).max() / np.abs(direct).max()

    assert rate(error_of_band, (0.2, 0.14, 0.1)) > orders[0] - 0.3
    assert rate(error_of_response, (0.2, 0.1, 0.05)) > orders[1] - 0.3


def test_a_dirac_point_lasts_with_kz():
    holes = light(HEXAGONAL, round_shape([0, 0], 0.38, **AIR), background={"epsilon": 12}, kz=2)
    model = hom.homogenize(hom.load(holes), at="K", band=5, tol=1e-4)
    assert model.bands == (5, 6) and model.is_dirac_point
    k = model.k + np.array([0.02, 0.01])
    direct = model.solve_directly(k).eigenvalues
    assert np.abs(model.dispersion(k) - direct).max() < 1e-2 * np.ptp(direct)


@pytest.mark.slow
def test_a_weyl_point_of_three_tilted_layers_has_a_cone():
    first = brick([-1, -1, 0], [1, 1, 0.3], epsilon=[[6, 0, 2], [0, 2, 0], [2, 0, 3]])
    second = brick([-1, -1, 0.3], [1, 1, 0.7], epsilon=[[2, 1, 0], [1, 4, 1.5], [0, 1.5, 3]])
    cell = hom.load(light(np.diag([0.25, 0.25, 1]), first, second))
    model = hom.homogenize(cell, at=[0.14406, -0.16925, 0.2918], band=2, degeneracy=1e-3)
    assert model.bands == (2, 3) and model.is_dirac_point
    assert "Weyl point of bands 2,3" in model._repr_html_()
    for step in 0.1 * np.eye(3):
        direct = model.solve_directly(model.k + step).eigenvalues
        assert np.abs(model.dispersion(model.k + step) - direct).max() < 0.05 * np.ptp(direct)


@pytest.mark.slow
def test_a_cluster_in_3d_converges_to_direct_solves():
    tables = light(SKEW, round_shape([0, 0, 0], 0.3, **MIXING))
    model = hom.homogenize(hom.load(tables), at=[0.5, 0, 0], band=[1, 2, 3, 4], tol=3e-3)

    def error(size):
        k = model.k + size * np.array([0.6, -0.48, 0.64])
        return np.abs(model.dispersion(k) - model.solve_directly(k).eigenvalues).max()

    assert rate(error, (0.6, 0.4, 0.3)) > 2.5


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 3, 5, 7, 13, 16])
def test_models_of_random_cells_hold_out_to_their_radius(seed):
    tables = random_flat_cell(seed)
    tables["kz"] = 2 * (seed % 2) / tables["lattice"]["vectors"][0][0]
    at = [[0, 0], [0.5, 0], [0.37, 0.21]][seed % 3]
    model = hom.homogenize(hom.load(tables), at=at, band=1 + seed % 5, tol=1e-4, auto=True)
    for angle in np.arange(4) * np.pi / 2:
        k = model.k + model.validity_radius() * np.array([np.cos(angle), np.sin(angle)])
        assert relative_error(model.omega(k), model.solve_directly(k).eigenvalues ** 0.5) < 0.011


# Derivatives and design.


def differences(cell, at, count, tol, step):
    found = {}
    for name, value in cell.parameters.items():
        sides = [cell.with_parameters({name: value + side * step}) for side in (-1, 1)]
        below, above = (omega(side, at, count, tol) for side in sides)
        found[name] = (above - below) / (2 * step)
    return found


@pytest.mark.collective
@pytest.mark.parametrize(
    ("filling", "kz"),
    [({"epsilon": "e", "mu": written(MU)}, "kz"), pytest.param(PMC, 0, marks=pytest.mark.slow)],
)
def test_derivatives_are_those_of_differences(filling, kz):
    background = {"epsilon": [["e/3", 0, "g"], [0, 2, 0], ["g", 0, 2]]}
    vectors = [[1, 0], ["s", 0.9]]
    parameters = {"r": 0.25, "e": 6, "g": 0.4, "s": 0.3} | ({"kz": 1.2} if kz else {})
    tables = light(SQUARE, round_shape([0, 0], "r", **filling), background=background, kz=kz)
    cell = hom.load(tables | {"lattice": {"vectors": vectors}, "parameters": parameters})
    at = [[0.3, 0.1]]
    bands = hom.compute_bands(cell, at=at, bands=2, tol=1e-4, derivatives=True, numerics=SHARED)
    for name, wanted in differences(cell, at, 2, 1e-6, 1e-3).items():
        np.testing.assert_allclose(
            bands.derivatives[name], wanted, atol=2e-3 * np.abs(wanted).max()
        )


@pytest.mark.slow
def test_derivatives_in_3d_obey_the_laws_of_scale():
    sphere = round_shape([0, 0, 0], "0.3*a", epsilon=[["8*e", 0, 0], [0, "2*e", 0], [0, 0, "e"]])
    tables = light(CUBIC, sphere, background={"epsilon": "e"}, parameters={"a": 1, "e": 1})
    tables["lattice"] = {"vectors": [["a", 0, 0], [0, "a", 0], [0, 0, "a"]]}
    bands = hom.compute_bands(
        hom.load(tables), at=[[0.3, 0.1, 0.2]], bands=2, tol=1e-2, derivatives=True
    )
    assert relative_error(bands.derivatives["a"], -bands.omega) < 1e-4
    assert relative_error(bands.derivatives["e"], -bands.omega / 2) < 1e-4


@pytest.mark.slow
def test_scan_and_optimize_find_the_complete_gap_of_holes():
    holes = light(HEXAGONAL, round_shape([0, 0], "r", **AIR), background={"epsilon": 13})
    cell = hom.load(holes | {"parameters": {"r": 0.44}})
    scanned = hom.scan(cell, vary={"r": (0.3, 0.46)}, steps=2, bands=4, tol=3e-3)
    assert [[gap.bands for gap in gaps] for gaps in scanned.gaps] == [[], [(3, 4)]]
    with pytest.warns(hom.AccuracyWarning, match="on a bound"):
        best = hom.optimize(cell, vary={"r": (0.44, 0.46)}, gap=(3, 4), tol=1e-2)
    assert best.parameters["r"] == pytest.approx(0.46, abs=1e-3)
    (gap,) = scanned.gaps[1]
    assert best.objective == pytest.approx(
        2 * (gap.upper - gap.lower) / (gap.upper + gap.lower), abs=1e-2
    )


# Topology.


@pytest.mark.slow
def test_the_berry_phases_are_those_of_the_polarisation():
    gyrotropic = {
        "re": [[14, 0, 0], [0, 14, 0], [0, 0, 1]],
        "im": [[0, 12.4, 0], [-12.4, 0, 0], [0] * 3],
    }
    # With a small ε in the plane, TE lies far above, and bands 1 and 2 at M are those of TM.
    thin = {"epsilon": np.diag([0.01, 0.01, 1]).tolist()}
    rod = round_shape([0, 0], 0.11, epsilon=np.diag([0.01, 0.01, 15]).tolist(), mu=gyrotropic)
    tables = light(SQUARE, rod, background=thin)
    job = {"at": [[0.45, 0.4]], "valley": "M", "tol": 1e-4, "grid": 8}
    with pytest.warns(hom.AccuracyWarning, match="touch"):
        both = hom.compute_topology(hom.load(tables), band=2, **job)
    tm = hom.compute_topology(hom.load(tables | {"polarisation": "TM"}), band=2, **job)
    assert relative_error(both.curvature, tm.curvature) < 1e-2
    assert abs(both.valley_phase - tm.valley_phase) < 1e-2


@pytest.mark.slow
def test_a_chern_number_is_the_same_for_e_and_for_h():
    gyrotropic = {
        "re": [[14, 0, 0], [0, 14, 0], [0, 0, 1]],
        "im": [[0, 12.4, 0], [-12.4, 0, 0], [0] * 3],
    }
    rods = light(SQUARE, round_shape([0, 0], 0.11, epsilon=15, mu=gyrotropic), kz=1.5)
    job = {"band": [1, 2], "tol": 1e-3, "grid": 6}
    found = [hom.compute_topology(hom.load(t), **job) for t in (rods, dual(rods))]
    assert found[0].chern == found[1].chern == -1
