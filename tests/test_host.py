"""Launchers, limits and signals."""

import json
import os
import signal
import subprocess
import sys

import pytest
from helpers import COMMAND, GALLERY, launch

from dolfinx_hom import host, launcher

PMIX = {"PMIX_RANK": "0", "PMIX_NAMESPACE": "job"}


@pytest.mark.parametrize(
    "environment", [{"OMPI_COMM_WORLD_SIZE": "4"}, PMIX | {"SLURM_STEP_NUM_TASKS": "2"}, PMIX]
)
def test_a_launcher_of_another_mpi_is_named(environment):
    done = launch(*COMMAND, "info", **environment)
    assert (
        done.returncode == 1
        and "not match the MPI library" in done.stderr
        and "Abort" not in done.stderr
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "environment",
    [
        {"SLURM_NTASKS": "4"},
        PMIX | {"SLURM_STEP_NUM_TASKS": "1"},
        {"SLURM_STEP_NUM_TASKS": "8", "SLURM_PTY_PORT": "4000", "SLURM_PROCID": "0"},
        PMIX | {"SLURM_STEP_NUM_TASKS": "8", "SLURM_PTY_PORT": "4000", "SLURM_PROCID": "0"},
    ],
)
def test_a_serial_run_inside_a_job_is_allowed(environment):
    assert json.loads(launch(*COMMAND, "info", "--json", **environment).stdout)["ranks"] == 1


def test_the_other_tasks_of_a_nested_step_still_notice_a_mismatch():
    nested = {"SLURM_STEP_NUM_TASKS": "8", "SLURM_PTY_PORT": "4000", "SLURM_PROCID": "3"}
    assert launcher.launcher_mismatch(1, nested) and not launcher.launcher_mismatch(8, nested)


def test_child_processes_inherit_none_of_our_settings():
    script = "import os, dolfinx_hom; dolfinx_hom.load; os.system('env')"
    environment = {name: value for name, value in os.environ.items() if name != "UCX_TLS"}
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True
    )
    assert "PATH=" in done.stdout and "UCX_TLS" not in done.stdout


@pytest.mark.parametrize(
    ("listing", "files"),
    [
        (
            "0::/job/step",
            {
                "job/memory.max": "8000000",
                "job/step/memory.max": "max",
                "job/cpu.max": "50000 100000",
            },
        ),
        (
            "4:memory:/job\n3:cpu,cpuacct:/job",
            {
                "memory/job/memory.limit_in_bytes": "8000000",
                "cpu,cpuacct/job/cpu.cfs_quota_us": "50000",
                "cpu,cpuacct/job/cpu.cfs_period_us": "100000",
            },
        ),
    ],
)
def test_memory_and_cores_are_those_of_the_jobs_cgroup(listing, files, tmp_path, monkeypatch):
    for name, text in (files | {"own": listing}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(host, "_CGROUPS", tmp_path)
    monkeypatch.setattr(host, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setenv("MPI_LOCALNRANKS", "4")
    assert (host.memory_per_rank(), host.usable_cores()) == (2e6, 0.5)


def test_cores_follow_the_affinity_and_ranks_the_launcher(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0})
    assert (
        host.usable_cores() <= 1
        and host.ranks_on_node({"SLURM_STEP_TASKS_PER_NODE": "3(x12),4"}) == 4
    )


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_ends_the_command_without_a_crash_report(number):
    command = [
        *COMMAND,
        "bands",
        GALLERY / "rods.toml",
        "--method=direct",
        "--points=9999",
        "-o",
        "out",
    ]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),
    ) as process:
        assert " s] " in process.stderr.readline()
        process.send_signal(number)
        for line in process.stderr:
            assert "PETSC ERROR" not in line
            if "Interrupt again" in line:  # The first one came during a step of refinement.
                process.send_signal(number)
    assert process.returncode in (-number, 130)


@pytest.mark.slow
def test_a_closed_pipe_is_no_crash():
    command = [*COMMAND, "bands", GALLERY / "triatomic.toml", "--points=500"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        process.stdout.close()
        assert "ERROR" not in process.stderr.read()
    assert process.returncode == 0
