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
    weighted = operator.with_coefficients(operator.continuum.G, _weight(cell, operator, host))
    loads = apply(weighted.mass, uniform)
    weighted.destroy()
    return np.asarray(loads.real / _share(operator, loads), dtype=complex)


def host_stretches(cell: Medium, true: BlochOperator, host: Any) -> tuple[Array, Array] | None:
    """If the host is a fluid, what a uniform force on it does. Collective.

    The force acts as a uniform gradient of the pressure in the host alone.

    Returns:
        For each direction, the nodal loads of that gradient, and the matrix of their energies. Both
        are scaled so that its inverse is the effective density, if nothing deflects the flow.
    """
    if not (isinstance(cell, PiecewiseCell) and true.coupling):
        return None
    if not any(each.is_fluid and each.name == host for each in cell.materials):
        return None
    assert isinstance(true, FiniteElementOperator)
    weight = _weight(cell, true, host)
    weighted = true.with_coefficients(weight * true.continuum.G, weight)
    share = _share(true, apply(weighted.mass, true.uniform_fields))
    stretches = true.uniform_fields[:, -1:] * true.positions / (share * true.coupling.impedance)
    loads = apply(weighted.stiffness, stretches).astype(complex)
    weighted.destroy()
    return loads, inner(true.comm, stretches, loads)


def _weight(cell: Medium, operator: FiniteElementOperator, host: Any) -> Any:
    """A UFL function that is 1 in the host, and 0 outside."""
    if not isinstance(cell, PiecewiseCell):
        return host
    continuum = operator.continuum
    is_host = [isinstance(each, Material) and each.name == host for each in cell.fillings]
    return by_region(continuum.mesh, np.asarray(continuum.regions), np.array(is_host, float))


def _share(operator: BlochOperator, loads: Array) -> float:
    """The host's share of the cell, from the loads of uniform forces on it."""
    shares = np.diag(inner(operator.comm, operator.uniform_fields, loads)).real
    share = float(operator.comm.bcast(shares.max()))
    if not share > 0:
        raise InputError("the host fills no part of the cell")
    return share
