"""Case files as people save them, and mistakes in them."""

import codecs
import copy

import numpy as np
import pytest
from helpers import CUBIC, GALLERY, ROOT, SQUARE, ball, box, case, run, run_json, shape
from hypothesis import given, settings
from hypothesis import strategies as st

import dolfinx_hom as hom
from dolfinx_hom.io.cases.case_file import read_tables
from dolfinx_hom.io.receivers import read_receivers

TEXT = (GALLERY / "rods.toml").read_text("utf-8")
SAVED = {
    "byte-order mark": codecs.BOM_UTF8 + TEXT.encode(),
    "UTF-16": TEXT.encode("utf-16"),
    "UTF-16 without a mark": TEXT.encode("utf-16-be"),
    "Windows code page": ("# modèle\n" + TEXT).encode("cp1252", errors="replace"),
    "CRLF": TEXT.replace("\n", "\r\n").encode(),
    "CR": TEXT.replace("\n", "\r").encode(),
    "capitals": TEXT.upper().encode(),
    "lower case": TEXT.lower().encode(),
    "floats": TEXT.replace("= 12", "= 1.2e1").replace("[1, 0]", "[1.0, 0.0]").encode(),
    "British, one table": TEXT.replace("center", "centre")
    .replace("[[inclusion]]", "[inclusion]")
    .encode(),
}


@pytest.mark.parametrize("variant", SAVED)
def test_a_case_as_people_save_it(variant, tmp_path):
    path = tmp_path / "mes données" / "cellule à tiges.toml"
    path.parent.mkdir()
    path.write_bytes(SAVED[variant])
    clean, saved = (
        run_json("bands", file, "--at", "x", "--bands", 2) for file in (GALLERY / "rods.toml", path)
    )
    assert saved["omega"] == clean["omega"]


MISTAKES = [
    (case(SQUARE, ball([0, 0], 0.2, raduis=1)), r"inclusion 1\.raduis.*Did you mean 'radius'"),
    ({"latice": {}}, "Did you mean 'lattice'"),
    (case(SQUARE, shape("disk")), "Did you mean 'disc'"),
    (
        case(SQUARE, ball([0, 0], 0.2), ball([0, 0], -0.2)),
        r"inclusion 2\.radius must be a positive",
    ),
    (case(SQUARE, ball([0, 0], 200)), "lattice's units"),
    (case(SQUARE, ball([0, 0], "0.2 mm")), "radius must be a number, or arithmetic"),
    (case(SQUARE, ball([0, 0], True)), "radius must be given as real numbers"),
    (case(SQUARE, shape("disc", radius=0.2)), "center is missing"),
    (case(SQUARE, shape("disc", center=[0], radius=0.2)), "center needs 2 coordinates"),
    (case(SQUARE, ball([0, 0, 0], 0.2)), "sphere, but the cell is 2D"),
    (case(SQUARE, box([0, 0.5], [1, 0.5])), "max must exceed min"),
    (
        case(SQUARE, shape("polygon", vertices=[[0, 0], [1, 1], [0.8, 0], [0, 0.5]])),
        "crossing itself",
    ),
    (
        case(CUBIC, shape("cylinder", center=[0, 0, 0], radius=0.1, axis=[1, 0.377, 0])),
        "needs a height",
    ),
    (case(SQUARE, ball([0, 0], 0.2, boundary="free")), "neumann, dirichlet"),
    (case(SQUARE, ball([0, 0], 0.2, boundary="neumann", rho=1)), "takes no G or rho"),
    (case(SQUARE, *[ball([0, 0], 0.1)] * 2001), "too many shapes"),
    (case(SQUARE, rho=0), r"background\.rho must be a positive"),
    (case(SQUARE, G=float("nan")), r"background\.G must be finite"),
    (case(SQUARE, G=[[1, 2], [2, 1]]), "G must be positive definite"),
    (case(SQUARE, G=[[2, 1], [0, 2]]), "G must be symmetric"),
    (case(SQUARE) | {"background": {"G": 1, "g": 2, "rho": 1}}, "given twice"),
    (case([[1, 1], [2, 2]]), "parallel"),
    (case([[1, 1], [2]]), "rows of equal length"),
    (case(SQUARE) | {"chain": {}}, "exactly one of"),
    (case(SQUARE) | {"format": 2}, "format 2 is unknown"),
    (
        {"chessboard": {"size": [1, 1], "G": [1, 2, 3], "rho": [1] * 4}},
        r"chessboard\.G must list four",
    ),
    ({"chain": {"masses": [1, 2], "springs": [1]}}, "as many springs"),
    ({"chain": {"masses": [1, 0], "springs": [1, 1]}}, "masses must be a list of positive"),
    ({"mesh": {"file": "nowhere.msh"}}, r"no file nowhere\.msh"),
]


@pytest.mark.parametrize(("tables", "message"), MISTAKES, ids=[message for _, message in MISTAKES])
def test_a_mistake_is_named(tables, message):
    with pytest.raises(hom.InputError, match=message):
        hom.load(tables)


def test_voids_that_leave_nothing_are_refused():
    with pytest.raises(hom.InputError, match="cover the whole cell"):
        hom.compute_bands(hom.load(case(SQUARE, ball([0, 0], 0.8, boundary="neumann"))), at="G")


junk = st.recursive(
    st.floats() | st.integers(-3, 3) | st.booleans() | st.text("a1", max_size=2),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.sampled_from(["G", "x"]), inner),
    max_leaves=6,
)


@settings(max_examples=300)
@given(
    st.sampled_from(["asymmetric", "chessboard_gap", "triatomic", "spheres"]), st.randoms(), junk
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_any_value_anywhere_is_accepted_or_refused_cleanly(name, random, value):
    tables = parent = copy.deepcopy(read_tables(GALLERY / f"{name}.toml"))
    while True:
        key = random.choice(list(parent) if isinstance(parent, dict) else range(len(parent)))
        if not isinstance(parent[key], dict | list) or random.random() < 0.2:
            break
        parent = parent[key]
    parent[key] = value
    try:
        assert 0 < hom.load(tables).lattice.volume < np.inf
    except hom.InputError as error:
        assert str(error)


def test_broken_toml_names_its_line(tmp_path, capsys):
    (tmp_path / "cell.toml").write_text("[chain]\nmasses = [1,\nsprings = 2")
    assert run("bands", "cell.toml") == (2, "")
    assert "line 3" in capsys.readouterr().err


def test_every_case_of_format_1_loads():
    stored = [*(ROOT / "tests" / "references").glob("*.toml"), *GALLERY.glob("*.toml")]
    assert len(stored) > 20 and all(
        hom.load(path, allow_geo=True).lattice.volume > 0 for path in stored
    )


@pytest.mark.parametrize(
    "text",
    [
        "1.5,-2\n30,0.25",
        "\ufeffx,y\r\n1.5,-2\r\n30,0.25\r\n,\r\n",
        'sep=;\n"X (m)";"Y (m)"\n"1,5";-2\n3E+01;0,25\n',
        "name\ty\tx\nfirst\t-2\t1.5\nsecond\t0.25\t30\n",
        "# receivers\n  1.5   −2 \n\n30 .25\n",
        "Receivers\nx,,y\nm,,m\n1.5,,-2\n30,,0.25",
        "1.5, -2,\n30, 0.25,\n",
        '"1,5",-2\n30,"0,25"\n',
    ],
)
def test_receivers_as_spreadsheets_save_them(text, tmp_path):
    for encoding in ("utf-8", "utf-16"):
        (tmp_path / "points.csv").write_bytes(
            text.lstrip("\ufeff" if encoding == "utf-16" else "").encode(encoding)
        )
        assert read_receivers(tmp_path / "points.csv", 2).tolist() == [[1.5, -2], [30, 0.25]]


@pytest.mark.parametrize(
    "text",
    ["", "x,y", "1,2\n3", "1,2\n3,four", "1,5,2,5", "1,nan", "#REF!,2\n3,4", "x,y\n#N/A,#N/A\n3,4"],
)
def test_bad_receivers_are_refused(text, tmp_path):
    (tmp_path / "points.csv").write_text(text)
    with pytest.raises(hom.InputError, match=r"points\.csv"):
        read_receivers(tmp_path / "points.csv", 2)
