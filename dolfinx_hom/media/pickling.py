"""A DOLFINx mesh and UFL expressions on it as plain data, since neither can be pickled."""

import io
import pickle
from typing import Any

from mpi4py import MPI

import basix.ufl
import dolfinx.fem
import dolfinx.mesh
import numpy as np
import ufl

from ..arrays import Array
from ..errors import InputError

# The mesh's element, nodes and cells, each cell's clamped facets, and the pickled expressions.
type Packed = tuple[dict[str, Any], Array, Array, Array, bytes]


def pack(mesh: dolfinx.mesh.Mesh, clamped: Array, expressions: Any) -> Packed:
    """A serial mesh, its clamped facets, and expressions of its coordinates and Lagrange fields."""
    if mesh.comm.size > 1:
        raise InputError("a cell whose mesh is shared among ranks cannot be pickled")
    sources: list[Any] = []

    class Pickler(pickle.Pickler):
        def persistent_id(self, part: Any) -> Any:
            if isinstance(part, ufl.Mesh):
                return "mesh"
            if not isinstance(part, dolfinx.fem.Constant | dolfinx.fem.Function):
                return None
            if not any(part is source for source in sources):
                sources.append(part)
            number = [part is source for source in sources].index(True)
            if isinstance(part, dolfinx.fem.Constant):
                return number, None, np.array(part.value)
            space = part.function_space
            return (
                number,
                _describe(space.ufl_element()),
                part.x.array.reshape(-1, space.dofmap.bs)[space.dofmap.list],
            )

    Pickler(buffer := io.BytesIO()).dump(expressions)
    nodes = mesh.geometry.x[:, : mesh.geometry.dim]
    element = mesh.ufl_domain().ufl_coordinate_element()
    return (
        _describe(element),
        np.array(nodes),
        np.array(mesh.geometry.dofmaps[0]),
        np.isin(_facets(mesh), clamped),
        buffer.getvalue(),
    )


def unpack(packed: Packed) -> tuple[dolfinx.mesh.Mesh, Array, Any]:
    """What `pack` was given, on a mesh of this rank's own."""
    element, nodes, cells, clamped, expressions = packed
    mesh = dolfinx.mesh.create_mesh(
        MPI.COMM_SELF, cells.astype(np.int64), basix.ufl.element(**element), nodes
    )
    before = np.asarray(mesh.topology.original_cell_index)
    sources = dict[int, Any]()

    def rebuild(element: dict[str, Any] | None, values: Array) -> Any:
        if element is None:
            return dolfinx.fem.Constant(mesh, values)
        space = dolfinx.fem.functionspace(mesh, basix.ufl.element(**element))
        function = dolfinx.fem.Function(space)
        function.x.array.reshape(-1, space.dofmap.bs)[space.dofmap.list] = values[before]
        return function

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, key: Any) -> Any:
            if isinstance(key, str):
                return mesh.ufl_domain()
            if key[0] not in sources:
                sources[key[0]] = rebuild(*key[1:])
            return sources[key[0]]

    return (
        mesh,
        np.unique(_facets(mesh)[clamped[before]]),
        Unpickler(io.BytesIO(expressions)).load(),
    )


def _describe(element: Any) -> dict[str, Any]:
    if element.family_name != "P" or element.is_symmetric:
        raise InputError("only coefficients in plain Lagrange spaces can be pickled")
    return {
        "family": "Lagrange",
        "cell": element.cell_type.name,
        "degree": element.degree,
        "lagrange_variant": element.lagrange_variant,
        "discontinuous": element.discontinuous,
        "shape": element.reference_value_shape or None,
    }


def _facets(mesh: dolfinx.mesh.Mesh) -> Array:
    dimension = mesh.topology.dim
    mesh.topology.create_connectivity(dimension, dimension - 1)
    return mesh.topology.connectivity(dimension, dimension - 1).array.reshape(
        len(mesh.geometry.dofmaps[0]), -1
    )
