"""Frequencies with a unit: wherever one is given, and wherever one is shown."""

import csv
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, run, run_json
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import dolfinx_hom as hom
from dolfinx_hom.frequencies import angular_frequencies, positive_frequency
from dolfinx_hom.io.reports.layout import right_digits

STORED = ROOT / "tests" / "stored"
KILOHERTZ = 2e3 * np.pi
# Its gap lies between 1 kHz and 2 kHz.
SPRING = 2 * KILOHERTZ**2
CHAIN = {
    "unit": "kHz",
    "parameters": {"m": 4},
    "chain": {"masses": [1, "m"], "springs": [SPRING, SPRING]},
}
JOBS = {
    "bands": lambda cell: hom.compute_bands(cell, points=5),
    "grid": lambda cell: hom.compute_bands(cell, grid=4),
    "modes": lambda cell: hom.compute_modes(cell, at="X"),
    "model": lambda cell: hom.homogenize(cell, at="X", band=1),
    "cluster": lambda cell: hom.homogenize(cell, at="X", band=[1, 2]),
    "green": lambda cell: hom.compute_green(cell, omega="1.5kHz", source=0, points=[[1], [2]]),
    "waves": lambda cell: hom.compute_waves(cell, omega=["0.5kHz", "1.5kHz"], points=3),
    "topology": lambda cell: hom.compute_topology(cell, band=1),
    "envelope": lambda cell: hom.compute_envelope(
        cell, at="X", band=1, box=([-90], [90]), source="exp(-x**2/200)", omega="1.01kHz"
    ),
    "scan": lambda cell: hom.scan(cell, vary={"m": (2, 4)}, steps=2),
    "optimum": lambda cell: hom.optimize(cell, vary={"m": (2, 5)}, gap=(1, 2)),
}


@pytest.fixture
def case():
    hom.load(CHAIN).save("chain.toml")
    return "chain.toml"


def columns(path):
    rows = list(csv.DictReader(Path(path).read_text("utf-8").splitlines()))
    return {name: [row[name] for row in rows] for name in rows[0]}


@given(st.floats(1e-6, 1e6), st.integers(0, 4), st.sampled_from(["", " "]))
def test_a_unit_marks_an_ordinary_frequency(number, power, space):
    unit = ["Hz", "kHz", "MHz", "GHz", "THz"][power]
    omega = 2 * np.pi * number * 1e3**power
    assert positive_frequency(f"{number!r}{space}{unit}", "omega") == pytest.approx(omega)
    assert positive_frequency(repr(number), "omega") == number


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("3mHz", "millihertz"),
        ("1:2kHz", "at one end only"),
        ("2kH", "units Hz, kHz"),
        ("kHz", "1.6kHz"),
    ],
)
def test_a_doubtful_frequency_is_refused(text, cause):
    with pytest.raises(hom.InputError, match=cause):
        angular_frequencies(text, "omega")


@pytest.mark.parametrize(
    ("arguments", "key"),
    [
        ("bands --at X --bands 1 --near {}", "near"),
        ("green --source 0 --probe 2 --omega {}", "u"),
        ("waves --omega {}", "k"),
        ("homogenize --at X --band 1 --offset 0.01 --omega {}", "offsets"),
        ("modes --at X --bands 1 --near {}", "omega"),
    ],
)
def test_every_command_takes_hertz_and_its_json_keeps_omega(case, arguments, key):
    command, *options = arguments.split()

    def result(frequency):
        return run_json(command, case, *(option.format(frequency) for option in options))[key]

    assert result("1.001kHz") == result(repr(2 * np.pi * (1.001 * 1e3)))


def test_tables_and_files_show_the_unit_that_is_asked_for(case):
    status, table = run("bands", case, "--at", "X", "-o", "out")
    assert status == 0 and table.splitlines()[0].split()[-2:] == ["f", "(kHz)"]
    assert [line.split()[-1] for line in table.splitlines()[1:3]] == ["1", "2"]
    written = columns("out/bands.csv")
    assert float(written["f_kHz_2"][0]) == pytest.approx(2)
    assert float(written["omega_2"][0]) == pytest.approx(2 * KILOHERTZ)
    assert json.loads(Path("out/results.json").read_text())["omega"][0][0] == pytest.approx(
        KILOHERTZ
    )
    assert run("bands", case, "--at", "X", "--unit", "hz")[1].splitlines()[2].endswith("2000")
    assert "f = ω/2π" in run("bands", case, "--at", "X", "--unit", "omega")[1]


def test_a_over_lambda_counts_wavelengths_per_lattice_constant():
    vacuum = {"lattice": {"vectors": [[3]]}, "background": {"G": 1, "rho": 1}, "unit": "a/lambda"}
    axes = hom.compute_bands(hom.load(vacuum), bands=1, points=5).plot(Figure().subplots())
    assert axes.lines[0].get_ydata() == pytest.approx(np.linspace(0, 0.5, 5), abs=1e-6)
    assert axes.get_ylabel() == "frequency a/λ"


def test_an_unknown_unit_is_refused_before_any_work(case, capsys):
    assert run("bands", case, "--unit", "kH")[0] == 2
    assert "Did you mean 'kHz'" in capsys.readouterr().err
    with pytest.raises(hom.InputError, match="unknown unit"):
        hom.load(CHAIN | {"unit": "rpm"})


def test_a_message_speaks_the_cases_unit():
    with pytest.raises(hom.InputError, match=r"f = 0\.5 kHz"):
        hom.compute_green(hom.load(CHAIN), omega="500Hz", source=0, points=[[1]])


@pytest.mark.filterwarnings("ignore::dolfinx_hom.AccuracyWarning")
@pytest.mark.parametrize("job", JOBS)
def test_a_result_shows_a_table_and_keeps_its_unit_when_stored(job):
    result = JOBS[job](hom.load(CHAIN))
    shown = result._repr_html_()
    assert "<table>" in shown and shown.count("<tr>") < 40
    assert "kHz" in shown or job in ("topology", "optimum")
    result.save("result.json")
    result.save("result.csv")
    assert len(columns("result.csv")) > 1
    for again in (hom.load_result("result.json"), pickle.loads(pickle.dumps(result))):
        assert again._repr_html_() == shown
        again.save("again.csv")
        assert columns("again.csv").keys() == columns("result.csv").keys()


def test_a_table_is_saved_in_another_unit_without_changing_the_result():
    modes = hom.compute_modes(hom.load(CHAIN), at="X")
    modes.save("modes.csv", unit="Hz")
    assert [*map(float, columns("modes.csv")["f_Hz"])] == pytest.approx([1000, 2000])
    assert "kHz" in modes._repr_html_()
    with pytest.raises(hom.InputError, match="JSON always holds"):
        modes.save("modes.json", unit="Hz")


@pytest.mark.parametrize("name", ["bands", "branches", "cluster", "green", "isolated", "run"])
def test_a_result_of_the_first_release_shows_a_table_too(name):
    record = json.loads((STORED / f"{name}.json").read_text("utf-8"))["record"]
    Path("old.json").write_text(json.dumps(record))
    assert "<table>" in hom.load_result("old.json")._repr_html_()


@pytest.mark.parametrize("name", ["70782b0", "70782b0_solids"])
def test_the_pickles_of_the_second_release_show_tables_and_are_saved_as_such(name):
    kept = pickle.loads((STORED / f"{name}.pickle").read_bytes())
    results = [each for each in kept.values() if hasattr(each, "_repr_html_")]
    assert results
    for result in results:
        assert "<table>" in result._repr_html_()
        result.save("old.csv", unit="Hz")
        assert len(columns("old.csv")) > 1


@given(st.floats(1e-7, 1e-2))
def test_the_digits_that_are_shown_are_about_those_that_are_right(error):
    assert 1e-2 * error < 10.0 ** -right_digits(error) <= error
