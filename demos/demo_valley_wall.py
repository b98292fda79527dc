"""Beyond the paper: from a honeycomb's Dirac cone to the state on a wall between its valley phases.

Unequal rods open the cone, and leave a Berry flux of almost π in each valley. Swapping the rods
flips it, so a wall between the two crystals carries one state per valley. A ribbon of whole cells
gives that state, and so does the cone's effective equation with a mass that changes sign.
The ribbon's wall is abrupt, which shifts the state by an amount of the order of the gap squared.
"""

from importlib.resources import files

import numpy as np
from matplotlib.figure import Figure
from presentation import compare, save

import dolfinx_hom as hom

DR, TOL, K = 0.006, 1e-3, [1 / 3, -1 / 3]
tables = hom.load(str(files("dolfinx_hom.gallery") / "valley_wall.toml")).case or {}
wall = tables.pop("ribbon") | {"rows": 11}
honeycomb = hom.load(tables, parameters={"dr": 0})

cone = hom.homogenize(honeycomb, at=K, band=[1, 2], tol=TOL)
dirac = cone.eigenvalues.mean() ** 0.5
compare("Dirac frequency", dirac)

for dr in (DR, -DR):
    phase = hom.load(tables, parameters={"dr": dr})
    valley = hom.compute_topology(phase, band=1, valley=K, radius=1.5, grid=4, tol=TOL)
    compare(f"flux / π through the valley at dr = {dr}", (valley.valley_flux or 0) / np.pi)

# The ribbon runs along the crystal's −y, and has K at 2/3 of its own zone.
ribbon = hom.load(tables | {"ribbon": wall}, parameters={"dr": DR})
bands = hom.compute_bands(ribbon, path=[0.635, 0.698], points=7, near=dirac, bands=5, tol=TOL)
assert bands.location is not None
on_wall = bands.omega[np.arange(7), bands.location[:, :, 1].argmax(axis=1)]

job = {"at": K, "band": [1, 2], "box": [-60, 60], "profile": {"dr": f"-{DR} * tanh(x / 4)"}}
states = [
    hom.compute_envelope(honeycomb, modes=1, offset=[0, -k - cone.k[1]], **job)
    for k in bands.k[2:5, 0]
]
by_envelope = [state.omega[0] for state in states]
compare("the wall's state by the ribbon", on_wall[2:5])
compare("the wall's state by the envelope", by_envelope)

figure = Figure(figsize=(10, 4.2), layout="constrained")
left, right = figure.subplots(1, 2)
bands.plot(left)
left.plot((bands.k - bands.k[0])[2:5], by_envelope, "k+", ms=12, label="by the envelope")
left.set_title("a ribbon of 22 rows")
figure.legend(loc="outside lower center", ncols=4, frameon=False)
states[1].plot(right).set_title("the field across the wall, under its envelope")
save(figure, "valley_wall")
