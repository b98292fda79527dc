"""A model's effective equation on a macroscopic mesh, with parameters that vary slowly."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import dolfinx.fem
import dolfinx.la
import dolfinx.mesh
import numpy as np
import ufl
from petsc4py import PETSc

from .. import limits
from ..arrays import Array, vector, vectors, whole_number
from ..errors import InputError
from ..homogenization.model import EffectiveModel, cell_fields_of, equation_of
from ..homogenization.series import Series
from ..media.coefficients import with_real_comparisons
from ..media.variations import vary
from ..operators.form_cache import compile_form
from ..parallel import first_of
from ..solvers.blocks import apply, sparse_rows, triple_product
from .macroscopic import MacroscopicSpace, as_vector


class EnvelopeEquation:
    """The forms, their matrices with U = 0 on the boundary, and the field that U stands for.

    The arguments are those of `Envelope`. All methods are collective.

    Attributes:
        model: The effective model.
        cell: The medium that it belongs to.
        coefficients: The model as a differential equation.
        fields: Smooth fields on the mesh.
        space: The function space of U.
        changes: For each graded parameter, p(x) − p at the nodes.
    """

    def __init__(
        self,
        model: EffectiveModel,
        mesh: dolfinx.mesh.Mesh,
        *,
        profile: Mapping[str, Any] | None = None,
        degree: int = 3,
        offset: Any = None,
    ) -> None:
        count = len(model.k)
        if not mesh.topology.dim == mesh.geometry.dim <= count:
            raise InputError(f"the macroscopic mesh must span at most the lattice's {count} axes")
        limits.enforce("degrees", whole_number(degree, "degree"), limits.DEGREE[mesh.topology.dim])
        self.model = model
        cell = cell_fields_of(model).cell
        assert cell is not None
        self.cell = cell
        self.coefficients = equation_of(model)
        if self.coefficients.leading_order > 2:
            raise InputError("bending has an equation of fourth order, which envelopes lack")
        offset = np.zeros(count) if offset is None else vector(offset, count, "offset")
        self.fields = MacroscopicSpace(mesh, degree, offset)
        self.space = self.fields.space(len(model.bands))
        self.changes: dict[str, Array] = {}
        self._potentials = [self._potential(name, p) for name, p in (profile or {}).items()]
        if profile and getattr(model, "regime", None) == "cones":
            # At a graded cone, μ is one of several terms of its order, and no gain without them.
            dirac = self.coefficients.operator.degrees(0, 1)
            self.coefficients = replace(self.coefficients, operator=dirac)

    def stiffness(self, U: Any, V: Any) -> Any:
        """The UFL form of λρU − θ·∇U − ∇·μ∇U, plus the profile's potential, tested with V."""
        U = as_vector(U)
        V = as_vector(V)
        axes = range(self.fields.dimension)
        zeroth, first, second = self._constants(self.coefficients.operator)
        integrand = ufl.inner(sum(self._potentials, zeroth) * U, V)
        for j in axes:
            A = first[:, :, j] / 2
            integrand += ufl.inner(A * U.dx(j), V) - ufl.inner(A * U, V.dx(j))
            integrand -= sum(ufl.inner(second[:, :, j, m] * U.dx(m), V.dx(j)) for m in axes)
        return integrand * self.fields.dx

    def mass(self, U: Any, V: Any) -> Any:
        """The UFL form of ρU, tested with V."""
        density = self.constant(np.diag(self.coefficients.rho))
        return ufl.inner(density * as_vector(U), as_vector(V)) * self.fields.dx

    def load(self, F: Any, V: Any, omega: complex, order: int = 2) -> Any:
        """The UFL form of the paper's source terms for the source F(x) exp(ik·x), tested with V.

        For an elastic cell F is a vector. The leading `order`, 0, keeps the term in F alone.
        """
        source = self.coefficients.source.degrees(*range(order + 1))
        axes = range(self.fields.dimension)
        detuning = (omega**2 - self.model.eigenvalues.mean()) * bool(order)
        zero = min(source.terms)
        F = as_vector(F)
        V = as_vector(V)
        own = {zero: source.terms[zero] + detuning * self.coefficients.source_rate}
        zeroth, first, second = self._constants(Series(source.terms | own))
        integrand = ufl.inner(zeroth * F + sum(first[:, :, j] * F.dx(j) for j in axes), V)
        for j in axes:
            integrand -= sum(ufl.inner(second[:, :, j, m] * F.dx(m), V.dx(j)) for m in axes)
        return integrand * self.fields.dx

    def reconstruct(self, U: dolfinx.fem.Function, x: Any) -> Array:
        """The field φU + χ·∇U + ... at points (..., d), for a Function U in `space`. Collective."""
        nodal = U.x.array.reshape(-1, len(self.model.bands))[: len(self.fields.points)]
        return self.true_field([self.mean_field(nodal)], x, 2, None)[..., 0]

    def constant(self, value: Any) -> dolfinx.fem.Constant:
        """A Constant on the mesh."""
        return dolfinx.fem.Constant(self.fields.mesh, np.array(value, dtype=complex))

    def mean_field(self, nodal: Array) -> Array:
        """The paper's mean field, from the equation's own unknown."""
        return self.fields.act(self.coefficients.means, nodal)

    def true_field(self, means: list[Array], x: Any, order: int, source: Array | None) -> Array:
        """The fields of some mean fields at points, with their number last."""
        cell = cell_fields_of(self.model)
        count = len(self.model.k)
        x = vectors(x, cell.operator.dimension, "x")
        shapes = []
        weights = list[list[Array]]([] for _ in means)
        for name, block in cell.blocks.items():
            degree = int(name.replace("phi", "chi0")[-1])
            forced = name.startswith("eta")
            if degree + 2 * forced > order + bool(order) or (forced and source is None):
                continue
            shapes.append(block.reshape(len(block), -1))
            powers = [
                tuple(np.bincount(axes, minlength=count).tolist())
                for axes in _indices(count, degree)
            ]
            for own, mean in zip(weights, means, strict=True):
                nodal = source if forced and source is not None else mean
                cache = dict[Any, Array]()
                parts = [self.fields.derivative(nodal, power, cache) for power in powers]
                own.append(np.stack(parts, axis=2).reshape(len(nodal), shapes[-1].shape[1]))
        flat = x.reshape(-1, x.shape[-1])
        amplitudes = self.fields.sample(np.hstack([w for own in weights for w in own]), flat)
        amplitudes = amplitudes.reshape(len(flat), len(means), -1)
        u = np.einsum("p...s,pns->p...n", cell.sample(np.hstack(shapes), flat), amplitudes)
        return u.reshape(x.shape[:-1] + u.shape[1:])

    @cached_property
    def matrices(self) -> tuple[PETSc.Mat, PETSc.Mat]:
        """The stiffness and the mass on the inner nodes."""
        U = ufl.TrialFunction(self.space)
        V = ufl.TestFunction(self.space)
        return self.inner_matrix(self.stiffness(U, V)), self.inner_matrix(self.mass(U, V))

    def inner_matrix(self, form: Any) -> PETSc.Mat:
        """A form's matrix on the inner nodes."""
        whole = self.fields.assemble(form)
        extend, restrict = self._inner
        matrix = triple_product(restrict, whole, extend)
        whole.destroy()
        return matrix

    def inner_load(self, form: Any) -> Array:
        """A form's vector on the inner nodes, as one column."""
        load = dolfinx.fem.assemble_vector(compile_form(self.fields.comm, form))
        load.scatter_reverse(dolfinx.la.InsertMode.add)
        return self.to_inner(
            load.array.reshape(-1, len(self.model.bands))[: len(self.fields.points)]
        )

    def to_inner(self, nodal: Array) -> Array:
        """A field's values on the inner nodes, as one column."""
        return nodal[~self.fields.on_boundary].reshape(-1, 1)

    def to_nodal(self, column: Array) -> Array:
        """The field with these values on the inner nodes."""
        return apply(self._inner[0], column.reshape(-1, 1)).reshape(-1, len(self.model.bands))

    @cached_property
    def _inner(self) -> tuple[PETSc.Mat, PETSc.Mat]:
        comm = self.fields.comm
        free = np.repeat(~self.fields.on_boundary, len(self.model.bands))
        if not comm.allreduce(int(free.sum())):
            raise InputError("the macroscopic mesh has no inner node")
        columns = np.where(free, first_of(comm, int(free.sum())) + np.cumsum(free) - 1, -1)
        extend = sparse_rows(comm, int(free.sum()), columns[:, None], np.ones((len(free), 1)))
        return extend, extend.transpose(PETSc.Mat())

    def _constants(self, series: Series) -> list[dolfinx.fem.Constant]:
        return list(map(self.constant, series.about(self.fields.offset, self.fields.dimension)))

    def _potential(self, name: str, given: Any) -> Any:
        variation = vary(self.cell, name)
        place = f"the profile of {name}"
        if not np.array_equal(variation.below.lattice.vectors, variation.above.lattice.vectors):
            raise InputError(f"{name} changes the lattice, which must be the same everywhere")
        if not self.model.eigenvalues.all():
            raise InputError("a profile does not shift an acoustic branch: take a band with ω > 0")
        values = self.fields.values(given, place, self.cell.parameters)
        own = self.cell.parameters[name]
        # In complex mode a power of a negative number has an imaginary part of rounding.
        imaginary = np.abs(values.imag).max(initial=0) > 1e-12 * np.abs(values).max(
            initial=abs(own)
        )
        if values.shape[1] > 1 or any(self.fields.comm.allgather(imaginary)):
            raise InputError(f"{place} must be a real scalar")
        self.changes[name] = values[:, 0].real - own
        symbolic = isinstance(given, ufl.core.expr.Expr)
        given = with_real_comparisons(given) if symbolic else self.fields.function(values)
        roots = np.sqrt(self.coefficients.rho)
        return self.constant(np.outer(roots, roots) * self.model.derivative(name)) * (
            given - self.constant(own)
        )


def _indices(count: int, degree: int) -> list[Array]:
    return [np.array(axes, dtype=int) for axes in np.ndindex((count,) * degree)]
