"""What is saved comes back the same, in the format that its name promises."""

import csv
import pickle
from pathlib import Path

import numpy as np
import pytest
from helpers import CUBIC, GALLERY, ROOT, SQUARE, ball, box, case, crystal, run

import dolfinx_hom as hom


def reloaded(result):
    result.save("result.json")
    return hom.load_result("result.json")


@pytest.mark.parametrize("G", [1 - 0.1j, np.array([[2, 0.3j], [-0.3j, 2]])], ids=["lossy", "gyro"])
def test_a_cell_with_complex_numbers(G):
    cell = crystal(SQUARE, G=G)
    cell.save("cell.toml")
    before, after = (
        hom.compute_waves(c, omega=1, count=1).k for c in (cell, hom.load("cell.toml"))
    )
    assert after == pytest.approx(before, rel=1e-12)


def test_an_infinite_quality_factor_and_an_undefined_one():
    # The loss lies in an island, which the other modes do not reach.
    tables = case([[1]], box([0.2], [0.6], boundary="neumann"), box([0.3], [0.4], loss=0.1))
    bands = hom.compute_bands(hom.load(tables), at="X", bands=3)
    bands.quality_factor[0, 2] = np.inf
    assert np.isnan(bands.quality_factor[0, 0])
    np.testing.assert_array_equal(reloaded(bands).quality_factor, bands.quality_factor)


@pytest.mark.slow
@pytest.mark.parametrize("lattice", [SQUARE, CUBIC], ids=["2D", "3D"])
def test_the_density_of_states_and_the_contours_of_a_coarse_grid(lattice):
    cell = crystal(lattice, ball([0] * len(lattice), 0.3, G=1))
    bands = hom.compute_bands(cell, grid=6 - len(lattice) % 2 * 2, bands=2, tol=1e-2)
    again = reloaded(reloaded(bands))
    np.testing.assert_array_equal(again.density_of_states(8), bands.density_of_states(8))
    np.testing.assert_array_equal(again.contours(1.2)[1][0], bands.contours(1.2)[1][0])


def test_a_name_in_csv_gets_a_table_and_other_formats_are_refused():
    cell = hom.Chain([1, 2], [1, 1])
    bands = hom.compute_bands(cell, path="G,X", points=5)
    bands.save("b.CSV")
    rows = list(csv.DictReader(Path("b.CSV").read_text().splitlines()))
    assert [float(row["omega_2"]) for row in rows] == pytest.approx(bands.omega[:, 1])
    hom.compute_waves(cell, omega=0.5).save("w.csv")
    hom.compute_green(cell, omega=1.2, source=0, points=np.ones((2, 2, 1))).save("g.csv")
    assert [len(Path(name).read_text().splitlines()) for name in ("w.csv", "g.csv")] == [2, 5]
    with pytest.raises(hom.InputError, match=r"not \.png"):
        bands.save("b.png")
    assert not Path("b.png").exists()


@pytest.mark.parametrize("depth", [30, 5000])
def test_nesting_has_a_limit(depth):
    Path("cell.toml").write_text(f"[chain]\nsprings = [1]\nmasses = {'[' * depth}1{']' * depth}\n")
    with pytest.raises(hom.InputError, match="nested more than 20 deep"):
        hom.load("cell.toml")
    endless = []
    endless.append(endless)
    with pytest.raises(hom.InputError, match="nested more than 20 deep"):
        hom.load({"chain": {"masses": endless, "springs": [1]}})


def test_the_bins_of_a_density_have_a_limit(capsys):
    assert run("bands", GALLERY / "rods.toml", "--grid=4", "--dos=1000000000")[0] == 2
    assert "too many bins" in capsys.readouterr().err
    with pytest.raises(hom.InputError, match="too many bins"):
        hom.compute_bands(hom.Chain([1, 2], [1, 1]), grid=8).density_of_states(10**9)


def test_the_pickles_of_an_earlier_release_open():
    old = pickle.loads((ROOT / "tests" / "stored" / "70782b0.pickle").read_bytes())
    cell, bands = old["cell"], old["bands"]
    assert isinstance(old["green"], hom.GreenFunction)
    assert isinstance(old["envelope"], hom.EnvelopeSolution)
    now = hom.compute_bands(cell, grid=12, bands=2, tol=1e-3)
    assert bands.gaps[0].lower == pytest.approx(now.gaps[0].lower, rel=1e-3)
    assert bands.density_of_states(7)[1] == pytest.approx(now.density_of_states(7)[1], rel=1e-2)
    for name in old.keys() - {"cell"}:
        assert reloaded(old[name]).dofs == old[name].dofs


def test_its_solids_and_dispersive_cells_open_too():
    old = pickle.loads((ROOT / "tests" / "stored" / "70782b0_solids.pickle").read_bytes())
    for name, cell in old["cells"].items():
        wanted = old["waves"][name]
        waves = hom.compute_waves(cell, omega=0.7, count=len(wanted), tol=1e-3)
        assert np.sort(waves.k.real) == pytest.approx(np.sort(wanted.real), rel=1e-3)
    assert reloaded(old["cluster"]).along([1, 0]).speeds == pytest.approx(old["speeds"])
    with pytest.warns(hom.AccuracyWarning, match="1% off"):
        contour = old["grid"].contours(0.5)[1]
    np.testing.assert_allclose(np.vstack(contour), np.vstack(old["contour"]))
    # The cached contour would hide a reduced model that no longer works.
    assert old["grid"]._zone_model.solve(np.zeros((1, 2))).values[0, 0] == 0
    assert old["numerics"] == hom.Numerics(degree=3)
