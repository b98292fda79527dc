"""The ports of a face as a field on the outside's cross-section: its integrals, and its joints."""

import basix
import numpy as np
from scipy.sparse import csr_array

from ..arrays import Array
from ..geometry.lattices.layer import ON_FACE
from ..geometry.lattices.matching import equivalent
from ..geometry.mesh.section import Section
from ..physics.physics import lagrange_element
from ..scattering.scattering_matrix import ScatteringMatrix
from .piece import Piece

# A rule needs about this many degrees more for each radian by which a wave turns along a facet.
_DEGREES_PER_RADIAN = 1.0
_SPARE_DEGREES = 6
_SAME_NODE = 1e-10


class Trace:
    """The field that the ports of a piece of the outside give on its section.

    Args:
        piece: A piece that has a port at every node of the section that is not clamped.
        section: The section. It is None in one dimension, where a face is a point.
        degree: The degree of the piece's elements.
        wavenumber: The largest that the field is to be integrated against.

    Attributes:
        points: The points of a quadrature rule on the section.
        weights: Their weights, which sum to 1.
        area: The section's length or area.
    """

    def __init__(
        self, piece: Piece, section: Section | None, degree: int, wavenumber: float = 0.0
    ) -> None:
        ports = piece.positions[:: piece.operator.components]
        self.size = len(ports)
        if section is None:
            self.points = ports
            self.weights = np.ones(1)
            self.area = 1.0
            self._shapes = csr_array(np.ones((1, 1)))
            self._offsets = 0 * ports
            return

        turn = wavenumber * np.linalg.norm(np.ptp(section.nodes, axis=1), axis=1).max()
        exact = degree + section.degree + _SPARE_DEGREES + int(_DEGREES_PER_RADIAN * turn)
        reference, weights = section.quadrature(exact)
        points = section.positions(reference)
        self.points = points.reshape(-1, points.shape[2])
        self.area = float(weights.sum())
        self.weights = weights.ravel() / self.area

        element = facet_element(section, degree)
        nodes = section.positions(element.points)
        holder, port, weight, sources = _ports_of(piece, nodes.reshape(-1, nodes.shape[2]))
        facet, node = np.divmod(holder, nodes.shape[1])
        rows = (len(reference) * facet[:, None] + np.arange(len(reference))).ravel()
        order = np.argsort(rows, kind="stable")
        term = order // len(reference)
        shapes = element.tabulate(0, reference)[0, :, :, 0].T[node].ravel()[order] * weight[term]
        starts = np.searchsorted(rows[order], np.arange(len(self.points) + 1))
        self._shapes = csr_array((shapes, port[term], starts), (len(self.points), self.size))
        self._offsets = sources[term] - self.points[rows[order]]

    def at_points(self, transverse: Array) -> csr_array:
        """The matrix from the ports' values to the field at the points, both without exp(iκ·x)."""
        shapes = self._shapes
        phased = shapes.data * np.exp(1j * self._offsets @ transverse)
        return csr_array((phased, shapes.indices, shapes.indptr), shapes.shape)


def junction(
    outer: Piece, layer: Piece, side: int, section: Section, degree: int
) -> ScatteringMatrix:
    """The joint from a piece of the outside, on the left, to the first or the last face of a layer.

    A port without a partner ends at a void's wall, or at the step of a guide. It is free, unless
    the layer is clamped there.
    """
    components = layer.operator.components
    outer_ports = outer.positions[::components]
    layer_ports = layer.positions[::components]
    held = section.select(~section.is_open).positions(facet_element(section, degree).points)
    labels = layer.layer.places(np.vstack([layer_ports, outer_ports, *held]))
    layer_labels, outer_labels, held_labels = np.split(
        labels, np.cumsum([len(layer_ports), len(outer_ports)])
    )

    passing = (layer_labels[:, None] == outer_labels).astype(float)
    outer_walls = np.where(np.isin(outer_labels, held_labels), -1, 1) * ~passing.any(axis=0)
    # A port with nothing on either side must not be shut in, where its wave would never end.
    layer_walls = ~passing.any(axis=1) & ~layer.is_void[side][::components]
    blocks = np.diag(outer_walls), passing, np.diag(layer_walls), passing.T
    return ScatteringMatrix(*(np.kron(block, np.eye(components)) for block in blocks))


def _ports_of(piece: Piece, nodes: Array) -> tuple[Array, Array, Array, Array]:
    """The terms that give the field at some nodes of a face: node, port, weight and place.

    A node is a port, or is clamped, or lies where a mortar meets the face and follows several.
    """
    layer = piece.layer
    ports = piece.positions[:: piece.operator.components]
    holders = np.arange(len(nodes))
    weights = np.ones(len(nodes))
    places = nodes
    if (rim := piece.operator.rim_ties) is not None:
        depths = layer.depth(rim.nodes)
        on_face = np.flatnonzero(np.abs(depths - np.rint(depths)) < ON_FACE)
        labels = equivalent(np.vstack([nodes, rim.nodes[on_face]]), layer.lattice, _SAME_NODE)
        holder, term = np.nonzero(labels[: len(nodes), None] == labels[len(nodes) :])
        term = on_face[term]
        holders = np.append(holders, holder)
        weights = np.append(weights, rim.weights[term])
        places = np.vstack([nodes, nodes[holder] + (rim.sources - rim.nodes)[term]])
    found = _find(layer.places(np.vstack([ports, places])), len(ports))
    return holders[found >= 0], found[found >= 0], weights[found >= 0], places[found >= 0]


def facet_element(section: Section, degree: int) -> basix.finite_element.FiniteElement:
    """The Lagrange element of some degree on the facets of a section."""
    element: basix.finite_element.FiniteElement = lagrange_element(
        basix.CellType[section.facet_type], degree, ()
    ).basix_element
    return element


def _find(labels: Array, count: int) -> Array:
    """For each label after the first `count`, its index among those, or −1."""
    index = np.full(labels.max() + 1, -1)
    index[labels[:count]] = np.arange(count)
    return np.asarray(index[labels[count:]])
