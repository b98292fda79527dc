"""Local searches over the unit cube of the parameters, by scipy's optimizers."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..errors import warn
from ..progress import report
from .objectives import Edges

_MOST_CELLS = 40


class _Finished(Exception):
    """Ends an optimizer, whose own tests would chase the noise of remeshing."""


class Search:
    """Evaluates each point once, and keeps them all. Its methods are collective.

    Args:
        evaluate: The edges at a point, with rates by its coordinates, or None if that cell fails.
        tol: The relative error of ω.

    Attributes:
        tried: The points and their edges, in order.
    """

    def __init__(self, evaluate: Callable[[Array], Edges | None], tol: float) -> None:
        self._evaluate = evaluate
        self._tol = tol
        self._known: dict[bytes, Edges] = {}
        self.tried: list[tuple[Array, Edges]] = []

    def widen_gap(self, start: Array) -> tuple[Array, Edges]:
        """Maximize the opening. Two more unknowns bound the bands, which removes the kinks."""
        from scipy.optimize import minimize

        first = self._at(start, -1)
        count = len(start)
        unit = first.omega[0].mean()
        sides = np.array([-1.0, 1.0])

        def clearances(z: Array) -> Array:
            return np.ravel(sides * (self._at(z[:count], -1).omega / unit - z[count:]))

        def clearance_rates(z: Array) -> Array:
            rates = self._at(z[:count], -1).rates / unit
            own = np.broadcast_to(-np.eye(2), (len(rates), 2, 2))
            return (sides[:, None] * np.concatenate([rates, own], axis=2)).reshape(-1, count + 2)

        def closing(z: Array) -> tuple[float, Array]:
            low, high = z[count:]
            rates = np.append(np.zeros(count), np.array([high, -low]) * 4 / (low + high) ** 2)
            return 2 * (low - high) / (low + high), rates

        with suppress(_Finished):
            minimize(
                closing,
                np.append(start, first.omega[0] / unit),
                jac=True,
                method="SLSQP",
                bounds=[(0, 1)] * count + [(0, None), (1e-6, None)],
                constraints={"type": "ineq", "fun": clearances, "jac": clearance_rates},
                options={"ftol": 1e-6 * self._tol, "maxiter": 10 * _MOST_CELLS},
            )
        # A maximum is flat, so the derivatives place it better than the values do.
        best = max(edges.opening for _, edges in self.tried)
        return next(
            pair for pair in reversed(self.tried) if pair[1].opening > best - 2 * pair[1].error
        )

    def close_gap(self, start: Array) -> tuple[Array, Edges]:
        """Minimize the opening. Gauss-Newton steps aim at its kink, where it is zero."""
        from scipy.optimize import least_squares

        # scipy's first step is no longer than the start is far from 0. So the cube is moved away.
        def opening(moved: Array) -> list[float]:
            if (found := self._at(moved - 1, 1).opening) < self._tol:
                raise _Finished
            return [found]

        def rates(moved: Array) -> Array:
            edges = self._at(moved - 1, 1)
            low, high = edges.omega[0]
            total = edges.omega[0].sum()
            return np.array([[-high, low]]) @ edges.rates[0] * 4 / total**2

        with suppress(_Finished):
            least_squares(opening, start + 1, rates, (1, 2), "dogbox", ftol=self._tol, gtol=None)
        return min(self.tried, key=lambda pair: pair[1].opening)

    def _at(self, x: Array, worse: int) -> Edges:
        """The edges at x. Where the cell fails, the last ones with a far `worse` opening."""
        x = np.clip(x, 0, 1)
        if x.tobytes() in self._known:
            return self._known[x.tobytes()]
        if self.tried and np.abs(x - self.tried[-1][0]).max() < 2 * self._tol:
            raise _Finished
        if len(self._known) >= _MOST_CELLS * len(x):
            warn(f"the search had not settled after {len(self._known)} cells: narrow the ranges")
            raise _Finished
        if (edges := self._evaluate(x)) is None:
            last = self.tried[-1][1]
            edges = replace(last, omega=last.omega * (1 + 0.3 * worse * np.array([-1, 1])))
        else:
            self.tried.append((x, edges))
            report("cell %d: the bands are %.5g apart", len(self.tried), edges.opening)
        self._known[x.tobytes()] = edges
        return edges
