"""A lossless slab in few unknowns, for all frequencies of a range.

Every unknown on the faces stays. Inside, the field is an extension of those, plus a few shapes
that vanish on the faces. The shapes are the slab's own answers to a motion of its faces, at ever
more frequencies, until further ones add nothing. This is a Galerkin projection: it conserves
energy, and its error in k is the square of that in the fields.
"""

import numpy as np
from petsc4py import PETSc
from scipy.linalg import svd
from scipy.sparse import csr_array

from ..arrays import Array, adjoint, mix
from ..operators.faces import Faces
from ..solvers.blocks import apply, from_rows
from ..solvers.inverse import Inverse, SolverOptions
from .slab import Dynamic, Slab

# The share of a field below which it adds nothing. Its square is the size of rounding.
_NEGLIGIBLE = 1e-8
# Past these sizes, dense work on the condensed slab costs more than sparse work on the whole.
_MOST_LINKS = 60
_MOST_SHAPES = 400
_LEAST_SHRINKING = 4
# The shares of the range at which shapes are taken, in turn. Each halves a gap of those before.
_PLACES = (0.99, 0.02, 0.51, 0.76, 0.26, 0.88, 0.39, 0.63, 0.14, 0.94, 0.7, 0.45, 0.82)


class CondensedSlab:
    """A `Slab` on a few fields of another, which one rank holds whole.

    Args:
        whole: The other slab.
        faces: The few unknowns.
        fields: For each of them, its field on the unknowns of `whole`.
    """

    def __init__(self, whole: Slab, faces: Faces, fields: Array) -> None:
        self.faces = faces
        self._whole = whole
        self._fields = fields
        self._tests = np.ascontiguousarray(adjoint(fields))
        self.matrices = whole.matrices.map(self._project)

    def nodal(self, block: Array) -> Array:
        """The nodal values of a block of fields."""
        return self._whole.nodal(mix(self._fields, block))

    def accurate_forces(self, omega: complex, block: Array) -> Array:
        """(K − ω²M)·block, by the whole slab's accurate product."""
        return mix(self._tests, self._whole.accurate_forces(omega, mix(self._fields, block)))

    def close(self) -> None:
        """Free the matrices."""
        self.matrices.destroy()

    def _project(self, matrix: PETSc.Mat) -> PETSc.Mat:
        return from_rows(self.faces.comm, csr_array(self._tests @ apply(matrix, self._fields)))


def condense(
    slab: Slab, omegas: Array, most_links: int = _MOST_LINKS, shrinking: float = _LEAST_SHRINKING
) -> CondensedSlab | None:
    """The slab in few unknowns for a range of frequencies, or None where that would not pay.

    It pays with up to `most_links` links, if the unknowns become `shrinking` times fewer.
    """
    faces = slab.faces
    on_faces = np.union1d(faces.left, faces.right)
    most_shapes = min(_MOST_SHAPES, int(faces.size / shrinking) - len(on_faces))
    if faces.comm.size > 1 or not 0 < faces.link_count <= min(most_links, most_shapes):
        return None
    # At an imaginary frequency the clamped slab has no resonance.
    extension = _answers(slab.matrices, on_faces, 0.5j * omegas.max())
    shapes = extension[:, :0]
    quiet = 0
    for place in _PLACES:
        answers = _answers(slab.matrices, on_faces, omegas.min() + place * np.ptp(omegas))
        new = _new_shapes(shapes, (answers - extension) / np.linalg.norm(answers, axis=0))
        shapes = np.hstack([shapes, new])
        quiet = 0 if new.shape[1] else quiet + 1
        if shapes.shape[1] > most_shapes:
            break
        if quiet == 2:
            return _arrange(slab, on_faces, extension, shapes)
    return None


def _answers(matrices: Dynamic, on_faces: Array, omega: complex) -> Array:
    """The fields in which one unknown on the faces moves and the others are clamped."""
    matrix = matrices.at(omega)
    motions = np.zeros((matrix.getSize()[0], len(on_faces)))
    motions[on_faces, np.arange(len(on_faces))] = 1
    loads = -apply(matrix, motions)
    is_real = np.isrealobj(loads) and not matrix.getValuesCSR()[2].imag.any()
    loads[on_faces] = 0
    matrix.zeroRowsColumns(on_faces.astype(PETSc.IntType), matrix.norm(PETSc.NormType.INFINITY))
    with Inverse(matrix, SolverOptions(symmetric=is_real)) as inverse:
        fields = motions + inverse(loads)
    return fields.real if is_real else fields


def _new_shapes(shapes: Array, fields: Array) -> Array:
    """Orthonormal columns for what fields of about unit length add to orthonormal shapes."""
    fields = fields - shapes @ (adjoint(shapes) @ fields)
    directions, lengths, _ = svd(fields, full_matrices=False)
    new = directions[:, lengths > _NEGLIGIBLE]
    return np.asarray(new - shapes @ (adjoint(shapes) @ new))


def _arrange(slab: Slab, on_faces: Array, extension: Array, shapes: Array) -> CondensedSlab:
    """The slab on these fields, in the order of `Faces`: the links' right ends come last."""
    faces = slab.faces
    periodic, right_ends = np.split(on_faces, [len(on_faces) - len(faces.owners)])
    depth = [faces.depth[periodic], np.zeros(shapes.shape[1]), faces.depth[right_ends]]
    few = Faces(
        comm=faces.comm,
        owners=np.searchsorted(periodic, faces.owners),
        depth=np.concatenate(depth),
        half_depth=faces.half_depth,
        link_count=faces.link_count,
    )
    # At the size of nodal values, no unknown drowns the others when states are compared.
    shapes = np.sqrt(faces.size) * shapes
    shapes[on_faces] = 0
    columns = [extension[:, : len(periodic)], shapes, extension[:, len(periodic) :]]
    return CondensedSlab(slab, few, np.hstack(columns))
