import numpy as np
import pytest
from helpers import CUBIC, HEXAGONAL, SQUARE
from hypothesis import given
from hypothesis import strategies as st

from dolfinx_hom import InputError
from dolfinx_hom.geometry.lattices.lattice import Lattice, integer_box
from dolfinx_hom.geometry.lattices.matching import coincident
from dolfinx_hom.geometry.lattices.symmetry_points import find_zone
from dolfinx_hom.spectrum.points.kpoints import parse_point, path_points

# Distances from Γ in units of 2π, from the textbook zones.
ZONES = {
    "line": ([[1]], {"X": 0.5}),
    "square": (SQUARE, {"X": 0.5, "M": 0.5**0.5}),
    "hexagonal": (HEXAGONAL, {"M": 3**-0.5, "K": 2 / 3}),
    "rectangular": ([[1, 0], [0, 0.5]], {"X": 0.5, "Y": 1, "S": 1.25**0.5}),
    "simple cubic": (CUBIC, {"X": 0.5, "M": 0.5**0.5, "R": 0.75**0.5}),
    "body-centred cubic": (0.5 - np.eye(3), {"H": 1, "N": 0.5**0.5, "P": 0.75**0.5}),
    "face-centred cubic": (
        (1 - np.eye(3)) / 2,
        {"X": 1, "L": 0.75**0.5, "W": 1.25**0.5, "K": 1.125**0.5, "U": 1.125**0.5},
    ),
    "tetragonal": (np.diag([1, 1, 2]), {"X": 0.5, "Z": 0.25, "A": 0.75}),
    "orthorhombic": (np.diag([1, 2, 4]), {"X": 0.5, "Y": 0.25, "Z": 0.125}),
}
seeds = st.integers(0, 10**6)


def another_basis(vectors, random):
    basis = np.array(vectors, dtype=float)
    for _ in range(3 * (len(basis) - 1)):
        i, j = random.permutation(len(basis))[:2]
        basis[i] += random.integers(-1, 2) * basis[j]
    return basis[random.permutation(len(basis))] * random.choice([-1, 1], (len(basis), 1))


@given(st.sampled_from(list(ZONES)), seeds, st.sampled_from([4e-7, 1, 3e4]))
def test_named_points_depend_on_neither_basis_nor_units(kind, seed, unit):
    vectors, distances = ZONES[kind]
    zone = find_zone(Lattice(unit * another_basis(vectors, np.random.default_rng(seed))))
    plain = find_zone(Lattice(vectors))
    assert zone.kind == kind
    for name, distance in distances.items():
        assert np.linalg.norm(zone.points[name]) * unit == pytest.approx(2 * np.pi * distance)
        np.testing.assert_allclose(zone.points[name] * unit, plain.points[name], atol=1e-9)
    assert set(zone.path.split(",")) <= set(zone.points)


@pytest.mark.parametrize("height", [0.866, 0.8661, 0.8660254, 0.8660255])
def test_a_hexagonal_lattice_typed_to_few_digits_keeps_its_points(height):
    lattice = Lattice([[1, 0], [-0.5, height]])
    for name, k in find_zone(Lattice(HEXAGONAL)).points.items():
        np.testing.assert_allclose(find_zone(lattice).points[name], k, atol=1e-3)
    reduced = lattice.reduced(find_zone(lattice).points["K"])
    np.testing.assert_allclose(3 * reduced, np.rint(3 * reduced), atol=1e-12)


@given(st.integers(1, 3), seeds)
def test_folding_gives_the_shortest_equivalent_wavevector(dimension, seed):
    random = np.random.default_rng(seed)
    lattice = Lattice(
        another_basis(np.eye(dimension) + 0.2 * random.normal(size=(dimension,) * 2), random)
    )
    k = 20 * random.normal(size=dimension)
    folded = lattice.fold(k)
    np.testing.assert_allclose(
        lattice.reduced(k - folded), np.rint(lattice.reduced(k - folded)), atol=1e-8
    )
    others = folded + integer_box(dimension, 3) @ lattice.short_reciprocal
    assert np.linalg.norm(folded) <= np.linalg.norm(others, axis=1).min() + 1e-8


@given(seeds)
def test_coincident_points_are_found_across_the_period(seed):
    random = np.random.default_rng(seed)
    places = np.unique(random.integers(0, 5, (30, 2)), axis=0) / 5
    which = random.integers(len(places), size=80)
    points = places[which] + random.integers(-2, 3, (80, 2)) + 1e-10 * random.normal(size=(80, 2))
    labels = coincident(points, 1e-8, period=1.0)
    assert (np.equal.outer(labels, labels) == np.equal.outer(which, which)).all()


@given(st.integers(4, 300))
def test_a_path_has_the_asked_points_and_every_corner(count):
    path = path_points(Lattice(SQUARE), "G,X,M,G", count)
    assert len(path.k) == count and list(path.labels.values()) == ["G", "X", "M", "G"]
    np.testing.assert_allclose(path.k[list(path.labels)] / np.pi, [[0, 0], [1, 0], [1, 1], [0, 0]])
    np.testing.assert_allclose(
        np.diff(path.distance), np.linalg.norm(np.diff(path.k, axis=0), axis=1)
    )


@pytest.mark.parametrize("text", ["1/2,1/2", "0.5 0.5", "(0.5, .5)", "m", [0.5, 0.5]])
def test_ways_to_write_a_point(text):
    np.testing.assert_allclose(parse_point(Lattice(SQUARE), text)[0], [np.pi, np.pi])


@pytest.mark.parametrize("text", ["K", "1/0,0", "nan,0", "0.5", "", "0,0,0"])
def test_bad_points_are_refused(text):
    with pytest.raises(InputError):
        parse_point(Lattice(SQUARE), text)
