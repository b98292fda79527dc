"""Phases and integers against symmetry, closed forms, and each other."""

import numpy as np
import pytest
from helpers import GALLERY, ball, box, case, random_case, run, run_json, solid

import dolfinx_hom as hom

HEXAGONAL = [[1, 0], [0.5, 0.75**0.5]]


def honeycomb(dr=0.0, vectors=HEXAGONAL):
    rods = [ball([0, side / 12**0.5], 0.14 - side * dr, G=1, rho=12) for side in (-1, 1)]
    return hom.load(case(vectors, *rods))


def gyrotropic(seed):
    """A random cell with every material magnetised."""
    tables, random = random_case(seed, contrast=5), np.random.default_rng(seed)
    for material in (tables["background"], *tables["inclusion"]):
        if G := material.get("G"):
            g = G * random.uniform(-0.9, 0.9)
            material["G"] = {"re": [[G, 0], [0, G]], "im": [[0, g], [-g, 0]]}
    return hom.load(tables)


def turn(phases):
    return np.exp(1j * np.asarray(phases))


@pytest.mark.parametrize(("springs", "bond"), [([2, 1], 0.25), ([1, 2], 0.75)])
def test_the_two_phases_of_a_dimerized_chain_sit_on_its_stiff_spring(springs, bond):
    for band in (1, 2):
        found = hom.compute_topology(hom.Chain([1, 1], springs), band=band)
        assert abs(turn(found.zak) - turn(2 * np.pi * bond)) <= found.error_estimate + 1e-9
        assert found.chern is None


def test_a_chain_that_is_barely_dimerized_still_has_its_phase():
    found = hom.compute_topology(hom.Chain([1, 1], [1, 1.001]), band=1)
    assert found.zak == pytest.approx(-np.pi / 2, abs=1e-4)


def test_all_bands_of_a_chain_together_give_its_masses_places():
    found = hom.compute_topology(hom.Chain([1, 3, 2], [2, 1, 5]), band=[1, 2, 3])
    assert turn(found.zak) == pytest.approx(turn(2 * np.pi * (0 + 1 + 2) / 3), abs=1e-4)


@pytest.mark.collective
def test_the_zak_phase_moves_with_the_origin():
    def zak(shift):
        layers = box([shift], [shift + 0.4]), box([shift + 0.4], [shift + 0.7], G=0.5, rho=6)
        return hom.compute_topology(hom.load(case([[1.5]], *layers)), band=2).zak

    assert turn(zak(0.5) - zak(0.2)) == pytest.approx(turn(2 * np.pi * 0.3 / 1.5), abs=1e-4)


@pytest.mark.slow
def test_an_elastic_strip_has_the_phase_of_a_mirror_line():
    strip = solid([[1]], box([0.1, -0.2], [0.5, 0.2], E=1, nu=0.3, rho=30), across=[[-0.2, 0.2]])
    found = hom.compute_topology(hom.load(strip), band=[1, 2, 3], tol=1e-3)
    assert turn(2 * found.zak) == pytest.approx(turn(2 * np.pi * 6 * 0.3), abs=0.01)
    with pytest.raises(hom.InputError, match=r"2 and 3 touch at k = \(-?0.31.*group 1,2,3"):
        hom.compute_topology(hom.load(strip), band=[1, 2], tol=1e-3)


def test_the_berry_phase_around_a_dirac_point_is_pi():
    with pytest.warns(hom.AccuracyWarning, match="use the group 1,2"):
        found = hom.compute_topology(honeycomb(), band=1, valley="K", tol=1e-4)
    assert found.valley_phase == pytest.approx(np.pi, abs=1e-4)
    assert found.chern is None
    assert found.valley_flux is None


def test_a_band_that_touches_is_refused_with_the_point_and_the_group():
    with pytest.raises(hom.InputError, match=r"1 and 2 touch at k = \(-?0.(3333|6667).*group 1,2"):
        hom.compute_topology(honeycomb(), band=2, tol=1e-4)
    with pytest.raises(hom.InputError, match="only a group with both"):
        hom.compute_topology(honeycomb(), band=1, at="K", tol=1e-4)


@pytest.mark.slow
def test_a_contact_off_every_grid_is_found():
    strained = honeycomb(vectors=[[1, 0], [0.5, 0.83]])
    with pytest.raises(hom.InputError, match="1 and 2 touch"):
        hom.compute_topology(strained, band=1, tol=1e-4)
    # Here the two bands do not overlap in ω, so the samples show a gap.
    with pytest.raises(hom.InputError, match="1 and 2 touch"):
        hom.compute_topology(hom.load(random_case(1)), band=1, tol=1e-4)


@pytest.mark.slow
def test_a_narrow_valley_holds_the_flux_of_a_massive_cone():
    # The curvature is far narrower than a plaquette of this grid, and lies between its points.
    cell, radius = honeycomb(2e-4), 0.05
    found = hom.compute_topology(cell, band=1, at="K", valley="K", radius=radius, grid=5)
    width = (2 * abs(found.curvature[0])) ** -0.5
    expected = np.sign(found.curvature[0]) * np.pi * (1 - width / np.hypot(width, radius))
    assert width < radius / 5
    assert found.valley_flux == pytest.approx(expected, rel=2e-3)
    assert found.chern == 0


@pytest.mark.slow
@pytest.mark.collective
def test_the_yig_crystal_has_its_chern_number_in_either_basis():
    tables = hom.load(GALLERY / "yig.toml").case
    for vectors, parallel in (([[1, 0], [0, 1]], "mesh"), ([[1, 1], [1, 0]], "k")):
        cell, numerics = (
            hom.load(tables | {"lattice": {"vectors": vectors}}),
            hom.Numerics(parallel=parallel),
        )
        found = hom.compute_topology(cell, band=2, at="M", grid=4, tol=1e-3, numerics=numerics)
        assert found.chern == -1
        assert found.curvature == pytest.approx([-0.14942335237], rel=found.error_estimate)
        assert found.curvature_map.mean() * (2 * np.pi) ** 2 == pytest.approx(-2 * np.pi)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 3])
def test_correctors_loops_and_plaquettes_agree_on_random_cells(seed):
    cell, k = gyrotropic(seed), [0.31, -0.22]
    radius = 0.01 * cell.lattice.zone_radius
    found = hom.compute_topology(cell, band=1, at=k, valley=k, radius=radius, grid=12, tol=1e-4)
    assert found.valley_flux / (np.pi * radius**2) == pytest.approx(found.curvature[0], rel=0.02)
    phases = found.wilson_loops[:, 0]
    strips = found.curvature_map.mean(axis=0) * np.linalg.det(cell.lattice.reciprocal) / 12
    assert turn(phases - np.roll(phases, -1)) == pytest.approx(turn(strips), abs=0.03)


@pytest.mark.slow
def test_an_elastic_pair_has_a_curvature_that_is_odd_in_k():
    rods = ball([0, 0], 0.25, E=20, nu=0.3, rho=20), ball([0.33, 0.3], 0.12, E=9, nu=0.2, rho=30)
    cell, k = hom.load(solid([[1, 0], [0, 1]], *rods)), np.array([0.3, 0.1])
    with pytest.raises(hom.InputError, match=r"1 and 2 touch at k = \(0, 0\)"):
        hom.compute_topology(cell, band=1, tol=1e-2)
    found = hom.compute_topology(
        cell, band=[1, 2, 3], at=[k, -k], valley=k, radius=0.03, grid=4, tol=1e-3
    )
    assert found.curvature[0] == pytest.approx(-found.curvature[1], rel=1e-6)
    assert found.valley_phase / (np.pi * 0.03**2) == pytest.approx(found.curvature[0], rel=0.05)
    assert found.chern == 0


def test_the_command_writes_results_that_reload_and_draw(tmp_path):
    job = "topology", GALLERY / "yig.toml", "--band=2,3", "--tol=1e-3", "--grid=6"
    status, text = run(*job, "--at=M", "--valley=M", "-o", tmp_path)
    stored = hom.load_result(tmp_path / "results.json")
    assert status == 0
    assert "Chern number" in text
    assert (stored.bands, stored.chern, stored.wilson_loops.shape) == ((2, 3), 1, (6, 2))
    assert {"curvature.png", "wilson.png", "wilson.csv"} <= {p.name for p in tmp_path.iterdir()}
    loops = stored.plot(wilson=True).lines
    assert loops[1].get_xdata() == pytest.approx(np.arange(-3, 4) / 6)
    assert loops[1].get_ydata() == pytest.approx(stored.wilson_loops[[3, 4, 5, 0, 1, 2, 3], 1])
    # The map covers the zone once, so the curvature that it shows adds up to the Chern number.
    image = stored.plot().collections[0]
    corners = np.asarray(image.get_coordinates())
    inside = np.abs(corners[:-1, :-1] + corners[1:, 1:]).max(axis=2) / 2 < np.pi
    assert np.asarray(image.get_array())[inside].mean() * 2 * np.pi == pytest.approx(1, abs=1e-6)
    assert run_json("topology", GALLERY / "triatomic.toml", "--band=1")["chern"] is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"band": [1, 3]}, "follow each other"),
        ({"band": 1, "radius": 1}, "needs a valley"),
        ({"band": 1, "valley": "K", "radius": 50}, "wider than the zone"),
        ({"band": 1, "grid": 2}, "grid"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(hom.InputError, match=message):
        hom.compute_topology(honeycomb(), **options)


@pytest.mark.slow
def test_without_time_reversal_no_route_takes_k_for_its_opposite():
    rods = ball([-0.15, -0.1], 0.2, G={"re": [[1, 0], [0, 1]], "im": [[0, -0.8], [0.8, 0]]})
    cell = hom.load(case([[1, 0], [0, 1]], rods, ball([0.2, 0.17], 0.13, G=1, rho=12)))
    job = {"bands": 3, "tol": 1e-4}
    grid = hom.compute_bands(cell, grid=6, **job)
    direct = hom.compute_bands(cell, at=grid.k_reduced[[8, 34, 3]], method="direct", **job)
    assert grid.omega[[8, 34, 3]] == pytest.approx(direct.omega, rel=2e-4)
    assert np.abs(direct.omega[0] / direct.omega[1] - 1).max() > 1e-3

    model, step = hom.homogenize(cell, at=[0, 0.5], band=1, tol=1e-4), np.array([0.004, 0.003])
    near = hom.compute_bands(cell, at=np.array([0, 0.5]) + np.outer([1, -1], step), **job)
    assert model.omega(near.k).ravel() == pytest.approx(near.omega[:, 0], rel=2e-4)
    assert np.abs(grid.group_velocity[3, 0]).max() > 1e-3 * np.nanmax(grid.group_velocity)


@pytest.mark.slow
def test_the_green_function_of_a_gyrotropic_crystal_is_hermitian_and_not_real():
    cell, here, there = hom.load(GALLERY / "yig.toml"), [0.3, 0.4], [1.2, -0.45]
    forth, back = (
        hom.compute_green(cell, omega=2.4, source=a, points=[b], tol=1e-3).u[0]
        for a, b in ((here, there), (there, here))
    )
    assert forth == pytest.approx(back.conjugate(), rel=2e-3)
    assert abs(forth.imag) > 0.02 * abs(forth)
