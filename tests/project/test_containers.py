"""What can be checked of the container recipes without building them."""

import json
import os
import re
import shutil
from pathlib import Path

from helpers import COMMAND, GALLERY, ROOT, launch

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


def test_ranks_share_an_empty_cache_and_precompiled_forms_need_no_compiler():
    command = [
        *COMMAND,
        "bands",
        GALLERY / "rods.toml",
        "--at=X",
        "--at=M",
        "--tol=1e-3",
        "--bands=1",
    ]
    assert launch(*command, ranks=3, DOLFINX_HOM_CACHE="image").returncode == 0
    for source in Path("image").glob("*.c"):
        source.unlink()
    done = launch(
        *command,
        ranks=2,
        DOLFINX_HOM_CACHE="new",
        DOLFINX_HOM_PRECOMPILED="image",
        CC=shutil.which("false"),
    )
    assert done.returncode == 0, done.stderr
    done = launch(*command, DOLFINX_HOM_CACHE="bare", CC=shutil.which("false"))
    assert done.returncode == 1 and "C compiler" in done.stderr


def test_without_a_writable_home_the_cache_moves_to_the_temporary_folder(tmp_path):
    homeless = {"XDG_CACHE_HOME": os.devnull, "DOLFINX_HOM_CACHE": "", "TMPDIR": str(tmp_path)}
    record = json.loads(launch(*COMMAND, "info", "--json", **homeless).stdout)
    assert Path(record["form_cache"]).parent == tmp_path
