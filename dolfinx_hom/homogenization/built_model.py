"""A model on one discretisation, with what it takes to judge it."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..media.convergence import relative_change
from ..spectrum.eigensolves.rounding import SUM_ERROR
from .model import EffectiveModel, base_point_of, series_of
from .neighbours import Neighbours


@dataclass(frozen=True, eq=False)
class BuiltModel[M: EffectiveModel]:
    """A model, before its error is known.

    Attributes:
        model: The model.
        neighbours: What the other bands do to it.
        invariants: Its coefficients in forms that depend on no basis, each with a negligible size.
    """

    model: M
    neighbours: Neighbours
    invariants: list[tuple[Array, float]]

    def changes_from(self, coarse: "BuiltModel[M]", probes: Array | None) -> Array:
        """The relative changes of ω, of the coefficients, and of the fields. Collective."""
        pairs = zip(coarse.invariants, self.invariants, strict=True)
        coefficients = max(_change(before, after, small) for (before, _), (after, small) in pairs)
        fields = 0.0
        if probes is not None and len(probes):
            for name, small in (("phi", 1.0), ("chi1", self.model.lattice.length / 10)):
                if name not in self.model.field_names:
                    continue
                values = self.model.sample(name, probes)
                if len(in_void := np.argwhere(np.isnan(values))):
                    raise InputError(
                        f"the probe at {probes[in_void[0, 0]].tolist()} lies in a void"
                    )
                fields = max(fields, _change(coarse.model.sample(name, probes), values, small))
        before, after = (built.neighbours.space for built in (coarse, self))
        omega = relative_change(before.modes.values, after.modes.values)[after.indices].max()
        return np.array([omega, coefficients, fields])

    def rounding(self) -> Array:
        """The errors that rounding leaves in ω, the coefficients and the fields. Collective."""
        space = self.neighbours.space
        modes = space.modes
        own = space.indices
        operator = space.expansion.operator
        # Rounding mixes the nearest other mode into the fields, and they enter at first order.
        others = np.delete(modes.values, own)
        nearest = np.abs(np.subtract.outer(others, modes.values[own])).min(initial=np.inf)
        fields = modes.noise[own].max() / min(nearest, max(modes.values[-1], operator.scale))
        # A curvature is what is left of the mean modulus, which a stiff inclusion makes large.
        curvature = np.abs(series_of(self.model).tensor(2)).max()
        stiffest = operator.contrast * operator.scale / operator.lattice.zone_radius**2
        cancelled = (
            SUM_ERROR
            * stiffest
            / max(curvature, 1e-3 * base_point_of(self.model).slope_scale * operator.lattice.length)
        )
        return np.array([modes.rounding[own].max(), fields + cancelled, fields])


def _change(before: Array, after: Array, small: float) -> float:
    return float(np.nanmax(np.abs(after - before), initial=0) / max(np.abs(after).max(), small))
