"""Many incident waves, each on the levels that it needs.

A resonance can magnify a mesh's error a thousand times. So every wave is solved on two levels at
least, and has an estimate of its own.
"""

from contextlib import ExitStack, closing
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..media.convergence import ErrorEstimator
from ..media.discretisation import Discretisation
from ..media.layer_cell import LayerDiscretisation, Surround
from ..media.refinement import SupervisedRefinement
from ..media.resolution import Resolution
from ..parallel import share_out
from ..progress import report_count
from ..spectrum.points.checkpoint import Checkpoint
from .ends import Incidence
from .response import Response
from .slab_solver import Setup, SlabSolver

# A transmission is held to this multiple of the tolerance relative to itself, and probes to that.
RELATIVE_SLACK = 10
_FIELD_SLACK = 100
# From this many frequencies on each rank, it pays to condense the layer first.
_MANY = 8
# The waves that each rank solves between two reports of progress.
_RUN = 5
# The change between two levels is one sample of rounding, and may be small by chance. So a wave's
# phase is taken to gather at least this much for each radian or cell: in a chain, and on a mesh.
_ROUNDING_IN_CHAIN = 1e-15
_ROUNDING_ON_MESH = 1e-12


@dataclass(frozen=True, eq=False)
class Estimated:
    """A response, its absolute error, and the relative error of its transmission."""

    response: Response
    error: float
    relative_error: float


class Level:
    """One discretisation of a slab, whose responses the ranks share out. The caller closes it."""

    def __init__(
        self,
        setup: Setup,
        discretisation: Discretisation,
        height: int,
        checkpoint: Checkpoint,
        key: str,
    ) -> None:
        if not isinstance(discretisation, LayerDiscretisation):  # A chain has no section.
            discretisation = LayerDiscretisation(**vars(discretisation), surround=Surround(0))
        self.discretisation = discretisation
        self.solver = SlabSolver(setup, discretisation, height)
        self._ranks = discretisation.operator.kpoint_comm(setup.cell.comm)
        self._checkpoint = checkpoint
        self._key = key, height
        self._may_condense = not len(setup.probes)

    def condense_for(self, waves: list[Incidence]) -> None:
        """Get ready for some waves, and for others between them."""
        is_worthwhile = len(waves) >= _MANY * self._ranks.size and self._may_condense
        is_normal = not any(wave.angle for wave in waves)
        omegas = np.array([wave.omega for wave in waves])
        self.solver.prepare_range(omegas if is_worthwhile and is_normal else None)

    def solve(self, waves: list[Incidence], with_bands: bool = False) -> list[Response]:
        """The responses to some waves. Collective."""
        operator = self.discretisation.operator

        def solve_or_recall(wave: Incidence) -> Array:
            def packed() -> Array:
                return self.solver.solve(wave, with_bands).packed()

            return self._checkpoint.once(packed, operator, *self._key, wave, with_bands)

        records: list[Array] = []
        for start in range(0, len(waves), _RUN * self._ranks.size):
            records += share_out(
                self._ranks, solve_or_recall, waves[start : start + _RUN * self._ranks.size]
            )
            report_count("frequencies", len(records), len(waves))
        return [Response.unpacked(record) for record in records]

    def close(self) -> None:
        """Free the matrices."""
        self.solver.close()


class Spectrum:
    """The responses to some waves, to the tolerance. The caller closes it. It is all collective.

    Args:
        setup: The slab.
        resolution: What its meshes must resolve.
        checkpoint: Where finished responses are kept.
        key: What tells this slab's responses from any other's on the same mesh.

    Attributes:
        first_levels: The two levels on which every wave is solved.
        on_second: The responses on the second of them, which have the crystal's Bloch waves.
        finest: The last discretisation that any wave needed.
    """

    finest: Discretisation

    def __init__(
        self, setup: Setup, resolution: Resolution, checkpoint: Checkpoint, key: str
    ) -> None:
        self._setup = setup
        self._resolution = resolution
        self._checkpoint = checkpoint
        self._key = key
        self._open_levels = ExitStack()
        self._height = 0
        self.first_levels: list[Level] = []
        self.on_second: list[Response] = []

    def solve(self, waves: list[Incidence], with_bands: bool) -> list[Estimated]:
        """Refine until each wave's response has settled."""
        setup = self._setup
        pending = list(range(len(waves)))
        found: dict[int, Estimated] = {}
        estimators = [ErrorEstimator(setup.cell, setup.tol) for _ in waves]
        overall = ErrorEstimator(setup.cell, setup.tol)

        def compute(discretisation: Discretisation, _: object) -> dict[int, tuple[Response, float]]:
            responses, unseen = self._solve_level(
                discretisation, [waves[row] for row in pending], with_bands
            )
            return dict(zip(pending, zip(responses, unseen, strict=True), strict=True))

        levels = setup.cell.discretisations(self._resolution)
        if setup.cell.is_exact:  # Solving it twice shows its rounding.
            levels = iter(2 * [replace(next(levels), exact=False)])
        for step in SupervisedRefinement(levels, compute, overall):
            self.finest = step.discretisation
            for row in list(pending):
                fine, unseen = step.fine[row]
                level = replace(step.discretisation, unresolved_error=unseen)
                found[row], is_done = self._judge(step.coarse[row][0], fine, level, estimators[row])
                if is_done:
                    pending.remove(row)
            overall.estimate = max(each.error for each in found.values())
            if not pending:
                break
        return [found[row] for row in range(len(waves))]

    def judge_on_first_levels(
        self, waves: list[Incidence], fine: list[Response]
    ) -> list[Estimated]:
        """The errors of further responses on the second level, from those on the first."""
        setup = self._setup
        first, second = self.first_levels
        level = replace(second.discretisation, unresolved_error=0.0)
        return [
            self._judge(coarse, response, level, ErrorEstimator(setup.cell, setup.tol))[0]
            for coarse, response in zip(first.solve(waves), fine, strict=True)
        ]

    def close(self) -> None:
        """Free the levels that are kept."""
        self._open_levels.close()

    def _solve_level(
        self, discretisation: Discretisation, waves: list[Incidence], with_bands: bool
    ) -> tuple[list[Response], list[float]]:
        """The responses on the next level, and for each the error that no level would show."""
        height = self._height
        self._height += 1
        with ExitStack() as stack:
            level = Level(self._setup, discretisation, height, self._checkpoint, self._key)
            (self._open_levels if height < 2 else stack).enter_context(closing(level))
            level.condense_for(waves)
            responses = level.solve(waves, with_bands and height == 1)
            unseen = [0.0] * len(waves)
            if height and (error := discretisation.unresolved_error):
                # That is an error of the crystal's frequencies, so it acts as a change of ω would.
                moved = level.solve(
                    [replace(wave, omega=wave.omega * (1 - min(error, 0.1))) for wave in waves]
                )
                unseen = [a.change_from(b, False) for a, b in zip(responses, moved, strict=True)]
        if height < 2:
            self.first_levels.append(level)
            self.on_second = responses
        return responses, unseen

    def _judge(
        self,
        coarse: Response,
        fine: Response,
        level: Discretisation,
        estimator: ErrorEstimator,
    ) -> tuple[Estimated, bool]:
        """A response's errors, and whether it needs no further level."""
        setup = self._setup
        # Two modes of a duct in 3D can have one k, and then share their power in any way.
        has_plain_orders = not (setup.layer.is_guide and setup.cell.dimension == 3)
        absolute = max(fine.change_from(coarse, has_plain_orders), fine.imbalance)
        relative = fine.relative_change_from(coarse) if np.isfinite(setup.cells) else 0.0
        change = max(
            absolute, relative / RELATIVE_SLACK, fine.field_change_from(coarse) / _FIELD_SLACK
        )
        count = setup.cells if np.isfinite(setup.cells) else 1
        radians = count * max(setup.wavenumber * setup.layer.spacing, 1)
        rounding = radians * (_ROUNDING_IN_CHAIN if setup.cell.is_exact else _ROUNDING_ON_MESH)
        is_done = estimator.converged(change, level, rounding)

        lasting = rounding + level.unresolved_error
        growth = max(estimator.estimate - lasting, 0) / change if change else 0.0
        return Estimated(fine, growth * absolute + lasting, growth * relative + lasting), is_done
