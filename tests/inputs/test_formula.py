import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lowreg4dvar import InputError
from lowreg4dvar.inputs.formula import Formula


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2 * x^2 + 1", 19),
        ("-x^2", -9),
        ("2^-1 * x", 1.5),
        ("x ** y ** 2", 3**0.25),
        ("sin(pi * y) + ln(e)", 2),
        ("1 < x < 2", 0),
        ("x > 1 & y < 1", 1),
        ("not (x > 1 or y > 1)", 0),
        ("(x > 1) - (y > 0) + 2 * (x == 3)", 2),
        ("x if y > 1 else -x", -3),
        ("where(y, min(x, 2, 1.5), 0)", 1.5),
        ("erf(y) + atan2(y, x)", math.erf(0.5) + math.atan2(0.5, 3)),
        ("  x\n + 1", 4),
    ],
)
def test_values(text, expected):
    assert Formula(text, "xy").evaluate({"x": np.array([3.0]), "y": 0.5}) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("sinn(x)", "Did you mean 'sin'"),
        ("2 * depth", "unknown name 'depth'"),
        ("2 x", "products"),
        ("sin(x, y)", "takes 1"),
        ("x.real", "something other"),
        ("[x][0]", "something other"),
        ("(lambda: 1)()", "something other"),
        ("open(x)", "unknown function 'open'"),
        ("x # + 1", "character #"),
        ("9^9^9^9", "not finite"),
        ("1" + "0" * 400, "not finite"),
        ("-" * 500 + "x", "nests"),
        ("x + " * 5000 + "x", "longer than"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(text, named):
    with pytest.raises(InputError, match=named):
        Formula(text, "xy")


def test_a_formula_is_never_run(tmp_path):
    with pytest.raises(InputError):
        Formula(f"__import__('pathlib').Path({str(tmp_path / 'ran')!r}).touch()", "x")
    assert not (tmp_path / "ran").exists()


@settings(max_examples=400, deadline=None, derandomize=True)
@given(
    st.lists(
        st.sampled_from([*"x10+-*/^(),<=.j%", "sin(", "max(", " if ", " else ", " and ", "e9"]), max_size=9
    )
)
def test_any_text_gives_a_number_or_our_error(pieces):
    try:
        formula = Formula("".join(pieces), "x")
    except InputError as error:
        assert "formula" in str(error)
    else:
        assert np.asarray(formula.evaluate({"x": np.float64(0.7)})).dtype == float
