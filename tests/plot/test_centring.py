"""Pictures and field files show the cell around its shapes, with the right Bloch phases."""

from mpi4py import MPI

import numpy as np
import pytest
from helpers import CUBIC, HEXAGONAL, SQUARE, ball, case, random_case, solid
from matplotlib.figure import Figure

import dolfinx_hom as hom
from dolfinx_hom.io.field_files import mode_fields
from dolfinx_hom.plot.modes import picture_modes

WORLD = MPI.COMM_WORLD
DEFECT = {"repeat": [1, 3], "inclusion": [ball([0, 0], 0.2, G=1, rho=1)]}
CELLS = {
    "resonator": case(SQUARE, ball([0, 0], 0.45), ball([0, 0], 0.3, G=2, rho=9)),
    "far away": case(HEXAGONAL, ball([3.2, -1.1], 0.3)),
    "defect in a corner": case(SQUARE, ball([0, 0], 0.2)) | {"supercell": DEFECT},
    "solid": solid(SQUARE, ball([0.9, 0.1], 0.3, E=3, nu=0.2, rho=2)),
    "random": random_case(4),
    "sphere": case(CUBIC, ball([0.9, 0, 0], 0.3)),
}


def modes_of(name):
    cell = hom.load(CELLS[name])
    return hom.compute_modes(cell, at=[0.3, 0.2, 0.1][: cell.dimension], bands=2, tol=3e-2)


@pytest.mark.parametrize(
    ("name", "centre"),
    [("resonator", [0, 0]), ("far away", [3.2, -1.1]), ("defect in a corner", [0, 0])],
)
def test_a_cell_is_drawn_around_its_shapes_or_its_defect(name, centre):
    cell = hom.load(CELLS[name])
    patches = cell.plot(Figure().subplots()).collections[0].get_paths()
    points = np.vstack([patch.vertices for patch in patches])
    assert (points.min(axis=0) + points.max(axis=0)) / 2 == pytest.approx(centre, abs=1e-6)


@pytest.mark.collective
@pytest.mark.parametrize("name", [name for name in CELLS if name != "sphere"])
def test_a_picture_has_the_modes_own_values_wherever_its_pieces_were_moved(name):
    modes = modes_of(name)
    patches = picture_modes(modes).patches
    is_inside = patches.inside[:, 3, 3]
    expected = modes.sample(patches.points[is_inside, 3, 3])
    assert patches.fields[is_inside, 3, 3] == pytest.approx(
        expected, abs=1e-6 * abs(expected).max()
    )


@pytest.mark.collective
@pytest.mark.parametrize("name", CELLS)
def test_a_field_file_has_them_too_and_lies_around_the_centre(name):
    modes = modes_of(name)
    field = mode_fields(modes)["mode2"]
    space = field.function_space
    dimension = len(modes.k)
    owned = space.dofmap.index_map.size_local
    x = np.vstack(WORLD.allgather(space.tabulate_dof_coordinates()[:owned, :dimension]))
    values = np.vstack(WORLD.allgather(field.x.array.reshape(-1, space.dofmap.bs)[:owned]))
    expected = modes.sample(x[::7])[..., 1].reshape(values[::7].shape)
    assert values[::7] == pytest.approx(expected, abs=1e-5 * abs(expected).max())

    middle = (x.min(axis=0) + x.max(axis=0)) / 2
    assert np.abs(modes.lattice.fractions(middle - hom.load(CELLS[name]).centre)).max() < 0.2
