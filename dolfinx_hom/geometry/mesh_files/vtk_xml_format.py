"""Reading VTK's unstructured grids in XML: one file, or the pieces of a parallel run."""

import base64
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...text_encoding import read_text
from .cell_list import CellList, require_count
from .vtk_cells import Piece, list_cells

_APPENDED = re.compile(rb"<AppendedData[^>]*>\s*_")
_DECOMPRESSORS: dict[str, Callable[[bytes], bytes]] = {
    "vtkZLibDataCompressor": zlib.decompress,
    "vtkLZMADataCompressor": lzma.decompress,
}


def read_vtu(path: Path) -> CellList:
    """The mesh of a .vtu file, with all its pieces."""
    return list_cells(_Document(path, "UnstructuredGrid").pieces())


def read_pvtu(path: Path) -> CellList:
    """The mesh of all the .vtu files that a .pvtu file names."""
    pieces = []
    for element in _Document(path, "PUnstructuredGrid").root.iter("Piece"):
        source = path.parent / element.get("Source", "")
        if not source.is_file():
            raise InputError(f"its piece {element.get('Source')} is missing")
        pieces += _Document(source, "UnstructuredGrid").pieces()
    return list_cells(pieces)


class _Document:
    """One XML file of a given kind, and the data that may be appended to it.

    Attributes:
        root: Its VTKFile element.
    """

    def __init__(self, path: Path, kind: str) -> None:
        content = path.read_bytes()
        self._appended = b""
        # Raw data is no XML, so it is cut off before the rest is parsed.
        if mark := _APPENDED.search(content):
            self._appended = content[mark.end() :].rsplit(b"</AppendedData>", 1)[0]
            text = content[: mark.end()].decode(errors="replace") + "</AppendedData></VTKFile>"
        else:
            text = read_text(path)
        try:
            self.root = ElementTree.fromstring(text.lstrip())
        except ElementTree.ParseError as error:
            cause = (
                "it is truncated, or broken" if "<VTKFile" in text else "it is no VTK file in XML"
            )
            raise InputError(f"{cause} ({error})") from error
        if (found := self.root.get("type", self.root.tag)) != kind:
            raise InputError(f"it holds a {found}, where its name promises a VTK {kind}")

    def pieces(self) -> list[Piece]:
        """Every piece that has cells."""
        try:
            elements = self.root.iter("Piece")
            return [self._piece(e) for e in elements if int(e.get("NumberOfCells", 1))]
        except InputError:
            raise
        except (ValueError, TypeError, IndexError, zlib.error, lzma.LZMAError) as error:
            raise InputError(f"its data cannot be decoded ({error})") from error

    def _piece(self, piece: ElementTree.Element) -> Piece:
        def array(path: str, what: str) -> Array:
            if (element := piece.find(path)) is None:
                raise InputError(f"a piece has no {what}")
            return self._array(element)

        points = array("Points/DataArray", "Points")
        require_count("points", int(piece.get("NumberOfPoints", len(points))), len(points))
        types, ends, nodes = (
            array(f"Cells/DataArray[@Name='{name}']", name).ravel().astype(int)
            for name in ("types", "offsets", "connectivity")
        )
        require_count("cells", int(piece.get("NumberOfCells", len(types))), len(types))
        data = {
            element.get("Name", ""): self._array(element)
            for element in piece.findall("CellData/DataArray")
            if element.get("type") not in ("String", "Bit")
        }
        return Piece(points, types, ends, nodes, data)

    def _array(self, element: ElementTree.Element) -> Array:
        """The numbers of a DataArray, as (rows, components)."""
        text = "".join([element.text or "", *(child.tail or "" for child in element)])
        match element.get("format", "ascii"):
            case "ascii":
                numbers = np.array(text.split(), dtype=float)
            case "binary":
                numbers = self._unpack(_from_base64(text.encode()), element)
            case _:
                numbers = self._unpack(self._appended_from(int(element.get("offset", 0))), element)
        return numbers.reshape(-1, int(element.get("NumberOfComponents") or 1)).astype(float)

    def _appended_from(self, offset: int) -> bytes:
        """The appended bytes from one array's offset to the next one's."""
        offsets = [int(e.attrib["offset"]) for e in self.root.iterfind(".//*[@offset]")]
        data = self._appended[offset : min((o for o in offsets if o > offset), default=None)]
        is_raw = self.root.find("AppendedData[@encoding='raw']") is not None
        return data if is_raw else _from_base64(data)

    def _unpack(self, data: bytes, element: ElementTree.Element) -> Array:
        """Numbers from bytes that start with their length, or with a list of compressed blocks."""
        count_type = self._number_type(self.root.get("header_type", "UInt32"))
        width = count_type.itemsize
        what = f"bytes of '{element.get('Name', 'Points')}'"
        require_count(what, width, len(data[:width]))
        first = int(np.frombuffer(data, count_type, 1)[0])
        if compressor := self.root.get("compressor"):
            start = (3 + first) * width
            require_count(what, start, len(data[:start]))
            sizes = np.frombuffer(data[:start], count_type)[3:].astype(int)
            ends = start + np.cumsum(sizes)
            require_count(what, int(sizes.sum()), len(data[start : start + sizes.sum()]))
            decompress = _decompressor(compressor)
            data = b"".join(decompress(data[e - n : e]) for n, e in zip(sizes, ends, strict=True))
        else:
            data = data[width : width + first]
            require_count(what, first, len(data))
        return np.frombuffer(data, self._number_type(element.get("type", "")))

    def _number_type(self, name: str) -> np.dtype:
        is_big = self.root.get("byte_order") == "BigEndian"
        return np.dtype(name.lower()).newbyteorder(">" if is_big else "<")


def _decompressor(name: str) -> Callable[[bytes], bytes]:
    if name not in _DECOMPRESSORS:
        method = name.removeprefix("vtk").removesuffix("DataCompressor")
        raise InputError(f"it is compressed with {method}: save it with zlib or LZMA, or without")
    return _DECOMPRESSORS[name]


def _from_base64(text: bytes) -> bytes:
    """Decode text in which each of several runs may end in its own padding."""
    runs = re.findall(rb"[^=]+=*", b"".join(text.split()))
    return b"".join(base64.b64decode(run[: len(run) // 4 * 4]) for run in runs)
