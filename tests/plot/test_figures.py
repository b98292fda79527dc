"""Cells and results draw themselves, and the drawings show what they should."""

import numpy as np
import pytest
import ufl
from dolfinx.mesh import CellType
from helpers import CUBIC, SQUARE, ball, box, crystal, gallery, parallelepiped
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import dolfinx_hom as hom
from dolfinx_hom.plot.band_diagram import band_diagram
from dolfinx_hom.plot.green import field_map, line_plot


def drawn(subject, **options):
    axes = Figure(figsize=(4, 3), dpi=60).subplots()
    assert subject.plot(axes, **options) is axes
    assert pixels(axes.figure).std() > 10  # It renders. test_drawn_data.py checks what it shows.
    return axes


def pixels(figure):
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[::-1, :, :3]


def smooth_cell():
    mesh = parallelepiped(CellType.quadrilateral, np.eye(2), 9)
    return hom.Cell(mesh, SQUARE, G=1, rho=2 + ufl.sin(2 * np.pi * ufl.SpatialCoordinate(mesh)[0]))


CELLS = {
    "chain": lambda: gallery("triatomic"),
    "laminate": lambda: crystal([[1]], box([0], [0.3])),
    "voids": lambda: gallery("pinned"),
    "smooth": smooth_cell,
    "solid": lambda: crystal(CUBIC, box([0, 0, 0], [0.5, 0.5, 0.5], G=1)),
}


@pytest.mark.collective
@pytest.mark.parametrize("name", CELLS)
def test_cells_and_their_modes(name):
    cell = CELLS[name]()
    drawn(cell)
    modes = hom.compute_modes(
        cell,
        at=[0.3, 0.1, 0][: cell.lattice.dimension],
        bands=2,
        tol=1e-2,
        numerics=hom.Numerics(parallel="mesh"),
    )
    assert len(drawn(modes).child_axes) == 2 and "mode 2" in drawn(modes, band=2).get_title()


def test_a_cell_shows_each_material_with_its_area():
    axes = drawn(crystal(SQUARE, ball([0, 0], 0.3)))
    patches = axes.collections[0]
    z = np.array([path.vertices @ [1, 1j] for path in patches.get_paths()])
    areas = np.abs((z[:, :-1].conj() * z[:, 1:]).imag.sum(axis=1)) / 2
    rod = (patches.get_facecolors() == axes.patches[1].get_facecolor()).all(axis=1)
    assert axes.patches[1].get_label() == "G = 5, ρ = 3"
    assert [areas.sum(), areas[rod].sum()] == pytest.approx([1, 0.09 * np.pi], rel=3e-3)


@pytest.mark.slow
def test_bands_models_and_greens_functions():
    cell = gallery("rods")
    path, model = hom.compute_bands(cell, points=20, bands=2), hom.homogenize(cell, at="M", band=1)
    np.testing.assert_array_equal(drawn(path).lines[1].get_ydata(), path.omega[:, 1])
    drawn(hom.compute_bands(cell, grid=4, bands=2))
    true, predicted = drawn(model).lines
    np.testing.assert_allclose(true.get_ydata()[8:25], predicted.get_ydata()[8:25], rtol=0.01)
    bands, _, under = band_diagram(path, "", [(model, 1.0)]).axes[0].lines
    assert bands.get_zorder() > under.get_zorder()
    x = np.stack(np.meshgrid(*[np.linspace(2, 5, 9)] * 2), axis=-1)
    for points in (x, x[0], x.reshape(-1, 2)):
        drawn(
            hom.compute_green(
                cell, omega=1.77, source=[0, 0], points=points, method="edge", tol=1e-3
            )
        )


def test_a_grid_in_one_dimension_is_drawn_as_lines_across_the_zone():
    axes = drawn(hom.compute_bands(gallery("triatomic"), grid=8))
    assert axes.lines[0].get_linestyle() == "-" and axes.get_xticklabels()[-1].get_text() == "π/a"


def test_the_logarithmic_panel_ends_above_rounding():
    x = np.linspace(0, 8, 65)
    figure = line_plot(x, "x", {"exact": np.exp(-x) * np.sin(np.pi * x) + 0j}, "", True, 1e-6)
    assert 1e-7 < figure.axes[1].get_ylim()[0] < 1e-3


def test_a_map_draws_a_round_hole_round():
    points = (np.indices((6, 6)).reshape(2, -1).T - 2.5) / 3
    mask = np.hypot(*(np.indices((96, 96)) + 0.5) / 96 - 0.5) < 0.3
    u = np.where(np.hypot(*(points % 1 - 0.5).T) < 0.3, np.nan, 1 + points[:, 0] ** 2)
    figure = field_map(points, np.eye(2), {"exact": u + 0j}, np.zeros(2), mask, "")
    image, angles = pixels(figure), np.linspace(0, 6, 13)
    for radius, grey in ((0.28, True), (0.32, False)):
        x, y = (
            figure.axes[0]
            .transData.transform(0.5 + radius * np.column_stack([np.cos(angles), np.sin(angles)]))
            .astype(int)
            .T
        )
        assert ((np.ptp(image[y, x], axis=1) == 0) == grey).all()
