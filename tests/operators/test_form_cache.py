"""A cache that others share: processes, nodes, users, and the user's own files."""

import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from helpers import COMMAND, GALLERY, launch

BANDS = [*COMMAND, "bands", GALLERY / "rods.toml", "--at=X", "--tol=1e-2", "--bands=1"]
NO_COMPILER = {"CC": shutil.which("false")}


@pytest.fixture(scope="module")
def raced(tmp_path_factory):
    """A cache that held other files, after two jobs filled it at once."""
    folder = tmp_path_factory.mktemp("cache")
    for name in ("mine.c", "libffcx_forms_killed.c"):
        (folder / name).write_text("kept")
    for name in (".dolfinx-hom-compiling-old", ".dolfinx-hom-compiling-now"):
        (folder / name).mkdir()
    os.utime(folder / ".dolfinx-hom-compiling-old", (0, 0))
    with ThreadPoolExecutor(2) as pool:
        runs = list(
            pool.map(
                lambda ranks: launch(*BANDS, ranks=ranks, DOLFINX_HOM_CACHE=str(folder)), (1, 2)
            )
        )
    assert [done.returncode for done in runs] == [0, 0], runs
    return folder


def test_it_holds_only_libraries_that_all_can_read_and_touches_nothing_else(raced):
    others = {path.name for path in raced.iterdir() if path.suffix != ".so"}
    assert others == {"mine.c", "libffcx_forms_killed.c", ".dolfinx-hom-compiling-now"}
    assert {path.stat().st_mode & 0o777 for path in raced.glob("*.so")} == {0o755}


@pytest.mark.slow
def test_precompiled_forms_need_no_compiler_whatever_the_users_own_flags(raced):
    Path("dolfinx_jit_options.json").write_text(json.dumps({"cffi_extra_compile_args": ["-O1"]}))
    done = launch(
        *BANDS, ranks=2, DOLFINX_HOM_CACHE="new", DOLFINX_HOM_PRECOMPILED=str(raced), **NO_COMPILER
    )
    assert done.returncode == 0, done.stderr
    for route in ([], ["--method=reduced"]):
        done = launch(*BANDS, *route, DOLFINX_HOM_CACHE="bare", **NO_COMPILER)
        assert done.returncode == 1 and "C compiler" in done.stderr and "basis" not in done.stderr


def test_a_damaged_library_is_replaced(raced):
    shutil.copytree(raced, "copy")
    damaged = next(Path("copy").glob("*.so"))
    damaged.write_text("half")
    assert (
        launch(*BANDS, DOLFINX_HOM_CACHE="copy").returncode == 0 and damaged.stat().st_size > 1000
    )


def test_a_chosen_cache_that_cannot_be_written_is_still_read(raced, tmp_path):
    script = f"""
import os
access = os.access
denied = ({str(raced)!r}, os.W_OK)
os.access = lambda path, mode: access(path, mode) and (str(path), mode) != denied
from dolfinx_hom.cli.main import console
console()
"""
    done = launch(
        COMMAND[0],
        "-c",
        script,
        *BANDS[3:],
        DOLFINX_HOM_CACHE=str(raced),
        XDG_CACHE_HOME=str(tmp_path),
        **NO_COMPILER,
    )
    assert done.returncode == 0 and (tmp_path / "dolfinx-hom").is_dir(), done.stderr


def test_without_a_writable_home_the_cache_moves_to_the_temporary_folder(tmp_path):
    homeless = {"XDG_CACHE_HOME": os.devnull, "DOLFINX_HOM_CACHE": "", "TMPDIR": str(tmp_path)}
    record = json.loads(launch(*COMMAND, "info", "--json", **homeless).stdout)
    assert Path(record["form_cache"]).parent == tmp_path
