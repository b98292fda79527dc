"""TM and TE light, given by ε and μ."""

import pickle

import numpy as np
import pytest
from helpers import CUBIC, SQUARE, gallery, random_case, relative_error
from hypothesis import given
from hypothesis import strategies as st
from slabs import as_mesh_file

import dolfinx_hom as hom

AT = [[0.13, 0.29]]
DUAL = {"TM": "TE", "TE": "TM", "epsilon": "mu", "mu": "epsilon", "pec": "pmc", "pmc": "pec"}


def light(polarisation, background, *inclusions, vectors=SQUARE, **top):
    return top | {
        "physics": "electromagnetic",
        "polarisation": polarisation,
        "lattice": {"vectors": vectors},
        "background": background,
        "inclusion": list(inclusions),
    }


def rod(radius=0.2, **constants):
    return {"shape": "disc", "center": [0, 0], "radius": radius} | constants


def omega(tables, count=3, tol=1e-5):
    cell = hom.load(tables) if isinstance(tables, dict) else tables
    return hom.compute_bands(cell, at=AT, bands=count, tol=tol).omega[0]


def written(matrix):
    return {"re": matrix.real.tolist(), "im": matrix.imag.tolist()}


def random_tensor(random):
    """A gyrotropic, anisotropic matrix that keeps z apart."""
    root = np.eye(3) + 0.4 * random.normal(size=(3, 3, 2)) @ [1, 1j]
    root[:2, 2] = root[2, :2] = 0
    return root @ root.conj().T + 0.3 * np.eye(3)


@given(st.integers(0, 10**6))
def test_both_polarisations_together_solve_maxwells_equations_for_a_plane_wave(seed):
    random = np.random.default_rng(seed)
    epsilon, mu = random_tensor(random), random_tensor(random)
    k = random.normal(size=2)
    curl = np.cross(np.eye(3), [*k, 0])
    wanted = np.linalg.eigvals(np.linalg.solve(epsilon, curl.T @ np.linalg.solve(mu, curl))).real
    found = []
    for polarisation in ("TM", "TE"):
        constants = {"epsilon": written(epsilon), "mu": written(mu)}
        (material,) = hom.load(light(polarisation, constants)).materials
        found.append((k @ material.G @ k).real / material.rho)
    assert sorted(found) == pytest.approx(np.sort(wanted)[1:], rel=1e-9)


@pytest.mark.collective
def test_rods_have_the_bands_of_their_scalar_case():
    found = omega(light("tm", {"epsilon": 1}, rod(epsilon=12)))
    assert relative_error(found, omega(gallery("rods"))) < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize(("polarisation", "key"), [("TM", "mu"), ("TE", "epsilon")])
def test_magnetised_rods_have_the_published_chern_numbers(polarisation, key):
    gyrotropic = written(np.array([[14, 12.4j, 0], [-12.4j, 14, 0], [0, 0, 1]]))
    tables = light(polarisation, {"epsilon": 1}, rod(0.11, **{key: gyrotropic, DUAL[key]: 15}))
    found, wanted = (
        hom.compute_topology(cell, band=2, tol=1e-2) for cell in (hom.load(tables), gallery("yig"))
    )
    assert found.chern == wanted.chern == -1


@pytest.mark.parametrize(
    "seed", [2, *(pytest.param(n, marks=pytest.mark.slow) for n in range(3, 9))]
)
def test_exchanging_the_electric_and_the_magnetic_exchanges_the_polarisations(seed):
    random = np.random.default_rng(seed)
    shapes = random_case(seed)

    def fillings(table):
        shape = {key: table[key] for key in table.keys() - {"G", "rho", "boundary"}}
        if "boundary" in table:
            word = str(random.choice(["pec", "pmc"]))
            return shape | {"boundary": word}, shape | {"boundary": DUAL[word]}
        own = {key: written(random_tensor(random)) for key in ("epsilon", "mu")}
        return shape | own, shape | {DUAL[key]: value for key, value in own.items()}

    own, dual = zip(*map(fillings, [shapes["background"], *shapes["inclusion"]]), strict=True)
    vectors = shapes["lattice"]["vectors"]
    tm, te = light("TM", *own, vectors=vectors), light("TE", *dual, vectors=vectors)
    assert relative_error(omega(tm, tol=1e-3), omega(te, tol=1e-3)) < 1e-9


@pytest.mark.parametrize(("polarisation", "orders"), [("TM", [1, 2]), ("TE", [0, 1])])
def test_conducting_plates_have_the_cut_offs_of_their_guide(polarisation, orders):
    plate = {"shape": "box", "min": [0, 0], "max": [0.2, 0.1], "boundary": "pec"}
    cell = hom.load(light(polarisation, {"epsilon": 4}, plate, vectors=[[1, 0], [0, 0.1]]))
    found = hom.compute_bands(cell, at=[[0, 0.01]], bands=2, tol=1e-6)
    wanted = np.hypot(np.pi / 0.8 * np.array(orders), found.k[0, 1]) / 2
    assert relative_error(found.omega[0], wanted) < 1e-6


@pytest.mark.parametrize("polarisation", ["TM", "TE"])
@pytest.mark.parametrize(
    ("constants", "epsilon"),
    [
        ({"epsilon": 4}, 4),
        ({"epsilon": 4, "loss": 0.1}, 4 + 0.4j),
        ({"epsilon": -3}, -3),
        ({"epsilon": "1 - 9/(omega*(omega + 0.2j))"}, 1 - 9 / (2 * (2 + 0.2j))),
    ],
)
def test_a_film_transmits_what_fresnel_says(polarisation, constants, epsilon):
    film = {"shape": "box", "min": [-0.2, 0], "max": [0.2, 0.5]} | constants
    cell = hom.load(light(polarisation, {"epsilon": 1}, film, vectors=[[1, 0], [0, 0.5]]))
    found = hom.transmit(cell, cells=1, omega=2, angle=50, tol=1e-5)
    outer, inner = 2 * np.sqrt(np.array([1, epsilon]) - np.sin(np.radians(50)) ** 2 + 0j)
    ratio = inner / outer / (epsilon if polarisation == "TE" else 1)
    t = 1 / (np.cos(0.4 * inner) - 0.5j * (ratio + 1 / ratio) * np.sin(0.4 * inner))
    assert found.transmission == pytest.approx(abs(t) ** 2, abs=2e-5)


def test_long_waves_in_layers_see_the_mean_permittivity():
    cell = hom.load(light("TE", {"epsilon": "3 + 2*cos(2*pi*x)"}, vectors=[[1]]))
    model = hom.homogenize(cell, at="G", band=1)
    assert model.along([1]).speeds == pytest.approx(3**-0.5, rel=1e-5)


def test_a_loss_tangent_gives_its_quality_factor_and_the_derivatives_follow_epsilon():
    tables = light("TE", {"epsilon": "e", "loss": 0.01}, parameters={"e": 4})
    found = hom.compute_bands(hom.load(tables), at=AT, bands=2, tol=1e-4, derivatives=True)
    assert found.quality_factor == pytest.approx(100, rel=1e-3)
    assert found.derivatives["e"] == pytest.approx(-found.omega / 8, rel=1e-5)


def test_a_ribbon_has_conducting_walls():
    cell = hom.load(light("TM", {"epsilon": 1}, ribbon={"rows": 2}))
    found = hom.compute_bands(cell, at=[[0]], bands=1, tol=1e-5)
    assert found.omega.item() == pytest.approx(np.pi / 2, rel=1e-5)


@pytest.mark.parametrize(
    "filling",
    [
        {"boundary": "pmc"},
        {"epsilon": written(random_tensor(np.random.default_rng(0))), "mu": 2},
        {"epsilon": "3 + cos(2*pi*x)"},
    ],
)
def test_a_cell_of_light_is_kept_as_a_mesh_file_and_as_a_pickle(filling):
    tables = light("TE", {"epsilon": 2}, rod(**filling))
    wanted = omega(tables, tol=1e-4)
    assert relative_error(omega(as_mesh_file(tables), tol=1e-4), wanted) < 2e-4
    copy = pickle.loads(pickle.dumps(hom.load(tables)))
    assert relative_error(omega(copy, tol=1e-4), wanted) < 1e-10


def test_figures_name_the_materials_and_the_field():
    cell = gallery("air_holes")
    assert set(cell.plot().get_legend_handles_labels()[1]) >= {"ε = 12", "ε = 1"}
    axes = hom.compute_modes(cell, at="K", bands=1, tol=1e-3).plot()
    assert any("H_z" in each.get_ylabel() for each in axes.figure.findobj(type(axes)))


MIXING = [[2, 0, 0.5], [0, 2, 0], [0.5, 0, 2]]


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (light("TEM", {"epsilon": 1}), "polarisation"),
        (light("TM", {"epsilon": 1}, kz=2), "kz mixes"),
        (light("TM", {"epsilon": 1}, vectors=CUBIC), "this one is 3D"),
        (light("TM", {"epsilon": 1, "across": [[0, 1]]}, vectors=[[1]]), "goes on into the vacuum"),
        (light("TM", {"epsilon": MIXING}), "background.epsilon mixes TM with TE"),
        (light("TM", {"epsilon": 1, "mu": MIXING}), "background.mu mixes TM with TE"),
        (light("TE", {"epsilon": [[1, 0], [0, 1]]}), "a number or a 3 × 3 matrix"),
        (light("TE", {"epsilon": 0}), "background.epsilon"),
        (light("TM", {"epsilon": np.diag([1, 1, -1]).tolist()}), "positive definite"),
        (light("TM", {"mu": 2}), "background.epsilon is missing"),
        (light("TM", {"epsilon": 1, "rho": 1}), "background.rho is not for light"),
        (light("TM", {"G": 1}), "background.G is not for light"),
        (light("TM", {"epsilon": 1}, rod(boundary="neumann")), "pec"),
        (light("TM", {"epsilon": 1}) | {"physics": "scalar"}, 'applies to physics = "electrom'),
        ({"lattice": {"vectors": SQUARE}, "background": {"epsilon": 2}}, "an electromagnetic"),
        ({"physics": "electromagnetic", "polarisation": "TM", "chessboard": {}}, "scalar waves"),
    ],
)
def test_what_is_no_polarised_light_is_refused(tables, words):
    with pytest.raises(hom.InputError, match=words):
        hom.load(tables)
