"""What a result keeps of a reduced basis, so that it can fill in its grid later."""

from dataclasses import dataclass

from ...arrays import Array
from ..points.band_table import BandTable
from ..points.equivalent_points import BandSymmetry
from .reduced_model import ReducedModel


@dataclass(frozen=True, eq=False)
class ZoneModel:
    """A reduced model that holds `bands` bands over the whole zone, to the relative error `tol`."""

    model: ReducedModel
    symmetry: BandSymmetry
    bands: int
    tol: float

    def solve(self, k: Array) -> BandTable:
        """The bands at any wavevectors (points, d). Not collective."""
        return self.symmetry.solve(self._solve_distinct, k)

    def _solve_distinct(self, k: Array) -> BandTable:
        return self.model.bands(k, self.bands, self.tol).lowest(self.bands)
