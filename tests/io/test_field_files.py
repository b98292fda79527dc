"""Field files, decoded again."""

from base64 import b64decode
from xml.etree import ElementTree

from mpi4py import MPI

import dolfinx.fem
import dolfinx.mesh
import numpy as np
import pytest

from dolfinx_hom.io.field_files import write_fields
from dolfinx_hom.operators.continuum import lagrange_space

WORLD = MPI.COMM_WORLD


def read_piece(path):
    arrays = {}
    for entry in ElementTree.parse(path).iter("DataArray"):
        data = b64decode(entry.text)
        assert int.from_bytes(data[:8], "little") == len(data) - 8
        values = np.frombuffer(data[8:], entry.get("type").lower())
        arrays[entry.get("Name")] = values.reshape(-1, int(entry.get("NumberOfComponents")))
    return arrays


@pytest.mark.collective
@pytest.mark.parametrize("shape", [(), (2,)])
def test_the_pieces_cover_the_mesh_and_hold_the_field(shape, tmp_path):
    folder, mesh = WORLD.bcast(tmp_path), dolfinx.mesh.create_unit_square(WORLD, 3, 2)
    field = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", 3, shape)))
    field.interpolate(lambda x: x[: 1 + len(shape)] ** 3 + 2j * x[1])
    series = folder / write_fields(WORLD, {"u": field}, folder, "cubic")
    index = ElementTree.parse(series).find(".//DataSet").get("file")
    area, size = 0, 1 + len(shape)
    for piece in ElementTree.parse(series.parent / index).iter("Piece"):
        arrays = read_piece(series.parent / piece.get("Source"))
        x, values = arrays["Points"], arrays["u_real"] + 1j * arrays["u_imag"]
        assert values.shape[1] == (3 if shape else 1)
        np.testing.assert_allclose(values[:, :size], x[:, :size] ** 3 + 2j * x[:, 1:2], atol=1e-12)
        corners = x[arrays["connectivity"].reshape(-1, 10)[:, :3], :2]
        area += np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 2
    assert area == pytest.approx(1)


@pytest.mark.collective
@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral"])
def test_nodes_lie_at_equal_steps_whatever_the_elements_own(cell_type, tmp_path):
    folder = WORLD.bcast(tmp_path)
    mesh = dolfinx.mesh.create_unit_square(WORLD, 2, 2, dolfinx.mesh.CellType[cell_type])
    field = dolfinx.fem.Function(lagrange_space(mesh, 5, ()))
    field.interpolate(lambda x: x[0] ** 5 - x[0] * x[1] ** 3)
    write_fields(WORLD, {"u": field}, folder, "quintic")
    arrays = read_piece(folder / "fields" / f"quintic_p{WORLD.rank}_000000.vtu")
    x, y, _ = arrays["Points"].T
    np.testing.assert_allclose(10 * arrays["Points"], np.rint(10 * arrays["Points"]), atol=1e-12)
    np.testing.assert_allclose(arrays["u_real"][:, 0], x**5 - x * y**3, atol=1e-12)
