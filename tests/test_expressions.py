"""Arithmetic is data: it gives Python's values, and runs none of Python's code."""

from pathlib import Path

import numpy as np
import pytest
from helpers import run
from hypothesis import given
from hypothesis import strategies as st

from dolfinx_hom import InputError
from dolfinx_hom.expressions import Expression

TERMS = st.recursive(
    st.sampled_from(["a", "b", "2", "0.5", "3e-1", "pi"]),
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*"), inner),
        st.builds("{}(-{})".format, st.sampled_from(["sin", "tanh", "abs"]), inner),
    ),
    max_leaves=8,
)


@given(TERMS)
def test_it_agrees_with_python(text):
    values = {"a": 1.3, "b": -0.7}
    wanted = eval(text, {"sin": np.sin, "tanh": np.tanh, "pi": np.pi} | values)
    assert Expression(text, "key")(values) == pytest.approx(wanted)


def test_it_takes_what_people_type():
    assert Expression(" −lambda^2 + 1.e1/4 + max(2, π) ", "key")({"lambda": 3}) == 2.5 - 9 + np.pi
    assert Expression("2**-1 * (1 + 2j)", "key")({}) == 0.5 + 1j


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("rr", "the name 'rr' is unknown"),
        ("1/(r - r)", "divides by zero"),
        ("9**9**9**9", "too large"),
        ("1" + "0" * 400, "too large"),
        ("sqrt(-r)", "not defined"),
        ("(" * 500 + "r" + ")" * 500, "nested too deeply"),
        ("-" * 900 + "r", "nested too deeply"),
        ("r+" * 5000 + "r", "longer than"),
        ("open('made', 'w')", "function 'open' is unknown"),
        ("r.real", "only numbers, names"),
        ("[r][0]", "only numbers, names"),
        ("'a' * 3", "only numbers, names"),
        ("sin(r, r)", "sin takes 1"),
        ("2 r", "not arithmetic"),
        ("", "not arithmetic"),
    ],
    ids=lambda value: value[:20],
)
def test_anything_else_is_refused_under_its_key(text, cause, capsys):
    tables = f'parameters.r = 0.2\nchain = {{masses = [1, "{text}"], springs = [1, 1]}}'
    Path("case.toml").write_text(tables)
    assert run("bands", "case.toml")[0] == 2
    message = capsys.readouterr().err
    assert "chain.masses" in message and cause in message and not Path("made").exists()


def test_a_profile_may_overflow_on_the_way_but_not_in_the_end():
    x = {"x": np.array([0, 1e4])}
    assert Expression("1/cosh(x)", "key")(x).tolist() == [1, 0]
    with pytest.raises(InputError, match="not finite"):
        Expression("1/x", "key")(x)
