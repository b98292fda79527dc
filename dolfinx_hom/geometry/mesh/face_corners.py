"""Grading a 2D layer toward the corners that its faces form with the medium outside.

Where a face cuts a shape, three materials meet. The endless crystal has no corner there. So the
layer is joined to a strip of the outside, and that mesh is searched for corners.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ..lattices.enclosure import Enclosure
from ..lattices.lattice import Lattice
from ..lattices.layer import ON_FACE, Layer
from ..lattices.matching import equivalent
from ..materials import Filling, Material
from .grading import CornerGrader, grade_toward
from .mesh_data import MeshData


@dataclass(frozen=True, eq=False)
class GradedPair:
    """A layer and a strip of the outside, graded alike toward the corners on their faces.

    Attributes:
        layer: The layer's mesh, which is graded toward its inner corners too.
        strip: The strip's mesh, or None if the faces have no corner.
        unresolved_error: The error left at corners that are too singular.
    """

    layer: MeshData
    strip: MeshData | None
    unresolved_error: float


def outside_layer(layer: Layer, thickness: float) -> Layer:
    """The layer of some thickness that ends at the first face of another."""
    start = layer.start * layer.spacing / thickness - 1
    return Layer(_with_step(layer, thickness * layer.normal), start)


def grade_with_outside(
    mesh: MeshData,
    strip: MeshData,
    held: Array,
    layer: Layer,
    fillings: list[Filling],
    outside: Material,
    degree: int,
    target: float,
) -> GradedPair:
    """Grade a layer's mesh, and that of a strip which ends at its first face.

    `held` has the middles of the strip's facets there which are walls of clamped voids.
    """
    middles = strip.points[strip.facets].mean(axis=2)
    labels = layer.places(np.vstack([held, *middles]))
    is_held = np.isin(labels[len(held) :], labels[: len(held)]).reshape(strip.clamped.shape)
    thickness = np.ptp(strip.points @ layer.normal)
    both = replace(
        mesh,
        regions=np.append(mesh.regions, np.full(len(strip.cells), len(fillings))),
        clamped=np.vstack([mesh.clamped, is_held]),
    ).with_cell_nodes(np.concatenate([part.points[part.cells] for part in (mesh, strip)]))
    longer = _with_step(layer, layer.step + thickness * layer.normal)
    graders = (
        CornerGrader(mesh, fillings, layer.lattice),
        CornerGrader(both, [*fillings, outside], longer),
    )

    places = []
    counts = []
    unresolved = 0.0
    for grader in graders:
        its_places, its_counts, left = grader.plan(degree, target)
        # The strip's far side touches the last face.
        depths = layer.depth(its_places)
        places.append(its_places + np.outer(depths < -ON_FACE, thickness * layer.normal))
        counts.append(its_counts)
        unresolved = max(unresolved, left)
    corners, most = _merged(np.vstack(places), np.concatenate(counts), layer)

    depths = layer.depth(corners)
    on_faces = (np.abs(depths - np.rint(depths)) < ON_FACE) & (most > 0)
    graded = grade_toward(mesh, layer.lattice, corners, most)
    if not on_faces.any():
        return GradedPair(graded, None, unresolved)
    on_first = corners[on_faces] - np.outer(np.rint(depths[on_faces]), layer.step)
    strip = grade_toward(strip, outside_layer(layer, thickness).lattice, on_first, most[on_faces])
    return GradedPair(graded, strip, unresolved)


def _merged(places: Array, counts: Array, layer: Layer) -> tuple[Array, Array]:
    """Each distinct corner once, with the most layers that any of its entries asks for."""
    labels = equivalent(places, layer.lattice, 1e-11)
    first = np.unique(labels, return_index=True)[1]
    most = np.zeros(len(first), dtype=int)
    np.maximum.at(most, labels, counts)
    return places[first], most


def _with_step(layer: Layer, step: Array) -> Lattice:
    """The lattice with a layer's faces, and another vector from one to the next."""
    if isinstance(layer.lattice, Enclosure):
        return Enclosure(Lattice([step[:1]]), layer.lattice.across)
    return Lattice([step, *layer.periods])
