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
from ..homogenization.equation import EffectiveEquation, hermitian_operator
from ..homogenization.isolated import IsolatedModel
from ..homogenization.model import EffectiveModel, cell_fields_of, equation_of, series_of
from ..homogenization.series import Series
from ..media.requests import refuse_fluids, refuse_unpolarised_light, resolution_for
from ..operators.form_cache import compile_form
from ..parallel import first_of
from ..solvers.blocks import apply, sparse_rows, triple_product
from .absorber import Absorber
from .band_edge import edge_side
from .macroscopic import MacroscopicSpace, as_vector
from .profile import Profile
from .wall_terms import boundary_layers, correction_form, held_corners, wall_form
from .walls import Wall, find_walls


class EnvelopeEquation:
    """The forms, their matrices, and the field that U stands for. All methods are collective.

    Unless there are `walls`, the matrices hold U to zero on the boundary. The first arguments are
    those of `Envelope`.

    Args:
        tol: The tolerance of the walls' cell problems, or None for the cell's default.
        absorber: A lossy layer along the mesh's boundary.
        earlier: The same equation on another mesh of one box, whose cell problems are used again.

    Attributes:
        model: The effective model.
        cell: The medium that it belongs to.
        order: 2, or 0 for the leading order.
        coefficients: The model as a differential equation.
        higher: Its terms of third and fourth degree, if they are to be a perturbation.
        fields: Smooth fields on the mesh.
        space: The function space of U.
        profile: The graded parameters, if there are any.
        wall_kind: "clamped", "free", "open", or None.
        walls: The true walls, if there are any.
    """

    def __init__(
        self,
        model: EffectiveModel,
        mesh: dolfinx.mesh.Mesh,
        *,
        profile: Mapping[str, Any] | None = None,
        degree: int = 3,
        offset: Any = None,
        order: int = 2,
        walls: str | None = None,
        tol: float | None = None,
        absorber: Absorber | None = None,
        earlier: "EnvelopeEquation | None" = None,
    ) -> None:
        count = len(model.k)
        if not mesh.topology.dim == mesh.geometry.dim <= count:
            raise InputError(f"the macroscopic mesh must span at most the lattice's {count} axes")
        limits.enforce("degrees", whole_number(degree, "degree"), limits.DEGREE[mesh.topology.dim])
        if order not in (0, 2):
            raise InputError(f"order must be 0 (leading) or 2 (second), got {order!r}")
        self.model = model
        cell = cell_fields_of(model).cell
        assert cell is not None
        refuse_unpolarised_light(cell, "envelope")
        refuse_fluids(cell, "envelope")
        self.cell = cell
        self.order = order
        self.coefficients = _coefficients(model, bool(profile), order)
        offset = np.zeros(count) if offset is None else vector(offset, count, "offset")
        self.fields = MacroscopicSpace(mesh, degree, offset)
        self.space = self.fields.space(len(model.bands))

        self.higher = Series({})
        if order and edge_side(model, self.fields.dimension):
            shift = series_of(model).degrees(1, 2, 3, 4)
            whole = hermitian_operator(model.eigenvalues, self.coefficients.rho, shift)
            self.higher = whole.degrees(3, 4)
        self.profile: Profile | None = None
        if profile:
            known = earlier.profile if earlier else None
            self.profile = Profile(model, self.fields, profile, order, known)
        self.absorber = absorber
        self.wall_kind = walls
        self.walls: list[Wall] = earlier.walls if earlier else []
        if walls in ("clamped", "free") and not earlier:
            tol = resolution_for(cell, tol, 1, None).tol
            self.walls = find_walls(model, self.fields, walls, tol)
        self._is_held = (
            held_corners(self.walls, self.fields) if self.walls else self.fields.on_boundary
        )

    def stiffness(self, U: Any, V: Any) -> Any:
        """The UFL form of λρU − θ·∇U − ∇·μ∇U, plus the profile's terms, tested with V."""
        U = as_vector(U)
        V = as_vector(V)
        axes = range(self.fields.dimension)
        zeroth, first, second = self._constants(self.coefficients.operator)
        integrand = ufl.inner(zeroth * U, V)
        if self.profile:
            integrand += self.profile.integrand(U, V, self.coefficients.rho)
        for j in axes:
            A = first[:, :, j] / 2
            integrand += ufl.inner(A * U.dx(j), V) - ufl.inner(A * U, V.dx(j))
            integrand -= sum(ufl.inner(second[:, :, j, m] * U.dx(m), V.dx(j)) for m in axes)
        return integrand * self.fields.dx

    def boundary(self, U: Any, V: Any, walls: list[Wall]) -> Any:
        """The UFL form that some of the walls add to the stiffness."""
        assert isinstance(self.model, IsolatedModel)
        return wall_form(walls, self.fields, self.model.mu0, U, V)

    def wall_correction(self, eigenvalue: complex) -> PETSc.Mat:
        """A new matrix: what the walls add at ω² = `eigenvalue`, beyond their conditions."""
        assert isinstance(self.model, IsolatedModel)
        U = ufl.TrialFunction(self.space)
        V = ufl.TestFunction(self.space)
        shift = eigenvalue - self.model.eigenvalues[0]
        return self.inner_matrix(
            correction_form(self.walls, self.fields, self.model.mu0, shift, U, V)
        )

    def mass(self, U: Any, V: Any) -> Any:
        """The UFL form of ρU, tested with V."""
        density = self.fields.constant(np.diag(self.coefficients.rho))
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
        means = [self.mean_field(nodal)]
        return self.within_walls(self.true_field(means, x, 2, None), means, x)[..., 0]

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

    def within_walls(self, u: Array, means: list[Array], x: Any) -> Array:
        """The fields u of some mean fields, with the walls' boundary layers. NaN beyond the box."""
        flat = vectors(x, self.cell.dimension, "x").reshape(-1, self.cell.dimension)
        fields = u.reshape(len(flat), -1, len(means)).copy()
        if self.absorber:
            fields[self.absorber.covers(flat)] = np.nan
        for number, mean in enumerate(means if self.walls and self.order else []):
            assert isinstance(self.model, IsolatedModel)
            fields[..., number] += boundary_layers(self.walls, self.model, self.fields, mean, flat)
        return fields.reshape(u.shape)

    @cached_property
    def matrices(self) -> tuple[PETSc.Mat, PETSc.Mat]:
        """The stiffness and the mass on the inner nodes."""
        U = ufl.TrialFunction(self.space)
        V = ufl.TestFunction(self.space)
        stiffness = self.stiffness(U, V)
        if self.walls:
            stiffness += self.boundary(U, V, self.walls)
        if self.absorber:
            loss = self.fields.function(-1j * self.absorber.loss(self.fields.points)[:, None])
            stiffness += self.mass(loss * U, V)
        return self.inner_matrix(stiffness), self.inner_matrix(self.mass(U, V))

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
        return nodal[~self._is_held].reshape(-1, 1)

    def to_nodal(self, column: Array) -> Array:
        """The field with these values on the inner nodes."""
        return apply(self._inner[0], column.reshape(-1, 1)).reshape(-1, len(self.model.bands))

    @cached_property
    def _inner(self) -> tuple[PETSc.Mat, PETSc.Mat]:
        comm = self.fields.comm
        free = np.repeat(~self._is_held, len(self.model.bands))
        if not comm.allreduce(int(free.sum())):
            raise InputError("the macroscopic mesh has no inner node")
        columns = np.where(free, first_of(comm, int(free.sum())) + np.cumsum(free) - 1, -1)
        extend = sparse_rows(comm, int(free.sum()), columns[:, None], np.ones((len(free), 1)))
        return extend, extend.transpose(PETSc.Mat())

    def _constants(self, series: Series) -> list[dolfinx.fem.Constant]:
        return list(
            map(self.fields.constant, series.about(self.fields.offset, self.fields.dimension))
        )


def _coefficients(model: EffectiveModel, is_graded: bool, order: int) -> EffectiveEquation:
    """A model's equation, in the form that suits a profile if it has one. Collective."""
    coefficients = equation_of(model)
    if coefficients.leading_order > 2:
        raise InputError("bending has an equation of fourth order, which envelopes lack")
    if is_graded and not order and getattr(model, "regime", None) == "cones":
        # At a graded cone, μ is one of several terms of its order, and no gain without them.
        return replace(coefficients, operator=coefficients.operator.degrees(0, 1))
    if is_graded and order and isinstance(model, IsolatedModel):
        # The profile's terms belong to Bloch waves of unit norm, as a cluster's are already.
        means = cell_fields_of(model).normaliser()
        return replace(
            coefficients, means=means, source=means.inverse(2).times(coefficients.source, 2)
        )
    return coefficients


def _indices(count: int, degree: int) -> list[Array]:
    return [np.array(axes, dtype=int) for axes in np.ndindex((count,) * degree)]
