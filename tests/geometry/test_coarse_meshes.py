"""The tetrahedra of 3D solids: in layers across a plate, and graded toward singular edges."""

import numpy as np
import pytest
from helpers import ball, box, random_bulk, random_plate, shape, solid

import dolfinx_hom as hom
from dolfinx_hom.geometry.mesh.edge_grading import count_layers, grade_toward_edges
from dolfinx_hom.geometry.mesh.singular_edges import find_singular_edges
from dolfinx_hom.geometry.meshing.layered_mesh import is_layered, mesh_layers
from dolfinx_hom.geometry.meshing.mesh_plan import MeshPlan
from dolfinx_hom.geometry.meshing.simplex_mesh import mesh_crystal

PLAN = MeshPlan(8, volume_error=1e-4, coarse=True)
OBLIQUE = [[1, 0], [0.3, 0.9]]
SOLID = {"E": 1, "nu": 0.3, "rho": 1}
PILLAR = shape("cylinder", center=[0, 0, 0.4], radius=0.3, height=0.4, **SOLID)


def plate(*shapes, thickness=0.2):
    return hom.load(solid(OBLIQUE, *shapes, across=[[0, thickness]])).crystal


def meshed(crystal):
    mesher = mesh_layers if is_layered(crystal) else mesh_crystal
    return mesher(crystal, PLAN, 4)[0]


def area_of(mesh, is_counted):
    """The area of the flat triangles through the vertices of some facets."""
    corners = mesh.points[mesh.facets[is_counted]]
    sides = corners[:, 1:] - corners[:, :1]
    return np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1).sum() / 2


def outer_facets(mesh, lattice):
    labels = mesh.facet_labels(lattice)
    counts = np.bincount(labels.ravel())
    assert counts.max() <= 2
    return counts[labels] == 1


@pytest.mark.parametrize("seed", range(10))
def test_layers_fill_a_random_plate_and_their_grading_leaves_no_crack(seed):
    tables = random_plate(seed)
    crystal = hom.load(tables).crystal
    top = tables["background"]["across"][0][1]
    volume = crystal.lattice.inner.volume * top
    for each in tables["inclusion"]:
        half = each.get("height", top) / 2
        low, high = each["center"][2] - half, each["center"][2] + half
        within = max(min(high, top) - max(low, 0), 0)
        added = -within if "boundary" in each else high - low - within
        volume += np.pi * each["radius"] ** 2 * added

    mesh = meshed(crystal)
    edges = find_singular_edges(mesh, crystal.fillings, crystal.lattice)
    graded = grade_toward_edges(mesh, crystal.lattice, {edge.label: 2 for edge in edges})
    assert mesh.volumes().sum() == pytest.approx(volume, rel=3e-4)
    assert graded.volumes() == pytest.approx(mesh.volumes(), rel=1e-9)
    assert graded.distortion().min() > 0.1
    # A crack would add twice its area to the surface. Shorter chords add a few percent at most.
    before, after = (area_of(m, outer_facets(m, crystal.lattice)) for m in (mesh, graded))
    assert after == pytest.approx(before, rel=0.02)
    # Every edge of a closed surface belongs to two of its facets.
    assert outer_facets(graded, crystal.lattice).sum() % 2 == 0


@pytest.mark.parametrize("seed", [2, 6])
def test_graded_tetrahedra_of_a_bulk_all_meet_face_to_face(seed):
    crystal = hom.load(random_bulk(seed)).crystal
    mesh = meshed(crystal)
    edges = find_singular_edges(mesh, crystal.fillings, crystal.lattice)
    graded = grade_toward_edges(mesh, crystal.lattice, {edge.label: 2 for edge in edges})
    assert len(graded.cells) > len(mesh.cells)
    assert not outer_facets(graded, crystal.lattice).any()


def test_a_thin_plate_has_one_layer_of_as_few_cells_as_a_thick_one():
    hole = shape("cylinder", center=[0, 0, 0], radius=0.3, boundary="neumann")
    thick, thin = (meshed(plate(hole, thickness=t)) for t in (0.2, 0.002))
    assert len(thin.cells) == len(thick.cells) < 150
    assert np.unique(thin.points[thin.cells[:, :4], 2].round(12)).tolist() == [0, 0.002]


def test_only_the_foot_of_a_pillar_is_singular_and_has_williams_exponent():
    crystal = plate(PILLAR)
    edges = find_singular_edges(meshed(crystal), crystal.fillings, crystal.lattice)
    assert len(edges) >= 6
    assert [edge.place[2] for edge in edges] == pytest.approx([0.2] * len(edges))
    assert [edge.singularity.exponent for edge in edges] == pytest.approx(
        [0.5445] * len(edges), abs=1e-3
    )
    depths = [
        max(count_layers(edges, target, 4).counts.values(), default=0)
        for target in (0.1, 5e-3, 7e-4)
    ]
    assert depths == [0, 1, 2]


def test_smooth_shapes_and_free_rims_have_no_singular_edge():
    hole = shape("cylinder", center=[0, 0, 0], radius=0.3, boundary="neumann")
    spheres = solid(np.eye(3).tolist(), ball([0, 0, 0], 0.3, E=9, nu=0.2, rho=2))
    for crystal in (plate(hole), hom.load(spheres).crystal):
        assert not find_singular_edges(meshed(crystal), crystal.fillings, crystal.lattice)


def test_grading_keeps_a_clamped_wall_clamped():
    crystal = plate(box([0, 0, 0.1], [0.4, 0.3, 0.3], boundary="dirichlet"))
    mesh = meshed(crystal)
    edges = find_singular_edges(mesh, crystal.fillings, crystal.lattice)
    graded = grade_toward_edges(mesh, crystal.lattice, {edge.label: 1 for edge in edges})
    pit = 0.4 * 0.3 + 2 * (0.4 + 0.3) * 0.1
    assert len(graded.cells) > len(mesh.cells)
    assert [area_of(m, m.clamped) for m in (mesh, graded)] == pytest.approx([pit, pit])
