"""The manual's code runs, its output is real, and its links and options exist."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest
from helpers import ROOT, run

import dolfinx_hom as hom
from dolfinx_hom.cli.arguments import build_parser

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = r"-?\d[\d,]*\.?\d*(?:e[-+]\d+)?"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("page", "printed"), [("README.md", "band edge"), ("docs/tutorial.md", "{'r': 0.191")]
)
def test_the_python_examples(page, printed, capsys):
    Path("meshes").symlink_to(ROOT / "meshes")
    for block in blocks(page, "python"):
        exec(block, {})
    assert printed in capsys.readouterr().out


@pytest.mark.slow
def test_the_tutorials_output_is_real():
    def words(text):
        # Estimates, sizes and the choice among equivalent points change with the mesher's version.
        text = re.sub(r"\[[^]]*\](?=.*%$)", "k", text, flags=re.MULTILINE)
        lines = [line for line in text.splitlines() if "unknowns" not in line]
        return re.sub(NUMBER, "#", " ".join(lines)).split(), re.findall(NUMBER, " ".join(lines))

    sessions = blocks("docs/tutorial.md", "console")
    assert len(sessions) == 6
    for session in sessions:
        command, shown = session.split("\n", 1)
        status, printed = run(*shlex.split(command)[2:])
        (got, numbers), (wanted, wanted_numbers) = words(printed), words(shown)
        assert status == 0 and got == wanted
        values = [
            [float(number.replace(",", "")) for number in found]
            for found in (numbers, wanted_numbers)
        ]
        assert values[0] == pytest.approx(values[1], rel=1e-3, abs=1e-5)


def test_the_case_files_load():
    for page in PAGES:
        for block in blocks(page, "toml") if page.name != "case-file.md" else ():
            assert hom.load(tomllib.loads(block)).lattice.volume
    cases = [tomllib.loads(block) for block in blocks("docs/case-file.md", "toml")]
    assert [hom.load(case).lattice.dimension for case in cases if "mesh" not in case] == [
        2,
        2,
        2,
        1,
    ]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        assert (page.parent / target).exists()
        if anchor:
            assert (
                f"# {anchor.replace('-', ' ')}\n"
                in (page.parent / target).read_text("utf-8").lower()
            )


def test_every_option_is_in_the_manual():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    for command in build_parser()._subparsers._group_actions[0].choices.values():
        for action in command._actions[1:]:
            assert not action.option_strings or any(
                name in manual for name in action.option_strings
            )
