"""What can be checked of the container recipes without building them."""

import os
import re
from pathlib import Path

from helpers import ROOT, launch

RECIPES = ROOT / "containers"


def test_the_scripts_parse_and_the_recipes_name_files_that_exist():
    for script in [*RECIPES.glob("*.sh"), RECIPES / "job.slurm"]:
        assert launch("bash", "-n", script).returncode == 0
    text = "".join(path.read_text("utf-8") for path in RECIPES.iterdir() if path.is_file())
    inside = re.findall(r"source/([\w./]+)", text)
    copied = re.findall(r"^    (\S+) /opt/dolfinx-hom/source/$", text, re.MULTILINE)
    assert len(copied) > 5 and all((ROOT / name).exists() for name in inside + copied)
    assert {name.split("/")[0] for name in inside} <= set(copied)


def test_the_slurm_script_passes_its_arguments_through():
    Path("srun").write_text('#!/bin/sh\nprintf "%s|" "$@"; echo\n')
    Path("srun").chmod(0o755)
    done = launch(
        "bash",
        RECIPES / "job.slurm",
        "run",
        "my cell.toml",
        PATH=f"{Path.cwd()}:{os.environ['PATH']}",
    )
    check, job = done.stdout.splitlines()
    assert check.endswith("|dolfinx-hom|info|") and job.endswith("|dolfinx-hom|run|my cell.toml|")


def entered(**environment):
    done = launch("bash", RECIPES / "enter.sh", "env", **environment)
    return dict(line.partition("=")[::2] for line in done.stdout.splitlines())


def test_the_hosts_python_and_compiler_stay_out():
    assert not {"PYTHONPATH", "CC", "CFLAGS"} & set(
        entered(PYTHONPATH="/host", CC="icc", CFLAGS="-xHost")
    )
    assert "unset PYTHONPATH PYTHONHOME CC" in (RECIPES / "dolfinx-hom.def").read_text("utf-8")


def test_a_home_that_someone_else_planted_is_not_adopted(tmp_path):
    planted = tmp_path / f"dolfinx-hom-home-{os.getuid()}"
    assert entered(HOME="/nowhere", TMPDIR=str(tmp_path))["HOME"] == str(planted)
    if os.getuid() == 0:
        os.chown(planted, 12345, 12345)
    else:
        planted.rmdir()
        planted.symlink_to(tmp_path)
    home = Path(entered(HOME="/nowhere", TMPDIR=str(tmp_path))["HOME"])
    assert home != planted and home.stat().st_uid == os.getuid()
