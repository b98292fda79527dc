"""Pictures and arrays: how they are read, meshed and refused."""

import pickle

import numpy as np
import pytest
from drawings import HEAVY, HOLE, LIGHT, STIFF, agree, bands, blobs, picture
from helpers import CUBIC, SQUARE, ball, box, case, relative_error, run, run_json
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

import dolfinx_hom as hom
from dolfinx_hom import limits
from dolfinx_hom.geometry.lattices.lattice import Lattice
from dolfinx_hom.geometry.mesh.walls import check_walls, outer_facets
from dolfinx_hom.geometry.meshing.mesh_plan import MeshPlan
from dolfinx_hom.geometry.pictures.box_tree import Grid
from dolfinx_hom.geometry.pictures.labelling import label_pixels
from dolfinx_hom.geometry.pictures.picture_files import read_raster
from dolfinx_hom.geometry.pictures.pixel_mesh import PixelMesh

# An L, which looks different after any turn or mirror.
LABELS = np.zeros((40, 30), int)
LABELS[4:28, 3:9] = 1
LABELS[4:12, 3:24] = 1
ON_SCREEN = LABELS.T[::-1]
GREY = (255 - 255 * ON_SCREEN).astype(np.uint8)
L_BOXES = [box([0.1, 0.1], [0.7, 0.3]), box([0.1, 0.1], [0.3, 0.8])]
INK = {"white": LIGHT, "black": STIFF}


def with_palette(path):
    image = Image.fromarray((1 - ON_SCREEN).astype(np.uint8), "P")
    image.putpalette([0, 0, 0, 255, 255, 255])
    image.save(path)


def on_clear_ground(path):
    Image.fromarray(np.dstack([0 * GREY] * 3 + [255 - GREY])).save(path)


def turned_by_its_camera(path):
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.fromarray(np.rot90(GREY)).save(path, exif=exif)


def saving(array, **options):
    return lambda path: Image.fromarray(array).save(path, **options)


def table(mark, digits="%d", **options):
    return lambda path: np.savetxt(path, ON_SCREEN, digits, mark, **options)


COLOURS, NUMBERS = ["white", "black"], ["0", "1"]
NOISE = np.random.default_rng(0).uniform(-0.3, 0.3, LABELS.shape)
FORMS = {
    "grey.png": (saving(GREY), COLOURS),
    "bits.png": (saving(GREY > 0), COLOURS),
    "bits.tif": (saving(GREY == 0), NUMBERS),
    "rgb.bmp": (saving(np.dstack([GREY] * 3)), ["#FFFFFF", "Black"]),
    "levels.bmp": (saving(GREY), ["255", "0"]),
    "palette.png": (with_palette, COLOURS),
    "indices.png": (with_palette, ["1", "0"]),
    "palette_greys.png": (with_palette, ["255", "0"]),
    "alpha.png": (on_clear_ground, COLOURS),
    "clear.png": (on_clear_ground, ["transparent", "black"]),
    "deep.png": (saving(GREY.astype(np.uint16) * 257), COLOURS),
    "deep.tiff": (saving(GREY.astype(np.uint16) * 257), ["65535", "0"]),
    "floats.tif": (saving((0.2 + 0.6 * ON_SCREEN).astype(np.float32)), NUMBERS),
    "lossy.jpg": (saving(GREY, quality=40), COLOURS),
    "levels.jpg": (saving(GREY, quality=90), ["255", "0"]),
    "red.jpeg": (saving(np.dstack([0 * GREY + 255, GREY, GREY]), quality=75), ["white", "red"]),
    "turned.png": (turned_by_its_camera, COLOURS),
    "plain.csv": (table(","), NUMBERS),
    "excel.CSV": (table(";", "%d,0", encoding="utf-8-sig", newline="\r\n"), NUMBERS),
    "titled.csv": (table("\t", header="my design", comments=""), NUMBERS),
    "numpy.txt": (table(" ", "%.3e"), NUMBERS),
    "bool.npy": (lambda path: np.save(path, LABELS > 0), NUMBERS),
    "densities.npy": (lambda path: np.save(path, np.clip(LABELS + NOISE, 0, 1)), NUMBERS),
}


@pytest.mark.parametrize("name", FORMS)
def test_a_picture_is_read_as_people_save_it(name, tmp_path):
    write, names = FORMS[name]
    write(tmp_path / name)
    found = label_pixels(read_raster(tmp_path / name, 2), names, None, False)
    assert np.array_equal(found.labels, LABELS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",0,1,2,3\n0,1,1,0,0\n", "numbers the columns"),
        (",1,0\n1,0,\n", "line 1, column 1: '' is no number"),
        ("0,1,0\n1,0\n", "line 2, column 3"),
    ],
)
def test_a_table_with_more_or_less_than_its_labels_is_refused(text, message, tmp_path):
    (tmp_path / "cell.csv").write_text(text)
    with pytest.raises(hom.InputError, match=message):
        read_raster(tmp_path / "cell.csv", 2)


def test_the_pages_of_a_stack_run_along_the_third_vector(tmp_path):
    labels = np.random.default_rng(1).integers(0, 3, (4, 3, 5)).astype(np.uint8)
    first, *others = (Image.fromarray(labels[..., page].T[::-1]) for page in range(5))
    first.save(tmp_path / "scan.tif", save_all=True, append_images=others)
    found = label_pixels(read_raster(tmp_path / "scan.tif", 3), ["0", "1", "2"], None, False)
    assert np.array_equal(found.labels, labels)


@pytest.mark.parametrize("names", [["black", "white"], ["white", "black"], ["0", "1"]])
def test_a_threshold_counts_from_black(names, tmp_path):
    Image.fromarray(np.array([[0, 60, 100, 255]], np.uint8)).save(tmp_path / "ramp.png")
    found = label_pixels(read_raster(tmp_path / "ramp.png", 1), names, 0.3, False)
    assert [names[label] in ("white", "1") for label in found.labels] == [False, False, True, True]


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(2, 3))
def test_merged_pixels_tile_space_and_keep_their_materials(seed, dimension):
    random = np.random.default_rng(seed)
    shape = tuple(random.integers(1, 40 if dimension == 2 else 10, dimension))
    labels = np.digitize(
        blobs(seed, shape) if np.prod(shape) > 9 else random.random(shape), [0, 0.3]
    )
    lattice = Lattice(np.eye(dimension) + random.uniform(-0.2, 0.2, (dimension,) * 2))
    fillings = hom.load(
        case(lattice.vectors, *[box([0] * dimension, [0.5] * dimension)] * 2)
    ).fillings
    source = PixelMesh(Grid.merged(labels), lattice, fillings)
    mesh = source._ungraded(MeshPlan(4), 2)
    check_walls(outer_facets(mesh), lattice)
    assert (np.bincount(mesh.facet_labels(lattice).ravel()) == 2).all()
    shares = np.bincount(labels.ravel(), minlength=3) / labels.size
    assert np.allclose(mesh.volumes(3), shares * lattice.volume)
    pixels = (lattice.fractions(mesh.points[mesh.cells].mean(axis=1)) * shape).astype(int)
    assert np.array_equal(labels[tuple(pixels.T)], mesh.regions)


def test_the_mesh_follows_the_outline_and_not_the_pixels():
    def cells(labels):
        return len(hom.load(picture(labels, [LIGHT, HEAVY])).source._ungraded(MeshPlan(4), 2).cells)

    assert cells(np.kron(LABELS, np.ones((20, 20), int))) == cells(LABELS)
    assert cells(blobs(2, (800, 800)) > 0) < 4.6 * cells(blobs(2, (200, 200)) > 0)


@pytest.mark.collective
def test_pixels_are_the_boxes_that_they_draw():
    assert agree(bands(picture(LABELS, [LIGHT, STIFF]), 1e-5), bands(case(SQUARE, *L_BOXES), 1e-5))


def test_a_row_of_pixels_is_a_laminate():
    drawn = bands(picture([0, 1, 1, 0, 0], [LIGHT, STIFF], [[2]]), 1e-8)
    assert agree(drawn, bands(case([[2]], box([0.4], [1.2])), 1e-8))


@pytest.mark.slow
def test_elastic_voxels_are_the_box_that_they_draw():
    labels = np.zeros((5, 4, 3), int)
    labels[1:3, :2, 1:] = 1
    soft, hard = ({"E": E, "nu": 0.3, "rho": E} for E in (1, 3))
    shapes = case(CUBIC, box([0.2, 0, 1 / 3], [0.6, 0.5, 1], **hard)) | {"background": soft}
    both = picture(labels, [soft, hard], CUBIC), shapes
    assert agree(*(bands(tables | {"physics": "elastic"}, 3e-3) for tables in both))


def disc(count, blur, dimension=2):
    x = (np.moveaxis(np.indices((count,) * dimension), 0, -1) + 0.5) / count - 0.1
    distance = np.linalg.norm(x - np.rint(x), axis=-1) - 0.3
    return np.clip(0.5 - distance * count / blur, 0, 1)


@pytest.mark.parametrize(("blur", "error"), [(1, 3e-4), (1e-9, 2e-3), (8, 1e-4)])
def test_a_smooth_outline_is_the_line_of_half_grey(blur, error):
    drawn = bands(picture(disc(90, blur), [LIGHT, STIFF], smooth=True), 2e-4)
    assert relative_error(drawn.omega, bands(case(SQUARE, ball([0.1, 0.1], 0.3))).omega) < error


@pytest.mark.slow
def test_a_smooth_scan_is_its_sphere():
    drawn = bands(picture(disc(32, 1, 3), [LIGHT, STIFF], CUBIC, smooth=True), 3e-3)
    sphere = bands(case(CUBIC, ball([0.1] * 3, 0.3)), 1e-3)
    assert relative_error(drawn.omega, sphere.omega) < 3e-3


def test_the_derivative_by_a_threshold_moves_the_outline():
    tables = picture(disc(60, 12), [LIGHT, STIFF], smooth=True, threshold="t")
    cell = hom.load(tables | {"parameters": {"t": 0.4}})
    low, high = (bands(cell.with_parameters({"t": t}), 1e-5).omega for t in (0.39, 0.41))
    found = bands(cell, 1e-4, derivatives=["t"]).derivatives["t"]
    assert np.abs(found - (high - low) / 0.02).max() < 0.01 * np.abs(found).max()


@pytest.mark.parametrize("start", [pytest.param(0.2, marks=pytest.mark.slow), 0.913])
def test_a_slab_of_pixels_transmits_as_one_of_boxes(start):
    both = picture(LABELS, [LIGHT, STIFF]) | {"outside": LIGHT}, case(SQUARE, *L_BOXES)
    first, second = (
        hom.transmit(hom.load(t), cells=2, start=start, omega=2.5, angle=20) for t in both
    )
    assert abs(first.t - second.t).max() < first.error_estimate + second.error_estimate


def test_a_defect_takes_whole_pixels():
    defect = {"supercell": {"repeat": [2, 1], "inclusion": [box([0.5, 0.5], [1.25, 0.9], **HEAVY)]}}
    both = picture(LABELS, [LIGHT, STIFF]), case(SQUARE, *L_BOXES)
    assert agree(*(bands(tables | defect) for tables in both))


@pytest.mark.parametrize("smooth", [False, True])
def test_an_array_is_saved_pickled_drawn_and_meshed(smooth, tmp_path):
    labels = disc(24, 1).round()
    cell = hom.load(picture(labels, [LIGHT, HEAVY], smooth=smooth))
    labels[:] = 0  # The cell has its own copy.
    wanted = bands(cell, 1e-3)
    cell.save(tmp_path / "cell.toml")
    for copy in (hom.load(tmp_path / "cell.toml"), pickle.loads(pickle.dumps(cell))):
        assert relative_error(bands(copy, 1e-3).omega, wanted.omega) < 1e-10
    assert len(cell.plot().get_legend_handles_labels()[1]) == 2
    written = run_json("mesh", tmp_path / "cell.toml", "-o", tmp_path / "cell.msh")
    assert agree(bands(hom.load(written["case"]), 1e-3), wanted)


def test_corners_and_floating_pixels_get_a_word(caplog):
    labels = np.zeros((8, 8), int)
    labels[2, 2] = labels[3, 3] = 1
    hom.load(picture(labels, [LIGHT, STIFF]))
    assert "touch only at a corner" in caplog.text
    with pytest.warns(hom.AccuracyWarning, match=r"touch only at a corner in 1 .* index \[2, 3\]"):
        hom.load(picture(labels, [LIGHT, HOLE]))
    labels[2:7, 2:7] = 1
    labels[4, 4:6] = 0
    with pytest.warns(hom.AccuracyWarning, match=r"2 pixels .* floating, as at index \[4, 4\]"):
        hom.load(picture(labels, [LIGHT, HOLE]))
    speck = np.pad(disc(20, 1).round(), 10)
    speck[2, 2] = 1
    with pytest.warns(hom.AccuracyWarning, match=r"leaves out 1 pixel.* index \[2, 2\]"):
        hom.load(picture(speck, [LIGHT, HEAVY], smooth=True))


@pytest.mark.parametrize(("colour", "code"), [((255, 0, 0), "#ff0000"), ((128,) * 3, "#808080")])
def test_a_colour_without_a_material_is_named(colour, code, tmp_path):
    pixels = np.dstack([GREY] * 3)
    pixels[2, 30:33] = colour
    Image.fromarray(pixels).save(tmp_path / "cell.png")
    message = f"3 pixels have the colour {code}, as at row 3 from the top, column 31"
    with pytest.raises(hom.InputError, match=message):
        hom.load(picture(tmp_path / "cell.png", INK))


@pytest.mark.collective
@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (picture(2 * LABELS, [LIGHT, STIFF]), r"264 pixels have the value 2, as at index \[4, 3\]"),
        (picture(np.eye(3) * 2, [LIGHT, STIFF], smooth=True), "the value 2"),
        (picture(LABELS, INK), "holds numbers and not colours"),
        (picture(LABELS, [LIGHT, STIFF], CUBIC), r"shape \(40, 30\)"),
        (picture(LABELS, [LIGHT, STIFF, HEAVY], smooth=True), "smooth is for two materials"),
        (picture(LABELS, [LIGHT, STIFF], smooth="yes"), "true or false"),
        (picture(np.where(LABELS, np.nan, 0), [LIGHT, STIFF]), "no finite number"),
        (picture([[0, 1], [1]], [LIGHT, STIFF]), "equal length"),
        (picture(LABELS, [HOLE, HOLE]), "voids cover"),
        (picture(LABELS, {"0": LIGHT, "0.0": STIFF}), "are the same"),
        (picture(LABELS, {}), "needs a table"),
        (picture("nowhere.png", INK), "no file nowhere.png"),
        (picture(__file__, INK), "no whole picture"),
        (picture(LABELS, [LIGHT, STIFF]) | {"ribbon": {"rows": 3}}, "image.smooth"),
    ],
)
def test_a_mistake_in_a_picture_is_named(tables, message):
    with pytest.raises(hom.InputError, match=message):
        hom.load(tables)


def test_sizes_are_refused_before_they_are_allocated(tmp_path, monkeypatch):
    Image.new("1", (5000, 5000)).save(tmp_path / "huge.png")
    monkeypatch.setattr(Image.Image, "convert", None)
    with pytest.raises(hom.InputError, match="too many pixels: 25,000,000"):
        hom.load(picture(tmp_path / "huge.png", INK))
    noise = np.random.default_rng(0).integers(0, 2, (500, 500))
    with pytest.raises(hom.InputError, match=f"outline.*{limits.OUTLINE:,}"):
        hom.load(picture(noise, [LIGHT, HEAVY]))


def test_the_gallery_writes_its_picture_too(tmp_path):
    assert run("new", "pixels", "-o", tmp_path / "mine.toml")[0] == 0
    assert "pixels" in repr(hom.load(tmp_path / "mine.toml"))
