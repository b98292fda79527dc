"""Reading pictures and arrays, as people save them."""

import math
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ... import limits
from ...arrays import Array
from ...errors import InputError
from ...spreadsheets import is_title, read_number, read_rows

_WHITE = 255.0
_TABLES = (".csv", ".tsv", ".txt")


@dataclass(frozen=True, eq=False)
class Raster:
    """What a file holds, with an axis for each lattice vector.

    Attributes:
        numbers: Each pixel's value: a label, a grey level or a palette's index. None for colours.
        colours: Its red, green and blue from 0 to 255, on a last axis. None for plain numbers.
        opacity: Its alpha from 0 to 1, if some pixel is not opaque.
        is_on_screen: Whether the user sees it in rows from the top, as a picture or a table.
    """

    numbers: Array | None
    colours: Array | None = None
    opacity: Array | None = None
    is_on_screen: bool = True

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of pixels along each lattice vector."""
        if self.numbers is not None:
            return self.numbers.shape
        assert self.colours is not None
        return self.colours.shape[:-1]

    def place(self, is_meant: Array) -> str:
        """Where the first of some pixels is, as the user would look for it."""
        index = [int(each) for each in np.unravel_index(is_meant.argmax(), is_meant.shape)]
        if not self.is_on_screen:
            return f"index {index}"
        row = f"row {self.shape[1] - index[1]} from the top, " if len(index) > 1 else ""
        page = f"page {index[2] + 1}, " if len(index) > 2 else ""
        return f"{page}{row}column {index[0] + 1}"


def read_raster(path: Path, dimension: int) -> Raster:
    """The pixels of a picture, a table or a `.npy` file, for a lattice of some dimension."""
    suffix = path.suffix.lower()
    if suffix == ".npy":
        try:
            array = np.load(path, mmap_mode="r", allow_pickle=False)
        except (ValueError, EOFError) as error:
            raise InputError(f"it is no whole NumPy array of numbers ({error})") from None
        return raster_of_array(array, dimension)
    if suffix in _TABLES:
        return Raster(_on_lattice(_read_table(path)[None], dimension))
    return _read_picture(path, dimension)


def raster_of_array(array: Any, dimension: int) -> Raster:
    """The pixels of an array whose axes run along the lattice vectors."""
    if not isinstance(array, np.ndarray) or array.dtype.kind not in "biuf":
        raise InputError("an array of labels must hold real numbers, in rows of equal length")
    limits.enforce("pixels", array.size, limits.PIXELS)
    if array.ndim != dimension or not array.size:
        raise InputError(
            f"the array has the shape {array.shape}, and needs an axis for each of the "
            f"{dimension} lattice vectors"
        )
    return Raster(
        np.array(array, dtype=float if array.dtype.kind == "f" else int), is_on_screen=False
    )


def _on_lattice(pages: Array, dimension: int) -> Array:
    """Pixels (page, row from the top, column, ...) with their first axes along a₁, a₂ and a₃."""
    turned = np.swapaxes(pages[:, ::-1], 0, 2)
    if dimension == 3 and len(pages) == 1:
        raise InputError("a lattice in 3D needs a stack of pages in a TIFF file, or a .npy array")
    if math.prod(turned.shape[dimension:3]) > 1:
        raise InputError(
            f"it has {len(pages)} pages of {pages.shape[1]} rows, which is too many for a lattice "
            f"in {dimension}D"
        )
    return turned.reshape(*turned.shape[:dimension], *turned.shape[3:])


def _read_table(path: Path) -> Array:
    """The numbers of a table. Titles above it are skipped, and so are empty columns."""
    limits.enforce("bytes in a table", path.stat().st_size, 8 * limits.PIXELS)
    rows = read_rows(path, columns=2)
    while rows and is_title(rows[0][1]):
        rows.pop(0)
    if not rows:
        raise InputError("it holds no numbers")
    filled = [column for _, cells in rows for column, cell in enumerate(cells) if cell]
    columns = range(min(filled), max(filled) + 1)
    titles = [cell for cell in rows[0][1] if cell]
    if len(rows) > 1 and len(titles) > 3 and titles == [*map(str, range(len(titles)))]:
        raise InputError("its first row numbers the columns. Save the labels alone")
    table = []
    for line, cells in rows:
        cells = cells + [""] * columns.stop
        table.append([read_number(cells[column]) for column in columns])
        if None in table[-1]:
            column = columns[table[-1].index(None)]
            raise InputError(f"line {line}, column {column + 1}: {cells[column]!r} is no number")
    return np.array(table, dtype=float)


def _read_picture(path: Path, dimension: int) -> Raster:
    from PIL import Image, ImageOps, ImageSequence

    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path) as image:
            # A photograph's further frames are previews, and only a TIFF's are pages.
            count = getattr(image, "n_frames", 1) if image.format == "TIFF" else 1
            limits.enforce("pixels", image.width * image.height * count, limits.PIXELS)
            frames = zip(ImageSequence.Iterator(image), range(count), strict=False)
            size = image.size, image.mode
            pages = []
            for frame, number in frames:
                if (frame.size, frame.mode) != size:
                    raise InputError(f"page {number + 1} has another size or depth than the first")
                pages.append(_channels(ImageOps.exif_transpose(frame)))
    except Image.DecompressionBombError:
        raise InputError(f"it has too many pixels: the limit is {limits.PIXELS:,}") from None
    except (OSError, SyntaxError) as error:
        raise InputError(
            f"it is no whole picture ({error}). Give PNG, TIFF, BMP, JPEG, .npy or .csv"
        ) from None
    numbers, colours, opacity = (
        None if any(page is None for page in part) else _on_lattice(np.array(part), dimension)
        for part in zip(*pages, strict=True)
    )
    return Raster(numbers, colours, None if opacity is None or opacity.min() == 1 else opacity)


def _channels(page: Any) -> tuple[Array | None, Array | None, Array | None]:
    """One page's numbers, colours and opacity, as a `Raster` has them."""
    if page.mode == "F" or page.mode.startswith("I"):
        numbers = np.array(page)
        if page.mode == "F":
            return numbers.astype(float), None, None
        grey = (numbers * (_WHITE / 65535)).astype(np.float32)
        return numbers.astype(int), np.repeat(grey[..., None], 3, axis=2), None
    rgba = np.array(page.convert("RGBA"))
    colours = rgba[..., :3].astype(np.float32)
    opacity = rgba[..., 3] / np.float32(_WHITE)
    if page.mode in ("1", "P"):
        return (
            (np.array(page) > 0 if page.mode == "1" else np.array(page)).astype(int),
            colours,
            opacity,
        )
    is_grey = not np.ptp(rgba[..., :3], axis=2).any()
    return rgba[..., 0].astype(int) if is_grey else None, colours, opacity
