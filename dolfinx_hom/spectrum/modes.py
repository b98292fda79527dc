"""Bloch modes at one wavevector, converged to a tolerance."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np

from ..arrays import Array, vectors, whole_number
from ..errors import InputError
from ..geometry.lattices.lattice import Lattice
from ..kept import Kept
from ..media.convergence import ErrorEstimator, relative_change, warn_if_short
from ..media.discretisation import Discretisation
from ..media.jobs import job
from ..media.kept_fields import keep_fields
from ..media.medium import Medium
from ..media.refinement import steps
from ..media.requests import default_bands, resolution_for
from ..media.resolution import Numerics, Resolution
from ..operators.bloch import BlochOperator
from ..operators.edges.edge_fields import EdgeFields
from ..operators.edges.maxwell import MaxwellOperator
from ..operators.expansion import Expansion
from ..operators.tessellation import Tessellation
from ..result import Result, notation_of, with_notation
from .eigensolves.eigenmodes import Eigenmodes, nearest_run, solve_modes, solve_modes_near
from .eigensolves.mode_basis import Groups, repeated_groups, reproducible_basis
from .points.kpoints import parse_point
from .points.parity import MirrorImages, Mirrors

# Modes above the wanted ones, so that a repeated top one has all its partners to fix its basis.
_SPARE_MODES = 3
_VECTOR_ERROR = 1e-9


@dataclass(frozen=True, eq=False)
class _Fields:
    """The part of some modes that lives on the mesh.

    Attributes:
        expansion: The operator at their wavevector.
        values: The eigenvalues of the wanted modes, and of all that repeat them.
        vectors: Their unknowns.
        wanted: Which of those the user has asked for.
        parity: That of the wanted modes, as in `Modes`.
    """

    expansion: Expansion
    values: Array
    vectors: Array
    wanted: slice
    parity: dict[str, Array] | None


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Modes(Result):
    """Bloch modes at one k. Each has the Bloch phase, and |u|² averages 1 over the material.

    In a cell with fluids, the pressure p follows the solid's displacement as a last component. It
    counts in that mean as p/ωZ, where Z is the fluid's impedance.

    For light without a polarisation, u is the three components of E, and `magnetic` gives H.

    Attributes:
        k: The Cartesian wavevector.
        omega: The angular frequencies, ascending, (bands,).
        near: If given, they are the modes nearest this ω, and not the lowest.
        parity: For a supercell or a ribbon: for each mirror through its centre that keeps k, by the
            axis that it reverses, +1 for an even mode and −1 for an odd one, (bands,).
        lattice: The cell's lattice.
        dofs: The number of unknowns of the discretisation.
        error_estimate: The estimated relative error of ω. That of a field is about its root.
    """

    k: Array
    omega: Array
    near: float | None = None
    parity: dict[str, Array] | None = None
    lattice: Lattice
    dofs: int
    error_estimate: float
    _fields: Kept[_Fields] | None = None
    _are_magnetic: bool = False

    @property
    def functions(self) -> list[Any]:
        """One dolfinx Function per mode, or for a chain one value per mass. Collective."""
        expansion, block = self._on_mesh
        make: Callable[[Array, str], Any]
        if partner := self._partner:
            make = partner[0].function
            nodal = partner[1]
        else:
            make = expansion.operator.field
            nodal = expansion.nodal(block)
        return [make(values, f"mode{n}") for n, values in enumerate(nodal.T, 1)]

    @property
    def magnetic(self) -> "Modes":
        """The same modes of light, with H as the field that they sample, draw and hand out."""
        if not operator_of(self).physics.has_edge_elements:
            raise InputError(
                'only the modes of physics = "electromagnetic" without a polarisation have both '
                "E and H"
            )
        notation = replace(notation_of(self), field="H")
        return with_notation(replace(self, _are_magnetic=True), notation)

    def sample(self, x: Any) -> Array:
        """The modes at points (..., d) anywhere in the crystal, with the band last. Collective.

        They are NaN in voids. A vector field has its component before the band.
        """
        expansion, block = self._on_mesh
        x = vectors(x, expansion.operator.dimension, "x")
        if partner := self._partner:
            return expansion.sample_nodal(partner[1], x, partner[0].fitted_sampler)
        return expansion.sample(block, x)

    def derivative(self, coefficient: Any) -> Any:
        """∂ω by a Constant or a Function that a `Cell` is made of. Collective.

        Returns:
            For a Constant, an array (bands, *its shape). For a Function, one Function per mode in
            the same space, whose values are the derivatives by its own values.
        """
        from .eigensolves.coefficient_gradients import differentiate_modes

        fields = self._require_fields()
        operator = fields.expansion.operator
        nodal = fields.expansion.nodal(fields.vectors)
        split = 2 * self.error_estimate + 1e-10
        rates = differentiate_modes(operator, nodal, fields.values, coefficient, split)
        return rates[fields.wanted]

    def __repr__(self) -> str:
        return (
            f"<Modes: {len(self.omega)} at k = {self.k.round(4).tolist()}, ω from "
            f"{self.omega[0]:.6g} "
            f"to {self.omega[-1]:.6g}, error {self.error_estimate:.0e}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_fields": None}

    @property
    def _on_mesh(self) -> tuple[Expansion, Array]:
        fields = self._require_fields()
        return fields.expansion, fields.vectors[:, fields.wanted]

    @property
    def _partner(self) -> tuple[EdgeFields, Array] | None:
        """If the field of light that is shown was not solved for, its space and its nodal block."""
        expansion, block = self._on_mesh
        operator = expansion.operator
        if not isinstance(operator, MaxwellOperator):
            return None
        if self._are_magnetic == operator.assembler.physics.solves_for_H:
            return None
        return operator.fields, operator.fields.partner(expansion.nodal(block), self.omega)

    def _require_fields(self) -> _Fields:
        if self._fields is None:
            raise InputError("the modes' fields were not stored: call compute_modes again")
        return self._fields.value


def operator_of(modes: Modes) -> BlochOperator:
    """The operator on which some modes live. Collective."""
    return modes._require_fields().expansion.operator


def tessellate_modes(modes: Modes) -> Tessellation | None:
    """Some modes on the meshed cell, for drawing, if their fields are at hand. Collective."""
    if modes._fields is None:
        return None
    expansion, block = modes._on_mesh
    if partner := modes._partner:
        return partner[0].tessellate(partner[1], expansion.k)
    return expansion.operator.tessellate(expansion.nodal(block), expansion.k)


@job
def compute_modes(
    cell: Medium,
    *,
    at: Any,
    bands: int | None = None,
    near: float | str | None = None,
    tol: float | None = None,
    numerics: Numerics | None = None,
) -> Modes:
    """The lowest Bloch modes at one wavevector. Collective.

    Args:
        cell: A `Cell`, a `Chain`, or what `load` returns.
        at: A name such as "M", or coordinates in the reciprocal basis.
        bands: How many modes. The default is 8, or in 3D 4 for scalar waves and 6 for light.
        near: Give the modes nearest this ω, or a text such as "1.6kHz", instead of the lowest.
        tol: The relative error asked of ω. The default is 1e-5, or 1e-3 in 3D.
        numerics: Expert choices.
    """
    k = parse_point(cell.lattice, at)[0]
    count = default_bands(cell) if bands is None else whole_number(bands, "bands")
    cell.require_lossless()
    resolution = resolution_for(cell, tol, count, numerics, near)
    fields, error = _converge(cell, resolution, k)
    return Modes(
        k=k.copy(),
        omega=np.sqrt(fields.values[fields.wanted]),
        near=resolution.near,
        parity=fields.parity,
        lattice=cell.lattice,
        dofs=fields.expansion.operator.dofs,
        error_estimate=error,
        _fields=keep_fields(cell, fields, lambda: _converge(cell, resolution, k)[0]),
    )


def _converge(cell: Medium, resolution: Resolution, k: Array) -> tuple[_Fields, float]:
    """The modes on the first mesh that meets the tolerance, and the relative error of ω."""
    count = resolution.bands
    near = resolution.near

    def solve(discretisation: Discretisation) -> Eigenmodes:
        operator = discretisation.operator
        tol = discretisation.solver_tol(resolution)
        if near is not None:
            return solve_modes_near(operator, k, count, near, tol, _VECTOR_ERROR)
        with_spares = max(min(count + _SPARE_MODES, operator.dofs), count)
        return solve_modes(operator, k, with_spares, tol, _VECTOR_ERROR)

    estimator = ErrorEstimator(cell, resolution.tol)
    for step in steps(cell, resolution, solve, estimator):
        wanted = cell.comm.bcast(nearest_run(step.fine.values, count, near))
        before = step.coarse.values[nearest_run(step.coarse.values, count, near)]
        change = relative_change(before, step.fine.values[wanted]).max()
        if estimator.converged(change, step.discretisation, step.fine.rounding[wanted].max()):
            break
    modes = step.fine
    discretisation = step.discretisation
    warn_if_short(estimator.estimate, resolution.tol, obstacle=discretisation.obstacle)

    # Modes repeat if they differ by less than their errors, as far as those are known one by one.
    errors = np.zeros(len(modes.values))
    if near is None and len(step.coarse.values) == len(modes.values):
        errors = discretisation.safety_factor * relative_change(step.coarse.values, modes.values)
    groups = cell.comm.bcast(repeated_groups(modes, discretisation, resolution.tol, None, errors))
    end = next(group[-1] + 1 for group in groups if wanted.stop - 1 in group)
    parity = None
    if mirrors := Mirrors.of(cell):
        modes, groups, overlaps = _even_and_odd(modes, groups, mirrors)
        parity = mirrors.parities(overlaps[wanted], max(estimator.estimate, resolution.tol))
    basis = modes.expansion.with_pressure(reproducible_basis(modes, groups), modes.values)
    fields = _Fields(modes.expansion, modes.values[:end], basis[:, :end], wanted, parity)
    return fields, estimator.estimate


def _even_and_odd(
    modes: Eigenmodes, groups: Groups, mirrors: Mirrors
) -> tuple[Eigenmodes, Groups, Array]:
    """Repeated modes as even and odd ones, their groups of one parity, and their overlaps."""
    expansion = modes.expansion
    images = MirrorImages(mirrors, expansion.operator)
    rotation, overlaps = images.separate(expansion.k, modes.fields, list(map(np.array, groups)))
    signs = expansion.comm.bcast(np.rint(np.nan_to_num(overlaps)).tolist())
    parted = [tuple(alike) for group in groups for _, alike in groupby(group, signs.__getitem__)]
    return replace(modes, vectors=modes.vectors @ rotation), tuple(parted), overlaps
