"""Whether the modes of a supercell or a ribbon are even or odd under its mirrors.

Meshes have no symmetry, so fields are compared at sample points and at their mirror images. Planes
through the cell's centre are tried, and one counts as a mirror if the modes have a parity under it.
That also holds for a mesh file, an anisotropic material or a clamped wall.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.optimize import linear_sum_assignment

from ...arrays import Array, adjoint, hermitian
from ...geometry.lattices.enclosure import Enclosure
from ...geometry.lattices.lattice import SAME_LENGTH
from ...media.medium import Medium
from ...operators.bloch import BlochOperator
from .observables import FieldObservable, Observer

# Half of the sample points lie all over the cell, and half within a lattice constant of its centre.
_SAMPLES = 400
# A mode has a parity if its mirror image overlaps with it by this much.
_CLEAR = 0.9
# Modes with a true mirror miss an overlap of 1 by about their error, and by the square of the
# angle by which the mesh mixes them. That angle is taken as this multiple of the error.
_MIXING = 30
_MOST_MISS = 0.02


@dataclass(frozen=True, eq=False)
class Mirrors:
    """Planes at right angles to each other through a cell's centre, which keep its lattice.

    Attributes:
        cell: The cell.
        names: For each, the axis that it reverses: "x", "y", "z", or else "along" or "across".
        reflections: Their matrices, (planes, d, d).
    """

    cell: Medium
    names: list[str]
    reflections: Array

    @classmethod
    def of(cls, cell: Medium) -> "Mirrors | None":
        """Those of a supercell or a ribbon, if any plane keeps its lattice."""
        if not (cell.supercell or cell.ribbon) or cell.centre is None:
            return None
        lattice = cell.enclosure
        names = []
        reflections = []
        for name, normal in _normals(cell).items():
            reflection = np.eye(cell.dimension) - 2 * np.outer(normal, normal)
            steps = lattice.fractions(lattice.compact.vectors @ reflection)
            if np.abs(steps - np.rint(steps)).max() < SAME_LENGTH:
                names.append(name)
                reflections.append(reflection)
        return cls(cell, names, np.array(reflections)) if names else None

    def observer(self, tol: float) -> Observer:
        """What gives a sweep the overlap of each mode with each of its mirror images."""

        def observe(operator: BlochOperator) -> FieldObservable:
            images = MirrorImages(self, operator)

            def evaluate(k: Array, values: Array, nodal: Array) -> Array:
                starts = np.flatnonzero(np.diff(values) > 2 * tol * values[1:]) + 1
                groups = np.split(np.arange(len(values)), starts)
                rotation, overlaps = images.separate(k, nodal, groups)
                # Each of the solver's own modes gets the parity of the one that is most like it.
                _, nearest = linear_sum_assignment(np.abs(rotation), maximize=True)
                return np.asarray(overlaps[nearest])

            return FieldObservable("parity", [], evaluate, symmetric=False)

        return observe

    def parities(self, overlaps: Array, error: float) -> dict[str, Array] | None:
        """For each true mirror, +1, −1 or NaN, from the overlaps (..., planes) of some modes."""
        allowed = min(3 * error + (_MIXING * error) ** 2 + 1e-8, _MOST_MISS)
        found = {}
        for name, overlap in zip(self.names, np.moveaxis(overlaps, -1, 0), strict=True):
            misses = 1 - np.abs(overlap[np.isfinite(overlap)])
            if len(misses) and np.median(misses) < allowed:
                found[name] = np.where(np.abs(overlap) > _CLEAR, np.sign(overlap), np.nan)
        return found or None


class MirrorImages:
    """Compares fields on one operator with their mirror images. Its methods are collective."""

    def __init__(self, mirrors: Mirrors, operator: BlochOperator) -> None:
        self._mirrors = mirrors
        self._operator = operator
        cell = mirrors.cell
        offsets = _sample_offsets(cell)
        # With every product of the reflections, each one only reorders the points.
        images = []
        for choices in product(*([np.eye(cell.dimension), R] for R in mirrors.reflections)):
            images.append(offsets @ np.linalg.multi_dot([np.eye(cell.dimension), *choices]))
        self._sampler = operator.sampler(cell.centre + np.vstack(images))

    def separate(self, k: Array, nodal: Array, groups: list[Array]) -> tuple[Array, Array]:
        """Part orthonormal modes of equal frequency into even and odd ones.

        Returns:
            The unitary matrix that does so, and the new modes' overlaps with their mirror images,
            (modes, planes). Those are NaN for a plane that turns k into another wavevector.
        """
        count = nodal.shape[1]
        rotation = np.eye(count, dtype=complex)
        overlaps = np.full((count, len(self._mirrors.names)), np.nan)
        planes = self._planes_that_keep(k)
        if not planes:
            return rotation, overlaps
        values = np.nan_to_num(self._sampler.bloch_values(nodal, k))
        fields = values.reshape(-1, count)
        images = [self._mirrored(values, plane).reshape(-1, count) for plane in planes]
        for group in (group for group in groups if len(group) > 1):
            own = [image[:, group] for image in images]
            rotation[np.ix_(group, group)] = _common_eigenvectors(fields[:, group], own)

        rotation = self._operator.comm.bcast(rotation)
        fields = fields @ rotation
        sizes = (np.abs(fields) ** 2).sum(axis=0) + np.finfo(float).tiny
        for plane, image in zip(planes, images, strict=True):
            overlaps[:, plane] = (fields.conj() * (image @ rotation)).sum(axis=0).real / sizes
        return rotation, overlaps

    def _planes_that_keep(self, k: Array) -> list[int]:
        lattice = self._operator.lattice
        inner = self._mirrors.reflections[:, : len(k), : len(k)]
        steps = lattice.reduced(inner @ k - k)
        return np.flatnonzero(np.abs(steps - np.rint(steps)).max(axis=1) < 1e-6).tolist()

    def _mirrored(self, values: Array, plane: int) -> Array:
        """The mirror images of fields, from their values at the sample points."""
        reflections = self._mirrors.reflections
        turn = self._operator.physics.field_rotation(reflections[plane])
        by_plane = values.reshape(*[2] * len(reflections), _SAMPLES, len(turn), -1)
        return np.asarray(turn @ np.flip(by_plane, plane))


def _normals(cell: Medium) -> dict[str, Array]:
    """The axes of space, or for a guide that runs at a slant, those along it and across it."""
    axes = np.eye(cell.dimension)
    normals = dict(zip("xyz", axes, strict=False))
    if cell.supercell is None or cell.lattice.dimension != 2:
        return normals
    vector = cell.lattice.vectors[cell.supercell.repeat.argmin()]
    x, y = vector / np.linalg.norm(vector)
    if abs(x * y) < 1e-9:
        return normals
    del normals["x"], normals["y"]
    return {"along": x * axes[0] + y * axes[1], "across": x * axes[1] - y * axes[0]} | normals


def _sample_offsets(cell: Medium) -> Array:
    """Points about a cell's centre, the same on every rank."""
    lattice = cell.lattice.compact
    random = np.random.default_rng(0)
    offsets = random.uniform(-0.5, 0.5, (_SAMPLES, lattice.dimension)) @ lattice.vectors
    if cell.supercell:
        spread = cell.supercell.crystal.lattice.length
        offsets[::2] = random.uniform(-spread, spread, offsets[::2].shape)
    if isinstance(cell.enclosure, Enclosure):
        widths = np.ptp(cell.enclosure.across, axis=1)
        further = random.uniform(-0.5, 0.5, (_SAMPLES, len(widths))) * widths
        offsets = np.hstack([offsets, further])
    return np.asarray(offsets)


def _common_eigenvectors(fields: Array, images: list[Array]) -> Array:
    """The combinations of some fields that each mirror maps to themselves, as far as it can."""
    mixture = np.zeros((fields.shape[1],) * 2, dtype=complex)
    for number, image in enumerate(images):
        action = np.linalg.lstsq(fields, image)[0]
        # A plane that is no mirror takes the fields out of their span.
        if np.abs(np.linalg.eigvalsh(adjoint(action) @ action) - 1).max() < 1 - _CLEAR**2:
            mixture -= hermitian(action) / 3**number
    return np.asarray(np.linalg.eigh(mixture)[1])
