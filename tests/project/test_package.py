"""The shape of the package: its public names, and the direction of its imports."""

import ast
import tomllib
from graphlib import TopologicalSorter

from helpers import ROOT

import dolfinx_hom as hom

PACKAGE = ROOT / "dolfinx_hom"
PACKAGES = [
    "physics",
    "geometry",
    "solvers",
    "operators",
    "media",
    "spectrum",
    "scattering",
    "transmission",
    "homogenization",
    "effective",
    "green",
    "envelopes",
    "topology",
    "design",
    "io",
    "plot",
    "cli",
]
RELEASED = {
    "AccuracyWarning",
    "Bands",
    "Cell",
    "Chain",
    "ClusterModel",
    "ComputationError",
    "GreenFunction",
    "InputError",
    "IsolatedModel",
    "Numerics",
    "compute_bands",
    "compute_green",
    "homogenize",
    "load",
}


def imports(path):
    """The package's own modules that a file imports, as tuples of names."""
    here = path.relative_to(PACKAGE).parts
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level and node.module:
            yield (*here[: -node.level], *node.module.split("."))


def test_the_public_names_exist_and_are_documented():
    assert set(hom.__all__) >= RELEASED
    manual = (ROOT / "docs" / "python.md").read_text("utf-8")
    assert all(getattr(hom, name).__doc__ and f"`{name}" in manual for name in hom.__all__)


def test_imports_run_one_way():
    graph = {
        path.relative_to(PACKAGE).with_suffix("").parts: set(imports(path))
        for path in PACKAGE.rglob("*.py")
    }
    TopologicalSorter(graph).prepare()  # Raises at a cycle.
    for module, used in graph.items():
        if module[0] in PACKAGES:
            assert all(
                other[0] not in PACKAGES[PACKAGES.index(module[0]) + 1 :] for other in used
            ), module
    assert not any(
        other[0] == "geometry"
        for module in graph
        if module[0] == "solvers"
        for other in graph[module]
    )
    assert [
        path.name for path in PACKAGE.rglob("*.py") if "import gmsh\n" in path.read_text("utf-8")
    ] == ["gmsh_session.py"]


def test_the_parts_of_spectrum_import_one_way_too():
    order = ["points", "eigensolves", "reduced", "sweeps", "zone"]
    for number, part in enumerate(order):
        for path in (PACKAGE / "spectrum" / part).glob("*.py"):
            used = {other[1] for other in imports(path) if other[0] == "spectrum"}
            assert used <= set(order[: number + 1]), path.name


def test_no_file_reaches_into_the_private_members_of_another():
    for path in PACKAGE.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        members = [n for node in nodes if isinstance(node, ast.ClassDef) for n in node.body]
        own = {n.name for n in members if isinstance(n, ast.FunctionDef)}
        own |= {n.target.id for n in members if isinstance(n, ast.AnnAssign)}
        for node in nodes:
            if isinstance(node, ast.Attribute) and node.attr[0] == "_" and node.attr[-1] != "_":
                is_own = ast.unparse(node.value) in ("self", "cls", "os") or node.attr in own
                assert is_own, (path.name, node.attr)


def identifiers(path):
    """Every name and attribute that a file's code uses."""
    nodes = ast.walk(ast.parse(path.read_text("utf-8")))
    return {getattr(node, "id", None) or getattr(node, "attr", None) for node in nodes}


def test_nothing_above_the_operator_asks_what_the_medium_is():
    # Case files and `media` must name the kinds, in order to build them.
    above = [name for name in PACKAGES[PACKAGES.index("media") + 1 :] if name != "io"]
    questions = {"ELASTIC", "SCALAR", "ElasticWaves", "elastic", "Chain", "ChainOperator"}
    clusters = "cluster.py", "coupled_model.py"
    for path in (path for name in above for path in (PACKAGE / name).rglob("*.py")):
        assert not identifiers(path) & (questions | {"constraints"}), path
        # A cluster tells its users how many of its branches bend.
        assert "flexural" not in identifiers(path) or path.name in clusters, path


def test_the_public_classes_have_no_internal_members():
    for name in hom.__all__:
        public = getattr(hom, name)
        members = [getattr(public, each) for each in dir(public) if each[0] != "_"]
        assert not any("Internal" in (each.__doc__ or "") for each in (public, *members)), name


def test_the_architecture_page_names_every_file():
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    assert [path.name for path in PACKAGE.rglob("[a-z]*.py") if f"`{path.stem}`" not in page] == []


def test_the_distribution_has_every_package_and_never_replaces_fenicsx():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    packages = {
        ".".join(path.parent.relative_to(ROOT).parts) for path in PACKAGE.rglob("__init__.py")
    }
    assert packages < set(project["tool"]["setuptools"]["packages"])
    assert not any(
        word in need
        for need in project["project"]["dependencies"]
        for word in ("fenics", "dolfinx", "petsc", "mpi")
    )
