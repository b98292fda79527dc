"""A reduced basis for the response of one cell to a point source, at every k."""

import numpy as np
from mpi4py import MPI

from ...arrays import Array
from ...errors import ComputationError
from ...operators.bloch import BlochOperator, Expansion
from ...parallel import share_out, total
from ...progress import report
from ...solvers.blocks import apply, combine, diagonal, inner
from ...solvers.deflated import DeflatedSolver, solve_indefinite
from ...spectrum.modes import solve_modes

_SKETCH_ROWS = 24


class Resolvent:
    """The solutions of (K − ω²M) u = δ under the Bloch conditions of any k. Collective.

    The prolongation is P(k) = Σ_s exp(ik·t_s) P_s, over the few translations t_s that tie the
    walls together. So the projected system is a short Fourier series in k, exactly periodic, and
    its integral over the zone is the finite element solution on the infinite crystal. The basis
    is real, which covers −k along with k.

    Attributes:
        translations: The t_s, (shifts, d).
        images: For each of them, the nodal block P_s V.
    """

    def __init__(
        self, operator: BlochOperator, omega: float, load: Array, bands_below: int, comm: MPI.Comm
    ) -> None:
        self._operator, self._omega, self._load = operator, omega, load
        self._bands_below, self._comm = bands_below, comm
        constraints, lattice = operator.constraints, operator.lattice
        steps = np.rint(lattice.fractions(constraints.translation)) + 0.0
        distinct = np.unique(
            np.concatenate(operator.comm.allgather(np.unique(steps, axis=0))), axis=0
        )
        self.translations = distinct @ lattice.vectors
        self._masks = [(steps == step).all(axis=1)[:, None] for step in distinct]
        self._periodic = Expansion(operator, np.zeros(lattice.dimension))
        self._weights = np.sqrt(diagonal(self._periodic.K) + omega**2 * diagonal(self._periodic.M))[
            :, None
        ]
        self._periodic.release()
        self._basis = np.empty((len(self._weights), 0))
        # Random combinations of a residual's entries measure its size at no cost per k.
        random = np.random.default_rng(operator.comm.rank)
        self._sketch = self._periodic.nodal(
            random.standard_normal((len(self._weights), _SKETCH_ROWS)) / self._weights
        ).real
        self.error = np.inf

    def train(self, starts: Array, trials: Array, tol: float) -> None:
        """Add solutions where the residual is largest, until they bring nothing above `tol`."""
        team, k, met = self._operator.team(self._comm), starts, 0
        if len(starts):
            self._add(np.hstack(share_out(team, self._solve_in_full, list(k))))
        while met < 2 and self._basis.shape[1] < self._operator.dofs:
            residuals = np.concatenate(
                [self._residuals(part) for part in np.array_split(trials, len(trials) // 256 + 1)]
            )
            k = self._comm.bcast(self._worst(trials, residuals))
            exact = np.hstack(share_out(team, self._solve_in_full, list(k))) * self._weights
            misses = exact - self._weights * (self._basis @ self.solve(k).T)
            sizes = total(
                self._operator.comm,
                np.array([(np.abs(a) ** 2).sum(axis=0) for a in (misses, exact)]),
            )
            self.error = self._comm.bcast(float(np.sqrt(sizes[0] / sizes[1]).max()))
            before = self._basis.shape[1]
            self._add(exact / self._weights)
            report(
                "the reduced basis has %d vectors, and an error of %.1e",
                self._basis.shape[1],
                self.error,
            )
            met = met + 1 if self.error <= tol or self._basis.shape[1] == before else 0
            if self._basis.shape[1] > 1500:
                raise ComputationError(
                    "the reduced basis for the Green's function does not converge"
                )
        if self._basis.shape[1] == self._operator.dofs:
            self.error = 0.0

    def solve(self, k: Array) -> Array:
        """The coefficients of u on the basis, (points, basis)."""
        phases = np.exp(1j * k @ self.translations.T)
        matrices = np.tensordot(np.exp(1j * k @ self._differences.T), self._matrices, 1)
        return np.asarray(
            np.linalg.solve(matrices, (phases.conj() @ self._loads)[..., None])[..., 0]
        )

    def _residuals(self, k: Array) -> Array:
        tested = np.tensordot(np.exp(1j * k @ self._differences.T), self._sketched, 1)
        loads = np.exp(-1j * k @ self.translations.T) @ self._sketched_loads
        return np.asarray(
            np.linalg.norm(loads - (tested @ self.solve(k)[..., None])[..., 0], axis=1)
        )

    def _worst(self, trials: Array, residuals: Array) -> Array:
        """A few points of large residual that are not next to each other."""
        lattice, chosen = self._operator.lattice, []
        for _ in range(2 * lattice.dimension - 2 or 1):
            chosen.append(trials[residuals.argmax()])
            apart = np.minimum(
                *(np.linalg.norm(lattice.fold(trials + s * chosen[-1]), axis=1) for s in (1, -1))
            )
            residuals = residuals * np.minimum(apart / lattice.zone_radius, 1) ** 2
        return np.array(chosen)

    def _solve_in_full(self, k: Array) -> Array:
        operator, eigenvalue = self._operator, self._omega**2
        if operator.iterative:
            # Multigrid copes with an indefinite matrix once the modes below ω are known.
            modes = solve_modes(operator, k, self._bands_below + 2, 1e-5)
            expansion, none = modes.expansion, np.arange(0)
            with DeflatedSolver(
                expansion.K, expansion.M, modes.values, modes.vectors, none, expansion.approach
            ) as solver:
                solution = solver.solve(eigenvalue, expansion.restrict(self._load))
        else:
            expansion = Expansion(operator, k)
            load = expansion.restrict(self._load)
            solution = solve_indefinite(
                expansion.K, expansion.M, eigenvalue, load, expansion.approach
            )
        expansion.release()
        return solution

    def _add(self, solutions: Array) -> None:
        comm, basis = self._operator.comm, self._basis * self._weights
        for column in np.hstack([solutions.real, solutions.imag]).T:
            column = column[:, None] * self._weights
            size = np.sqrt(inner(comm, column, column).item())
            for _ in range(2):
                column = column - basis @ inner(comm, basis, column)
            left = np.sqrt(inner(comm, column, column).item())
            if self._comm.bcast(left > 1e-13 * size) and basis.shape[1] < self._operator.dofs:
                basis = np.hstack([basis, column / left])
        self._basis = basis / self._weights
        self._project()

    def _project(self) -> None:
        operator, size = self._operator, self._basis.shape[1]
        nodal = self._periodic.nodal(self._basis).real
        self.images = [mask * nodal for mask in self._masks]
        tests, rows = np.hstack([nodal, self._sketch]), [mask[:, 0] for mask in self._masks]
        system = combine([(1, operator.stiffness), (-(self._omega**2), operator.mass)])
        series: dict[tuple[float, ...], Array] = {}
        steps = np.rint(operator.lattice.fractions(self.translations))
        for right, image in zip(steps, self.images, strict=True):
            forces = apply(system, image).real
            for left, own in zip(steps, rows, strict=True):
                key = tuple(right - left)
                series[key] = series.get(key, 0) + inner(operator.comm, tests[own], forces[own])
        system.destroy()
        blocks = np.array(list(series.values()), dtype=complex)
        self._differences = np.array(list(series)) @ operator.lattice.vectors
        self._matrices, self._sketched = (
            np.ascontiguousarray(blocks[:, :size]),
            np.ascontiguousarray(blocks[:, size:]),
        )
        loads = np.array([inner(operator.comm, tests[own], self._load[own])[:, 0] for own in rows])
        self._loads, self._sketched_loads = loads[:, :size], loads[:, size:]
