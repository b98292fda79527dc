"""A long job says where it stands, and gives what it has if it must end early."""

import logging
import os
import signal
import sys
import warnings

from mpi4py import MPI

import dolfinx.mesh
import numpy as np
import pytest
import ufl
from helpers import SQUARE, ball, crystal, launch, relative_error

import dolfinx_hom as hom
from dolfinx_hom import progress
from dolfinx_hom.media import supervision
from dolfinx_hom.operators.assembler import Assembler

# A given mesh size starts the degrees low, so that these jobs take several levels.
SLOWLY = {"tol": 1e-9, "numerics": hom.Numerics(mesh_size=0.5)}
JOBS = {
    "direct": lambda cell, **how: hom.compute_bands(cell, at="M", bands=8, **how),
    "reduced": lambda cell, **how: hom.compute_bands(cell, path="X,M", points=12, bands=8, **how),
    "modes": lambda cell, **how: hom.compute_modes(cell, at="M", bands=8, **how),
    "model": lambda cell, **how: hom.homogenize(cell, at="X", band=5, auto=True, **how),
}


def rods():
    return crystal(SQUARE, ball([0, 0], 0.3, rho=9))


def fail_at(monkeypatch, degrees, failure):
    """Call `failure` when the stiffness of one of these degrees is assembled."""
    stiffness = Assembler.stiffness

    def failing(self, like):
        if self.elements.degree in degrees:
            failure()
        return stiffness(self, like)

    monkeypatch.setattr(Assembler, "stiffness", failing)


def interrupt():
    os.kill(os.getpid(), signal.SIGINT)


def run_out_of_memory():
    raise MemoryError


def messages_of(job, *arguments, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = job(*arguments, **keywords)
    return result, " ".join(str(each.message) for each in caught)


@pytest.mark.slow
@pytest.mark.parametrize("name", JOBS)
@pytest.mark.parametrize(
    ("failure", "words"), [(interrupt, "interrupted"), (run_out_of_memory, "memory ran out")]
)
def test_a_job_that_ends_early_gives_its_last_level_with_an_honest_estimate(
    monkeypatch, name, failure, words
):
    truth, _ = messages_of(JOBS[name], rods(), tol=1e-10)
    fail_at(monkeypatch, [9], failure)
    found, said = messages_of(JOBS[name], rods(), **SLOWLY)
    assert words in said and "above the 1.0e-09 asked" in said
    omegas = [each.eigenvalues**0.5 if name == "model" else each.omega for each in (found, truth)]
    assert relative_error(*omegas) < found.error_estimate < 1e-3


def test_an_interrupt_before_any_estimate_ends_the_job(monkeypatch):
    fail_at(monkeypatch, [8], interrupt)
    with pytest.raises(KeyboardInterrupt):
        JOBS["direct"](rods(), **SLOWLY)


@pytest.mark.collective
def test_an_interrupt_of_one_rank_ends_the_refinement_on_all(monkeypatch):
    if MPI.COMM_WORLD.rank == 0:
        fail_at(monkeypatch, [9], interrupt)
    found, said = messages_of(JOBS["direct"], rods(), **SLOWLY | {"tol": 1e-12})
    assert "interrupted" in said
    assert set(MPI.COMM_WORLD.allgather(found.dofs)) == {found.dofs}


@pytest.mark.collective
def test_a_level_that_will_not_fit_is_not_tried(monkeypatch):
    monkeypatch.setattr(supervision, "memory_per_rank", lambda: 1.0)
    fail_at(monkeypatch, [9], pytest.fail)
    found, said = messages_of(JOBS["direct"], rods(), **SLOWLY)
    assert "the next level (degree 9" in said and "GB" in said
    assert 1e-9 < found.error_estimate < 1e-3


def test_each_further_level_is_announced_with_the_estimate_and_its_cost(caplog):
    with caplog.at_level(logging.INFO, "dolfinx_hom"):
        messages_of(JOBS["direct"], rods(), **SLOWLY)
    third = [line for line in caplog.messages if "olving with" in line][2]
    assert third.startswith("the estimated error is") and " s and " in third


@pytest.mark.parametrize(
    ("silence", "level", "speaks"),
    [(1e9, logging.NOTSET, False), (0, logging.NOTSET, True), (0, logging.WARNING, False)],
)
def test_python_speaks_up_in_a_long_job_unless_told_not_to(
    monkeypatch, caplog, silence, level, speaks
):
    monkeypatch.setattr(progress, "_LONGEST_SILENCE", silence)
    caplog.set_level(level, "dolfinx_hom")
    hom.compute_bands(rods(), at="M", bands=1, tol=1e-2)
    assert any("solving with" in line for line in caplog.messages) == speaks


@pytest.mark.slow
def test_what_python_says_goes_to_standard_error():
    script = (
        "import dolfinx_hom as hom, dolfinx_hom.progress as progress;"
        "progress._LONGEST_SILENCE = 0;"
        "hom.compute_bands(hom.Chain([1, 2], [1, 1]))"
    )
    process = launch(sys.executable, "-c", script)
    assert process.stdout == "" and "k-points done" in process.stderr


@pytest.mark.slow
def test_a_jump_inside_elements_stops_the_refinement_and_is_named(caplog):
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 10, 10)
    x = ufl.SpatialCoordinate(mesh)
    G = ufl.conditional((x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2 < 0.3**2, 9, 1)
    with caplog.at_level(logging.INFO, "dolfinx_hom"):
        found, said = messages_of(hom.compute_bands, hom.Cell(mesh, SQUARE, G=G, rho=1), at="M")
    truth = hom.compute_bands(crystal(SQUARE, ball([0.5, 0.5], 0.3, G=9, rho=1)), at="M")
    assert "jumps inside cells" in said
    assert sum("olving with" in line for line in caplog.messages) == 3
    assert np.abs(found.omega / truth.omega - 1).max() < found.error_estimate
