"""The joint between the outside and a layer that has fluids, or is wetted by one.

Ports of the same place and component are joined. Where a solid meets a fluid across the face, the
joint has their coupling ωH, which takes no room and no energy.
"""

import numpy as np
from scipy.sparse import diags_array

from ..arrays import Array, distinct_rows
from ..geometry.mesh.section import Section
from ..scattering.scattering_matrix import ScatteringMatrix
from .piece import Piece
from .trace import Trace, facet_element


class WetJunction:
    """The joint from a piece of the outside, on the left, to one face of a layer. Collective.

    Args:
        outer: The piece, which is all solid or all fluid.
        layer: The layer.
        side: 0 for its first face, and 1 for its last.
        section: The outside's cross-section.
        degree: The degree of the elements.
    """

    def __init__(
        self, outer: Piece, layer: Piece, side: int, section: Section, degree: int
    ) -> None:
        coupling = layer.operator.coupling
        assert coupling is not None
        dimension = layer.operator.dimension
        is_fluid = outer.operator.components == 1
        self._trace = Trace(outer, section, degree)
        self._normal = coupling.impedance * (2 * side - 1) * layer.layer.normal
        self._outer_count = len(outer.positions)

        # The components that lie behind each facet, on this face and on the other.
        nodes = section.positions(facet_element(section, degree).points)
        middles = section.positions(section.quadrature(1)[0][:1])[:, 0]
        behind, opposite = (
            layer.carried_at(middles + n * layer.layer.step) for n in (side, 1 - side)
        )
        is_wet = behind[:, 0] * 1.0 if is_fluid else behind[:, -1] * -1.0
        # The layer is built as a periodic cell, so it has the coupling to its own other face.
        is_wet -= behind[:, 0] & opposite[:, -1]
        self._weights = (
            self._trace.area
            * self._trace.weights
            * is_wet.repeat(len(self._trace.weights) // len(is_wet))
        )

        # An *unknown* of the joint is one component at one place, and has one port or two.
        is_void = ~behind.any(axis=1)
        is_zero = ~section.is_held if is_fluid else ~section.is_open
        held = nodes[behind[:, -int(is_fluid)] | (is_void & is_zero)]
        labels = layer.layer.places(np.vstack([outer.positions, layer.positions, *held]))
        components = np.append(outer.components + dimension * is_fluid, layer.components)
        places = labels[: len(components)]
        first, self._unknowns = distinct_rows(np.column_stack([places, components]))
        self._absorbers = np.bincount(self._unknowns)
        is_lone = self._absorbers[self._unknowns] == 1
        is_outer = np.arange(len(places)) < self._outer_count
        self._clamped = self._unknowns[is_lone & is_outer & np.isin(places, labels[len(places) :])]
        # A port with nothing on either side must not be shut in, where its wave would never end.
        self._absorbers[self._unknowns[~is_outer][is_lone[~is_outer] & layer.is_void[side]]] = 2

        # For each node of the trace, its unknown of each component, or −1.
        table = np.full((labels.max() + 1, dimension + 1), -1)
        table[places[first], components[first]] = np.arange(len(first))
        self._of_nodes = table[places[is_outer][:: outer.operator.components]]

    def at(self, omega: float, transverse: Array, admittance: float) -> ScatteringMatrix:
        """The joint's matrix for one wave, on ports of some admittance."""
        size = len(self._absorbers)
        # The last row and column take the entries of the components that are not there.
        matrix = np.zeros((size + 1, size + 1), dtype=complex)
        if self._weights.any():
            shapes = self._trace.at_points(transverse)
            mass = omega * (shapes.conj().T @ diags_array(self._weights) @ shapes).toarray()
            *displacements, psi = self._of_nodes.T
            for rows, part in zip(displacements, self._normal, strict=True):
                matrix[np.ix_(rows, psi)] = part * mass
                matrix[np.ix_(psi, rows)] = part * mass
        matrix = matrix[:size, :size] - 1j * admittance * np.diag(self._absorbers)

        free = np.setdiff1d(np.arange(size), self._clamped)
        compliance = np.zeros_like(matrix)
        compliance[np.ix_(free, free)] = np.linalg.inv(matrix[np.ix_(free, free)])
        ports = self._unknowns
        whole = -np.eye(len(ports)) - 2j * admittance * compliance[np.ix_(ports, ports)]
        return ScatteringMatrix.of(whole, self._outer_count)
