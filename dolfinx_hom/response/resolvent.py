"""A reduced basis for the response of one cell to a point source, at every k."""

from collections.abc import Iterator

from mpi4py import MPI

import numpy as np

from ..arrays import Array
from ..errors import ComputationError
from ..operators.bloch import BlochOperator, Expansion
from ..parallel import share_out, total
from ..progress import report
from ..solvers.blocks import apply, combine, diagonal, inner
from ..solvers.deflated import DeflatedSolver, solve_indefinite
from ..spectrum.eigenmodes import solve_modes

_SKETCH_ROWS = 24
_LARGEST_BASIS = 1500


class Resolvent:
    """The solutions of (K − ω²M) u = δ under the Bloch conditions of any k.

    The prolongation is P(k) = Σ_s exp(ik·t_s) P_s, over the few translations t_s that tie the
    walls together. So the projected system is a short Fourier series in k, exactly periodic, and
    its integral over the zone is the finite element solution on the infinite crystal. The basis V
    is real, which covers −k along with k. All methods but `solve` are collective.

    Attributes:
        translations: The t_s, (shifts, d).
        images: For each of them, the nodal block P_s V.
        error: The last relative error measured against full solves.
    """

    def __init__(
        self, operator: BlochOperator, omega: float, load: Array, bands_below: int, comm: MPI.Comm
    ) -> None:
        self._operator, self._eigenvalue, self._load = operator, omega**2, load
        self._bands_below, self._comm, lattice = bands_below, comm, operator.lattice
        steps = np.rint(lattice.fractions(operator.constraints.translation)).astype(int)
        self._steps = np.unique(
            np.concatenate(operator.comm.allgather(np.unique(steps, axis=0))), axis=0
        )
        self._nodes = [(steps == step).all(axis=1) for step in self._steps]
        self.translations, self.error = self._steps @ lattice.vectors, np.inf
        self._periodic = periodic = Expansion(operator, np.zeros(lattice.dimension))
        # Vectors are kept scaled by these weights, in which plain lengths resemble energies.
        self._weights = np.sqrt(diagonal(periodic.K) + omega**2 * diagonal(periodic.M))[:, None]
        periodic.release()
        self._basis = np.empty((len(self._weights), 0))
        # Random combinations of a residual's entries measure its size at little cost per k.
        noise = np.random.default_rng(operator.comm.rank).standard_normal(
            (len(self._weights), _SKETCH_ROWS)
        )
        self._sketch = periodic.nodal(noise / self._weights).real

    @property
    def size(self) -> int:
        """The number of basis vectors."""
        return self._basis.shape[1]

    def solve(self, k: Array) -> Array:
        """The coefficients of u on the basis, (points, size)."""
        size = self.size
        return np.concatenate(
            [np.linalg.solve(A[:, :size], b[:, :size])[..., 0] for A, b in self._systems(k)]
        )

    def add(self, k: Array) -> None:
        """Solve in full at these points, measure the basis against the solutions, and add them."""
        operator = self._operator
        exact = (
            np.hstack(share_out(operator.kpoint_comm(self._comm), self._solve_in_full, list(k)))
            * self._weights
        )
        if self.size:
            misses = exact - self._basis @ self.solve(k).T
            missed, whole = total(
                operator.comm, np.array([(np.abs(a) ** 2).sum(axis=0) for a in (misses, exact)])
            )
            self.error = self._comm.bcast(float(np.sqrt(missed / whole).max()))
        for column in np.hstack([exact.real, exact.imag]).T:
            self._append(column[:, None])
        self._project()
        report("the reduced basis has %d vectors", self.size)

    def train(self, trials: Array, tol: float) -> None:
        """Add solutions where the residual is largest, until they bring nothing above `tol`."""
        while self.size < self._operator.dofs:
            before = self.size
            self.add(self._comm.bcast(self._worst(trials)))
            if self.error <= tol or self.size == before:
                return
            if self.size > _LARGEST_BASIS:
                raise ComputationError(
                    "the reduced basis for the Green's function does not converge"
                )
        self.error = 0.0

    def _systems(self, k: Array) -> Iterator[tuple[Array, Array]]:
        """Matrices and loads in batches: the basis's rows, then the sketch's."""
        for part in np.array_split(k, len(k) // 64 + 1):
            matrices = np.tensordot(np.exp(1j * part @ self._differences.T), self._matrices, 1)
            yield matrices, (np.exp(-1j * part @ self.translations.T) @ self._loads)[..., None]

    def _worst(self, trials: Array) -> Array:
        """A few points of large residual that are not next to each other."""
        lattice, size, chosen = self._operator.lattice, self.size, []
        misses = [
            b[:, size:] - A[:, size:] @ np.linalg.solve(A[:, :size], b[:, :size])
            for A, b in self._systems(trials)
        ]
        residuals = np.linalg.norm(np.concatenate(misses), axis=(1, 2))
        for _ in range(lattice.dimension + 1):
            chosen.append(trials[residuals.argmax()])
            apart = np.linalg.norm(
                lattice.fold(trials[:, None] + [chosen[-1], -chosen[-1]]), axis=2
            ).min(axis=1)
            residuals = residuals * np.minimum(apart / lattice.zone_radius, 1) ** 2
        return np.array(chosen)

    def _solve_in_full(self, k: Array) -> Array:
        operator = self._operator
        if operator.iterative:
            # Multigrid copes with an indefinite matrix once the modes below ω are known.
            modes = solve_modes(operator, k, self._bands_below + 2, 1e-5, 1e-5)
            expansion = modes.expansion
            pencil, known = (expansion.K, expansion.M), (modes.values, modes.vectors)
            with DeflatedSolver(
                *pencil, *known, np.arange(0), operator.scale, expansion.approach
            ) as solver:
                solution = solver.solve(self._eigenvalue, expansion.restrict(self._load))
        else:
            expansion = Expansion(operator, k)
            load = expansion.restrict(self._load)
            solution = solve_indefinite(expansion.K, expansion.M, self._eigenvalue, load)
        expansion.release()
        return solution

    def _append(self, column: Array) -> None:
        comm = self._operator.comm
        before = inner(comm, column, column).item()
        for _ in range(2):
            column = column - self._basis @ inner(comm, self._basis, column)
        after = inner(comm, column, column).item()
        if self._comm.bcast(after > 1e-26 * before) and self.size < self._operator.dofs:
            self._basis = np.hstack([self._basis, column / np.sqrt(after)])

    def _project(self) -> None:
        operator, comm = self._operator, self._operator.comm
        nodal = self._periodic.nodal(self._basis / self._weights).real
        self.images = [nodes[:, None] * nodal for nodes in self._nodes]
        tests = [np.hstack([nodal[nodes], self._sketch[nodes]]) for nodes in self._nodes]
        system = combine([(1, operator.stiffness), (-self._eigenvalue, operator.mass)])
        series: dict[tuple[int, ...], Array] = {}
        for right, image in zip(self._steps, self.images, strict=True):
            forces = apply(system, image).real
            for left, nodes, test in zip(self._steps, self._nodes, tests, strict=True):
                key = tuple(right - left)
                series[key] = series.get(key, 0) + inner(comm, test, forces[nodes])
        system.destroy()
        self._differences = np.array(list(series)) @ operator.lattice.vectors
        self._matrices = np.array(list(series.values()), dtype=complex)
        self._loads = np.array(
            [
                inner(comm, t, self._load[nodes])[:, 0]
                for t, nodes in zip(tests, self._nodes, strict=True)
            ]
        )
