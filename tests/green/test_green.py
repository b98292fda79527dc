from mpi4py import MPI

import dolfinx.fem
import dolfinx.mesh
import numpy as np
import pytest
import ufl
from helpers import (
    FAULTS,
    HEXAGONAL,
    SQUARE,
    ball,
    box,
    crystal,
    gallery,
    relative_error,
    transfer_matrix,
)
from scipy.sparse.linalg import splu
from scipy.special import k0, k1

import dolfinx_hom as hom
from dolfinx_hom.green.point_envelope import by_quadrature, closed_form

X = np.linspace(10, 40, 61)
LINE = np.column_stack([np.concatenate([-X[::-1], X]), np.full(122, -0.5)])


def board(method, points=LINE, omega=0.172, source=(0, 0), **options):
    return hom.compute_green(
        gallery("chessboard_gap"),
        omega=omega,
        source=source,
        points=points,
        method=method,
        **options,
    )


@pytest.fixture(scope="module")
def exact():
    return board("exact", tol=1e-4)


@pytest.mark.slow
def test_the_errors_of_the_two_models_on_the_papers_example(exact):
    edge, edges = board("edge"), board("edges")
    assert [(e.model.bands, e.side) for e in edges.edges] == [
        ((1,), "lower"),
        ((2,), "upper"),
        ((2,), "upper"),
    ]
    assert edges.error_against(exact) < 0.15
    assert len(edge.edges) == 1 and edge.error_against(exact) == pytest.approx(0.44, abs=0.02)


def test_the_papers_closed_form_and_its_directivity():
    green = board("edge")
    model, r = green.edges[0].model, np.linalg.norm(LINE, axis=1)
    mu0, phi, chi1 = model.mu0[0, 0], model.sample("phi", [0, 0]), model.sample("chi1", [0, 0])
    alpha = np.sqrt(model.rho0 * (0.172**2 - model.eigenvalues[0]) / -mu0)
    np.testing.assert_allclose(
        green.monopole[:, 0], phi * k0(alpha * r) / (2 * np.pi * mu0), rtol=1e-5
    )
    np.testing.assert_allclose(
        green.dipole[:, 0], alpha / r * (LINE @ chi1) * k1(alpha * r) / (2 * np.pi * mu0), rtol=1e-5
    )
    envelope = np.abs(green.monopole + green.dipole)[:, 0]
    assert (envelope[:61][::-1] > 1.3 * envelope[61:]).all()
    assert green.edges[0].decay_length == pytest.approx(1 / alpha)
    assert 1e-3 < board("edge", approximation="i").error_against(green) < 0.3


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_closed_envelope_is_the_fourier_integral(dimension, sign):
    mu = sign * np.array([[2, 0.5, 0], [0.5, 1, 0.2], [0, 0.2, 1.5]])[:dimension, :dimension]
    r = np.array([[6, 1, -2], [-5, 4, 1.0]])[:, :dimension]

    def symbol(q):
        values = np.einsum("...i,ij,...j", q, mu, q) + sign * 0.1
        return np.exp(-0.3 * np.abs(values)) / values

    closed, summed = (
        closed_form(mu, sign * 0.1, r),
        by_quadrature(symbol, 8 * np.eye(dimension), 4.0, r),
    )
    for part in ("value", "gradient", "hessian"):
        wanted = getattr(closed, part)
        np.testing.assert_allclose(getattr(summed, part), wanted, atol=1e-3 * np.abs(wanted).max())


@pytest.mark.slow
@pytest.mark.parametrize("method", ["exact", "edges"])
def test_reciprocity(method):
    cell, a, b = gallery("asymmetric"), [0.3, 0.2], [-3.4, 2.65]
    omega = 0.995 * hom.compute_bands(cell, grid=12, bands=2).gaps[0].upper
    forth, back = (
        hom.compute_green(cell, omega=omega, source=s, points=p, method=method, tol=1e-4).u
        for s, p in ((a, b), (b, a))
    )
    assert forth == pytest.approx(back, rel=2e-4) and abs(forth) > 1e-4


@pytest.mark.collective
@pytest.mark.parametrize("parallel", ["k", "mesh"])
def test_a_laminate_against_its_decaying_floquet_solutions(parallel):
    layers, omega, source = [(0.7, 5, 3), (1.3, 1, 1)], 1.75, 0.2

    def carry(x):
        cells, rest = divmod(x, 2)
        part = transfer_matrix([(min(rest, 0.7), 5, 3), (max(rest - 0.7, 0), 1, 1)], omega)
        return part @ np.linalg.matrix_power(transfer_matrix(layers, omega), int(cells))

    growth, states = np.linalg.eig(transfer_matrix(layers, omega))
    right, left = states.T[np.argsort(np.abs(growth))]
    wronskian = right[0] * left[1] - left[0] * right[1]
    x = np.array([-7.3, -0.4, 0.2, 0.25, 2.2, 9.1])
    wanted = [
        (carry(max(at, source)) @ right)[0] * (carry(min(at, source)) @ left)[0] / wronskian
        for at in x
    ]
    green = hom.compute_green(
        crystal([[2]], box([0], [0.7])),
        omega=omega,
        source=source,
        points=x,
        tol=1e-8,
        numerics=hom.Numerics(parallel=parallel),
    )
    assert np.abs(green.u - wanted).max() <= green.error_estimate * np.abs(wanted).max() + 1e-12


@pytest.mark.parametrize("omega", [1.2, 2.5], ids=["in the gap", "above all bands"])
def test_a_diatomic_chain_against_its_closed_form(omega):
    light, heavy = 2 - omega**2, 2 - 3 * omega**2
    half_trace = light * heavy / 2 - 1
    ratio = half_trace - np.sign(half_trace) * np.sqrt(half_trace**2 - 1)
    cells = np.arange(-4, 7)
    green = hom.compute_green(
        hom.Chain([1, 3], [1, 1]), omega=omega, source=0, points=cells, tol=1e-10
    )
    np.testing.assert_allclose(
        green.u, heavy * ratio ** np.abs(cells) / (1 / ratio - ratio), atol=1e-10
    )


@pytest.mark.slow
def test_against_a_direct_solve_on_a_large_finite_crystal():
    omega, points = 1.45, np.array([[-2.5, -0.5], [1.5, 1.5], [3, 0], [0.5, -1]])

    def crystal_of(half_width):
        corners, count = [[-half_width] * 2, [half_width] * 2], round(8 * half_width)
        mesh = dolfinx.mesh.create_rectangle(
            MPI.COMM_SELF, corners, [count] * 2, dolfinx.mesh.CellType.quadrilateral
        )
        x, y = ufl.SpatialCoordinate(mesh)
        return mesh, 1 + 3 * ((1 + ufl.cos(2 * np.pi * x)) * (1 + ufl.cos(2 * np.pi * y))) ** 2

    mesh, rho = crystal_of(0.5)
    green = hom.compute_green(
        hom.Cell(mesh, SQUARE, G=1, rho=rho), omega=omega, source=[0, 0], points=points, tol=1e-4
    )

    mesh, rho = crystal_of(11)
    space = dolfinx.fem.functionspace(mesh, ("Lagrange", 4))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    form = (ufl.inner(ufl.grad(u), ufl.grad(v)) - omega**2 * rho * ufl.inner(u, v)) * ufl.dx(
        degree=11
    )
    matrix = dolfinx.fem.assemble_matrix(dolfinx.fem.form(form)).to_scipy().real.tocsc()
    nodes = space.tabulate_dof_coordinates()[:, :2]
    source, *receivers = (np.linalg.norm(nodes - x, axis=1).argmin() for x in [(0, 0), *points])
    factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    direct = factors.solve(1.0 * (np.arange(len(nodes)) == source))[receivers]
    np.testing.assert_allclose(green.u, direct, atol=1e-3 * np.abs(direct).max())


@pytest.mark.slow
def test_the_error_of_edges_falls_toward_the_edge():
    edge = hom.homogenize(gallery("chessboard_gap"), at="M", band=1).eigenvalues[0]
    errors = []
    for detuning in (6e-4, 1.5e-4, 4e-5):
        omega = np.sqrt(edge + detuning)
        errors.append(
            board("edges", omega=omega).error_against(board("exact", omega=omega, tol=1e-3))
        )
    assert errors[0] > 1.5 * errors[1] > 1.5**2 * errors[2]


def edges_that_converge(cell, edge, detuning, radius):
    """The edges, once the model's error is seen to fall as ω nears `edge`."""
    errors, angles = [], np.linspace(0, 2 * np.pi, 40, endpoint=False)
    for closer in (1, 2):
        where = {"omega": edge * (1 + detuning / closer**2), "source": [0.1, 0.05]}
        where["points"] = closer * radius * np.column_stack([np.cos(angles), np.sin(angles)])
        model = hom.compute_green(cell, method="edges", tol=1e-4, **where)
        errors.append(model.error_against(hom.compute_green(cell, tol=3e-3, **where)))
    assert errors[1] < min(0.7 * errors[0], 0.15)
    return model.edges


@pytest.mark.slow
def test_both_valleys_of_a_gapped_honeycomb_are_summed():
    rods = [ball([side * 3**-0.5 / 2, 0], 0.14, G=1, rho=12 + 3 * side) for side in (1, -1)]
    cell = crystal(gallery("honeycomb").lattice.vectors, *rods)
    top = hom.compute_bands(cell, at="K", bands=1).omega[0, 0]
    first, second, *_ = edges_that_converge(cell, top, 2e-3, 5)
    assert not first.model.at_apex
    assert np.linalg.norm(cell.lattice.fold(first.model.k + second.model.k)) < 1e-6


@pytest.mark.slow
def test_an_edge_at_no_symmetry_point():
    cell = hom.load(FAULTS / "gap_edge_ellipse.toml")
    top = hom.compute_bands(cell, grid=12, bands=5, tol=1e-6).gaps[1].lower
    angles = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    where = {"omega": (1 + 4e-6) * top, "source": [0.1, 0.05], "tol": 1e-2}
    where["points"] = 30 * np.column_stack([np.cos(angles), np.sin(angles)])
    model = hom.compute_green(cell, method="edges", **where)
    assert model.edges[0].side == "lower" and not model.edges[0].model.at_apex
    assert model.error_against(hom.compute_green(cell, **where)) < 0.15


@pytest.mark.slow
def test_a_repeated_edge():
    cell = crystal(HEXAGONAL, ball([0, 0], 0.2, G=1, rho=12))
    top = hom.compute_bands(cell, at="G", bands=3).omega[0, 2]
    assert (2, 3) in [edge.model.bands for edge in edges_that_converge(cell, top, 2e-3, 6)]


@pytest.mark.slow
def test_a_3d_crystal_below_its_first_band():
    pins = crystal(np.eye(3).tolist(), ball([0, 0, 0], 0.25, boundary="dirichlet"))
    omega = 0.98 * hom.compute_bands(pins, at="G", bands=1, tol=1e-2).omega[0, 0]
    where = {"omega": omega, "source": [0.5] * 3, "points": [[3.5, 0.5, 0.5], [-2.3, 2.6, 0.9]]}
    exact = hom.compute_green(pins, tol=0.05, **where)
    assert (
        relative_error(hom.compute_green(pins, method="edges", tol=1e-2, **where).u, exact.u) < 0.1
    )


@pytest.mark.slow
def test_the_iterative_path_agrees_with_the_direct_one():
    where = {"omega": 2.2, "source": [0, 0], "points": [[2.3, 0.1], [-1, 1]], "tol": 1e-2}
    direct, iterative = (
        hom.compute_green(gallery("rods"), numerics=hom.Numerics(solver=s), **where)
        for s in ("direct", "iterative")
    )
    assert relative_error(iterative.u, direct.u) < 1e-3


@pytest.mark.slow
def test_near_the_source_the_field_is_logarithmic():
    radii = np.array([1e-3, 1e-2])
    u = board("exact", [0.4, 0.5] + radii[:, None] * [0.6, 0.8], source=[0.4, 0.5], tol=1e-4).u.real
    assert u[0] - u[1] == pytest.approx(np.log(10) / (2 * np.pi), rel=1e-2)


@pytest.mark.slow
def test_receivers_beside_a_source_in_the_middle_of_a_rod_converge():
    ring = 0.09 * np.exp(2j * np.pi * np.arange(12) / 12)[:, None].view(float)
    green = hom.compute_green(
        gallery("rods"), omega=2, damping=0.3, source=[0, 0], points=ring, tol=3e-4
    )
    assert green.error_estimate <= 3e-4
    assert relative_error(green.u, np.roll(green.u, 3)) < 2 * green.error_estimate


def test_receivers_at_the_source_and_in_voids():
    green = hom.compute_green(
        gallery("pinned"),
        omega=2,
        source=[0.5, 0.5],
        points=[[0.5, 0.5], [3, 3], [1.5, 0.5]],
        tol=1e-3,
    )
    assert np.isinf(green.u[0]) and np.isnan(green.u[1]) and 0 < green.u[2].real < 1


@pytest.mark.slow
def test_refusals():
    with pytest.raises(
        hom.InputError, match=r"pass band of band 2 .* nearest gaps: 0\.17156\d* to 0\.17837"
    ):
        board("exact", omega=0.19)
    with pytest.raises(hom.InputError, match="pass band of band 1"):
        board("edge", omega=0.05)
    with pytest.raises(hom.InputError, match="lies in a void"):
        hom.compute_green(
            gallery("pinned"), omega=2, source=[7.1, -3], points=[0.5, 0.5], method="edge"
        )
    with pytest.raises(hom.ComputationError, match="so near a band edge"):
        board("exact", omega=0.1715614, tol=1e-8)
    with pytest.raises(hom.InputError, match="too many bands"):
        board("exact", omega=1e4)
    with pytest.warns(hom.AccuracyWarning, match="within a cell of the source"):
        board("edges", [[0.5, 0.5]])


@pytest.mark.parametrize("omega", [1.6, 1.75, 1.9])
def test_a_laminates_decay_length_is_that_of_its_transfer_matrix(omega):
    green = hom.compute_green(crystal([[2]], box([0], [0.7])), omega=omega, source=0, points=[5])
    growth = np.abs(np.linalg.eigvals(transfer_matrix([(0.7, 5, 3), (1.3, 1, 1)], omega))).max()
    assert green.edges[0].decay_length == pytest.approx(2 / np.log(growth), rel=2e-3)


@pytest.mark.slow
def test_the_decay_length_in_the_middle_of_a_gap_is_that_of_the_field():
    where = {"omega": 2.3, "source": [0, 0], "points": [[8, 0], [12, 0]], "tol": 1e-6}
    green = hom.compute_green(gallery("rods"), **where)
    measured = 4 / np.log(abs(green.u[0] / green.u[1]) * (8 / 12) ** 0.5)
    assert green.edges[0].decay_length == pytest.approx(measured, rel=0.03)
    with pytest.warns(hom.AccuracyWarning) as caught:
        hom.compute_green(gallery("rods"), method="edges", **where)
    assert any("and the true field over" in str(note.message) for note in caught)
