"""The cell at one frequency, reduced to a map of its face to itself.

A Bloch wave has values u and forces f on the left face, and μu and −μf on the right. Drive the
closed slab by a jump u in the values and f in the forces across its joint, and read its own values
and forces there. The eigenvectors of this map Θ are the Bloch waves, and its eigenvalues are
θ = 1/(μ/μ₀ − 1). So each wave appears exactly once, with no copy in the next zone.

A *state* is a field on the slab's unknowns, with the forces on its links in further rows below.
The forces are carried along, since in a stiff material the field's differences would lose them.
"""

from mpi4py import MPI

import numpy as np

from ..arrays import Array, adjoint
from ..errors import ComputationError
from ..notation import spoken
from ..parallel import first_of, joined, total
from ..solvers.blocks import apply, diagonal
from ..solvers.inverse import Inverse, SolverOptions
from .ring import Ring


class FaceMap:
    """Θ on blocks of states, by one factorization. All methods are collective."""

    def __init__(self, ring: Ring, omega: complex) -> None:
        self.ring = ring
        self.faces = ring.faces
        self._omega = omega
        self._inverse = Inverse(ring.closed.at(omega), SolverOptions(lopsided=ring.shift.imag > 1))
        force_rows = self.faces.size + np.arange(len(self.faces.left))
        self._face_rows = np.append(self.faces.left, force_rows)

    def __call__(self, states: Array) -> Array:
        """Θ·states."""
        return self._solve(self._joint_loads(states), states[self.faces.left])

    def correction(self, states: Array, images: Array) -> Array:
        """What rounding has kept `images` from being Θ·states."""
        ring = self.ring
        faces = self.faces
        fields, forces = np.split(images, [faces.size])
        if ring.can_correct:
            wave = ring.trial_wave
            balanced = ring.slab.accurate_forces(self._omega, wave * fields) / wave
        else:
            balanced = ring.loose.apply(self._omega, fields)
        loads = self._joint_loads(states)
        loads[faces.left] += forces
        loads[faces.right] -= forces
        missed_jumps = states[faces.left] - (fields[faces.right] - fields[faces.left])
        return self._solve(loads - balanced, missed_jumps)

    def rate(self, images: Array) -> Array:
        """The derivative of images under Θ by ln ω, with the materials held fixed."""
        faces = self.faces
        inertia = self.ring.loose.inertia_rate(self._omega, images[: faces.size])
        return self._solve(inertia, np.zeros((len(faces.left), images.shape[1])))

    def on_face(self, states: Array) -> Array:
        """All that Θ reads of states, from all ranks: their values and forces on the left face."""
        return joined(self.faces.comm, states[self._face_rows])

    def unit_states(self) -> Array:
        """The states whose `on_face` is the identity."""
        rows = self._face_rows
        states = self._zero_states(2 * self.faces.link_count)
        states[rows, first_of(self.faces.comm, len(rows)) + np.arange(len(rows))] = 1
        return states

    def random_states(self, count: int, random: np.random.Generator) -> Array:
        """States that are noise on the face: by turns in its values, and in its forces."""
        faces = self.faces
        shape = (len(faces.left), count)
        noise = random.standard_normal(shape) + 1j * random.standard_normal(shape)
        stiffness = np.abs(diagonal(self.ring.loose.K))
        stiffness = stiffness[faces.left] + stiffness[faces.right]
        states = self._zero_states(count)
        states[faces.left, 0::2] = noise[:, 0::2]
        states[faces.size :, 1::2] = stiffness[:, None] * noise[:, 1::2]
        return states

    def flux_form(self, states: Array) -> Array:
        """The Hermitian form of the power that enters by the left face, on a block of states."""
        faces = self.faces
        sizes = np.exp(-2 * self.ring.shift.imag * (faces.depth[faces.left] + faces.half_depth))
        work = adjoint(states[faces.size :]) @ (sizes[:, None] * states[faces.left])
        return total(faces.comm, (work - adjoint(work)) / 2j)

    def close(self) -> None:
        """Free the factors."""
        self._inverse.destroy()

    def _zero_states(self, count: int) -> Array:
        return np.zeros((self.faces.size + len(self.faces.left), count), dtype=complex)

    def _joint_loads(self, states: Array) -> Array:
        loads = np.zeros((self.faces.size, states.shape[1]), dtype=complex)
        loads[self.faces.right] = -states[self.faces.size :]
        return loads

    def _solve(self, loads: Array, jumps: Array) -> Array:
        """The states of the ring under loads, with jumps in the values from left to right."""
        ring = self.ring
        faces = self.faces
        driving = apply(ring.gathering, loads) - ring.jump_loads.apply(self._omega, jumps)
        with np.errstate(invalid="ignore"):
            fields = self._inverse(driving)[faces.periodic] + faces.beyond @ jumps
        if faces.comm.allreduce(not np.isfinite(fields).all(), MPI.LOR):
            raise ComputationError(
                f"at {spoken().equation(self._omega.real)} a wave's decay is so fast and so uneven "
                "within the cell that floating-point numbers cannot hold its field"
            )
        forces = faces.beyond.T @ loads - ring.link_forces.apply(self._omega, fields)
        return np.vstack([fields, forces])
