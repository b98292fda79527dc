"""Meshes of a picture whose outline is the staircase of its pixels."""

from typing import override

import numpy as np

from ... import limits
from ..lattices.lattice import Lattice
from ..lattices.layer import Layer
from ..materials import Filling
from ..mesh.cutting import cut_to_layer
from ..mesh.mesh_data import MeshData
from ..meshing.mesh_plan import MeshPlan
from ..meshing.mesh_source import Graded, MeshFlaws, MeshSource, graded_if_small
from .box_simplices import cut_boxes
from .box_tree import Grid, merge_pixels

# A box's sides are this share of the size of gmsh's elements, since its diagonal is an edge too.
_BOX_SIZE = {1: 1.0, 2: 0.9, 3: 1.0}


class PixelMesh(MeshSource):
    """Merges equal pixels into boxes as large as the waves allow, and cuts those into simplices.

    Args:
        grid: The picture, whose labels index `fillings`.
        lattice: The lattice whose cell it fills.
        fillings: The materials and voids.
        layer: If given, the meshes fill this layer.
    """

    def __init__(
        self, grid: Grid, lattice: Lattice, fillings: list[Filling], layer: Layer | None = None
    ) -> None:
        self.outline_size = grid.outline_size
        limits.enforce("sides of pixels on the outline", grid.outline_size, limits.OUTLINE)
        self._grid = grid
        self._lattice = lattice
        self._fillings = fillings
        self._layer = layer
        self._last: tuple[MeshPlan, Graded] | None = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_last": None}

    @override
    def refilled(self, fillings: list[Filling]) -> "PixelMesh":
        return PixelMesh(self._grid, self._lattice, fillings, self._layer)

    @override
    def in_layer(self, layer: Layer, fillings: list[Filling]) -> "PixelMesh":
        return PixelMesh(self._grid, self._lattice, fillings, layer)

    @override
    def mesh(self, plan: MeshPlan, degree: int, target: float) -> tuple[MeshData, MeshFlaws]:
        if self._last is None or self._last[0] != plan:
            data = self._ungraded(plan, degree)
            self._last = plan, graded_if_small(data, self._fillings, self._lattice)
        return self._last[1].mesh(plan, degree, target)

    def _ungraded(self, plan: MeshPlan, degree: int) -> MeshData:
        lattice = self._lattice
        dimension = lattice.dimension
        lengths = np.linalg.norm(lattice.vectors, axis=1)
        volumes = lattice.volume * self._grid.volumes(len(self._fillings))
        sizes = _BOX_SIZE[dimension] * plan.sizes_in(lattice, self._fillings, volumes, degree)

        face = None
        layer = self._layer
        if layer and not lattice.reduced(layer.lattice.reciprocal[0])[1:].round(9).any():
            face = lattice.fractions(layer.start * layer.step)[0] % 1
        # No box may meet itself across a wall.
        sizes = np.minimum(sizes, 0.45 * lengths.min())
        grid, low, high = merge_pixels(self._grid, lengths, sizes, face)

        fractions, boxes = cut_boxes(grid, low, high)
        regions = grid.labels[tuple(low.T)][boxes].astype(int)
        data = MeshData.of_simplices(fractions @ lattice.vectors, regions)
        data = data.without_voids(self._fillings, lattice)
        return cut_to_layer(data, self._layer) if self._layer else data
