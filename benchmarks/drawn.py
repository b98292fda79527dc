"""Pictures at ten and a hundred times the pixels, and the stiffness of a gyroid sheet."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from gallery_files import design, save_design
from harness import ROOT, fastest, product, report

from dolfinx_hom.geometry.pictures.box_tree import Grid

# The second has ten times the pixels of the first.
_SIDES = (256, 810)
# Silicon as TM light sees it, and as TE light does, whose field is singular at each step.
_POLARISATIONS = {"TM": "G = 1\nrho = 12", "TE": 'G = "1/12"\nrho = 1'}


def measure() -> None:
    """Both tables, as whole processes."""
    rows = []
    with TemporaryDirectory() as folder:
        for smooth in (False, True):
            for name, constants in _POLARISATIONS.items():
                for side in _SIDES:
                    rows.append([name, smooth, *_picture(Path(folder), side, constants, smooth)])
                    print(rows[-1], flush=True)
    titles = ["light", "smooth", "pixels", "outline", "unknowns", "seconds", "MB", "estimate"]
    report("pictures", titles, rows)

    command = "homogenize", ROOT / "meshes" / "gyroid_sheet.toml", "--at", "G", "--band", "1,2,3"
    found = fastest([product(*command, "--tol", 1e-2) for _ in range(2)])
    C = np.array(found.record["stiffness"])
    row = [found.record["dofs"], found.seconds, round(found.megabytes)]
    row += [found.record["error_estimate"], float(np.abs(C - _cubic_part(C)).max() / C.max())]
    report("gyroid", ["unknowns", "seconds", "MB", "estimate", "departure from cubic"], [row])


def _picture(folder: Path, side: int, constants: str, smooth: bool) -> list[object]:
    save_design(side, folder / "pixels.png")
    text = (ROOT / "meshes" / "pixels.toml").read_text("utf-8")
    text = text.replace(_POLARISATIONS["TM"], constants)
    (folder / "case.toml").write_text(text.replace("false", str(smooth).lower()), "utf-8")
    found = product("bands", folder / "case.toml", "--tol", 1e-3)
    outline = Grid.merged(design(side)).outline_size
    costs = [found.record["dofs"], found.seconds, round(found.megabytes)]
    return [f"{side}²", outline, *costs, found.record["error_estimate"]]


def _cubic_part(C: np.ndarray) -> np.ndarray:
    """The nearest of Voigt's matrices that has cubic symmetry."""
    cubic = np.zeros((6, 6))
    cubic[:3, :3] = C[:3, :3][~np.eye(3, dtype=bool)].mean()
    np.fill_diagonal(cubic, np.diag(C).reshape(2, 3).mean(axis=1).repeat(3))
    return cubic
