"""The commands' tables, files and exit statuses."""

import csv
import io
import json
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from helpers import COMMAND, FAULTS, GALLERY, ROOT, complex_array, launch, run, run_json
from matplotlib.figure import Figure
from matplotlib.image import imread

from dolfinx_hom.cli import progress_display

RODS, BOARD, CHAIN = (GALLERY / f"{name}.toml" for name in ("rods", "chessboard_gap", "triatomic"))
GREEN = ["green", BOARD, "--omega", 0.172, "--source", "0,0", "--tol", 1e-3]


def columns(path):
    with open(path, newline="") as file:
        return {title: cells for title, *cells in zip(*csv.reader(file), strict=True)}


def assert_pictures(folder, *names):
    for name in names:
        assert imread(Path(folder, f"{name}.png")).std() > 0.02


def test_the_main_job():
    status, table = run("run", RODS, "--bands", 4, "--points", 30)
    assert status == 0 and all(
        word in table
        for word in (
            "f = ω/2π",
            "saddle",
            "touch, level",
            "lower edge of a gap",
            "speed 0.299",
            "below 1%",
            "39.12%",
        )
    )
    folder = Path("rods-results")
    record = json.loads((folder / "results.json").read_text())
    for point in "GXM":
        described = [
            band for model in record["models"] if model["point"] == point for band in model["bands"]
        ]
        assert described == list(range(1, max(*described, 4) + 1))
    sheet = columns(folder / "bands.csv")
    np.testing.assert_allclose(
        np.array(sheet["f_2"], float), np.array(record["omega"])[:, 1] / (2 * np.pi)
    )
    assert_pictures(folder, "bands", "cell")
    assert all((folder / model["fields"]).is_file() for model in record["models"])
    piece = ElementTree.parse(next(folder.glob("fields/X_band1*.vtu")))
    names = {array.get("Name") for array in piece.findall(".//PointData/DataArray")}
    assert {"phi_real", "chi1_y_real", "chi3_xxy_real", "eta0_imag", "eta1_x_real"} <= names
    assert not list(folder.rglob(".*"))


@pytest.mark.slow
@pytest.mark.parametrize("case", [CHAIN, "laminate.toml"])
def test_every_command_works_in_one_dimension(case):
    Path("laminate.toml").write_text(
        "lattice.vectors = [[1]]\nbackground = {G = 1, rho = 1}\n"
        "inclusion = [{shape = 'box', min = [0], max = [0.3], G = 1, rho = 5}]"
    )
    gap = run_json("run", case, "--bands=3")["gaps"][0]
    assert (
        run("bands", case, "--grid=16", "-o", "grid")[0]
        == run("homogenize", case, "--at=G", "--band=2", "-o", "model")[0]
        == 0
    )
    assert (
        run(
            "green",
            case,
            "--omega",
            1.01 * gap["lower"],
            "--source=0",
            "--window=30",
            "--compare",
            "-o",
            "green",
        )[0]
        == 0
    )
    assert_pictures(".", "grid/dos", "grid/bands", "model/model", "green/line")


def test_the_files_of_a_grid_and_of_a_path():
    record = run_json(
        "bands", GALLERY / "honeycomb.toml", "--grid=12", "--bands=3", "--contour=1", "-o", "grid"
    )
    assert record["gaps"][0]["complete"] and {
        contour["band"] for contour in record["contours"]
    } == {1}
    assert_pictures("grid", "bands", "dos", "contours", "velocities")
    assert len(columns("grid/velocities.csv")["v3_y"]) == 144 and columns("grid/gaps.csv")[
        "band_below"
    ] == ["2"]
    assert len(columns("grid/dos.csv")["omega"]) == 200 and set(
        columns("grid/contours.csv")["omega"]
    ) == {"1.0"}
    record = run_json(
        "bands", RODS, "--path", "G;0.3,0.1;M", "--points=20", "--follow", "-o", "path"
    )
    np.testing.assert_array_equal(np.sort(record["branches"]), record["omega"])
    assert_pictures("path", "bands", "velocities")


@pytest.mark.slow
@pytest.mark.parametrize(("at", "band", "size"), [("X", 1, ()), ("M", 2, (2,))])
def test_homogenize_beside_a_direct_solve(at, band, size):
    options = [
        "homogenize",
        RODS,
        "--at",
        at,
        "--band",
        band,
        "--offset",
        "-0.05,0.02",
        "--omega",
        1.55 * band,
        "--compare",
        "--probe",
        "-3,0.1",
        "--direction",
        "-3,4",
    ]
    record = run_json(*options, "-o", "model")
    offset = record["offsets"][0]
    np.testing.assert_allclose(offset["predicted"], offset["direct"], rtol=1e-6)
    np.testing.assert_allclose(
        complex_array(offset["response"]), complex_array(offset["direct_response"]), rtol=1e-2
    )
    assert complex_array(record["probes"][0]["chi1"]).shape == (*size, 2) and record["directions"][
        0
    ]["direction"] == pytest.approx([-0.6, 0.8])
    assert run_json(*options, "--order=0")["validity"]["radius"] <= record["validity"]["radius"]
    assert "direct_response" in run(*options)[1]
    assert_pictures("model", "model")


@pytest.mark.slow
def test_green_with_every_kind_of_receiver():
    Path("points.csv").write_text("x;y\n20,5;-0,5\n")
    record = run_json(
        *GREEN,
        "--probe=0,0",
        "--receivers=points.csv",
        "--line",
        "-30,-0.5:30,-0.5",
        "--points=41",
        "--window=12",
        "--resolution=3",
        "--method=edge",
        "--compare",
        "-o",
        "green",
    )
    assert len(record["points"]) == 2 + 41 + 36**2 and record["points"][1] == [20.5, -0.5]
    assert record["at_source"] == [0] and record["u"]["re"][0] is None
    assert 0.1 < record["far_model_errors"]["edge"] < 1 and "within a cell" in record["warnings"][0]
    assert {"x", "y", "u", "u_exact", "monopole1_re", "dipole1_re"} <= set(
        columns("green/green.csv")
    )
    assert_pictures("green", "line", "map")
    assert "infinite (at the source)" in run(*GREEN, "--probe=0,0")[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["bands", "missing.toml"], "cannot read missing.toml"),
        (["bands", RODS, "--at=K"], "no point 'K'"),
        (["bands", RODS, "--at=0.5"], "k needs 2 coordinates"),
        (["bands", RODS, "--at=G", "--grid=4"], "only one of"),
        (["bands", RODS, "--bands=0"], "at least 1"),
        (["bands", RODS, "--bands=100000"], "too many bands"),
        (["bands", RODS, "--grid=100000"], "too many k-points"),
        (["bands", RODS, "--mesh-size=1e-6"], "too many unknowns"),
        (["bands", RODS, "--degree=40"], "at most 10"),
        (["bands", RODS, "--tol=nan"], "tol must be finite"),
        (["bands", RODS, "--points=2"], "at least 4"),
        (["bands", RODS, "--dos"], "need --grid"),
        (["bands", RODS, "--bnds=3"], "unrecognized arguments"),
        (["bands", RODS, "-o", RODS], "not a writable folder"),
        (["modes", RODS, "--at=G", "--figures=jpg"], "invalid choice"),
        (["bands", CHAIN, "--bands=4"], "band 4 does not exist"),
        (["homogenize", RODS, "--at=G", "--band=1", "--direction=0,0"], "must not be zero"),
        (["homogenize", RODS, "--at=G", "--band=one"], "whole numbers"),
        (["homogenize", RODS, "--at=G", "--band=1", "--taylor=999"], "too many"),
        (["homogenize", RODS, "--at=G", "--band=1", "--compare"], "need an --offset"),
        (
            ["homogenize", GALLERY / "pinned.toml", "--at=G", "--band=1", "--probe=0,0"],
            "lies in a void",
        ),
        ([*GREEN, "--window=100000"], "too many receivers"),
        ([*GREEN, "--line=0,1"], "a colon"),
        (["mesh", CHAIN, "-o", "chain.msh"], "no mesh"),
        (["new", "honycomb"], "Did you mean 'honeycomb'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_has_status_2_and_names_its_cause(arguments, message, capsys):
    assert run(*arguments, "--json") == (2, "")
    error = capsys.readouterr().err
    assert message in error and "Traceback" not in error


def test_a_failure_leaves_earlier_output_whole(monkeypatch, capsys):
    def contents():
        return {path: path.read_bytes() for path in Path("out").iterdir()}

    def fail_halfway(_, path):
        path.write_text("half")
        raise OSError("the disk is full")

    command = ["bands", RODS, "--at=X", "--bands=2", "-o", "out"]
    run(*command)
    before = contents()
    assert run(*command, "--solver=iterative", "--petsc", "-hom_eigen_eps_max_it 1")[0] == 1
    assert "did not converge" in capsys.readouterr().err and contents() == before
    monkeypatch.setattr(Figure, "savefig", fail_halfway)
    assert run(*command, "--bands=3")[0] == 1
    assert "disk is full" in capsys.readouterr().err and contents() == before


def test_source_terms_that_symmetry_forbids_are_printed_as_zero():
    lines = run("homogenize", RODS, "--at=G", "--band=5")[1].splitlines()
    printed = dict(line.split(maxsplit=1) for line in lines if line.startswith("m"))
    assert (printed["m0"], printed["m1"], printed["m2_omega"]) == ("0", "[0, 0]", "0")
    assert printed["m2_k"].startswith("[[0.01")


def test_a_misspelt_petsc_option_is_reported():
    assert (
        "-hom_egen_eps_ncv"
        in run_json("bands", CHAIN, "--at=G", "--petsc", "-hom_egen_eps_ncv 9")["warnings"][0]
    )


def test_new_writes_the_gallery_and_overwrites_nothing():
    assert set(run_json("new")["gallery"]) == {path.stem for path in GALLERY.glob("*.toml")}
    assert run_json("new", "cross")["files"] == ["cross.toml", "cross.geo"]
    assert (
        run_json("new", "mine")["template"] == "rods"
        and Path("mine.toml").read_bytes() == RODS.read_bytes()
    )
    assert (
        run("new", "pinned", "-o", "mine.toml")[0] == 2
        and Path("mine.toml").read_bytes() == RODS.read_bytes()
    )


def test_json_is_alone_on_standard_output():
    done = launch(*COMMAND, "bands", CHAIN, "--at=G", "--json", "--petsc", "-hom_eigen_eps_view")
    assert json.loads(done.stdout)["omega"][0][0] == 0 and "EPS Object" in done.stderr


def test_help_loads_nothing_heavy():
    done = launch(sys.executable, "-X", "importtime", "-m", "dolfinx_hom", "run", "--help")
    assert (
        "--validity-error" in done.stdout
        and "numpy" not in done.stderr
        and "mpi4py" not in done.stderr
    )


@pytest.mark.parametrize(
    ("sabotage", "message"),
    [
        ("sys.modules['dolfinx'] = None", "does not load"),
        (
            "from mpi4py import MPI; import dolfinx, numpy, petsc4py.PETSc as P; "
            "P.ScalarType = numpy.float64",
            "lacks complex",
        ),
    ],
)
def test_a_missing_or_real_stack_says_what_to_do(sabotage, message):
    script = f"import sys; {sabotage}; from dolfinx_hom.cli.main import console; console()"
    done = launch(sys.executable, "-c", script, "info")
    assert (
        done.returncode == 1
        and message in done.stderr
        and "[wheels]" in done.stderr
        and "Traceback" not in done.stderr
    )


@pytest.mark.parametrize(
    "path", sorted((ROOT / "tests" / "stored").glob("*.json")), ids=lambda path: path.stem
)
def test_every_key_of_format_1_is_still_written(path):
    def keys(value, place=""):
        if isinstance(value, list):
            return {key for item in value for key in keys(item, place)}
        pairs = value.items() if isinstance(value, dict) else ()
        return {place} | {key for name, item in pairs for key in keys(item, f"{place}.{name}")}

    stored = json.loads(path.read_text())
    command, name, *options = stored["arguments"]
    assert keys(stored["record"]) <= keys(run_json(command, GALLERY / name, *options))


@pytest.mark.parametrize(
    ("case", "at", "suffix"), [(RODS, "0.3,0.1", "pvd"), (CHAIN, "0.3", "csv")]
)
def test_modes_with_their_pictures_and_fields(case, at, suffix):
    record = run_json("modes", case, "--at", at, "--bands=3", "-o", "out")
    np.testing.assert_allclose(
        record["omega"], run_json("bands", case, "--at", at, "--bands=3")["omega"][0], rtol=1e-5
    )
    assert record["fields"] == f"fields/modes.{suffix}" and Path("out", record["fields"]).is_file()
    assert_pictures("out", "modes")
    assert "f = ω/2π" in run("modes", case, "--at", at)[1]


@pytest.mark.parametrize(("suffix", "start"), [("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_figures_in_other_formats(suffix, start):
    run("run", CHAIN, "--figures", suffix, "-o", "out")
    run("mesh", RODS, "--figures", suffix, "-o", "out/cell.msh")
    assert all(
        Path("out", f"{name}.{suffix}").read_bytes().startswith(start)
        for name in ("bands", "cell", "cell.msh")
    )
    assert not list(Path("out").glob("*.png"))


def test_an_inferred_lattice_is_printed_even_when_quiet(capsys):
    assert (
        run("bands", FAULTS / "compressed.toml", "--at=X", "--bands=1", "--tol=1e-2", "-q")[0] == 0
    )
    assert "lattice (1, 0) and (0, 1) is inferred from its walls" in capsys.readouterr().err


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_is_a_bar_on_a_terminal_and_lines_in_a_log(terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    for name in ("_BAR_AFTER", "_LINE_EVERY"):
        monkeypatch.setattr(progress_display, name, 0)
    run("bands", CHAIN, "--points=20")
    shown = stream.getvalue()
    assert "k-points done" in shown and ("\r" in shown and "100%" in shown) == terminal != (
        "\n" in shown
    )


@pytest.mark.parametrize(("omega", "is_in_range"), [(1.77, True), (2.9, False)])
def test_a_response_outside_the_models_range_gets_a_warning(omega, is_in_range):
    options = f"--at M --band 1 --offset 0.1,0 --omega {omega} --tol 1e-3".split()
    warnings = run_json("homogenize", GALLERY / "rods.toml", *options)["warnings"]
    assert any("outside the model's range" in text for text in warnings) != is_in_range


def test_long_scalar_waves_have_their_speed_printed():
    _, table = run("homogenize", GALLERY / "rods.toml", "--at", "G", "--band", 1, "--tol", 1e-3)
    (line,) = [line for line in table.splitlines() if line.startswith("[1, 0]")]
    assert float(line.split()[2]) == pytest.approx((1 + 11 * np.pi * 0.04) ** -0.5, rel=1e-3)
