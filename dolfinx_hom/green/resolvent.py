"""A reduced basis for the response of one cell to a point source, at every k."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from mpi4py import MPI

import numpy as np

from ..arrays import Array, mix
from ..errors import ConvergenceError
from ..operators.bloch import BlochOperator
from ..operators.expansion import Expansion
from ..parallel import share_out
from ..progress import report
from ..solvers.blocks import apply, column_products, combine, inner
from ..solvers.deflated import DeflatedSolver, ShiftedInverse, solve_indefinite
from ..solvers.inverse import Inverse, SolverOptions
from ..spectrum.eigensolves.eigenmodes import solve_modes
from ..spectrum.reduced.greedy import train_greedily
from ..spectrum.reduced.reduced_basis import ReducedBasis
from ..spectrum.reduced.reduced_model import ReducedModel

# The random combinations of a residual's entries by which its size is judged.
_SKETCH_ROWS = 24
_MOST_VECTORS = 1500
# The share by which sums and products leave the entries of a small matrix wrong.
_ROUNDING = 8 * np.finfo(float).eps


class Resolvent:
    """The solutions of (K − ω²M) u = δ under the Bloch conditions of any k, one per force.

    The projected system is exactly periodic in k, so its integral over the zone is the finite
    element solution on the infinite crystal. The basis grows by full solves, which keeps it small
    for the many points of that integral. All methods but `solve` are collective.

    Args:
        operator: The lossless operator, whose energy measures the basis.
        omega: The frequency, which may be complex.
        load: The nodal loads.
        bands_below: In a gap, the number of bands below it. Multigrid needs that.
        comm: The ranks that take part.
        true: The operator with the true materials, if that is another.

    Attributes:
        basis: The basis. The caller closes it.
        translations: The few lattice vectors that tie nodes to their unknowns, (shifts, d).
        error: The last relative error measured against full solves.
        is_rounded: Whether that error is rounding, which no further training takes away.
    """

    _system: ReducedModel

    def __init__(
        self,
        operator: BlochOperator,
        omega: complex,
        load: Array,
        bands_below: int | None,
        comm: MPI.Comm,
        true: BlochOperator | None = None,
    ) -> None:
        self._operator = operator
        self._eigenvalue = omega**2
        self._load = load
        self._bands_below = bands_below
        self._comm = comm
        self._true = true or operator
        self._stiffness = self._true.accurate_stiffness()
        self._solved: set[bytes] = set()
        self.translations = operator.wall_translations
        self.error = np.inf
        self.is_rounded = False

        forces = partial(apply, operator.stiffness)
        shift = max(abs(omega) ** 2, operator.scale / 100)
        self.basis = ReducedBasis(operator, shift, forces, operator.kpoint_comm(comm))

        # Random combinations of a residual's entries measure its size at little cost per k.
        periodic = self.basis.periodic
        energies = periodic.rough_diagonal(operator.stiffness)
        energies = energies + shift * periodic.rough_diagonal(operator.mass)
        random = np.random.default_rng(operator.comm.rank)
        sketch = random.standard_normal((len(energies), _SKETCH_ROWS)) / np.sqrt(energies)[:, None]
        self._sketch = periodic.nodal(sketch).real

    @property
    def size(self) -> int:
        """The number of basis vectors."""
        return self.basis.size

    @property
    def is_reciprocal(self) -> bool:
        """Whether the matrix at −k is the transpose of that at k."""
        lattice = self._operator.lattice
        k = np.sqrt([2, 3, 5])[: lattice.dimension] @ lattice.reciprocal  # A point of no symmetry.
        here, opposite = self.system(np.array([k, -k]))[0]
        return bool(np.abs(here - opposite.T).max() <= 1e-12 * np.abs(here).max())

    def solve(self, k: Array) -> Array:
        """The coefficients of u on the basis, (points, size, forces)."""
        size = self.size
        return np.concatenate(
            [np.linalg.solve(A[:, :size], b[:, :size]) for A, b in self._systems(k)]
        )

    def system(self, k: Array) -> tuple[Array, Array]:
        """The matrices (points, size, size) and the loads (points, size, forces) on the basis."""
        matrices, loads = zip(*self._systems(k), strict=True)
        return np.concatenate(matrices)[:, : self.size], np.concatenate(loads)[:, : self.size]

    @contextmanager
    def rounded_otherwise(self) -> Iterator[None]:
        """For a while, put the small matrices off by as much as rounding may have."""
        system = self._system
        matrices = system.matrices.copy()
        rows = np.arange(self.size)
        matrices[0, 0, rows, rows] += _ROUNDING * np.abs(matrices[:, 0, rows, rows]).sum(axis=0)
        self._system = replace(system, matrices=matrices)
        try:
            yield
        finally:
            self._system = system

    def sample(self, k: Array, points: Array) -> Array:
        """The solution at one k, at points (n, d), as (n, components, forces)."""
        fields = self.basis.fields(k, self._comm.bcast(self.solve(k[None]))[0])
        with self._operator.sampler(points) as sampler:
            return sampler.bloch_values(fields, k).reshape(len(points), -1, fields.shape[1])

    def add(self, k: Array) -> None:
        """Solve in full at these points, measure the basis against the solutions, and add them."""
        operator = self._operator
        basis = self.basis
        is_first = not self._solved
        self._solved.update(point.tobytes() for point in k)
        exact = np.hstack(share_out(operator.kpoint_comm(self._comm), self._solve_in_full, list(k)))
        if not is_first:
            nodal = basis.periodic.nodal(exact)
            misses = nodal - mix(basis.nodal, np.hstack(list(self.solve(k))))
            missed = np.abs(column_products(operator.comm, misses, basis.energies(misses)))
            whole = np.abs(column_products(operator.comm, nodal, basis.energies(nodal)))
            self.error = self._comm.bcast(float(np.sqrt(missed / whole).max()))
        for column in exact.T:  # Together, the weaker would be lost beside the stronger.
            basis.add(column[:, None])
        self._project()
        report("the reduced basis has %d vectors", self.size)

    def train(self, trials: Array, tol: float) -> None:
        """Add solutions where the residual is largest, until they bring nothing above `tol`."""

        def worst_points() -> Array:
            if self.size >= self._operator.dofs:  # The basis is the whole space.
                self.error = 0.0
                return trials[:0]
            return np.asarray(self._comm.bcast(self._worst(trials)))

        def enrich(k: Array) -> bool:
            if self.size > _MOST_VECTORS:
                raise ConvergenceError("the basis for the Green's function does not converge")
            before = self.size
            # A basis that is worst where it holds the solution is as good as rounding allows.
            self.is_rounded = k[0].tobytes() in self._solved
            self.add(k)
            return bool(self.error <= tol or self.size == before or self.is_rounded)

        train_greedily(worst_points, enrich, most_rounds=_MOST_VECTORS)

    def _systems(self, k: Array) -> Iterator[tuple[Array, Array]]:
        """Matrices and loads in batches: the basis's rows, then the sketch's."""
        for part in np.array_split(k, len(k) // 64 + 1):
            matrices = self._system.at(part)[0]
            yield matrices, np.tensordot(np.exp(-1j * part @ self.translations.T), self._loads, 1)

    def _worst(self, trials: Array) -> Array:
        """A few points of large residual that are not next to each other."""
        lattice = self._operator.lattice
        size = self.size
        chosen = []
        misses = [
            b[:, size:] - A[:, size:] @ np.linalg.solve(A[:, :size], b[:, :size])
            for A, b in self._systems(trials)
        ]
        residuals = np.linalg.norm(np.concatenate(misses), axis=(1, 2))
        for _ in range(lattice.dimension + 1):
            chosen.append(trials[residuals.argmax()])
            # Time reversal gives the solution at −k too.
            offsets = lattice.fold(trials[:, None] + [chosen[-1], -chosen[-1]])
            apart = np.linalg.norm(offsets, axis=2).min(axis=1)
            residuals = residuals * np.minimum(apart / lattice.zone_radius, 1) ** 2
        return np.array(chosen)

    def _solve_in_full(self, k: Array) -> Array:
        """The solutions at one k, as unknowns."""
        if self._operator.iterative and self._bands_below is not None:
            return self._solve_by_multigrid(k, self._bands_below)
        with Expansion(self._true, k) as expansion:
            load = expansion.restrict(self._load)
            if self._bands_below is None:
                return self._solve_accurately(expansion, load)
            return solve_indefinite(expansion.K, expansion.M, self._eigenvalue, load)

    def _solve_by_multigrid(self, k: Array, bands_below: int) -> Array:
        """Multigrid copes with an indefinite matrix once the modes below ω are known."""
        modes = solve_modes(self._operator, k, bands_below + 2, tol=1e-5, vector_error=1e-5)
        none = np.arange(0)
        scale = self._operator.scale
        with modes.expansion as expansion:
            options = expansion.solver_options
            inverse = ShiftedInverse(expansion.K, expansion.M, modes.values, none, scale, options)
            with inverse:
                solver = DeflatedSolver(inverse, modes.values, modes.vectors, deflated=none)
                return solver.solve(self._eigenvalue.real, expansion.restrict(self._load))

    def _solve_accurately(self, expansion: Expansion, load: Array) -> Array:
        """A solve that keeps the inertia of a long wave, which a stiff part's rounding drowns."""
        matrix = combine([(1, expansion.K), (-self._eigenvalue, expansion.M)])

        def forces(block: Array) -> Array:
            restoring, _ = self._stiffness(expansion.nodal(block), with_energies=False)
            return expansion.restrict(restoring) - self._eigenvalue * apply(expansion.M, block)

        with Inverse(matrix, SolverOptions()) as inverse:
            return inverse.refined(load, forces)

    def _project(self) -> None:
        """Make the small system anew, tested with the basis and with the sketch."""
        basis = self.basis
        comm = self._operator.comm
        tests = np.hstack([basis.nodal, self._sketch])
        # A long wave is nearly uniform, and the plain product would drown its inertia.
        forces, _ = self._stiffness(basis.nodal + 0j, with_energies=False)
        K = basis.project(self._true.stiffness, tests, basis.nodal, forces)
        M = basis.project(self._true.mass, tests, basis.nodal)
        matrices: Array = K - self._eigenvalue * M
        matrices = matrices if matrices.imag.any() else matrices.real
        self._system = replace(basis.model, matrices=matrices[:, None])
        parts = self._operator.split_by_translation(tests)
        self._loads = np.array([inner(comm, part, self._load) for part in parts])
