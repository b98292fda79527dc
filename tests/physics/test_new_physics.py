"""A kind of wave that the package has never heard of. It is one class and its case keys.

It is two scalar waves in disguise, which gives every result an independent reference.
"""

import pickle

import numpy as np
import pytest
from helpers import ball, case, relative_error, run
from matplotlib.figure import Figure

import dolfinx_hom as hom
from dolfinx_hom.io.cases.materials import fillings
from dolfinx_hom.io.cases.materials.material_keys import MaterialKeys
from dolfinx_hom.physics.physics import Physics

OBLIQUE = [[1, 0], [0.3, 0.9]]
SHARED = hom.Numerics(parallel="mesh")


class TwoMembranes(Physics):
    """Two fields on one cell, each with a tension of its own."""

    name = "membranes"
    modulus_name = "T"

    def strain_map(self, dimension):
        return np.eye(2 * dimension).reshape(-1, 2, dimension)


class MembraneKeys(MaterialKeys):
    physics = TwoMembranes()
    moduli = ("upper", "lower", "T")

    def modulus(self, table, dimension):
        if "T" in table:
            return self.given_matrix(table, dimension)
        return np.diag(np.repeat([table.number("upper"), table.number("lower")], dimension))

    def check(self, table, dimension, foreign):
        if foreign:
            raise hom.InputError(f"{table.place} has keys of another physics: {foreign}")


@pytest.fixture(autouse=True)
def _known_to_case_files(monkeypatch):
    kinds = [*fillings.KINDS_OF_WAVE, MembraneKeys]
    monkeypatch.setattr(fillings, "KINDS_OF_WAVE", kinds)


def disc_cell(physics, outside, inside, rho=3):
    tables = {
        "physics": physics,
        "parameters": {"r": 0.3},
        "lattice": {"vectors": OBLIQUE},
        "background": outside | {"rho": 1},
        "inclusion": [{"shape": "disc", "center": [0.1, 0], "radius": "r", "rho": rho} | inside],
    }
    return hom.load(tables)


def membranes():
    return disc_cell("membranes", {"upper": 1, "lower": 2}, {"upper": 6, "lower": 0.5})


def each_membrane():
    return [disc_cell("scalar", {"G": 1}, {"G": 6}), disc_cell("scalar", {"G": 2}, {"G": 0.5})]


@pytest.mark.collective
def test_the_bands_of_two_membranes_are_those_of_both():
    job = {"points": 14, "bands": 4, "tol": 1e-4}
    both = hom.compute_bands(membranes(), numerics=SHARED, **job)
    apart = np.hstack([hom.compute_bands(cell, **job).omega for cell in each_membrane()])
    assert both.method == "reduced" and both.polarisation is None
    assert relative_error(both.omega, np.sort(apart)[:, :4]) < 2e-4


def test_their_long_waves_and_derivatives():
    model = hom.homogenize(membranes(), at="G", band=1, tol=1e-4)
    alone = [hom.homogenize(cell, at="G", band=1, tol=1e-4) for cell in each_membrane()]
    speeds = sorted(np.sqrt(each.along([1, 2]).curvatures[0]) for each in alone)
    assert model.bands == (1, 2) and model.stiffness is None
    assert model.along([1, 2]).speeds == pytest.approx(speeds, rel=1e-3)

    job = {"at": [0.3, 0.1], "derivatives": True, "tol": 1e-4}
    both = hom.compute_bands(membranes(), bands=2, **job)
    apart = [hom.compute_bands(cell, bands=1, **job) for cell in each_membrane()]
    rates = [each.derivatives["r"][0, 0] for each in sorted(apart, key=lambda b: b.omega[0, 0])]
    assert both.derivatives["r"][0] == pytest.approx(rates, rel=1e-2)


@pytest.mark.slow
def test_their_waves_and_their_greens_function():
    job = {"omega": 1.2, "tol": 1e-4}
    both = hom.compute_waves(membranes(), count=2, **job).k
    apart = [hom.compute_waves(cell, count=1, **job).k[0] for cell in each_membrane()]
    assert np.sort(both.real) == pytest.approx(np.sort(np.real(apart)), rel=1e-3)

    job = {"omega": 1.2, "damping": 0.3, "source": [0.5, 0.4], "points": [[2, 1]], "tol": 1e-3}
    both = hom.compute_green(membranes(), **job).u[0]
    apart = [hom.compute_green(cell, **job).u[0] for cell in each_membrane()]
    np.testing.assert_allclose(both, np.diag(apart), atol=3e-3 * np.abs(apart).max())


def test_their_figures_and_files():
    cell = membranes()
    modes = hom.compute_modes(cell, at=[0.3, 0.1], bands=2, tol=1e-2)
    assert repr(cell).startswith("<Membranes cell") and modes.sample([0, 0]).shape == (2, 2)
    assert cell.plot(Figure().subplots()).patches[0].get_label() == "modulus 1.5, ρ = 1"
    colours = modes.plot(Figure().subplots(), band=1).collections[0].get_array()
    assert colours.min() >= 0 and colours.max() == pytest.approx(1)

    cell.save("cell.toml")
    assert run("mesh", "cell.toml", "-o", "meshed.msh")[0] == 0
    for again in (pickle.loads(pickle.dumps(cell)), hom.load("meshed.msh.toml")):
        bands = hom.compute_bands(again, at=[0.3, 0.1], bands=2, tol=1e-2)
        assert bands.omega[0] == pytest.approx(modes.omega, rel=2e-2)


def test_a_key_of_the_new_physics_is_pointed_out_in_a_scalar_case():
    with pytest.raises(hom.InputError, match='add physics = "membranes"'):
        hom.load(case(OBLIQUE, ball([0, 0], 0.2, upper=2)))
