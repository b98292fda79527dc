import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dolfinx_hom.spectrum.zone.local_search import maximize


def climb(function, start, length=None):
    search = maximize(np.array(start, dtype=float), 0.3, 1e-9, length)
    x = next(search)
    while True:
        steps = 1e-20j * np.eye(x.shape[1])
        try:
            x = search.send(
                (function(x), np.column_stack([function(x + s).imag * 1e20 for s in steps]))
            )
        except StopIteration as end:
            return end.value


@given(st.floats(0, np.pi), st.floats(0.01, 1))
def test_it_leaves_a_saddle_by_its_curvature(angle, rise):
    def saddle(x):
        along, across = (x @ [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]).T
        return rise * along**2 - along**4 - 5 * across**2

    assert climb(saddle, [0, 0])[1] == pytest.approx(rise**2 / 4, abs=1e-8)


@given(st.floats(1, 30), st.floats(-0.2, 0.2), st.integers(2, 3))
def test_it_reaches_the_tip_of_a_nearly_sharp_cone(steepness, offset, dimension):
    def cone(x):
        return -np.sqrt(
            1e-10 + (steepness * (x[:, 0] + x[:, 1])) ** 2 + (x[:, 1:] ** 2).sum(axis=1)
        )

    assert climb(cone, [0.1, offset, 0.05][:dimension])[1] == pytest.approx(-1e-5, abs=1e-7)


def test_it_stops_at_the_end_of_a_segment():
    position, value = climb(lambda x: x[:, 0] ** 3, [0.5], length=1.0)
    assert (position[0], value) == (1, 1)
