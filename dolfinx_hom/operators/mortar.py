"""The mortar, which ties opposite walls whose nodes differ by an L² projection.

A slave wall is made of *sheets*, each of one material. The nodes on a sheet's rim take the value
that the master has at their place. Those inside it take the values for which the jump across the
wall is orthogonal to the slave's shape functions. The rim's functions are shared out among those,
so that they still hold every polynomial of one degree less, and the order of convergence is kept.

Nodes are numbered in the list of all nodes on the boundary, which every rank has.
"""

from dataclasses import dataclass
from itertools import product
from typing import Any

import basix
import numpy as np
from scipy.sparse import csr_array, eye_array
from scipy.sparse.linalg import splu

from ..arrays import Array, distinct_rows
from ..errors import ComputationError
from ..geometry.lattices.lattice import Lattice
from ..geometry.lattices.matching import representatives
from ..geometry.mesh.unmatched_walls import UPHILL, UnmatchedWalls
from .constraints import RimTies

# For each lattice vector t, in whole steps, the real matrix that has the factor exp(ik·t).
type Phased = dict[tuple[int, ...], Any]

# In reference coordinates: a node this near the edge of a master facet lies on that edge.
_ON_EDGE = 1e-4
# The projection's weights die out along the wall. By dimension, those below this are dropped. They
# act on the error of interpolation alone, so polynomials still cross the wall exactly.
_SMALLEST_WEIGHT = {2: 1e-10, 3: 1e-5}
_ROUNDING = 1e-13
# The most by which sharing out a rim's function may magnify it.
_MOST_GAIN = 30
_ROWS_AT_ONCE = 200
_OVERLAPS_AT_ONCE = 1000
_MOST_SUBSTITUTIONS = 5


def multiply(first: Phased, second: Phased) -> Phased:
    """The product of two sums of matrices with phases."""
    result: Phased = {}
    for (a, left), (b, right) in product(first.items(), second.items()):
        if (part := left @ right).nnz:
            _add(result, tuple(np.add(a, b).tolist()), part)
    return result


def phased(
    rows: Array, columns: Array, steps: Array, values: Array, shape: tuple[int, int]
) -> Phased:
    """The sum with these entries, each of which has a lattice vector of its own."""
    first, which = distinct_rows(steps)
    parts = ((step, which == number) for number, step in enumerate(steps[first].tolist()))
    return {
        tuple(step): csr_array((values[own], (rows[own], columns[own])), shape)
        for step, own in parts
    }


def resolve(rules: Phased, is_free: Array) -> Phased:
    """Put rules from nodes to nodes into each other, until they name only free nodes."""
    for _ in range(_MOST_SUBSTITUTIONS):
        if all(is_free[part.indices].all() for part in rules.values()):
            return rules
        rules = multiply(rules, rules)
    raise ComputationError(
        "the unmatched walls of this mesh take their values from each other in a circle"
    )


def _add(total: Phased, step: tuple[int, ...], part: Any) -> None:
    total[step] = total[step] + part if step in total else part


@dataclass(frozen=True, eq=False)
class Interpolation:
    """The master's value at each of some slave nodes, as Σ weights · exp(ik·steps) · u[sources]."""

    nodes: Array
    sources: Array
    steps: Array
    weights: Array


class Mortar:
    """The tie of one Lagrange space across unmatched walls.

    Args:
        walls: The overlaps of their facets.
        element: The basix element of one component.
        facet_nodes: The nodes of each lone facet, in the order of its cell's `entity_closure_dofs`.
        positions: Those of all nodes on the boundary.
        lattice: The cell's lattice.
    """

    def __init__(
        self,
        walls: UnmatchedWalls,
        element: Any,
        facet_nodes: Array,
        positions: Array,
        lattice: Lattice,
    ) -> None:
        self._walls = walls
        self._element = element
        self._facet_nodes = facet_nodes
        self.positions = positions
        self.lattice = lattice
        self._closure = np.array(element.entity_closure_dofs[-2])[walls.facets.sides]
        self._vectors = lattice.vectors[lattice.periodic]

        # The slave facets, each with the step of its largest overlap.
        largest = np.unique(representatives(walls.slaves, -walls.areas))
        self._slaves = walls.slaves[largest]
        sheets = distinct_rows(
            np.column_stack([walls.facets.kinds[self._slaves], walls.steps[largest]])
        )[1]
        # A *test* is the shape function of one node on one sheet.
        pairs = np.column_stack(
            [facet_nodes[self._slaves].ravel(), sheets.repeat(facet_nodes.shape[1])]
        )
        first, which = distinct_rows(pairs)
        self._test_nodes = pairs[first, 0]
        self._facet_tests = np.zeros_like(facet_nodes)
        self._facet_tests[self._slaves] = which.reshape(len(self._slaves), -1)

    @property
    def is_on_one_sheet(self) -> Array:
        """Whether each node of the boundary lies on one sheet, and no more."""
        return np.asarray(np.bincount(self._test_nodes, minlength=len(self.positions)) == 1)

    def interpolation(self) -> Interpolation:
        """The master's value at every node of a slave facet."""
        walls = self._walls
        pairs = distinct_rows(np.column_stack([walls.slaves, walls.masters, walls.steps]))[0]
        nodes = self._facet_nodes[walls.slaves[pairs]]
        x = self.positions[nodes] - (walls.steps[pairs] @ self._vectors)[:, None]
        start = np.broadcast_to(walls.on_master[pairs].mean(axis=1, keepdims=True), x.shape)
        reference = walls.facets.pull_back(walls.masters[pairs], x, start).reshape(-1, x.shape[2])

        is_simplex = len(basix.geometry(self._element.cell_type)) == x.shape[2] + 1
        rest = 1 - (reference.sum(axis=1, keepdims=True) if is_simplex else reference)
        outside = -np.hstack([reference, rest]).min(axis=1)
        best = np.unique(representatives(nodes.ravel(), outside))
        reference = np.where(np.abs(reference[best]) < _ON_EDGE, 0, reference[best])
        is_at_end = np.abs(rest[best]) < _ON_EDGE
        if is_simplex:
            reference /= np.where(is_at_end, reference.sum(axis=1, keepdims=True), 1)
        else:
            reference[is_at_end] = 1

        overlaps = pairs[best // nodes.shape[1]]
        weights = self._shapes(walls.masters[overlaps], reference[:, None])[:, 0]
        weights[np.abs(weights) < _ROUNDING] = 0
        sources = self._facet_nodes[walls.masters[overlaps]]
        return Interpolation(nodes.ravel()[best], sources, walls.steps[overlaps], weights)

    def correction(self, interpolated: Phased, is_inside: Array, wanted: Array) -> Phased:
        """What the projection adds to the rows `wanted` of interpolated values.

        `is_inside` says which nodes lie inside a sheet.
        """
        inner = np.flatnonzero(is_inside[self._test_nodes])
        if not is_inside[wanted].any():
            return {}
        on_slave, jumps = self._integrals()
        _add(jumps, (0,) * len(self._vectors), -on_slave)
        multipliers = self._multipliers(inner)
        mass = (multipliers @ on_slave)[:, self._test_nodes[inner]]
        factors = splu(mass.T.tocsc())
        scales = np.abs(mass.diagonal())

        rows = np.flatnonzero(is_inside[wanted])
        places = np.searchsorted(self._test_nodes[inner], wanted[rows])
        smallest = _SMALLEST_WEIGHT[self.positions.shape[1]]
        from_jumps = multiply(
            {step: multipliers @ part for step, part in jumps.items()}, interpolated
        )
        total: Phased = {}
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            batch = slice(start, start + _ROWS_AT_ONCE)
            inverse = factors.solve((np.arange(len(inner))[:, None] == places[batch]) * 1.0).T
            row, column = np.nonzero(np.abs(inverse) * scales > smallest)
            kept = csr_array(
                (inverse[row, column], (rows[batch][row], column)), (len(wanted), len(inner))
            )
            for step, part in from_jumps.items():
                _add(total, step, _pruned(kept @ part))
        return total

    def _shapes(self, facets: Array, reference: Array) -> Array:
        """The shape functions of some facets at their own points, (facets, points, nodes)."""
        table = self._element.tabulate(0, reference.reshape(-1, reference.shape[2]))[0, :, :, 0]
        table = table.reshape(*reference.shape[:2], -1)
        return np.take_along_axis(table, self._closure[facets, None], axis=2)

    def _integrals(self) -> tuple[Any, Phased]:
        """The integrals of each test with the slave's shape functions, and with the master's."""
        walls = self._walls
        dimension = self.positions.shape[1]
        is_tensor = self._element.cell_type == basix.CellType.hexahedron
        simplex = basix.CellType.interval if dimension == 2 else basix.CellType.triangle
        points, weights = basix.make_quadrature(
            simplex, (4 if is_tensor else 2) * self._element.degree + 1
        )
        barycentric = np.column_stack([1 - points.sum(axis=1), points])
        shape = len(self._test_nodes), len(self.positions)
        on_slave = csr_array(shape)
        on_master: Phased = {}
        for start in range(0, len(walls.areas), _OVERLAPS_AT_ONCE):
            batch = slice(start, start + _OVERLAPS_AT_ONCE)
            slaves = walls.slaves[batch]
            masters = walls.masters[batch]
            x = barycentric @ walls.points[batch]
            here = walls.facets.pull_back(slaves, x, barycentric @ walls.on_slave[batch])
            x = walls.facets.positions(slaves, here) - (walls.steps[batch] @ self._vectors)[:, None]
            there = walls.facets.pull_back(masters, x, barycentric @ walls.on_master[batch])
            own = self._shapes(slaves, here)
            tests = (
                own.swapaxes(1, 2) * np.outer(walls.areas[batch], weights / weights.sum())[:, None]
            )

            count = own.shape[2]
            rows = self._facet_tests[slaves].repeat(count, axis=1).ravel()
            columns = np.tile(self._facet_nodes[slaves], count).ravel()
            on_slave += csr_array(((tests @ own).ravel(), (rows, columns)), shape)
            columns = np.tile(self._facet_nodes[masters], count).ravel()
            values = (tests @ self._shapes(masters, there)).ravel()
            for step in np.unique(walls.steps[batch], axis=0):
                has = (walls.steps[batch] == step).all(axis=1).repeat(count**2)
                _add(
                    on_master,
                    tuple(step.tolist()),
                    csr_array((values[has], (rows[has], columns[has])), shape),
                )
        return on_slave, on_master

    def _multipliers(self, inner: Array) -> Any:
        """The inner tests with the rim's shared out among them, as a matrix (inner, tests)."""
        count = len(self._test_nodes)
        tests = self._facet_tests[self._slaves]
        owners = np.arange(len(tests)).repeat(tests.shape[1])
        incidence = csr_array((np.ones(tests.size), (tests.ravel(), owners)))
        rim = np.setdiff1d(np.arange(count), inner)
        # The tests that share a facet with each one of the rim, and then with those.
        near = (incidence[rim] @ incidence.T).tocsr()
        rings = near[:, inner], (near @ incidence @ incidence.T).tocsr()[:, inner]
        x = self.positions[self._test_nodes]
        multipliers = eye_array(count, format="lil")[inner]
        for row, test in enumerate(rim):
            first, second = (
                ring.indices[ring.indptr[row] : ring.indptr[row + 1]] for ring in rings
            )
            if len(neighbours := np.sort(first if len(first) else second)):
                weights = _extrapolation(x[inner[neighbours]] - x[test], self._element.degree - 1)
                multipliers[neighbours, test] = weights[:, None]
        return multipliers.tocsr()


def tie_boundary(
    mortar: Mortar, families: Array, is_clamped: Array, is_inside: Array, wanted: Array
) -> tuple[Array, Phased, RimTies]:
    """How the nodes of the boundary follow from its free ones.

    Args:
        mortar: The tie across the unmatched walls.
        families: Labels that are equal for nodes that are periodic images.
        is_clamped: Whether each node is held to zero.
        is_inside: Whether it lies inside a sheet.
        wanted: The nodes whose rows are needed.

    Returns:
        Which nodes are free, the wanted rows, and the ties of the sheets' rims.
    """
    x = mortar.positions
    lattice = mortar.lattice
    nodes = np.arange(len(x))
    # Inside a sheet the projection decides, even for a node that happens to have an image.
    families = np.where(is_inside, families.max() + 1 + nodes, families)
    found = mortar.interpolation()
    heights = x @ UPHILL[: x.shape[1]] / lattice.length + 1e-6 * np.isin(nodes, found.nodes)
    lowest = representatives(families, heights)
    steps = np.rint(lattice.fractions(x - x[lowest])).astype(int)[:, lattice.periodic]

    of_own_family = (found.weights * (lowest[found.sources] == found.nodes[:, None])).sum(axis=1)
    is_used = (
        (lowest[found.nodes] == found.nodes) & (of_own_family < 0.5) & ~is_clamped[found.nodes]
    )
    row, column = np.nonzero(found.weights * is_used[:, None])
    is_copy = ~np.isin(nodes, found.nodes[is_used]) & ~is_clamped
    is_free = is_copy & (lowest == nodes)
    rules = phased(
        np.append(nodes[is_copy], found.nodes[row]),
        np.append(lowest[is_copy], found.sources[row, column]),
        np.vstack([steps[is_copy], found.steps[row]]),
        np.append(np.ones(is_copy.sum()), found.weights[row, column]),
        (len(x), len(x)),
    )
    interpolated = resolve(rules, is_free)
    rows = {step: part[wanted] for step, part in interpolated.items()}
    for step, part in mortar.correction(interpolated, is_inside, wanted).items():
        _add(rows, step, part)

    rim = found.nodes[is_used & ~is_inside[found.nodes]]
    ties = []
    for step, part in interpolated.items():
        entries = part[rim].tocoo()
        sources = x[entries.col] + step @ lattice.vectors[lattice.periodic]
        ties.append((x[rim[entries.row]], sources, entries.data))
    return is_free, rows, RimTies(*map(np.concatenate, zip(*ties, strict=True)))


def _extrapolation(x: Array, degree: int) -> Array:
    """The least weights that give a polynomial at the origin from its values at points on a wall.

    If the points cannot do that for polynomials of this degree, they do for a lower one.
    """
    frame = np.linalg.svd(x)[2][: x.shape[1] - 1]
    along = np.vstack([0 * x[0], x]) @ frame.T
    along = (along - along.mean(axis=0)) / np.abs(along).max()
    values = np.polynomial.legendre.legvander(along, degree)
    for highest in reversed(range(1, degree + 1)):
        powers = np.array(
            [p for p in product(range(highest + 1), repeat=len(frame)) if sum(p) <= highest]
        )
        table = values[:, np.arange(len(frame)), powers].prod(axis=2)
        weights = np.linalg.lstsq(table[1:].T, table[0])[0]
        if (
            np.abs(weights @ table[1:] - table[0]).max() < 1e-9
            and np.abs(weights).sum() < _MOST_GAIN
        ):
            return np.asarray(weights)
    return np.full(len(x), 1 / len(x))


def _pruned(matrix: Any) -> Any:
    matrix.data[np.abs(matrix.data) < _ROUNDING] = 0
    matrix.eliminate_zeros()
    return matrix
