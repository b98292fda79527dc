"""Scans and optimization, on laminates whose best designs are known."""

from pathlib import Path

import numpy as np
import pytest
from helpers import box, case, run, run_json

import dolfinx_hom as hom
from dolfinx_hom.design import scan
from dolfinx_hom.spectrum.points import checkpoint

STACK = case([[1]], box([0], ["w"], G=1, rho="n**2")) | {"parameters": {"w": 0.5, "n": 3}}
CHAIN = {"chain": {"masses": [1, "m"], "springs": [1, 1]}, "parameters": {"m": 2}}


def quarter_wave_gap(n):
    return 4 / np.pi * np.arcsin((n - 1) / (n + 1))


@pytest.mark.collective
def test_a_scan_has_the_gaps_of_a_diatomic_chain_and_loses_only_the_step_that_fails():
    with pytest.warns(hom.AccuracyWarning, match="at m = -1, it failed: chain.masses is negative"):
        found = hom.scan(hom.load(CHAIN), vary={"m": (-1, 5)}, steps=4, at="X")
    assert [bool(failure) for failure in found.failures] == [True, False, False, False]
    assert found.gaps[:2] == [[], []] and np.isnan(found.lowest[0]).all()
    for m, (gap,), omega in zip((3, 5), found.gaps[2:], found.omega[2:, 0], strict=True):
        assert [gap.lower, gap.upper] == pytest.approx(omega) == [(2 / m) ** 0.5, 2**0.5]


def test_an_interrupted_scan_resumes(monkeypatch):
    solved, solve = [], scan._solve

    def counted(cell, *rest):
        if len(solved) == 3:
            solved.append(None)
            raise KeyboardInterrupt
        solved.append(cell.parameters["m"])
        return solve(cell, *rest)

    monkeypatch.setattr(scan, "_solve", counted)
    monkeypatch.setattr(checkpoint, "SECONDS_BEFORE_SAVING", 0)
    job = {"vary": {"m": (2, 6)}, "steps": 5, "checkpoint": "saved"}
    with pytest.raises(KeyboardInterrupt):
        hom.scan(hom.load(CHAIN), **job)
    found = hom.scan(hom.load(CHAIN), **job)
    assert solved == [2, 3, 4, None, 5, 6] and not Path("saved").exists()
    assert found.highest[:, 0] == pytest.approx((2 / found.values) ** 0.5)


@pytest.mark.slow
@pytest.mark.collective
def test_the_widest_gap_is_that_of_a_quarter_wave_stack():
    with pytest.warns(hom.AccuracyWarning, match="the best n lies on a bound"):
        best = hom.optimize(hom.load(STACK), vary={"w": (0.05, 0.7), "n": (1.5, 4)}, gap=(1, 2))
    assert best.parameters == pytest.approx({"w": 0.2, "n": 4}, rel=1e-3)
    assert best.objective == pytest.approx(quarter_wave_gap(4), rel=1e-5)


@pytest.mark.slow
def test_a_gap_whose_edges_swap_at_its_widest():
    """The top of band 1 passes from X to Y as the cell goes through a square."""
    rod = {"shape": "disc", "center": [0, 0], "radius": 0.2, "G": 1, "rho": 12}
    tables = case([["a", 0], [0, "1/a"]], rod) | {"parameters": {"a": 1.1}}
    best = hom.optimize(hom.load(tables), vary={"a": (0.85, 1.2)}, gap=(1, 2), tol=1e-4)
    assert best.parameters["a"] == pytest.approx(1, abs=2e-3) and best.evaluations < 12


def test_the_commands_write_their_files_and_the_best_case_reads_back():
    hom.load(STACK).save("stack.toml")
    best = run_json(
        "optimize", "stack.toml", "--touch=2,3", "--at=0", "--vary=w=0.1:0.35", "-o", "out"
    )
    assert best["parameters"]["w"] == pytest.approx(0.25, rel=1e-3) and best["objective"] < 1e-5
    assert hom.load("out/best.toml").parameters["w"] == best["parameters"]["w"]
    assert hom.load_result("out").plot().lines and Path("out/optimum.png").exists()
    status, text = run(
        "scan", "stack.toml", "--vary=w=1/8:1/2", "--steps=4", "--bands=3", "-o", "out"
    )
    assert status == 0 and "66.67%" in text and Path("out/gap_map.png").exists()
    again = hom.load_result("out")
    assert again.gaps[1][0].relative_width == pytest.approx(quarter_wave_gap(3), rel=1e-4)
    assert again.plot().collections


@pytest.mark.slow
@pytest.mark.parametrize(
    ("goal", "words"),
    [({"touch": (1, 2), "at": "X"}, "do not meet"), ({"gap": (1, 2)}, "no gap opens")],
)
def test_a_goal_out_of_reach_is_said_to_be(goal, words):
    masses = [1, "m"] if "touch" in goal else ["m", "m"]
    cell = hom.load(CHAIN | {"chain": {"masses": masses, "springs": [1, 1]}})
    with pytest.warns(hom.AccuracyWarning) as caught:
        hom.optimize(cell, vary={"m": (2, 3)}, **goal)
    assert any(words in str(note.message) for note in caught)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("scan --vary mm=1:2", "Did you mean 'm'"),
        ("scan --vary m=2:1", "from low to high"),
        ("scan --vary m=1", "two ends"),
        ("scan --vary m=-2:-1", "every step failed"),
        ("optimize --vary m=1:2", "either a gap"),
        ("optimize --vary m=1:2 --gap 1,3", "successive"),
        ("optimize --vary m=1:2 --touch 1,2", "go together"),
        ("bands --set n=2", "no parameter 'n'"),
        ("bands --set m", "a name and a value"),
    ],
)
def test_bad_requests(words, cause, capsys):
    hom.load(CHAIN).save("chain.toml")
    assert run(*words.split(), "chain.toml")[0] == 2
    assert cause in capsys.readouterr().err
