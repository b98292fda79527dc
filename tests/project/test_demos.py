"""Every demo runs, some on two ranks, and prints the right numbers."""

import ast
import sys
from pathlib import Path

import pytest
from helpers import ROOT, launch

import dolfinx_hom as hom

# What each demo prints: a text, or numbers and their tolerance.
PRINTED = {
    "section2_bloch_eigenproblem": {
        "lower edge of the first gap": ([0.171561], 1e-6),
        "upper edge of the first gap": ([0.031817**0.5], 2e-6),
    },
    "section3_origin": {
        "acoustic mu0": ([2, 2], 4e-5),
        "rate of the leading order": ([4], 0.1),
        "rate of the second order": ([6], 0.1),
    },
    "section4_apexes": {
        "phi at the origin": ([0.9161], 5e-5),
        "chi1 at the origin": ([-1.704] * 2, 6e-4),
        "rate of the forced response": ([3], 0.1),
    },
    "section4d_7b_green": {
        "epsilon squared": ([1.374e-4], 2e-7),
        "far-field error of the paper's model": ([0.44], 0.02),
        "far-field error with three edges": ([0.11], 0.01),
    },
    "section5_repeated": {
        "rank along BA": "2",
        "rank along BC": "0",
        "rank along CA": "0",
        "off-diagonal of B in the canonical basis": "0",
    },
    "section6_7c_clusters": {
        "chain, regime": "twin cones",
        "chessboard, bands in the cluster": "3 4 5",
        "chessboard, regime": "parabola with cones",
    },
    "section7a_chains": {
        "triatomic, repeated bands at k = 0": "2 3",
        "triatomic, their eigenvalue": "1.8 1.8",
    },
    "section7b_chessboard": {
        "isolated bands at A": "1 2 3 6",
        "isolated bands at C": "none",
        "band 2 at A, radius of validity": ([1], 0.1),
        "band 3 at A, radius of validity": ([0.15], 0.03),
    },
    "honeycomb_dirac_cone": {
        "difference 0, feature": "Dirac cone",
        "difference 0.4, feature": "blunted cone",
        "difference 0.4, gap in omega": ([0.0292], 1e-4),
        "difference 0.8, gap in omega": ([2 * 0.0292], 2e-4),
    },
    "spheres_3d": {"rho0": ([1.45815], 2e-4), "mu0": ([1.08065] * 3, 1e-3)},
    "diamond": {
        "bands around the complete gap": "2 3",
        "its edges in omega": ([2.5047, 2.7986], 0.03),
        "bands at the upper edge": "3 4",
        "their omega": ([2.7986] * 2, 0.02),
    },
    "elastic": {
        "gap in kHz": ([67.43, 141.99], 0.1),
        "density": ([3696.6], 0.1),
        "speeds along x": ([836.8, 1963.5], 0.3),
        "bending stiffness": ([0.2**3 / 10.92], 1e-8),
    },
    "rods_in_water": {
        "speed of long waves": ([1667.15], 0.1),
        "the transmission differs most at kHz": ([104], 3),
        "there it is": ([0], 1e-3),
    },
    "finite_sample": {"error, a cell from the source": ([0.015], 0.015)},
    "resonant_slab": {"dip in Hz": ([357], 2), "its depth in dB": ([-21.6], 0.3)},
    "graded_crystal": {"trapped modes": ([1.82824, 1.78963, 1.78963], 5e-4)},
    "valley_wall": {
        "flux / π through the valley at dr = 0.006": ([-0.7485], 1e-3),
        "the wall's state by the ribbon": ([2.1085, 2.0894, 2.079], 2e-3),
        "the wall's state by the envelope": ([2.1134, 2.101, 2.0887], 2e-4),
    },
    "own_mesh": {
        "mu0": ([3**0.5, 2], 1e-5),
        "mean of chi1": "0",
        "gap at Y for the depth 0.2": ([0.4367], 2e-3),
    },
}


ON_TWO_RANKS = "section4_apexes", "own_mesh", "graded_crystal"


@pytest.mark.parametrize(
    "demo", sorted((ROOT / "demos").glob("demo_*.py")), ids=lambda path: path.stem
)
@pytest.mark.slow
def test_demo(demo):
    ranks = 2 if demo.stem.endswith(ON_TWO_RANKS) else 1
    done = launch(sys.executable, demo, ranks=ranks)
    assert done.returncode == 0 and "Warning" not in done.stderr, done.stderr
    lines = [line.split("   (")[0].split(": ") for line in done.stdout.splitlines()]
    printed = dict(lines)
    assert len(printed) == len(lines) and Path(printed["figure"]).stat().st_size > 10_000
    for name, wanted in PRINTED[demo.stem.removeprefix("demo_")].items():
        if isinstance(wanted, str):
            assert printed[name] == wanted
        else:
            assert list(map(float, printed[name].split())) == pytest.approx(
                wanted[0], abs=wanted[1]
            )


def test_demos_use_only_the_public_api():
    for demo in (ROOT / "demos").glob("*.py"):
        text = demo.read_text("utf-8")
        assert "from dolfinx_hom" not in text and "import dolfinx_hom." not in text
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Attribute):
                assert not node.attr.startswith("_")
                assert getattr(node.value, "id", None) != "hom" or node.attr in hom.__all__
