"""The gallery's picture and its CAD part. Run this file to write them anew."""

from pathlib import Path

import numpy as np
from harness import ROOT
from PIL import Image

from dolfinx_hom.geometry.mesh.gmsh_session import gmsh_model


def design(count: int) -> np.ndarray:
    """Whether each of count × count pixels is solid, in a design with a long, curved outline."""
    x, y = 2 * np.pi * (np.indices((count, count)) + 0.5) / count
    waves = np.cos(x) + np.cos(y + 0.4) + 0.9 * np.cos(2 * x - y) + 0.7 * np.sin(x + 3 * y)
    return np.asarray(waves + 0.5 * np.cos(3 * x + y + 1) < -0.8)


def save_design(count: int, path: Path) -> None:
    """Write the design as a picture in black and white."""
    Image.fromarray(~design(count).T[::-1]).save(path)


def save_jack(path: Path) -> None:
    """Write a ball with three pins through it as a STEP file, in millimetres."""
    with gmsh_model() as gmsh:
        occ = gmsh.model.occ
        pins = [(3, occ.addCylinder(*(5 - 4 * axis), *(8 * axis), 1.2)) for axis in np.eye(3)]
        occ.fuse([(3, occ.addSphere(5, 5, 5, 2.8))], pins)
        occ.synchronize()
        gmsh.write(str(path))
    path.write_text(path.read_text().replace("'Author'", "'dolfinx_hom'"))


if __name__ == "__main__":
    save_design(256, ROOT / "meshes" / "pixels.png")
    save_jack(ROOT / "meshes" / "jack.step")
