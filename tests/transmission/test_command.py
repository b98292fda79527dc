"""`transmit` as users meet it: its options, files, figures and refusals."""

import csv
from pathlib import Path

from mpi4py import MPI

import dolfinx.mesh
import meshio
import numpy as np
import pytest
from helpers import (
    CUBIC,
    GALLERY,
    SQUARE,
    ball,
    box,
    case,
    complex_array,
    gallery,
    run,
    run_json,
    solid,
)
from matplotlib.figure import Figure

import dolfinx_hom as hom
from dolfinx_hom.spectrum.points import checkpoint
from dolfinx_hom.transmission.slab_solver import SlabSolver

MIRROR = case([[1]], box([0], [0.3], G=4, rho="heavy")) | {"parameters": {"heavy": 9}}


def test_the_command_gives_one_entry_for_each_frequency_and_takes_parameters():
    hom.load(MIRROR).save("mirror.toml")
    options = "--cells 2 --omega 0.8 --omega 0.25Hz --set heavy=0.25 --probe 0.2"
    found = run_json("transmit", "mirror.toml", *options.split())
    assert found["omega"] == pytest.approx([0.8, np.pi / 2])
    # The layer has the impedance of its surroundings, and a quarter of their slowness.
    assert complex_array(found["t"]) == pytest.approx(
        np.exp(1.55j * np.array(found["omega"])), abs=1e-5
    )
    assert found["orders"][0]["transmission"] == pytest.approx([1, 1])
    assert complex_array(found["u"]).shape == (2, 1)


def test_a_spectrum_is_written_drawn_and_read_back():
    options = "--cells 4 --omega 0:1.2 --points 30 -o out"
    status, table = run("transmit", GALLERY / "triatomic.toml", *options.split())
    assert status == 0 and "searched between its points" in table
    result = hom.load_result("out")
    rows = list(csv.DictReader(Path("out/transmission.csv").read_text().splitlines()))
    assert [float(row["transmission"]) for row in rows] == pytest.approx(result.transmission)
    assert {"transmission.png", "field.png"} <= {path.name for path in Path("out").iterdir()}
    assert "wave1_real" in meshio.read("out/fields/slab.vtu").point_data
    assert "<table>" in result._repr_html_()

    axes = result.plot(Figure().subplots())
    shown = result.refined or result
    assert axes.lines[0].get_xdata() == pytest.approx(10 * np.log10(shown.transmission))
    (gap,) = axes.patches
    edges = hom.compute_bands(gallery("triatomic"), at="X").omega[0, :2]
    assert [gap.get_y(), gap.get_y() + gap.get_height()] == pytest.approx(edges, abs=0.021)


@pytest.mark.slow
def test_the_field_file_of_a_uniform_medium_holds_the_plane_wave():
    hom.load(case([[1, 0], [0.3, 0.8]])).save("plain.toml")
    assert (
        run(
            "transmit",
            "plain.toml",
            *["--cells", "2", "--start", "0", "--omega", "2", "--angle", "30", "-o", "out"],
        )[0]
        == 0
    )
    mesh = meshio.read("out/fields/slab.vtu")
    heading = np.arctan2(-0.3, 0.8) + np.radians(30)
    wave = np.exp(2j * mesh.points[:, :2] @ [np.cos(heading), np.sin(heading)])
    assert mesh.point_data["wave1_real"] + 1j * mesh.point_data["wave1_imag"] == pytest.approx(
        wave, abs=1e-2
    )


def test_two_ranges_give_a_map_that_obeys_fresnel():
    cell = hom.load(case(SQUARE) | {"outside": {"G": 1, "rho": 4}})
    with pytest.warns(hom.AccuracyWarning, match="map is not searched"):
        result = hom.transmit(
            cell, cells="inf", omega="0.5:1", angle="0:45", points=(2, 3), tol=1e-3
        )
    assert result.reflection.shape == (2, 3)
    angle = np.radians(result.angle)
    inside = np.sqrt(1 - 4 * np.sin(angle) ** 2 + 0j)
    assert result.r == pytest.approx(
        (2 * np.cos(angle) - inside) / (2 * np.cos(angle) + inside), abs=1e-3
    )
    drawn = result.plot(Figure().subplots()).collections[0].get_array()
    assert np.asarray(drawn) == pytest.approx(10 * np.log10(result.reflection))


def test_an_interrupted_spectrum_resumes(monkeypatch):
    monkeypatch.setattr(checkpoint, "SECONDS_BEFORE_SAVING", 0)
    solve = SlabSolver.solve
    solved = []

    def counted(self, *arguments):
        if len(solved) == limit:
            raise KeyboardInterrupt
        solved.append(arguments)
        return solve(self, *arguments)

    monkeypatch.setattr(SlabSolver, "solve", counted)
    request = {"cells": 3, "omega": [0.5, 1, 1.5, 2], "checkpoint": "saved"}
    limit = 3
    with pytest.raises(KeyboardInterrupt):
        hom.transmit(hom.load(MIRROR), **request)
    limit = None
    resumed = hom.transmit(hom.load(MIRROR), **request)
    count = len(solved)
    fresh = hom.transmit(hom.load(MIRROR), **request)
    assert len(solved) == 2 * count and not Path("saved").exists()
    assert resumed.t == pytest.approx(fresh.t, abs=1e-13)


def test_a_background_goes_on_outside_without_its_loss():
    cell = hom.load(case([[1]]) | {"background": {"G": 1, "rho": 1, "loss": 1e-4}})
    assert hom.transmit(cell, cells=1000, omega=2).absorption == pytest.approx(
        [1 - np.exp(-0.2)], abs=1e-4
    )


@pytest.mark.parametrize(
    ("tables", "request_", "cause"),
    [
        (MIRROR, {"cells": 0}, "whole number from 1, or inf"),
        (MIRROR, {"cells": 2.5}, "whole number from 1, or inf"),
        (MIRROR, {"omega": -1}, "positive"),
        (MIRROR, {"omega": "2:1"}, "low to high"),
        (MIRROR, {"points": 5}, "applies to a range"),
        (MIRROR, {"angle": 10}, "has no angle"),
        (MIRROR, {"incident": "s"}, "scalar"),
        (MIRROR | {"outside": {"G": 1, "rho": -1}}, {}, "carries no wave"),
        (case(SQUARE), {"angle": 90}, "never arrives"),
        (case(SQUARE), {"azimuth": 5}, "in 3D"),
        (case(CUBIC), {"angle": [1, 2], "azimuth": [1, 2]}, "only one of"),
        (solid(SQUARE), {"incident": "sh"}, "unknown incident"),
        (solid(SQUARE, C=np.diag([3, 2, 1]).tolist()), {}, "must be isotropic"),
        (solid(SQUARE, across=[[0, 0.2]]), {}, "plate that is periodic in two"),
        (solid([[1]], across=[[0, 0.2], [0, 0.2]]), {}, "elastic beam"),
        (case(SQUARE, ball([0, 0], 0.2)) | {"ribbon": {"rows": 2}}, {}, "ribbon"),
        ({"chessboard": {"size": 2, "G": [1] * 4, "rho": [1, 2, 3, 4]}}, {}, r"as \[outside\]"),
        (case([[1]], box([0], [0.3], boundary="neumann")), {"start": 0.1}, "no material reaches"),
    ],
)
def test_what_cannot_be_computed_is_refused(tables, request_, cause):
    with pytest.raises(hom.InputError, match=cause):
        hom.transmit(hom.load(tables), **{"cells": 2, "omega": 1, "tol": 1e-2} | request_)


@pytest.mark.parametrize(
    ("outside", "cause"),
    [
        ({"boundary": "neumann"}, "must be a material"),
        ({"G": 1, "rho": 1, "loss": 1}, "never arrive"),
    ],
)
def test_an_outside_that_carries_no_wave_is_refused(outside, cause):
    with pytest.raises(hom.InputError, match=cause):
        hom.load(MIRROR | {"outside": outside})


def test_a_cell_of_the_users_own_mesh_is_sent_to_a_file():
    cell = hom.Cell(dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 4), [[1]], G=1, rho=1)
    with pytest.raises(hom.InputError, match="to a file"):
        hom.transmit(cell, cells=1, omega=1)
