"""What users write and read of cells with fluids: refusals, files and figures."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from drawings import picture
from fluids import ALUMINIUM, FREE, PMMA, STEEL, WATER, ball, box, plates, rods, stack, wet
from helpers import CUBIC, GALLERY, SQUARE, read_piece, run, run_json

import dolfinx_hom as hom

slow = pytest.mark.slow
CASE = GALLERY / "steel_water.toml"
CHESSBOARD = np.array([[0, 1], [1, 0]])


def solve(tables, **options):
    return hom.compute_bands(hom.load(tables), at=[[0.3, 0.1]], bands=2, tol=1e-3, **options)


@pytest.mark.parametrize("water", [{"RHO": 1000, "C": 1490}, {"Rho": 1000, "Bulk": 2220.1e6}])
def test_a_fluid_is_known_by_its_keys_in_any_letter_case(water):
    stiffness = {"rho": 1190, "c": (1e9 * np.array([[8, 4, 0], [4, 8, 0], [0, 0, 2]])).tolist()}
    wanted = solve(rods(WATER, {"rho": 1190, "lambda": 4e9, "mu": 2e9}))
    assert solve(rods(water, stiffness)).omega == pytest.approx(wanted.omega, rel=1e-8)


@pytest.mark.collective
@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (rods(WATER | {"mu": 1}), "makes it a fluid, and background.mu a solid"),
        (rods({"rho": 1000, "cp": 1490, "cs": 0}), "Give a fluid by rho and c alone"),
        (rods(WATER | {"bulk": 2e9}), "bulk"),
        (rods({"rho": 1000, "c": -3}), "background.c"),
        (rods() | {"plane": "stress"}, "no thin sheet"),
        (rods({"rho": [[1, 0], [0, 2]], "bulk": 1}), "one number"),
        (rods(radius=0.5), "in a cell with a fluid"),
        (
            wet(SQUARE, WATER, box([0, 0], [0.3, 0.3], PMMA), box([0.3, 0.3], [0.6, 0.6], PMMA)),
            "in a cell with a fluid",
        ),
        (picture(CHESSBOARD, [WATER, PMMA]) | {"physics": "elastic"}, "a hinge or a leak"),
    ],
)
def test_a_cell_that_cannot_be_solved_is_refused(tables, words):
    with pytest.raises(hom.InputError, match=words):
        solve(tables)


@pytest.mark.parametrize(
    ("job", "options", "words"),
    [
        (hom.compute_green, {"omega": 100, "source": [0, 0], "points": [[1, 1]]}, "green does not"),
        (hom.compute_topology, {"band": 1}, "topology does not"),
        (
            hom.compute_envelope,
            {"at": "X", "band": 1, "box": [[0, 9], [0, 9]]},
            "envelope does not",
        ),
        (hom.compute_bands, {"at": "X", "numerics": hom.Numerics(solver="iterative")}, "direct"),
        (hom.transmit, {"cells": 1, "omega": 100, "incident": "s"}, "no shear wave"),
        (hom.homogenize, {"at": "G", "band": [1, 2], "tol": 1e-3}, "a model of their own"),
    ],
)
def test_a_job_that_takes_no_fluid_is_refused_by_name(job, options, words):
    with pytest.raises(hom.InputError, match=words):
        job(hom.load(rods()), **options)


def test_a_model_has_no_source_terms():
    model = hom.homogenize(hom.load(rods()), at="G", band=1, tol=1e-3)
    with pytest.raises(hom.InputError, match="no source terms"):
        model.response([0.1, 0], 100)
    model.save("model.json")
    with pytest.raises(hom.InputError, match="source terms"):
        hom.load_result("model.json").response([0.1, 0], 100)


def test_the_shares_of_the_solid_are_saved_and_colour_the_diagram():
    bands = hom.compute_bands(hom.load(rods()), path="G,X", points=12, bands=4, tol=1e-3)
    bands.save("bands.json")
    bands.save("bands.csv")
    loaded = hom.load_result("bands.json")
    assert loaded.solid_share == pytest.approx(bands.solid_share, nan_ok=True)
    *_, last = csv.DictReader(Path("bands.csv").read_text("utf-8").splitlines())
    assert float(last["solid_share_2"]) == pytest.approx(bands.solid_share[-1, 1])
    figure = loaded.plot().figure
    labels = [axes.get_ylabel() for axes in figure.findobj(type(figure.axes[0]))]
    assert "share of energy in the solid" in labels


def test_modes_are_written_as_a_motion_and_a_pressure():
    assert run("modes", CASE, "--at=X", "--bands=2", "--tol=1e-3", "-o", "out")[0] == 0
    (piece,) = Path("out").rglob("*.vtu")
    fields = read_piece(piece)
    moves = np.abs(fields["mode1_real"]).sum(axis=1) + np.abs(fields["mode1_imag"]).sum(axis=1) > 0
    presses = np.hypot(fields["mode1_pressure_real"], fields["mode1_pressure_imag"]).ravel() > 0
    assert moves.any() and presses.any() and not (moves & presses).any()
    assert Path("out/modes.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    "tables",
    [
        rods(),
        wet([[1]], STEEL | {"across": [[0, 0.6]]}, ball([0.4, 0.25], 0.15, WATER)),
        pytest.param(wet(CUBIC, WATER, ball([0, 0, 0], 0.3, PMMA)), marks=slow),
        pytest.param(
            wet(SQUARE, ALUMINIUM | {"across": [[0, 0.5]]}, box([0, 0, 0.2], [1, 1, 0.5], WATER)),
            marks=slow,
        ),
    ],
)
def test_a_modes_picture_has_a_scale_for_each_phase(tables):
    cell = hom.load(tables)
    modes = hom.compute_modes(cell, at=[0.3, 0.1, 0][: cell.lattice.dimension], bands=2, tol=1e-2)
    axes = modes.plot(band=2)
    labels = {each.get_ylabel() for each in axes.figure.findobj(type(axes))}
    assert {"solid: |u| / max |u|", "fluid: Re p / max |p|"} <= labels


@slow
@pytest.mark.parametrize("tables", [rods(PMMA, WATER), plates(), stack()])
def test_run_gives_a_model_of_every_band(tables):
    hom.load(tables).save("case.toml")
    assert run("run", "case.toml", "--bands=5", "--points=30", "--tol=1e-3", "-o", "out")[0] == 0
    result = hom.load_result("out")
    at_gamma = [model for model in result.models if not model.k.any()]
    assert {band for model in at_gamma for band in model.bands} >= {1, 2, 3, 4, 5}
    assert at_gamma[0].omega(result.k[1]) == pytest.approx(
        result.omega[1, : len(at_gamma[0].bands)], abs=0.01 * result.omega[1].max()
    )


@slow
def test_the_speeds_of_a_stack_are_printed_and_drawn():
    hom.load(stack()).save("case.toml")
    status, text = run("homogenize", "case.toml", "--at=G", "--band=1", "--tol=1e-3", "-o", "out")
    assert status == 0 and "1524.36" in text
    assert Path("out/speeds.png").stat().st_size > 10_000


@slow
def test_the_commands_write_their_files():
    shell = wet(SQUARE, WATER, ball([0, 0], 0.4, STEEL), ball([0, 0], 0.35, FREE))
    hom.load(shell).save("case.toml")
    jobs = {
        "transmit": ("--cells=2", "--omega=100:3000", "--points=8", "--probe=0.37,0"),
        "homogenize": ("--at=X", "--band=1", "--probe=0.45,0"),
        "effective": ("--omega=0:3000", "--points=8"),
        "waves": ("--omega=0:3000", "--points=8", "--count=2"),
    }
    for command, options in jobs.items():
        record = run_json(command, "case.toml", *options, "--tol=1e-3", "-o", command)
        assert record["error_estimate"] < 1e-3
        assert json.loads(Path(command, "results.json").read_text("utf-8"))["dofs"]
    header = Path("transmit/transmission.csv").read_text("utf-8").splitlines()[0]
    assert "p_1" in header and "ux_1" in header
