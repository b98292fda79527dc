"""One meshed layer, of the crystal or of the outside, as a scattering matrix on its ports.

A port's value is the field there without the phase exp(iκ·x) of the wavevector κ along the faces.
So ports at the same place on a face can be joined as they are.
"""

from collections.abc import Callable
from contextlib import closing

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..geometry.lattices.layer import Layer
from ..geometry.lattices.matching import coincident, equivalent
from ..operators.bloch import BlochOperator
from ..parallel import joined
from ..scattering.condensed import condense
from ..scattering.crossing import Crossing
from ..scattering.open_slab import OpenSlab
from ..scattering.scattering_matrix import ScatteringMatrix
from ..scattering.slab import MeshedSlab
from ..solvers.blocks import diagonal
from .modal_slab import ModalSlab

# A direct solve has a load for every port, so even a large condensed layer is far cheaper.
_MOST_LINKS = 200
_LEAST_SHRINKING = 1.3
# A condensed layer's entries are right to rounding, but not relative to themselves. So it serves
# only where more than this passes.
_FAINTEST = 1e-4
# A point on a face is sampled this many periods inside, since the other face has its image.
_INSET = 1e-8
_SAME_POINT = 1e-11


class Piece:
    """A layer with flat faces. The caller closes it. All methods are collective.

    Args:
        operator: The layer as a periodic cell.
        true_operators: For each frequency, that with the true materials.
        layer: Where its faces are.

    Attributes:
        positions: Where each port is on the first face. A vector field has one per component.
        components: Which component of the field each port has.
        is_void: For the first and the last face, whether a port has no material behind it.
    """

    def __init__(
        self,
        operator: BlochOperator,
        true_operators: Callable[[complex], BlochOperator],
        layer: Layer,
    ) -> None:
        self.operator = operator
        self.layer = layer
        self._true_operators = true_operators
        self._slab: MeshedSlab | None = None
        self._transverse = np.zeros(operator.dimension)
        self._range: Array | None = None
        self._modal: ModalSlab | None = None

        slab = self._slab_of(operator, self._transverse)
        faces = slab.faces
        owners = joined(faces.comm, operator.unknowns(operator.positions)[faces.owners])
        if not len(owners):
            self.close()
            raise InputError(
                "no material reaches the faces of the slab, so no wave can enter it: choose "
                "another start"
            )
        self._owners = owners
        components = np.arange(len(operator.positions)) % operator.components
        self.components = joined(faces.comm, operator.unknowns(components)[faces.owners])
        self.positions = owners - np.outer(np.rint(layer.depth(owners)), layer.step)
        stiffness = diagonal(slab.matrices.K)
        self.is_void = [
            joined(faces.comm, stiffness[end] == 0) for end in (faces.left, faces.right)
        ]

    def prepare_range(self, omegas: Array | None) -> None:
        """Expect many frequencies with fixed materials and no κ, or with None no longer so."""
        self._range = omegas

    def scattering(
        self, omega: float, transverse: Array, admittance: float, rounding: float
    ) -> ScatteringMatrix:
        """The layer's matrix for ports of some admittance. It may have the error `rounding`."""
        if self._range is not None and (modal := self._condensed(self._range)):
            found = ScatteringMatrix.of(modal.scattering(omega, admittance / self._volume))
            if np.linalg.norm(found.rightward) > _FAINTEST:
                return found
        with self._open(omega, transverse, admittance) as slab:
            loads = slab.port_loads()
            whole = slab.outgoing(slab.solve(loads, rounding), np.eye(loads.shape[1]))
        phases = self._phases(transverse)
        return ScatteringMatrix.of(phases.conj()[:, None] * whole * phases)

    def fields(self, omega: float, transverse: Array, admittance: float, incoming: Array) -> Array:
        """The nodal fields for columns of waves that come in by both faces."""
        with self._open(omega, transverse, admittance) as slab:
            waves = self._phases(transverse)[:, None] * incoming / self._volume
            fields = slab.solve(slab.port_loads() @ waves)
        assert self._slab is not None
        return self._slab.nodal(fields)

    def emitted(self, omega: float, transverse: Array, admittance: float, loads: Array) -> Array:
        """The waves that leave by both faces, for columns of nodal loads."""
        with self._open(omega, transverse, admittance) as slab:
            assert self._slab is not None
            waves = slab.outgoing(slab.solve(self._slab.restrict(loads)), np.zeros(1))
        return np.asarray(self._phases(transverse).conj()[:, None] * waves * self._volume)

    def values(
        self,
        omega: float,
        transverse: Array,
        admittance: float,
        incoming: Array,
        points: Array,
        columns: Array,
    ) -> Array:
        """The field (points, components) for columns of waves that come in by both faces.

        Each point has one of the columns.
        """
        nodal = self.fields(omega, transverse, admittance, incoming)
        layer = self.layer
        points = self._inside(points)
        # Finding a point in curved cells is slow, and those of a grid repeat from cell to cell.
        labels = equivalent(points, layer.lattice, _SAME_POINT)
        if layer.is_guide:  # Points that lie far apart across it are no images of each other.
            labels = coincident(points, _SAME_POINT * layer.spacing)
        distinct = points[np.unique(labels, return_index=True)[1]]
        with self.operator.sampler(distinct) as sampler:
            periods = self.operator.lattice.dimension
            values = sampler.bloch_values(nodal, transverse[:periods])
        values = values.reshape(len(distinct), self.operator.components, -1)[labels, :, columns]
        return np.asarray(values * np.exp(1j * (points - distinct[labels]) @ transverse)[:, None])

    def carried_at(self, points: Array) -> Array:
        """Which components (points, components) the field has at points. A void has none."""
        with self.operator.sampler(self._inside(points)) as sampler:
            ones = np.ones((len(self.operator.positions), 1))
            return np.asarray(sampler.values(ones)[..., 0].real > 0.5)

    def close(self) -> None:
        """Free the matrices."""
        if self._slab is not None:
            self._slab.close()
            self._slab = None

    @property
    def _volume(self) -> float:
        """The operator's matrices are means over this."""
        return self.operator.lattice.volume

    def _inside(self, points: Array) -> Array:
        """Points of the layer, with those on its faces moved just inside it."""
        depths = self.layer.depth(points)
        inset = np.clip(depths, _INSET, 1 - _INSET) - depths
        return np.asarray(points + np.outer(inset, self.layer.step))

    def _phases(self, transverse: Array) -> Array:
        """The slab's unknowns on both faces, for ports of the value 1."""
        return np.tile(np.exp(1j * self._owners @ transverse), 2)

    def _condensed(self, omegas: Array) -> ModalSlab | None:
        """The layer in few unknowns, made when it is first needed, unless that does not pay."""
        if self._modal is None:
            slab = self._slab_of(self._true_operators(omegas[0]), np.zeros(self.operator.dimension))
            if condensed := condense(slab, omegas, _MOST_LINKS, _LEAST_SHRINKING):
                with closing(condensed):
                    self._modal = ModalSlab(condensed)
            else:
                self._range = None
        return self._modal

    def _open(self, omega: float, transverse: Array, admittance: float) -> closing[OpenSlab]:
        slab = self._slab_of(self._true_operators(omega), transverse)
        return closing(OpenSlab(slab, omega, admittance / self._volume))

    def _slab_of(self, operator: BlochOperator, transverse: Array) -> MeshedSlab:
        """The loose cell. It is kept while the materials and κ stay the same."""
        is_same = np.array_equal(transverse, self._transverse)
        if self._slab is None or not (is_same and self._slab.is_made_of(operator)):
            self.close()
            periods = operator.lattice.dimension
            crossing = Crossing(self.layer.lattice.reciprocal[0, :periods], transverse[:periods])
            self._slab = MeshedSlab(operator, crossing, self.layer.start)
            self._transverse = transverse
        return self._slab
