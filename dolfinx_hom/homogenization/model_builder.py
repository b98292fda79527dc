"""What is asked at one k, and the models that answer it on one discretisation."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from ..arrays import Array, finite_array, positive_number
from ..errors import InputError
from ..media.medium import Medium
from ..solvers.deflated import ShiftedInverse
from ..spectrum.eigensolves.eigenmodes import Eigenmodes
from ..spectrum.eigensolves.mode_basis import Groups, is_acoustic
from .band_selection import DEFAULT_RADIUS, BandSelection
from .built_model import BuiltModel
from .cluster import ClusterModel, build_cluster
from .coupled_long_waves import build_long_waves
from .eigenspace import is_worth_sharing, select_eigenspace
from .isolated import IsolatedModel, build_isolated
from .long_light import LongLight, build_long_light
from .pencil import Pencil

type Model = IsolatedModel | ClusterModel | LongLight


@dataclass(frozen=True, eq=False)
class ModelOptions:
    """Models to build at one k.

    Attributes:
        seeds: The bands (from 0) that each model starts from.
        auto: Whether models take in their strongly coupled neighbours.
        radius: The distance from k over which coupling is judged.
        degeneracy: The relative distance in ω below which eigenvalues are repeated, if given.
        taylor: The order of the bands' series.
        probes: Points (n, d) at which φ and χ1 must converge too.
    """

    seeds: list[list[int]] = field(default_factory=list)
    auto: bool = False
    radius: float = 0.0
    degeneracy: float | None = None
    taylor: int = 4
    probes: Array | None = None

    @classmethod
    def checked(
        cls, cell: Medium, auto: bool, radius: float | None, degeneracy: float | None
    ) -> "ModelOptions":
        """Options, as yet without seeds, from a user's values."""
        radius = DEFAULT_RADIUS * cell.lattice.zone_radius if radius is None else radius
        if degeneracy is not None and not 0 <= finite_array(degeneracy, "degeneracy") < 1:
            raise InputError(f"degeneracy must lie in [0, 1), got {degeneracy}")
        return cls(auto=auto, radius=positive_number(radius, "radius"), degeneracy=degeneracy)


class ModelBuilder:
    """The modes on one level, and the models built from them so far."""

    def __init__(self, modes: Eigenmodes, options: ModelOptions) -> None:
        self.modes = modes
        self._options = options
        self._models: dict[Groups, BuiltModel[Any]] = {}
        self._shared: Callable[[], ShiftedInverse] | None = None

    @contextmanager
    def sharing(self) -> Iterator[None]:
        """A context in which all models share the constrained matrices. Collective.

        Where that pays, they share one factorization too.
        """
        with self.modes.expansion, ExitStack() as cleanup:

            @cache  # It is made when the first model needs it.
            def inverse() -> ShiftedInverse:
                wanted = np.concatenate(self._options.seeds)
                return cleanup.enter_context(Pencil.of(self.modes, 0.0).inverse(wanted))

            if len(self._options.seeds) > 1 and is_worth_sharing(self.modes):
                self._shared = inverse
            try:
                yield
            finally:
                self._shared = None

    def build(self, groups: Groups, for_comparison: bool = False) -> BuiltModel[Any]:
        """The model of these groups. One that is only compared cannot be validated. Collective."""
        if groups not in self._models:
            self._models[groups] = self._build(groups, not for_comparison)
        return self._models[groups]

    def cluster_around(self, groups: Groups, selection: BandSelection) -> Groups:
        """Some groups of modes, with their strongly coupled neighbours added."""
        radius = self._options.radius
        if self._stands_alone(groups):
            return groups
        # First-order coupling costs no factorization, so it goes first.
        wider = selection.closed(groups, selection.pair_mixing(self.modes, radius))
        if wider != groups:
            return wider
        return selection.widened(groups, self.build(groups).neighbours.mixing(radius))

    def first_order_reach(self, selection: BandSelection) -> int:
        """The highest mode that the models take in, as far as first-order coupling shows."""
        groups = selection.around(self._options.seeds[-1])
        if self._options.auto and not self._stands_alone(groups):
            mixing = selection.pair_mixing(self.modes, self._options.radius)
            groups = selection.closed(groups, mixing)
        return groups[-1][-1]

    def _build(self, groups: Groups, judged: bool) -> BuiltModel[Any]:
        taylor = self._options.taylor
        if self._are_special_long_waves(groups):
            if self.modes.expansion.operator.gradients:
                return build_long_light(self.modes, groups)
            return build_long_waves(self.modes, groups, taylor)
        space = select_eigenspace(self.modes, groups)
        build = build_isolated if len(space.indices) == 1 else build_cluster
        shared = self._shared() if self._shared else None
        with space.expansion, space.solver(shared) as solver:
            return build(space, solver, taylor, judged)

    def _are_special_long_waves(self, groups: Groups) -> bool:
        """Whether some modes begin with those at ω = 0 of a cell with fluids, or of light."""
        are_apart = self.modes.expansion.operator.long_waves_stand_apart
        return are_apart and bool(self.modes.values[groups[0][0]] == 0)

    def _stands_alone(self, groups: Groups) -> bool:
        """An elastic body's rigid motions do. With other bands they would lose their bending."""
        if len(groups) > 1:
            return False
        return is_acoustic(self.modes, groups[0]) or self._are_special_long_waves(groups)

    def choose(self, selection: BandSelection) -> list[Groups]:
        """One cluster per seed, with those that overlap merged."""
        clusters: list[Groups] = []
        for seed in self._options.seeds:
            groups = selection.around(seed)
            if clusters and groups[-1] <= clusters[-1][-1]:
                continue
            while (
                self._options.auto and (wider := self.cluster_around(groups, selection)) != groups
            ):
                groups = wider
                while (
                    clusters
                    and groups[0] <= clusters[-1][-1]
                    and not self._stands_alone(clusters[-1])
                ):
                    groups = tuple(sorted({*clusters.pop(), *groups}))
            clusters.append(groups)
        return clusters
