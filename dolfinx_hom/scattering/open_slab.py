"""The slab with faces that absorb, which is never singular, at one frequency.

Each end of a link is a port, with a value u and the force f that the neighbouring cell exerts. For
any admittance Y > 0, the wave that comes in there is f − iYu, and the wave that goes out, which
the neighbour receives, is −f − iYu. No result depends on Y, but rounding is least if it is near the
crystal's own |f/u|.
"""

import numpy as np

from ..arrays import Array
from ..parallel import first_of, joined
from ..solvers.blocks import column_products
from ..solvers.inverse import Inverse, SolverOptions
from .ring import Ring
from .slab import Slab


class OpenSlab:
    """The fields that incoming waves and loads set up in a slab. All methods are collective.

    Waves are the same on every rank. Their rows are the ports of the left face, then the right.
    """

    def __init__(self, slab: Slab, omega: complex, admittance: float) -> None:
        self._slab = slab
        self._omega = omega
        self._admittance = admittance
        faces = slab.faces
        ports = np.bincount(np.append(faces.left, faces.right), minlength=faces.size)
        self._absorption = -1j * admittance * ports[:, None]

        matrix = slab.matrices.at(omega)
        on_diagonal = matrix.getDiagonal()
        on_diagonal.array[:] += self._absorption[:, 0]
        matrix.setDiagonal(on_diagonal)
        on_diagonal.destroy()
        self._inverse = Inverse(matrix, SolverOptions())

    def port_loads(self) -> Array:
        """The loads of a unit wave that comes in by each port."""
        faces = self._slab.faces
        mine = first_of(faces.comm, len(faces.left)) + np.arange(len(faces.left))
        loads = np.zeros((faces.size, 2 * faces.link_count), dtype=complex)
        loads[faces.left, mine] = 1
        loads[faces.right, faces.link_count + mine] = 1
        return loads

    def solve(self, loads: Array, rounding: float = 0.0) -> Array:
        """The fields under some loads, corrected until only new rounding is left.

        That costs three times the plain solve. So it is spared if a trial shows that the plain
        one's relative error is below `rounding`.
        """

        def forces(fields: Array) -> Array:
            return self._slab.accurate_forces(self._omega, fields) + self._absorption * fields

        if rounding:
            trial = loads @ np.linspace(1, 2, loads.shape[1])[:, None]
            plain = self._inverse(trial)
            both = np.hstack([self._inverse(trial - forces(plain)), plain])
            comm = self._slab.faces.comm
            error, size = comm.bcast(np.sqrt(column_products(comm, both, both).real))
            if error < rounding * size:
                return self._inverse(loads)
        return self._inverse.refined(loads, forces)

    def outgoing(self, fields: Array, incoming: Array) -> Array:
        """The waves that leave the ports, for fields that have these waves coming in."""
        faces = self._slab.faces
        values = np.vstack([joined(faces.comm, fields[end]) for end in (faces.left, faces.right)])
        return -incoming - 2j * self._admittance * values

    def close(self) -> None:
        """Free the factors."""
        self._inverse.destroy()


def matched_admittance(slab: Slab, omega: complex) -> float:
    """Roughly, the crystal's |f/u| on a face. Collective.

    In 1D it is exactly the geometric mean of those at the centre and the edge of the zone, halved.
    """
    faces = slab.faces
    if not faces.link_count:
        return 1.0
    push = np.zeros((faces.periodic_size, 1), dtype=complex)
    push[faces.owners] = 1
    compliances = []
    for ka in (0, np.pi):
        ring = Ring(slab, complex(ka))
        with Inverse(ring.closed.at(omega), SolverOptions()) as inverse:
            values = joined(faces.comm, inverse(push)[faces.owners])
        ring.close()
        compliances.append(np.abs(values).mean())
    return float(0.5 / np.prod(np.sqrt(compliances)))
