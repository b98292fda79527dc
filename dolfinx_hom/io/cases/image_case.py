"""Cases that name a picture or an array."""

from dataclasses import dataclass, replace
from pathlib import Path

from mpi4py import MPI

import numpy as np

from ... import limits
from ...arrays import Array, finite_array
from ...errors import InputError, warn
from ...geometry.lattices.lattice import Lattice
from ...geometry.materials import Filling, Material, Void, physics_of
from ...geometry.meshing.crystal import Crystal
from ...geometry.meshing.shapes import Shape
from ...geometry.meshing.supercell import Defect, periodic_distance, repeat_lattice
from ...geometry.pictures.box_tree import Grid
from ...geometry.pictures.contacts import diagonal_contacts, floating_pixels, vertex_contacts
from ...geometry.pictures.labelling import label_pixels
from ...geometry.pictures.picture_files import Raster, raster_of_array, read_raster
from ...geometry.pictures.pixel_mesh import PixelMesh
from ...geometry.pictures.smoothing import smooth_shape
from ...media.piecewise_cell import PiecewiseCell
from ...parallel import on_root
from ...progress import announce, is_silent
from .materials.fillings import material_keys, material_tables, read_filling
from .toml_table import TomlTable


@dataclass(frozen=True, eq=False)
class Picture:
    """Pixels that fill a lattice's cell. Their `labels` index the `fillings`."""

    lattice: Lattice
    labels: Array
    fillings: list[Filling]

    def repeated(self, repeat: Array, defects: list[Defect]) -> "Picture":
        """The supercell. A defect takes the pixels whose middles it covers."""
        limits.enforce("pixels", float(self.labels.size) * repeat.prod(), limits.PIXELS)
        lattice = repeat_lattice(self.lattice, repeat)
        labels = np.ascontiguousarray(np.tile(self.labels, repeat))
        across = np.indices((1, *labels.shape[1:])).reshape(labels.ndim, -1).T + 0.5
        for number, (shape, _) in enumerate(defects):
            for first, plane in enumerate(labels.reshape(len(labels), -1)):
                x = (across + first * np.eye(labels.ndim)[0]) / labels.shape @ lattice.vectors
                plane[periodic_distance(shape, x, lattice) < 0] = len(self.fillings) + number
            if len(self.fillings) + number not in labels:
                raise InputError(f"supercell.inclusion {number + 1} covers the middle of no pixel")
        return Picture(lattice, labels, [*self.fillings, *(filling for _, filling in defects)])


def cell_of_picture(picture: Picture | None, comm: MPI.Comm) -> PiecewiseCell:
    """The cell of a picture that rank 0 holds. Collective."""
    lattice, fillings = comm.bcast(picture and (picture.lattice, picture.fillings))

    def merge() -> PixelMesh:
        assert picture is not None
        return PixelMesh(Grid.merged(picture.labels), lattice, fillings)

    source = on_root(comm, merge)
    return PiecewiseCell(lattice, fillings, source, comm)


def read_picture(case: TomlTable, lattice: Lattice) -> Picture:
    """The picture of a case, with the staircase of its pixels."""
    picture, _, raster = _read(case, lattice)
    _refuse_wet_contacts(picture, raster)
    _report_contacts(picture, raster)
    _report_floating(picture, raster)
    return picture


def read_smooth_picture(case: TomlTable, lattice: Lattice) -> Crystal:
    """The crystal of a case whose picture is smooth."""
    picture, shade, raster = _read(case, lattice)
    assert shade is not None
    if not np.ptp(picture.labels):
        return Crystal(lattice, [], [picture.fillings[picture.labels.flat[0]]])
    shape, is_lost = smooth_shape(shade, lattice)
    if is_lost.any() and not is_silent():
        warn(
            f"the smooth outline leaves out {is_lost.sum():,} pixels in details under two pixels "
            f"wide, as at {raster.place(is_lost)}. Enlarge the picture, or leave out image.smooth"
        )
    _report_floating(replace(picture, labels=picture.labels ^ is_lost), raster)
    shapes: list[Shape] = shape.intervals() if lattice.dimension == 1 else [shape]
    first, second = picture.fillings
    return Crystal(lattice, shapes, [first, *[second] * len(shapes)])


def _read(case: TomlTable, lattice: Lattice) -> tuple[Picture, Array | None, Raster]:
    """The picture, its shades if it has two materials, and the file's own pixels."""
    image = TomlTable(case["image"], "image", case.parameters)
    tables = material_tables(case)
    if not tables:
        raise InputError("[image] needs a table for each label or colour, as in [materials.white]")
    threshold = None
    if "threshold" in image:
        threshold = float(image.vector("threshold", 1)[0])
    keys = material_keys(case)
    fillings = [read_filling(keys, table, name, lattice) for name, table in tables.items()]

    given = image["file"]
    path = image.file() if isinstance(given, str | Path) else None
    try:
        if path:
            raster = read_raster(path, lattice.dimension)
        else:
            array = given if isinstance(given, np.ndarray) else finite_array(given, "it")
            raster = raster_of_array(array, lattice.dimension)
        found = label_pixels(raster, list(tables), threshold, image.flag("smooth", False))
    except (InputError, OSError) as error:
        raise InputError(f"image {path.name if path else 'array'}: {error}") from error

    counts = np.bincount(found.labels.ravel(), minlength=len(fillings))
    if not any(
        count and isinstance(f, Material) for count, f in zip(counts, fillings, strict=True)
    ):
        raise InputError("the voids cover the whole cell")
    for name in (name for name, count in zip(tables, counts, strict=True) if not count):
        announce("no pixel has materials.%s", name)
    return Picture(lattice, found.labels, fillings), found.shade, raster


def _refuse_wet_contacts(picture: Picture, raster: Raster) -> None:
    """With fluids, a hinge between pixels would give a false band, and a leak a wrong one."""
    if not physics_of(picture.fillings).has_fluid:
        return
    for name, of_fluid in (("solid", False), ("fluid", True)):
        is_own = [isinstance(f, Material) and f.is_fluid == of_fluid for f in picture.fillings]
        pixels = np.array(is_own)[picture.labels]
        if (contacts := diagonal_contacts(pixels) | vertex_contacts(pixels)).any():
            raise InputError(
                f"pixels of {name} touch without a common side in {contacts.sum():,} places, as at "
                f"{raster.place(contacts)}. In a cell with a fluid that is a hinge or a leak: fill "
                "or clear those pixels, or set image.smooth"
            )


def _report_contacts(picture: Picture, raster: Raster) -> None:
    """Speak of pixels that touch at a corner, where that makes the field too singular."""
    if is_silent():
        return
    solids = [filling for filling in picture.fillings if isinstance(filling, Material)]
    where = "at a corner" if picture.labels.ndim == 2 else "along an edge"
    is_free = np.array([filling == Void(clamped=False) for filling in picture.fillings])
    if (pinches := diagonal_contacts(~is_free[picture.labels])).any():
        warn(
            f"pixels of material touch only {where} in {pinches.sum():,} places, as at "
            f"{raster.place(pinches)}. Such a joint has no stiffness, and the mesh gives it some. "
            "Fill or clear those pixels, or set image.smooth"
        )
        return
    for label, filling in enumerate(picture.fillings):
        differs = isinstance(filling, Material) and not all(
            np.array_equal(filling.G, other.G) for other in solids
        )
        if differs and (contacts := diagonal_contacts(picture.labels == label)).any():
            announce(
                "pixels of one material touch only %s in %d places, as at %s. The field is very "
                "singular there, and converges slowly",
                where,
                contacts.sum(),
                raster.place(contacts),
            )
            return


def _report_floating(picture: Picture, raster: Raster) -> None:
    is_solid = np.array([isinstance(filling, Material) for filling in picture.fillings])
    if is_solid.all() or is_silent():
        return
    is_clamp = np.array([filling == Void(clamped=True) for filling in picture.fillings])
    is_loose = floating_pixels(is_solid[picture.labels], is_clamp[picture.labels])
    if is_loose.any():
        warn(
            f"{is_loose.sum():,} pixels of material are floating, as at {raster.place(is_loose)}: "
            "they share no side with the rest, and so have bands of their own"
        )
