"""Field files, decoded again."""

import resource
import signal
from xml.etree import ElementTree

from mpi4py import MPI

import dolfinx.fem
import dolfinx.mesh
import numpy as np
import pytest
from helpers import read_piece

from dolfinx_hom.io.field_files import write_fields
from dolfinx_hom.operators.continuum import lagrange_space

WORLD = MPI.COMM_WORLD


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
        cells = arrays["connectivity"].reshape(-1, 10)[arrays["is_ghost_cell"][:, 0] == 0]
        corners = x[cells[:, :3], :2]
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


def test_a_full_disk_is_reported_and_keeps_the_earlier_files(tmp_path):
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 20, 20)
    field = dolfinx.fem.Function(lagrange_space(mesh, 2, ()))
    write_fields(MPI.COMM_SELF, {"u": field}, tmp_path, "kept")
    earlier = {path: path.read_bytes() for path in (tmp_path / "fields").iterdir()}

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (5000, limits[1]))
    try:
        with pytest.raises(OSError, match="cut short"):
            write_fields(MPI.COMM_SELF, {"u": field}, tmp_path, "kept")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert {path: path.read_bytes() for path in (tmp_path / "fields").iterdir()} == earlier


@pytest.mark.collective
def test_the_envelope_of_four_bands_is_written_band_by_band(tmp_path):
    folder, mesh = WORLD.bcast(tmp_path), dolfinx.mesh.create_unit_interval(WORLD, 6)
    field = dolfinx.fem.Function(lagrange_space(mesh, 3, (4,)))
    field.interpolate(lambda x: x[0] ** np.arange(4)[:, None])
    write_fields(WORLD, {"U": field}, folder, "powers")
    arrays = read_piece(folder / "fields" / f"powers_p{WORLD.rank}_000000.vtu")
    for power in range(4):
        wanted = arrays["Points"][:, :1] ** power
        np.testing.assert_allclose(arrays[f"U_{power + 1}_real"], wanted, atol=1e-12)
