"""Sizes past which a request is refused before anything is allocated."""

from .errors import InputError

BANDS = 500
K_POINTS = 1_100_000
SHAPES = 2_000
SUPERCELL = 10_000
POLYGON_VERTICES = 2_000
PIXELS = 20_000_000
OUTLINE = 200_000
FITTED_CELLS = 2_000_000
CAD_FACES = 2_000
CAD_BYTES = 100_000_000
WALL_NODES = 60_000
LOOSE_BODIES = 300
MASSES = 2_000
UNKNOWNS = 30_000_000
EDGE_UNKNOWNS = 1_000_000
RECEIVERS = 4_000_000
CELL_PROBLEMS = 2_000
STEPS = 100_000
LAYERS = 1_000_000_000
BINS = 100_000
NESTING = 20
WAVES = 60
FRAMES = 1_000
TAYLOR_ORDER = 60
DEGREE = {1: 10, 2: 10, 3: 6}
SMALLEST_TOL = 1e-12
LARGEST_TOL = 0.1


def enforce(what: str, count: float, limit: int) -> None:
    """Refuse a `count` above its `limit`."""
    if count > limit:
        shown = f"{int(count):,}" if count < 1e12 else f"{count:.1e}"
        raise InputError(f"too many {what}: {shown}, and the limit is {limit:,}")
