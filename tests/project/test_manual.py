"""The manual's code runs, its output is real, and its links and options exist."""

import re
import shlex
import shutil
import tomllib
from pathlib import Path

import nbclient
import nbformat
import pytest
from helpers import ROOT, run

import dolfinx_hom as hom
from dolfinx_hom.cli.arguments import build_parser

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SOURCES = ["dolfinx_hom", "demos", "tests"]
NUMBER = r"-?\d[\d,]*\.?\d*(?:e[-+]\d+)?"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def examples(page):
    """Each command or script of a page, in order, with the output that the page shows."""
    commands = r"```console\n\$ dolfinx-hom ([^\n]*)\n([^`]*)```"
    scripts = r"```python\n([^`]*)```\n\n```text\n([^`]*)```"
    return re.findall(f"{commands}|{scripts}", page.read_text("utf-8"))


def words_and_numbers(text):
    # Estimates, sizes and the choice among equivalent points change with the mesher's version.
    text = re.sub(r"\[[^]]*\](?=.*%$)", "k", text, flags=re.MULTILINE)
    sizes = "unknowns|^cells|^dofs"
    text = " ".join(line for line in text.splitlines() if not re.search(sizes, line))
    numbers = [float(number.replace(",", "")) for number in re.findall(NUMBER, text)]
    return re.sub(NUMBER, "#", text).split(), numbers


@pytest.mark.slow
def test_the_readmes_example(capsys):
    Path("meshes").symlink_to(ROOT / "meshes")
    (block,) = blocks("README.md", "python")
    exec(block, {})
    assert "band edge" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("page", [*filter(examples, PAGES)], ids=lambda page: page.name)
def test_the_output_of_every_example_is_real(page, capsys):
    if page.name != "tutorial.md":  # That one writes its own case.
        for case in (ROOT / "meshes").glob("*.toml"):
            shutil.copy(case, ".")
    for block in blocks(page, "toml"):
        if named := re.match(r"# (\w+\.toml)\n", block):
            Path(named[1]).write_text(block, "utf-8")

    assert len(examples(page)) == len(blocks(page, "console") + blocks(page, "python"))
    for command, table, script, text in examples(page):
        if command:
            status, printed = run(*shlex.split(command))
            assert status == 0
        else:
            capsys.readouterr()
            exec(script, {})
            printed = capsys.readouterr().out
        words, numbers = words_and_numbers(printed)
        shown_words, shown_numbers = words_and_numbers(table or text)
        assert words == shown_words
        assert numbers == pytest.approx(shown_numbers, rel=1e-3, abs=1e-5)


def test_the_case_files_load():
    for name in ("pixels.png", "jack.step"):
        shutil.copy(ROOT / "meshes" / name, ".")
    for page in PAGES:
        for block in blocks(page, "toml") if page.name != "case-file.md" else ():
            assert hom.load(tomllib.loads(block)).lattice.volume
    cases = [tomllib.loads(block) for block in blocks("docs/case-file.md", "toml")]
    dimensions = [hom.load(case).lattice.dimension for case in cases if "mesh" not in case]
    assert dimensions == [2, 2, 2, 1]


def test_the_readmes_links_lead_somewhere():
    # `make docs` checks those of the other pages.
    for target in re.findall(r"\]\(([^)]*)\)", (ROOT / "README.md").read_text("utf-8")):
        assert (ROOT / target).exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_files_that_a_page_names_exist(page):
    files = [str(path) for folder in SOURCES for path in (ROOT / folder).rglob("*.py")]
    for name in re.findall(r"`([\w/]+\.py)`", page.read_text("utf-8")):
        assert any(file.endswith(f"/{name}") for file in files), name


def test_every_option_is_in_the_manual():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    for command in build_parser()._subparsers._group_actions[0].choices.values():
        for action in command._actions[1:]:
            assert not action.option_strings or any(
                name in manual for name in action.option_strings
            )


@pytest.mark.slow
def test_the_notebooks_output_is_real():
    def outputs(notebook):
        shown = [each for cell in notebook.cells for each in cell.get("outputs", [])]
        tables = " ".join(each.data.get("text/html", "") for each in shown if "data" in each)
        return [sorted(each.get("data", {})) for each in shown], *words_and_numbers(tables)

    stored = nbformat.read(ROOT / "docs" / "notebook.ipynb", as_version=4)
    kinds, words, numbers = outputs(stored)
    assert sum("image/png" in kind for kind in kinds) == 3
    again = outputs(nbclient.execute(stored, timeout=300))
    assert again[:2] == (kinds, words)
    assert again[2] == pytest.approx(numbers, rel=1e-3, abs=1e-5)
