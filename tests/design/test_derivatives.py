"""Derivatives against differences of bands on new meshes."""

from dataclasses import replace

import dolfinx.fem
import numpy as np
import pytest
import ufl
from dolfinx.mesh import CellType
from helpers import (
    CUBIC,
    SQUARE,
    ball,
    box,
    case,
    parallelepiped,
    run_json,
    shape,
    solid,
    transfer_matrix,
)

import dolfinx_hom as hom
from dolfinx_hom.spectrum.reduced.reduced_basis import ReducedBasis

SPARE = ball([0.45, 0.4], 0.1)
WEDGE = [[-0.2, -0.2], ["0.2 + p", "-0.1 - p"], [0, 0.25]]
BAR = shape("cylinder", center=[0, "p", 0], radius="0.25 + p", axis=[1, 0, 0], G=1, rho=4)
CASES = {
    "disc": case(SQUARE, ball(["p", 0], "0.2 + p/2", G=1), SPARE),
    "jump of G": case(SQUARE, ball([0, 0], "0.2 + p", G="8 + 9*p", rho="3 - 5*p")),
    "ellipse": case(
        SQUARE, shape("ellipse", center=[0, 0], semi_axes=["0.3 + p", 0.15], angle="20 + 90*p")
    ),
    "polygon": case(SQUARE, shape("polygon", vertices=WEDGE, G=2)),
    "box": case(SQUARE, box(["-p", 0], [0.4, "0.3 + p"], G=1)),
    "crossing discs": case(
        SQUARE, ball([0, 0], 0.25, G=1), ball(["0.3 + p", 0.1], 0.2, G=1, rho=8)
    ),
    "free void": case(SQUARE, ball([0, 0], "0.2 + p", boundary="neumann")),
    "clamped void": case(SQUARE, ball([0, 0], "0.2 + p", boundary="dirichlet")),
    "lattice": case([["1 + p", 0], ["0.2 - p", 0.9]], ball([0, 0], 0.2), SPARE),
    "anisotropy": case(SQUARE, ball([0, 0], 0.3, G=[[2, "9*p"], ["9*p", 2]])),
    "laminate": case([["1 + p"]], box([0], ["0.3 + 2*p"])),
    "chain": {"chain": {"masses": [1, "2 + p", 1.4], "springs": [1, 0.5, "1 - 3*p"]}},
    "elastic": solid(SQUARE, ball([0, 0], "0.3 + p", E="9 + 9*p", nu="0.2 + p", rho=3)),
    "strip": solid([[1]], ball([0, 0.2], 0.1, boundary="neumann"), across=[[0, "0.4 + p"]]),
    "sphere": case(CUBIC, ball([0, 0, 0], "0.3 + p", G=1, rho=4)),
    "cylinder": case(CUBIC, BAR),
}
MARKS = {"lattice": pytest.mark.collective} | dict.fromkeys(
    ["strip", "sphere", "cylinder"], pytest.mark.slow
)


def loaded(tables, **values):
    return hom.load(tables | {"parameters": values})


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=MARKS.get(name, ())) for name in CASES],
)
def test_against_differences(name):
    cell = loaded(CASES[name], p=0)
    tol, step, limit = (3e-3, 2e-2, 3e-2) if cell.dimension == 3 else (1e-5, 3e-3, 2e-3)
    where = {
        "at": [0.3, 0.1, 0.2][: cell.lattice.dimension],
        "bands": 1 if cell.dimension == 3 else 2,
        "tol": tol,
    }
    numerics = hom.Numerics(parallel="mesh")
    found = hom.compute_bands(cell, derivatives=True, numerics=numerics, **where).derivatives["p"]
    low, high = (hom.compute_bands(cell.with_parameters({"p": p}), **where) for p in (-step, step))
    assert np.abs(found - (high.omega - low.omega) / (2 * step)).max() < limit * np.abs(found).max()


@pytest.mark.slow
@pytest.mark.collective
def test_a_sweep_its_gaps_and_a_model_have_the_derivatives_of_full_solves():
    cell = loaded(case(SQUARE, ball([0, 0], "r", G=1, rho="eps")), r=0.2, eps=12)
    swept = hom.compute_bands(cell, grid=6, bands=2, derivatives=True)
    full = hom.compute_bands(cell, at=["M", "X", [1 / 6, 1 / 3]], bands=2, derivatives=True)
    model = hom.homogenize(cell, at="M", band=1)
    assert swept.method == "reduced"
    for name, rates in full.derivatives.items():
        np.testing.assert_allclose(swept.derivatives[name][[21, 18, 8]], rates, rtol=1e-3)
        np.testing.assert_allclose(swept.gaps[0].derivatives[name], np.diag(rates), rtol=1e-3)
        assert model.derivative(name) == pytest.approx(2 * full.omega[0, 0] * rates[0, 0], rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["direct", "reduced"])
def test_a_repeated_eigenvalue_gets_its_branches(method):
    oval = shape("ellipse", center=[0, 0], semi_axes=["0.2 + p", 0.2], angle=30, G=1, rho=12)
    cell, step = loaded(case(SQUARE, oval), p=0), 3e-4
    found = hom.compute_bands(cell, at="M", bands=2, derivatives=True, method=method)
    moved = hom.compute_bands(cell.with_parameters({"p": step}), at="M", bands=3, tol=1e-7)
    rates = (moved.omega[0, 1:] - found.omega[0, 1]) / step
    assert found.derivatives["p"][0, 1] == pytest.approx(rates[0], rel=1e-2)
    model = hom.homogenize(cell, at="M", band=2)
    assert np.linalg.eigvalsh(model.derivative("p")) == pytest.approx(
        2 * found.omega[0, 1] * rates, rel=1e-2
    )


def test_the_command_in_si_units_with_set():
    layer = box([0], ["w"], G="7e10 + extra", rho=2700)
    loaded(case([[1e-6]], layer, G=2e9, rho=1200), w=3e-7, extra=0).save("si.toml")
    where = "bands", "si.toml", "--at=0.3", "--bands=1", "--tol=1e-9"
    found = run_json(*where, "--derivatives", "-o", "out")
    for name, value, step in (("w", 3e-7, 1e-10), ("extra", 0, 1e8)):
        low, high = (
            run_json(*where, "--set", f"{name}={value} + {s}")["omega"][0][0] for s in (-step, step)
        )
        assert found["derivatives"][name][0][0] == pytest.approx(
            (high - low) / (2 * step), rel=1e-4
        )
    assert hom.load_result("out").derivatives["w"].tolist() == found["derivatives"]["w"]


@pytest.mark.collective
def test_by_a_users_constant_and_function():
    mesh = parallelepiped(CellType.triangle, np.eye(2))
    depth, x = dolfinx.fem.Constant(mesh, 0.3 + 0j), ufl.SpatialCoordinate(mesh)
    design = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0)))
    design.interpolate(lambda x: 0.5 + 0.2 * np.sin(5 * x[0] + 2 * x[1]))
    cell = hom.Cell(
        mesh, SQUARE, G=1 + design**3, rho=1 + design + depth * ufl.cos(2 * np.pi * x[0])
    )
    where = {"at": [0.3, 0.1], "bands": 2, "numerics": hom.Numerics(degree=3), "tol": 0.1}
    modes, own = hom.compute_modes(cell, **where), design.x.array.copy()

    def difference(change):
        ends = []
        for step in (-1e-4, 1e-4):
            change(step)
            ends.append(hom.compute_modes(cell, **where).omega)
        change(0)
        return (ends[1] - ends[0]) / 2e-4

    by_depth = difference(lambda step: setattr(depth, "value", 0.3 + step))
    np.testing.assert_allclose(modes.derivative(depth), by_depth, rtol=1e-5)
    by_design = difference(lambda step: np.copyto(design.x.array, own + step * own**2))
    owned = design.function_space.dofmap.index_map.size_local
    along = [(g.x.array * own**2)[:owned].sum().real for g in modes.derivative(design)]
    np.testing.assert_allclose(mesh.comm.allreduce(np.array(along)), by_design, rtol=1e-5)
    with pytest.raises(hom.InputError, match="that the Cell is made of"):
        modes.derivative(dolfinx.fem.Constant(mesh, 1j))


@pytest.mark.parametrize("width", [1e-3, 1e-5, 1e-7, 1e-8])
@pytest.mark.parametrize(
    "where", [{"at": 0.3}, {"at": 0.3, "tol": 1e-3}, {"path": "0.3;X", "points": 20}], ids=str
)
def test_the_width_of_a_thin_layer(width, where):
    tables = case([[1]], box([0], [0.3]), box(["0.3 + w"], ["0.6 + w"], G=2))
    bands = hom.compute_bands(loaded(tables, w=width), bands=2, derivatives=True, **where)

    def half_trace(w, omega):
        layers = [(0.3, 5, 3), (w, 1, 1), (0.3, 2, 3), (0.4 - w, 1, 1)]
        return np.trace(transfer_matrix(layers, omega)) / 2

    step = 1e-20j
    exact = [
        -half_trace(width + step, w).imag / half_trace(width, w + step).imag for w in bands.omega[0]
    ]
    assert bands.derivatives["w"][0] == pytest.approx(exact, abs=1e-3 * np.abs(exact).max())


def test_a_reduced_sweep_whose_derivatives_are_off_is_not_returned(monkeypatch):
    observing = ReducedBasis.observing

    def spoilt(basis, observables):
        model = observing(basis, observables)
        return replace(model, observables=tuple((o, 1.1 * m) for o, m in model.observables))

    cell = loaded(CASES["laminate"], p=0)
    job = {"bands": 2, "points": 12, "derivatives": True}
    wanted = hom.compute_bands(cell, method="direct", **job).derivatives["p"]
    monkeypatch.setattr(ReducedBasis, "observing", spoilt)
    assert hom.compute_bands(cell, **job).derivatives["p"] == pytest.approx(wanted, rel=1e-3)


def test_a_parameter_follows_those_that_it_is_made_of():
    tables = case([[1]], box([0], ["width"]))
    cell = loaded(tables, width="2*half", half="0.1 + 0.05")
    assert cell.parameters == pytest.approx({"width": 0.3, "half": 0.15})
    cell.save("cell.toml")
    assert hom.load("cell.toml").with_parameters({"half": 0.2}).parameters["width"] == 0.4
    assert cell.with_parameters({"width": 0.5}).parameters["width"] == 0.5
    rates = hom.compute_bands(cell, at=0.3, bands=2, derivatives=True).derivatives
    assert rates["half"] == pytest.approx(2 * rates["width"], rel=1e-6)
    with pytest.raises(hom.InputError, match="in a circle: width from half from width"):
        loaded(tables, width="2*half", half="width/2")
    with pytest.raises(hom.InputError, match=r"'halve' is unknown\. Did you mean 'half'"):
        loaded(tables, width="2*halve", half=0.1)
