"""The two neighbours of a cell along each parameter.

Only the description is differenced: its materials, shapes and lattice, which are smooth and cheap.
"""

from contextlib import suppress

import numpy as np

from ..errors import InputError
from .medium import Medium
from .parametric import Variation

# The largest relative change of any number in the case. Its square, and rounding, are negligible.
_CHANGE = 1e-6
_MOST_TRIALS = 8


def vary(cell: Medium, name: str) -> Variation:
    """The cell just below and above one parameter's value. Collective."""
    cell.require_parameters([name])
    assert cell.recipe is not None
    value = cell.parameters[name]
    own = cell.recipe.numbers
    # A number that is zero is most likely a coordinate.
    sizes = np.maximum(np.abs(own), 1e-2 * min(cell.lattice.length, 1) * (own == 0))
    step = _CHANGE * (abs(value) or min(cell.lattice.length, 1))
    failure = None
    for trials_left in reversed(range(_MOST_TRIALS)):
        sides = {}
        for side in (-1, 1):
            try:
                sides[side] = cell.with_parameters({name: value + side * step})
            except InputError as error:  # At the end of its range, one side must do.
                failure = error
        if not sides:
            step /= 100
            continue
        with suppress(ValueError):
            moved = [side.recipe.numbers for side in sides.values() if side.recipe]
            change = (np.abs(np.array(moved) - own) / sizes).max(initial=0)
            # No change at all is rounding, until a huge step shows that nothing depends on it.
            better = step * (_CHANGE / change if change else 1e5 if trials_left > 3 else 1)
            if 1e-3 < better / step < 1e2 or (value and better < 1e-10 * abs(value)):
                return Variation(sides.get(-1, cell), sides.get(1, cell), step * len(sides))
            step = better
    raise InputError(f"the case has no derivative by {name}: {failure or 'it is not smooth there'}")
