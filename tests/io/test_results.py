"""Results that are saved, loaded and pickled, and those that the first release stored."""

import json
import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from helpers import FAULTS, GALLERY, ROOT, complex_array, gallery, relative_error, run_json

import dolfinx_hom as hom

STORED = ROOT / "tests" / "stored"
MODELS = {
    "apex": ("rods", "X", 1),
    "inside": ("asymmetric", [0.2, 0.1], 1),
    "cone": ("honeycomb", "K", 1),
    "nearby": ("tetratomic", "X", [1, 2]),
}


@cache
def model_of(kind):
    name, at, band = MODELS[kind]
    return hom.homogenize(gallery(name), at=at, band=band)


def saved(result):
    result.save("folder/result.json")
    return hom.load_result("folder/result.json")


def pickled(result):
    return pickle.loads(pickle.dumps(result))


@pytest.mark.parametrize("restore", [saved, pickled])
@pytest.mark.parametrize("kind", MODELS)
def test_a_model_keeps_its_dispersion_and_says_that_its_fields_are_gone(kind, restore):
    model = model_of(kind)
    radius, again = model.validity_radius(), restore(model)
    k, direction = model.k + model.lattice.reciprocal[0] + 0.1, [0.8, 0.6][: len(model.k)]
    assert (type(again), again.bands, again.feature, repr(again)) == (
        type(model),
        model.bands,
        model.feature,
        repr(model),
    )
    for order in (0, 2):
        np.testing.assert_allclose(again.omega(k, order), model.omega(k, order), rtol=1e-14)
    np.testing.assert_allclose(
        again.along(direction).taylor, model.along(direction).taylor, atol=1e-12
    )
    np.testing.assert_allclose(again.rho1, model.rho1)
    assert again.validity_radius() == radius and len(repr(model)) < 120
    for attempt in (
        lambda: again.phi,
        lambda: again.sample("phi", k),
        lambda: again.validity_radius(0.1),
    ):
        with pytest.raises(hom.InputError, match="not stored"):
            attempt()


@pytest.mark.parametrize("restore", [saved, pickled])
def test_bands_modes_and_greens_functions(restore):
    cell = gallery("pinned")
    results = {
        (
            "omega",
            "group_velocity",
            "group_velocity_error",
            "distance",
            "labels",
        ): hom.compute_bands(cell, points=12, bands=2),
        ("grid", "k_reduced"): hom.compute_bands(cell, grid=3, bands=1),
        ("k", "omega"): hom.compute_modes(cell, at="X", bands=2),
        ("u", "points"): hom.compute_green(
            cell, omega=2, source=[0.5, 0.5], points=[[[0.5, 0.5], [3, 3], [1.5, 0.5]]], tol=1e-2
        ),
    }
    for names, result in results.items():
        again = restore(result)
        assert repr(again) == repr(result) and len(repr(result)) < 120
        for name in names:
            np.testing.assert_equal(getattr(again, name), getattr(result, name))
    assert again.edges[0].model.mu0 == pytest.approx(result.edges[0].model.mu0)


def test_save_writes_what_the_command_prints():
    hom.homogenize(gallery("triatomic"), at="G", band=2).save("model.json")
    assert json.loads(Path("model.json").read_text()) == run_json(
        "homogenize", GALLERY / "triatomic.toml", "--at=G", "--band=2"
    )


def first_release(name):
    record = json.loads((STORED / f"{name}.json").read_text())["record"]
    Path("results.json").write_text(json.dumps(record))
    result = hom.load_result(".")
    result.save("again.json")
    assert json.loads(Path("again.json").read_text()) == record == result.stored
    return result, record


@pytest.mark.parametrize("name", ["isolated", "cluster"])
def test_a_model_of_the_first_release_predicts_what_it_did(name):
    model, record = first_release(name)
    assert (
        relative_error(model.dispersion(model.k + 0.1), record["offsets"][0]["predicted"]) < 1e-12
    )
    for key, wanted in record["directions"][0].items():
        got = getattr(model.along(1), key)
        assert got == wanted if key == "regime" else np.allclose(got, wanted, atol=1e-12)


def test_the_other_results_of_the_first_release():
    assert first_release("bands")[0].grid == 2
    path, record = first_release("branches")
    assert path.grid is None and np.array_equal(path.branches(), record["branches"])
    green, record = first_release("green")
    assert green.u == complex_array(record["u"]) and green.edges[0].model.bands == (1,)
    run, _ = first_release("run")
    assert run.models[0].omega(2 * np.pi + 0.1) == pytest.approx(
        hom.compute_bands(gallery("triatomic"), at=0.05 / np.pi).omega[0, 0]
    )


def test_a_model_inside_the_zone_from_the_first_release_warns_that_it_has_one_order():
    model, record = first_release("inside")
    offset = record["offsets"][0]
    assert model.dispersion(model.k + offset["offset"], order=0) == pytest.approx(
        offset["predicted"][0], rel=1e-12
    )
    with pytest.warns(hom.AccuracyWarning, match="leading order only"):
        model.dispersion(model.k)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{", "not valid JSON"),
        ("[]", "no format"),
        ('{"format": 2}', "format 2 is unknown"),
        ('{"format": 1, "gaps": []}', "lacks 'lattice'"),
        ('{"format": 1}', "holds no"),
    ],
)
def test_what_is_no_result_is_refused(text, message):
    Path("result.json").write_text(text)
    with pytest.raises(hom.InputError, match=message):
        hom.load_result("result.json")


@pytest.mark.parametrize(
    "path",
    [GALLERY / "pinned.toml", GALLERY / "triatomic.toml", FAULTS / "compressed.toml"],
    ids=lambda path: path.stem,
)
def test_a_cell_is_saved_and_pickled(path):
    cell = hom.load(path)
    wanted = hom.compute_bands(cell, at="X", bands=2, tol=1e-2).omega
    cell.save("elsewhere/cell.toml")
    for again in (hom.load("elsewhere/cell.toml"), pickled(cell)):
        assert repr(again) == repr(cell) and len(repr(cell)) < 120
        assert (
            relative_error(hom.compute_bands(again, at="X", bands=2, tol=1e-2).omega, wanted)
            < 1e-10
        )
