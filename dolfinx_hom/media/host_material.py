"""The host of a cell: the material that is pushed, and whose mean motion is watched."""

from typing import Any

import numpy as np
import ufl

from ..arrays import Array
from ..errors import InputError, require_choice
from ..geometry.materials import Material
from ..operators.bloch import BlochOperator
from ..operators.continuum import by_region
from ..operators.finite_element import FiniteElementOperator
from ..solvers.blocks import apply, inner
from .chain import Chain
from .coefficients import with_real_comparisons
from .medium import Medium
from .piecewise_cell import PiecewiseCell


def checked_host(cell: Medium, host: Any) -> Any:
    """The name of a material, the number of a chain's mass, or a UFL weight."""
    if isinstance(cell, Chain):
        numbers = [str(number + 1) for number in range(len(cell.masses))]
        require_choice("host mass", "1" if host is None else str(host), numbers)
        return int(host or 1)
    if not isinstance(cell, PiecewiseCell):
        if not isinstance(host, ufl.core.expr.Expr) or host.ufl_shape:
            raise InputError("the host of a Cell is a UFL expression: 1 in the host, and 0 outside")
        return with_real_comparisons(host)
    names = {each.name.lower(): each.name for each in cell.fillings if isinstance(each, Material)}
    if host is None and len(names) > 1 and "background" not in names:
        raise InputError(
            f"the cell has no background, so name its host: one of {', '.join(names.values())}"
        )
    default = "background" if "background" in names else next(iter(names))
    wanted = default if host is None else str(host).lower()
    require_choice("host", wanted, names)
    return names[wanted]


def host_means(cell: Medium, operator: BlochOperator, host: Any) -> Array:
    """The nodal block b for which bᵀu is the mean of each component over the host. Collective.

    It is also the load of a uniform force on the host.
    """
    uniform = operator.uniform_fields.astype(complex)
    if isinstance(cell, Chain):
        return np.eye(len(uniform), dtype=complex)[:, [host - 1]]

    assert isinstance(operator, FiniteElementOperator)
    continuum = operator.continuum
    weight = host
    if isinstance(cell, PiecewiseCell):
        is_host = [isinstance(each, Material) and each.name == host for each in cell.fillings]
        weight = by_region(continuum.mesh, np.asarray(continuum.regions), np.array(is_host, float))
    weighted = operator.with_coefficients(continuum.G, weight)
    loads = apply(weighted.mass, uniform)
    weighted.destroy()

    share = operator.comm.bcast(inner(operator.comm, uniform, loads)[0, 0].real)
    if not share > 0:
        raise InputError("the host fills no part of the cell")
    return np.asarray(loads.real / share, dtype=complex)
