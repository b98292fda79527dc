"""The bands of cells with solids and fluids: none is false, and none is lost."""

import numpy as np
import pytest
from drawings import agree, bands, picture, unmatched_mesh
from fluids import (
    AIR,
    ALUMINIUM,
    FREE,
    MERCURY,
    OIL,
    PMMA,
    RIGID,
    RUBBER,
    STEEL,
    WATER,
    as_sound,
    ball,
    box,
    plate_bands,
    plates,
    random_wet,
    rods,
    stack,
    wet,
)
from helpers import CUBIC, HEXAGONAL, SQUARE, free_bands, gallery, relative_error
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag, eigvals
from scipy.special import jn_zeros, jnp_zeros
from slabs import as_mesh_file

import dolfinx_hom as hom
from dolfinx_hom.solvers.coupled_pencil import coupled_vectors, rayleigh_values

PATH = [[0, 0], [0.5, 0], [0.5, 0.5], [0, 0]]
SHARED = hom.Numerics(parallel="mesh")
slow = pytest.mark.slow


def omega_at(tables, at, count=4, tol=1e-4, **options):
    return hom.compute_bands(hom.load(tables), at=[at], bands=count, tol=tol, **options).omega[0]


@given(st.integers(0, 10**6), st.integers(1, 5), st.integers(1, 5))
def test_the_small_solver_agrees_with_a_companion_matrix(seed, solids, fluids):
    random = np.random.default_rng(seed)

    def matrix(rows, columns):
        return random.normal(size=(rows, columns, 2)) @ [1, 1j]

    def definite():
        roots = matrix(solids, solids + 2), matrix(fluids, fluids + 2)
        return block_diag(*(root @ root.conj().T for root in roots))

    size = solids + fluids
    K, M, H = definite(), definite(), np.zeros((size, size), complex)
    H[:solids, solids:] = 3 * matrix(solids, fluids)
    H += H.conj().T
    x = coupled_vectors(np.array([K, M, H]), np.arange(size) >= solids, np.zeros(2, int), 1.0)
    values = rayleigh_values(*((x.conj() * (A @ x)).sum(axis=0).real for A in (K, M, H)))
    roots = eigvals(np.block([[0 * K, np.eye(size)], [K, H]]), block_diag(np.eye(size), M))
    assert np.sqrt(values) == pytest.approx(np.sort(roots.real)[size:], rel=1e-8)
    assert np.abs(K @ x + H @ x * values**0.5 - M @ x * values).max() < 1e-7 * np.abs(K @ x).max()


@pytest.mark.collective
@pytest.mark.parametrize(
    ("fluid", "solid"), [(WATER, ALUMINIUM), (MERCURY, PMMA), pytest.param(AIR, STEEL, marks=slow)]
)
def test_plates_that_slide_have_the_closed_forms_bands(fluid, solid):
    cell = hom.load(plates(fluid, solid))
    found = hom.compute_bands(cell, at=[[0.23, 0.17]], bands=5, tol=1e-6, numerics=SHARED)
    wanted = plate_bands(found.k[0], 1.05 * found.omega.max(), fluid, solid)
    assert relative_error(found.omega[0], wanted[:5]) < 2e-6


def test_a_fluid_alone_has_the_bands_of_sound():
    found = bands(wet(SQUARE, {"rho": 1000, "bulk": 1000 * 1490**2}), tol=1e-5)
    assert relative_error(found.omega[0], 1490 * free_bands(SQUARE, found.k[0], 4)) < 1e-5
    assert not found.solid_share.any()


@pytest.mark.parametrize(
    ("tables", "at", "zeros"),
    [
        (rods(), [0, 0], 1),
        (rods(center=(0.45, 0.4)), [0.5, 0], 0),
        (rods(PMMA, WATER, center=(0.45, 0.4)), [0, 0], 2),
        (wet(SQUARE, WATER, ball([0, 0], 0.3, PMMA), ball([0, 0], 0.15, OIL)), [0, 0], 1),
        (wet(SQUARE, WATER, ball([0, 0], 0.3, PMMA), ball([0.5, 0.5], 0.1, FREE)), [0, 0], 0),
        (wet(SQUARE, PMMA, ball([0, 0], 0.3, WATER), ball([0, 0], 0.15, RIGID)), [0, 0], 2),
        (plates(), [0, 0], 3),
        (plates(), [0.3, 0], 2),
        (plates(), [0, 0.3], 0),
        (stack(), [0, 0], 5),
        (stack(), [0.3, 0], 4),
    ],
)
@pytest.mark.collective
def test_the_zeros_are_the_limits_of_bands(tables, at, zeros):
    near = np.add(at, [1e-3, 5e-4])
    cell = hom.load(tables)
    found = hom.compute_bands(cell, at=[at, near], bands=zeros + 2, tol=1e-3, numerics=SHARED)
    assert np.count_nonzero(found.omega[0] == 0) == zeros
    assert found.omega[1].all()
    assert np.abs(found.omega[0] - found.omega[1]).max() < 0.01 * found.omega.max()


@pytest.mark.filterwarnings("ignore::dolfinx_hom.errors.AccuracyWarning")
@pytest.mark.parametrize("seed", [3, *(pytest.param(n, marks=slow) for n in range(4, 22))])
def test_the_count_of_bands_below_a_frequency_stays_under_refinement(seed):
    cell = hom.load(random_wet(seed))
    at = [[0, 0], np.random.default_rng(seed).uniform(-0.5, 0.5, 2)]

    def solve(degree, size):
        numerics = hom.Numerics(degree=degree, mesh_size=size * cell.lattice.length)
        return hom.compute_bands(cell, at=at, bands=9, tol=1e-2, numerics=numerics).omega

    coarse, fine = solve(4, 0.2), solve(5, 0.15)
    for rough, true in zip(coarse, fine, strict=True):
        widest = 4 + np.argmax(true[5:] / true[4:-1])
        ceiling = true[widest : widest + 2].mean()
        assert np.count_nonzero(rough < ceiling) == widest + 1
    assert relative_error(coarse, fine) < 0.02


@pytest.mark.parametrize("seed", [14, *(pytest.param(n, marks=slow) for n in (7, 11, 21, 23, 37))])
def test_a_solid_that_turns_rigid_gives_the_scalar_bands(seed):
    tables = random_wet(seed)
    wanted = omega_at(as_sound(tables), [0.3, 0.1], tol=1e-5)
    errors = []
    for factor in (1e3, 1e5):
        rigid = {"E": factor * 1e12, "nu": 0.3, "rho": factor * 1e3}
        shapes = [
            {key: shape[key] for key in shape.keys() - STEEL.keys()} | rigid
            if "cs" in shape
            else shape
            for shape in tables["inclusion"]
        ]
        found = omega_at(tables | {"inclusion": shapes}, [0.3, 0.1], tol=1e-5)
        errors.append(relative_error(found, wanted))
    assert errors[1] < 2e-5 + errors[0] / 50


@pytest.mark.parametrize(
    "seed", [15, *(pytest.param(n, marks=slow) for n in (3, 5, 6, 9, 11, 12, 22, 24, 27, 29, 39))]
)
def test_a_sweep_agrees_with_full_solves(seed):
    cell = hom.load(random_wet(seed))
    sweep = hom.compute_bands(cell, path=PATH, points=30, bands=6, tol=2e-4)
    rows = [0, 1, 13, 22]
    full = hom.compute_bands(cell, at=sweep.k_reduced[rows], bands=6, tol=1e-5)
    assert sweep.method == "reduced"
    assert relative_error(sweep.omega[rows], full.omega) < sweep.error_estimate + 1e-5
    assert sweep.solid_share[rows] == pytest.approx(full.solid_share, abs=2e-3, nan_ok=True)
    speeds = full.group_velocity[1:]
    assert sweep.group_velocity[rows[1:]] == pytest.approx(speeds, abs=3e-3 * np.abs(speeds).max())


@pytest.mark.collective
@pytest.mark.parametrize("parallel", ["auto", pytest.param("mesh", marks=slow)])
def test_a_sweep_of_plates_keeps_their_zeros(parallel):
    numerics = hom.Numerics(parallel=parallel)
    cell = hom.load(plates())
    sweep = hom.compute_bands(cell, path=PATH, points=30, bands=5, tol=1e-4, numerics=numerics)
    zeros = np.where(sweep.k[:, 1] == 0, np.where(sweep.k[:, 0] == 0, 3, 2), 0)
    assert np.count_nonzero(sweep.omega == 0, axis=1).tolist() == zeros.tolist()
    assert sweep.method == "reduced"
    for row in (5, 20):
        found = sweep.omega[row, zeros[row] :]
        full = omega_at(plates(), sweep.k_reduced[row], 5, 1e-6)
        assert relative_error(found, full[zeros[row] :]) < 1e-4


@slow
def test_the_modes_of_a_corner_converge_from_above():
    cell = hom.load(random_wet(1))
    rough, fine = (hom.compute_bands(cell, at="G", bands=6, tol=tol) for tol in (1e-4, 5e-6))
    assert (rough.omega >= fine.omega).all()
    assert relative_error(rough.omega, fine.omega) < rough.error_estimate


def test_air_in_steel_rings_as_in_a_rigid_tube():
    found = bands(rods(STEEL, AIR, radius=0.3, center=(0.4, 0.1)), tol=1e-5)
    wanted = 343 / 0.3 * np.repeat([jnp_zeros(1, 1), jnp_zeros(2, 1)], 2)
    assert relative_error(found.omega[0], wanted) < 1e-4
    assert found.solid_share.max() < 1e-3


def test_a_drop_with_a_free_surface_has_the_zeros_of_bessel():
    found = bands(wet(SQUARE, FREE, ball([0.4, 0.1], 0.3, WATER)), tol=1e-5, count=3)
    roots = [jn_zeros(0, 1)[0], *[jn_zeros(1, 1)[0]] * 2]
    assert relative_error(found.omega[0], 1490 / 0.3 * np.array(roots)) < 1e-5


@slow
def test_a_thin_shell_in_air_bends_as_a_ring():
    radius, wall = 0.3, 0.003
    tube = ball([0, 0], radius + wall / 2, STEEL), ball([0, 0], radius - wall / 2, FREE)
    found = bands(wet(SQUARE, AIR, *tube), tol=1e-4)
    plate_speed = 2 * 3227 * (1 - (3227 / 5825) ** 2) ** 0.5
    n = np.array([2, 2, 3, 3])
    ring = plate_speed * wall / 12**0.5 / radius**2 * n * (n**2 - 1) / (n**2 + 1) ** 0.5
    of_shell = found.omega[0, found.solid_share[0] > 0.9]
    assert len(of_shell) >= 2
    assert relative_error(of_shell, ring[: len(of_shell)]) < 0.01


@slow
def test_the_slow_modes_of_a_thin_shell_in_water_keep_their_symmetry():
    tube = ball([0, 0], 0.4, STEEL), ball([0, 0], 0.396, WATER)
    found = hom.compute_bands(hom.load(wet(HEXAGONAL, WATER, *tube)), at="G", bands=3, tol=1e-3)
    assert found.omega[0, 2] < 0.01 * 1490 * np.pi
    assert found.omega[0, 1] == pytest.approx(found.omega[0, 2], rel=1e-4)


# The points that are added to draw a foil's bending come too near its zero.
@pytest.mark.filterwarnings("ignore::dolfinx_hom.errors.AccuracyWarning")
@pytest.mark.parametrize("width", [0.002, 0.99])
def test_thin_plates_and_thin_films_have_the_closed_forms_bands(width):
    sweep = hom.compute_bands(hom.load(plates(width=width)), points=30, bands=5, tol=1e-3)
    row = len(sweep.k) - 4
    wanted = plate_bands(sweep.k[row], 1.05 * sweep.omega[row, -1], width=width)
    misses = np.abs(sweep.omega[row, :, None] / wanted - 1).min(axis=0)
    assert len(wanted) >= 3 and misses[wanted < sweep.omega[row, -1]].max() < 1e-3


@pytest.mark.parametrize("tables", [rods(), rods(PMMA, WATER), rods(AIR, STEEL)])
def test_very_long_waves_keep_their_speed(tables):
    sizes = np.array([1e-3, 1e-5, 1e-7])
    found = hom.compute_bands(hom.load(tables), at=np.outer(sizes, [1, 0.3]), bands=2, tol=1e-4)
    speeds = found.omega[:, 0] / sizes
    assert relative_error(speeds, speeds[0]) < 2e-5


@pytest.mark.filterwarnings("ignore::dolfinx_hom.errors.AccuracyWarning")
@pytest.mark.parametrize("count", [1, 2])
def test_the_estimate_sees_a_wave_drown_in_a_floating_bodys_rounding(count):
    found = hom.compute_bands(hom.load(rods(AIR, STEEL)), at=[[1e-9, 3e-10]], bands=count, tol=1e-4)
    wanted = omega_at(rods(AIR, STEEL), [1e-4, 3e-5], 1, 1e-6) / 1e5
    assert relative_error(found.omega[0, 0], wanted) < found.error_estimate


@pytest.mark.collective
@pytest.mark.parametrize("at", [[0, 0], [0.3, 0.1]])
def test_the_bands_near_a_frequency_are_among_the_lowest(at):
    every = omega_at(rods(), at, 9)
    near = omega_at(rods(), at, 3, near=every[5] * 1.01)
    wanted = np.sort(every[np.argsort(np.abs(every - every[5] * 1.01))[:3]])
    assert relative_error(near, wanted) < 2e-4


def test_the_share_of_the_solid_is_how_the_frequency_follows_its_speeds():
    # With all speeds of the solid times s, and its density over s, its times shrink by s.
    solid = {"rho": "1190/s", "cp": "2690*s", "cs": "1340*s"}
    cell = hom.load(rods(filling=solid) | {"parameters": {"s": 1}})
    found = hom.compute_bands(cell, at=[[0.3, 0.1]], bands=4, tol=1e-4, derivatives=True)
    assert found.derivatives["s"] / found.omega == pytest.approx(found.solid_share, abs=1e-5)


@pytest.mark.collective
@slow
def test_derivatives_agree_with_differences():
    values = {"r": 0.33, "c": 1490, "rho": 1000, "cs": 1340, "a": 1.05}
    tables = rods({"rho": "rho", "c": "c"}, PMMA | {"cs": "cs"}, "r", (0.4, 0.1))
    tables |= {"parameters": values, "lattice": {"vectors": [["a", 0], [0.2, 1]]}}
    cell = hom.load(tables)
    found = bands(cell, tol=1e-5, count=3, derivatives=True)
    for name, value in values.items():
        low, high = (
            bands(cell.with_parameters({name: value * factor}), 1e-6, 3).omega
            for factor in (0.998, 1.002)
        )
        wanted = (high - low) / (0.004 * value)
        assert found.derivatives[name] == pytest.approx(wanted, abs=1e-3 * np.abs(wanted).max())


@slow
def test_scan_and_optimize_follow_the_gap_of_steel_rods():
    cell = gallery("steel_water")
    scan = hom.scan(cell, vary={"r": (0.003, 0.004)}, steps=2, bands=2, at="X", tol=1e-3)
    wider = hom.compute_bands(cell.with_parameters({"r": 0.004}), at="X", bands=2, tol=1e-4)
    assert scan.omega[-1] == pytest.approx(wider.omega, rel=1e-3)
    with pytest.warns(hom.AccuracyWarning, match="on a bound"):
        best = hom.optimize(cell, vary={"r": (0.003, 0.004)}, gap=(1, 2), tol=1e-3)
    assert best.parameters["r"] == pytest.approx(0.004)


def test_a_loss_in_every_modulus_gives_its_own_quality_factor():
    found = bands(rods(WATER | {"loss": 0.01}, PMMA | {"loss": 0.01}))
    assert found.quality_factor == pytest.approx(100, rel=1e-3)


@pytest.mark.parametrize("loss", [0, pytest.param(1e-3, marks=slow)])
def test_waves_invert_the_bands_and_decay_as_their_quality_factor_says(loss):
    cell = hom.load(rods(WATER, PMMA | {"loss": loss}, center=(0.3, 0.1)))
    band = hom.compute_bands(cell, at=[[0.3, 0.1]], bands=2, tol=1e-5)
    omega, (kx, ky) = band.omega[0, 0], band.k[0]
    k = hom.compute_waves(cell, omega=omega, transverse=[0, ky], count=2, tol=1e-4).k[0]
    assert k.real == pytest.approx(kx, rel=3e-4)
    decay = omega / (2 * band.quality_factor[0, 0] * band.group_velocity[0, 0, 0]) if loss else 0
    assert k.imag == pytest.approx(decay, rel=0.01)


def test_a_mode_obeys_eulers_equation_on_the_wet_surface():
    modes = hom.compute_modes(hom.load(rods()), at=[0.3, 0.1], bands=3, tol=1e-6)
    angles = np.linspace(0, 6, 7)
    normals = np.column_stack([np.cos(angles), np.sin(angles)])
    inside, near, far = modes.sample(np.multiply.outer([0.3499, 0.3501, 0.3511], normals))
    assert not inside[:, 2].any() and not near[:, :2].any()
    acceleration = 1000 * modes.omega**2 * np.einsum("pj,pjb->pb", normals, inside[:, :2])
    gradient = (far[:, 2] - near[:, 2]) / 0.001
    assert np.abs(gradient - acceleration).max() < 0.02 * np.abs(acceleration).max()


def test_a_picture_has_the_bands_of_its_boxes():
    labels = np.zeros((8, 8), int)
    labels[5:, 2:6] = 1
    drawn = bands(picture(labels, [WATER, PMMA]) | {"physics": "elastic"}, tol=1e-3)
    assert agree(drawn, bands(wet(SQUARE, WATER, box([0.625, 0.25], [1, 0.75], PMMA)), tol=1e-3))


@slow
@pytest.mark.parametrize("seed", [6, 14, 22])
def test_a_mesh_file_has_the_bands_of_its_shapes(seed):
    tables = random_wet(seed)
    assert agree(bands(as_mesh_file(tables, "--tol=1e-6")), bands(tables))


@slow
@pytest.mark.parametrize(("matrix", "filling"), [(WATER, PMMA), (PMMA, WATER)])
def test_unmatched_walls_keep_a_body_whole_that_they_cut(matrix, filling):
    tables = unmatched_mesh("cell.msh", SQUARE, [([0.05, 0.4], 0.25)], order=4)
    tables |= {"physics": "elastic", "materials": {"matrix": matrix, "ball": filling}}
    wanted = rods(matrix, filling, 0.25)
    assert agree(bands(tables), bands(wanted))
    sweep = hom.compute_bands(hom.load(tables), path=PATH, points=30, bands=3, tol=1e-3)
    assert relative_error(sweep.omega[0], omega_at(wanted, [0, 0], 3)) < 1e-3


@slow
def test_a_fluid_that_varies_is_a_stack_of_uniform_ones():
    graded = {"rho": "1000 + 300*cos(2*pi*x)", "c": 1490}
    found = bands(rods(graded, {"rho": 7.78e8, "cp": 6e4, "cs": 3e4}))
    assert relative_error(found.omega, bands(as_sound(rods(graded))).omega) < 2e-4


@slow
def test_a_supercell_folds_the_bands_and_finds_its_defect():
    tables = rods(WATER, RUBBER, 0.25)
    folded = np.sort(np.ravel([omega_at(tables, [x, 0.1], 3) for x in (0.1, -0.4)]))
    doubled = omega_at(tables | {"supercell": {"repeat": [2, 1]}}, [0.2, 0.1], 3)
    assert relative_error(doubled, folded[:3]) < 2e-4
    defect = {"repeat": [5, 1], "inclusion": [ball([2, 0], 0.25, RUBBER)]}
    found = bands(rods(WATER, STEEL, 0.25) | {"supercell": defect}, 1e-3, 5)
    rings = found.solid_share[0].argmax()
    assert found.confinement[0, rings] > 0.9


@slow
@pytest.mark.collective
def test_spheres_in_3d_turn_rigid():
    rigid = {"E": 1e16, "nu": 0.3, "rho": 1e8}
    tables = wet(CUBIC, WATER, ball([0.4, 0.1, 0], 0.3, rigid))
    wanted = bands(as_sound(wet(CUBIC, WATER, ball([0, 0, 0], 0.3, STEEL))), 1e-3, 3)
    assert agree(bands(tables, 3e-3, 3), wanted)


@slow
def test_plates_in_3d_gain_only_their_horizontal_shear_waves():
    vectors = np.diag([1, 0.6, 0.3])
    cell = hom.load(wet(vectors, WATER, box([-0.2, 0, 0], [0.2, 0.6, 0.3], ALUMINIUM)))
    found = hom.compute_bands(cell, at=[[0.23, 0.08, 0.03]], bands=4, tol=1e-3)
    kx, along = found.k[0, 0], np.linalg.norm(found.k[0, 1:])
    wanted = np.sort([*plate_bands([kx, along], 1.1 * found.omega.max()), 3130 * along])
    assert relative_error(found.omega[0], wanted[:4]) < 1e-3
