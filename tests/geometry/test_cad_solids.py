"""Solids from CAD files, against the same shapes from a case."""

import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from drawings import GYROID, HOLE, agree, bands, write_cad
from helpers import COMMAND, CUBIC, SQUARE, ball, box, case, gallery, launch, relative_error, shape

import dolfinx_hom as hom
from dolfinx_hom.geometry.meshing.cad_files import read_cad
from dolfinx_hom.geometry.meshing.mesh_plan import MeshPlan


def cad(file, scale=0.1, **filling):
    return shape("cad", file=file, scale=scale, **filling)


def brick(occ):
    occ.addBox(-2, 1, 1, 5, 4, 3)


def volumes(tables):
    cell = hom.load(tables) if isinstance(tables, dict) else tables
    return cell.source.mesh(MeshPlan(2, volume_error=1e-4), 2, 1.0)[0].volumes()


@pytest.mark.parametrize("suffix", ["step", "STP", "iges", "brep"])
def test_each_format_gives_the_solid(suffix, tmp_path):
    file = Path(write_cad(tmp_path / f"brick.{suffix.lower()}", brick))
    file = file.rename(tmp_path / f"ein Stück.{suffix}")
    (solid,) = read_cad(file, 0.1)
    x = np.random.default_rng(0).uniform([-0.25, 0.05, 0.05], [0.35, 0.55, 0.45], (300, 3))
    (same,) = hom.load(case(CUBIC, box([-0.2, 0.1, 0.1], [0.3, 0.5, 0.4]))).crystal.shapes
    assert np.allclose(solid.distance(x), same.distance(x))
    assert not solid.is_curved


@pytest.mark.parametrize(
    "unit", ["SI_UNIT($,.METRE.)", "SI_UNIT(.CENTI.,.METRE.)", "SI_UNIT(.MICRO.,.METRE.)", "INCH"]
)
def test_a_files_numbers_are_taken_in_its_own_unit(unit, tmp_path):
    file = Path(write_cad(tmp_path / "brick.step", brick))
    metric = r"\( LENGTH_UNIT\(\) NAMED_UNIT\(\*\) SI_UNIT\(.MILLI.,.METRE.\) \);"
    new = f"( LENGTH_UNIT() NAMED_UNIT(*) {unit} );"
    if unit == "INCH":
        new = (
            "( CONVERSION_BASED_UNIT('INCH',#9001) LENGTH_UNIT() NAMED_UNIT(#9002) );\n"
            "#9001 = LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE(25.4),#9003);\n"
            "#9002 = DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.);\n"
            "#9003 = ( LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT(.MILLI.,.METRE.) );"
        )
    text, count = re.subn(metric, new, file.read_text())
    assert count == 1
    file.write_text(text)
    assert np.ptp(read_cad(file, 1)[0].levels(np.eye(3)[0])) == pytest.approx(5)


def test_an_iges_file_in_inches_too(tmp_path):
    file = Path(write_cad(tmp_path / "brick.iges", brick))
    file.write_text(file.read_text().replace("2,2HMM", "1,2HIN"))
    assert "2HIN" in file.read_text()
    assert np.ptp(read_cad(file, 1)[0].levels(np.eye(3)[0])) == pytest.approx(5)


@pytest.mark.parametrize("suffix", ["iges", pytest.param("step", marks=pytest.mark.slow)])
def test_curved_faces_are_followed(suffix, tmp_path):
    def parts(occ):
        occ.addTorus(5, 5, 2, 2.6, 1.2)
        occ.addCone(5, 5, 5, 0, 0, 3, 2, 1)

    found = volumes(case(CUBIC, cad(write_cad(tmp_path / f"parts.{suffix}", parts))))
    wanted = 2 * np.pi**2 * 0.26 * 0.12**2 + np.pi * 0.3 * 0.07 / 3
    assert found[1:].sum() == pytest.approx(wanted, rel=1e-3)


def test_loose_faces_keep_their_cavities_and_what_lies_in_those(tmp_path):
    def nested(occ):
        cavities = [(3, occ.addBox(2, 2, 2, 3, 3, 3)), (3, occ.addBox(6, 6, 6, 1, 1, 1))]
        occ.cut([(3, occ.addBox(1, 1, 1, 7, 7, 7))], cavities)
        occ.addBox(3, 3, 3, 1, 1, 1)

    solids = read_cad(Path(write_cad(tmp_path / "nested.iges", nested)), 1)
    x = np.outer([1.5, 2.5, 3.5, 5.5, 6.5], np.ones(3))
    is_inside = np.min([solid.distance(x) for solid in solids], axis=0) < 0
    assert is_inside.tolist() == [True, False, True, True, False]


@pytest.mark.slow
def test_it_repeats_and_overlaps_as_other_shapes_do(tmp_path):
    file = write_cad(tmp_path / "ball.step", lambda occ: occ.addSphere(1, 2, 9, 3))
    other = box([0.2, 0.1, 0.3], [0.5, 0.6, 0.8], **HOLE)
    balls = cad(file), ball([0.1, 0.2, 0.9], 0.3)
    assert agree(*(bands(case(CUBIC, each, other), 5e-3) for each in balls))


@pytest.mark.slow
def test_a_frame_that_spans_the_cell_joins_its_copies(tmp_path):
    def frame(occ):
        bars = [(3, occ.addBox(*(4 - 4 * axis), *(2 + 8 * axis))) for axis in np.eye(3)]
        occ.fuse(bars[:1], bars[1:])

    tables = case(CUBIC, cad(write_cad(tmp_path / "frame.brep", frame))) | {"background": HOLE}
    assert volumes(tables).sum() == pytest.approx(3 * 0.04 - 2 * 0.008)
    assert bands(tables, 3e-2, count=2).omega.min() > 0.1


@pytest.mark.slow
def test_the_derivative_by_its_scale(tmp_path):
    file = write_cad(tmp_path / "ball.step", lambda occ: occ.addSphere(0, 0, 0, 3))
    balls = cad(file, "s"), ball([0, 0, 0], "3*s")
    cases = (case(CUBIC, each) | {"parameters": {"s": 0.1}} for each in balls)
    first, second = (bands(each, 3e-3, derivatives=["s"]).derivatives["s"] for each in cases)
    assert np.abs(first - second).max() < 0.02 * np.abs(second).max()


@pytest.mark.slow
def test_it_is_pickled_without_its_file_and_prints_nothing(tmp_path):
    file = write_cad(tmp_path / "brick.step", brick)
    cell = hom.load(case(CUBIC, cad(file, G=1)))
    cell.save(tmp_path / "cell.toml")
    done = launch(
        *COMMAND, "bands", tmp_path / "cell.toml", "--at", "X", "--tol", 0.01, "--json", ranks=2
    )
    assert done.stdout.startswith("{")
    packed = pickle.dumps(cell)
    Path(file).unlink()
    assert relative_error(volumes(pickle.loads(packed)), [0.94, 0.06]) < 1e-9


@pytest.mark.slow
def test_the_gallerys_part_has_its_volume():
    caps = 6 * (np.pi * 1.2**2 * 4 - 2 * np.pi / 3 * (2.8**3 - (2.8**2 - 1.2**2) ** 1.5))
    wanted = 1000 - 4 * np.pi / 3 * 2.8**3 - caps
    assert volumes(gallery("jack")).sum() == pytest.approx(1e-9 * wanted, rel=1e-4)


def open_box(occ):
    brick(occ)
    occ.remove([(3, 1)])
    occ.remove([(2, 6)])


def crossed_faces(occ):
    corners = [occ.addPoint(x, y, 0) for x, y in [(0, 0), (6, 4), (6, 0), (0, 3)]]
    sides = [occ.addLine(corners[i - 1], corners[i]) for i in range(4)]
    occ.extrude([(2, occ.addPlaneSurface([occ.addCurveLoop(sides)]))], 0, 0, 2)


@pytest.mark.parametrize(
    ("name", "build", "message"),
    [
        ("open.step", open_box, r"open: the edge through \(.*, 4\)"),
        ("open.iges", open_box, r"open: the edge through \(.*, 4\)"),
        ("crossed.brep", crossed_faces, r"broken near \("),
        ("line.brep", lambda occ: occ.addCircle(0, 0, 0, 1), "no solid"),
    ],
)
def test_an_open_or_broken_solid_is_refused_with_its_place(name, build, message, tmp_path):
    with pytest.raises(hom.InputError, match=message):
        hom.load(case(CUBIC, cad(write_cad(tmp_path / name, build))))


def test_other_mistakes_are_named(tmp_path):
    file = Path(write_cad(tmp_path / "ball.step", lambda occ: occ.addSphere(0, 0, 0, 30)))
    (tmp_path / "cut.step").write_text(file.read_text()[:900])
    gyroid = shape("implicit", formula=GYROID)
    for tables, message in [
        (case(CUBIC, cad(file, 1)), "60 cells wide.*set scale"),
        (case(CUBIC, cad(file, -1)), "scale must be a positive"),
        (case(SQUARE, cad(file)), "the cell is 2D"),
        (case(CUBIC, cad(tmp_path / "cut.step")), "no whole STEP file"),
        (case(CUBIC, cad(__file__)), "must end in"),
        (case(CUBIC, cad(file, 0.01), gyroid), "cannot share a cell"),
    ]:
        with pytest.raises(hom.InputError, match=message):
            bands(tables)
