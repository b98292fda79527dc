"""The same answers on 1, 2 and 3 ranks, and no rank left waiting."""

import json
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from helpers import COMMAND, GALLERY, ROOT, launch, run_json

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("ranks", [2, 3])
def test_the_collective_tests(ranks):
    options = ["-q", "-x", "-m", "collective", "-p", "no:cacheprovider", "--rootdir", ROOT]
    # Through mpi4py, a failure on one rank ends them all.
    command = sys.executable, "-m", "mpi4py", "-m", "pytest", *options, ROOT / "tests"
    done = launch(*command, ranks=ranks, timeout=1800)
    assert done.returncode == 0, done.stdout[-4000:]
    assert done.stdout.count(" passed") == ranks


JOBS = {
    "run": ("run", "pinned.toml", "--bands=2", "--points=20", "--tol=1e-4"),
    "grid": ("bands", "honeycomb.toml", "--grid=6", "--bands=3", "--tol=1e-4"),
    "isolated": (
        "homogenize",
        "asymmetric.toml",
        "--at=M",
        "--band=1",
        "--probe=7.3,-2",
        "--offset=0.1,0",
        "--omega=2.3",
        "--compare",
        "--radius=0.01",
    ),
    "cluster": (
        "homogenize",
        "honeycomb.toml",
        "--at=K",
        "--band=1",
        "--probe=0.1,0.2",
        "--direction=1,2",
    ),
    "chain": (
        "homogenize",
        "tetratomic.toml",
        "--at=X",
        "--band=1,2",
        "--offset=0.1",
        "--omega=0.3",
    ),
    "green": (
        "green",
        "pinned.toml",
        "--omega=2.8",
        "--source=0.5,0.4",
        "--probe=2.5,1",
        "--probe=0,0",
        "--tol=1e-3",
    ),
    "modes": ("modes", "kagome.toml", "--at=K", "--bands=3", "--tol=1e-4", "-o", "modes"),
    "mesh file": ("bands", "cross.toml", "--allow-geo", "--at=X", "--bands=2", "--tol=1e-3"),
}
# Estimates, and places that symmetry leaves open.
FREE = {"error_estimate", "coefficient_error", "lower_k", "upper_k", "group_velocity_error"}


@cache
def serial(job):
    command, name, *options = JOBS[job]
    return run_json(command, GALLERY / name, *options)


def assert_same(got, wanted, place=""):
    if isinstance(wanted, dict):
        assert got.keys() == wanted.keys()
        for key in wanted.keys() - FREE:
            assert_same(got[key], wanted[key], f"{place}.{key}")
    elif isinstance(wanted, list) and wanted and isinstance(wanted[0], dict):
        for pair in zip(got, wanted, strict=True):
            assert_same(*pair, place)
    elif isinstance(wanted, str) or "warnings" in place:
        assert got == wanted
    else:
        tolerance = 1e-3 if "velocity" in place else 1e-5
        np.testing.assert_allclose(
            np.array(got, float),
            np.array(wanted, float),
            rtol=tolerance,
            atol=tolerance,
            err_msg=place,
        )


@pytest.mark.parametrize(
    ("job", "ranks", "parallel"),
    [(job, 2, "k") for job in ("run", "grid", "chain", "green")]
    + [(job, 2, "mesh") for job in ("run", "green")]
    + [(job, 3, "mesh") for job in ("grid", "isolated", "cluster", "modes", "mesh file")],
)
def test_a_command_prints_the_serial_answer_once(job, ranks, parallel):
    command, name, *options = JOBS[job]
    done = launch(
        *COMMAND, command, GALLERY / name, *options, "--json", "--parallel", parallel, ranks=ranks
    )
    assert done.returncode == 0, done.stderr
    assert_same(json.loads(done.stdout), serial(job))


@pytest.mark.parametrize(
    "arguments", [["bands", "cell.toml"], ["bands", "--nonsense"]], ids=["mesh", "option"]
)
def test_bad_input_ends_every_rank_with_one_message(arguments):
    Path("cell.toml").write_text("mesh.file = 'cell.msh'")
    Path("cell.msh").write_text("$MeshFormat\n4.1 0 8\n")
    done = launch(*COMMAND, *arguments, ranks=3, timeout=60)
    assert (done.returncode, done.stderr.count("error:"), done.stdout) == (2, 1, "")


@pytest.mark.parametrize("parallel", ["k", "mesh"])
def test_a_failure_on_one_rank_does_not_hang_the_others(parallel):
    script = """
import dolfinx_hom as hom; hom.load
from mpi4py import MPI
from dolfinx_hom.cli import main
from dolfinx_hom.spectrum.eigensolves import direct_solver
main._SECONDS_TO_AGREE = 2
if MPI.COMM_WORLD.rank == 1:
    direct_solver.solve_modes = lambda *_: 1 / 0
main.console()
"""
    done = launch(
        sys.executable,
        "-c",
        script,
        "bands",
        GALLERY / "rods.toml",
        "--at=X",
        "--at=M",
        "--parallel",
        parallel,
        ranks=3,
        timeout=60,
    )
    assert done.returncode and "ZeroDivisionError" in done.stderr and "Traceback" not in done.stderr


def test_info_counts_ranks_and_keeps_blas_to_one_thread():
    record = json.loads(launch(*COMMAND, "info", "--json", ranks=2).stdout)
    assert (record["ranks"], record["blas_threads"], record["scalar_type"]) == (2, 1, "complex128")
