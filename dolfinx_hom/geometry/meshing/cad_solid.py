"""A solid from a CAD file, as a shape."""

from dataclasses import dataclass, replace
from typing import Self, override

import numpy as np

from ...arrays import Array
from .shapes import Shape

# Pairs of a point and a triangle that are worked on at once.
_PAIRS_AT_ONCE = 200_000
# Farther from its box than this share of its size, the distance from that box will do.
_NEAR = 0.15


@dataclass(frozen=True, eq=False)
class CadSolid(Shape):
    """One solid. Its place in the cell is x = scale·rotation·(its own x) + shift.

    Attributes:
        brep: The solid itself, in OpenCASCADE's format and the file's own unit.
        triangles: Its surface in those coordinates, (n, 3, 3), each facing outward.
        corners: Its vertices there.
        has_curved_faces: Whether the triangles only approach its surface.
    """

    brep: bytes
    triangles: Array
    corners: Array
    has_curved_faces: bool
    scale: float
    rotation: Array
    shift: Array

    @property
    @override
    def is_curved(self) -> bool:
        return self.has_curved_faces

    @override
    def distance(self, x: Array) -> Array:
        """The distance from its triangles, and far away a lower bound."""
        own = (x - self.shift) @ self.rotation / self.scale
        low = self.triangles.min(axis=(0, 1))
        high = self.triangles.max(axis=(0, 1))
        distances = np.maximum(low - own, own - high).max(axis=1)
        near = np.flatnonzero(distances < _NEAR * (high - low).max())
        parts = len(near) * len(self.triangles) // _PAIRS_AT_ONCE + 1
        for rows in np.array_split(near, parts):
            distances[rows] = _signed_distance(self.triangles - own[rows, None, None])
        return np.asarray(self.scale * distances)

    @override
    def levels(self, normal: Array) -> Array:
        own = self.scale * normal @ self.rotation
        heights = self.triangles @ own
        return np.append(self.corners @ own, [heights.min(), heights.max()]) + self.shift @ normal

    @override
    def moves(self, x: Array, other: "CadSolid") -> Array:
        growth = other.scale / self.scale - 1
        return np.asarray(other.shift - self.shift + growth * (x - self.shift))

    @override
    def moved(self, shift: Array) -> Self:
        return replace(self, shift=self.shift + shift)

    @override
    def turned(self, rotation: Array) -> Shape:
        return replace(self, rotation=rotation @ self.rotation, shift=rotation @ self.shift)


def _signed_distance(vertices: Array) -> Array:
    """The distance of the origin from closed surfaces of triangles, (surfaces, n, 3, 3)."""
    following = np.roll(vertices, -1, axis=2)
    sides = following - vertices
    along = np.clip(-np.vecdot(vertices, sides) / np.vecdot(sides, sides), 0, 1)
    from_sides = np.linalg.norm(vertices + along[..., None] * sides, axis=3).min(axis=2)
    spans = np.cross(vertices, following)
    normals = spans.sum(axis=2)
    triple = np.vecdot(vertices[:, :, 0], spans[:, :, 1])
    is_above = (np.vecdot(spans, normals[:, :, None]) > 0).all(axis=2)
    from_plane = np.abs(triple) / (np.linalg.norm(normals, axis=2) + 1e-300)
    distances = np.where(is_above, from_plane, from_sides).min(axis=1)

    # The solid angles of all triangles add up to 4π inside, and to zero outside.
    lengths = np.linalg.norm(vertices, axis=3)
    opposite = np.vecdot(vertices, following) * np.roll(lengths, -2, axis=2)
    angle = 2 * np.arctan2(triple, lengths.prod(axis=2) + opposite.sum(axis=2)).sum(axis=1)
    return np.asarray(np.where(angle > 2 * np.pi, -distances, distances))
