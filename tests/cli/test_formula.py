import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import erf, gamma

from ulam.cli.formula import Formula, FormulaError

POINTS = np.array([[0.1, 0.4, 0.7, 0.9], [0.8, 0.3, 0.6, 0.2]])
x, y = POINTS


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("4*sqrt(1-x^2)", 4 * np.sqrt(1 - x**2)),
        ("-x^2 + 1", 1 - x**2),
        ("2^-x*y", 2**-x * y),
        ("2^3^x", 2 ** (3**x)),
        ("x/y/2 - x - y", x / y / 2 - x - y),
        ("x**2 + y² + x⁻¹", x**2 + y**2 + 1 / x),
        ("−x × π ÷ 2 – 1e−1·y", -x * np.pi / 2 - 0.1 * y),
        ("ln(x) + log(y) + log10(x) + e^x", np.log(x * y) + np.log10(x) + np.exp(x)),
        ("√x*y + √(x+y)", np.sqrt(x) * y + np.sqrt(x + y)),
        ("|x - |y - 1||", abs(x - abs(y - 1))),
        ("np.sin(x)*math.pi", np.sin(x) * np.pi),
        ("erf(x) * gamma(y) * sec(x)", erf(x) * gamma(y) / np.cos(x)),
        ("max(x, y, 0.5) + min(0,1)", np.maximum(np.maximum(x, y), 0.5)),
        ("(x > 0.2) + (y > 0.2) - -(x > 0)", [2, 3, 3, 2]),
        ("0.2 < x ≤ 0.7", [False, True, True, False]),
        ("x < 0.2 or y < 0.5 and not x > 0.5", [True, True, False, False]),
        ("x > 0.2 & y > 0.2 | x == 0.1", [True, True, True, False]),
        ("x if x > y else y", np.maximum(x, y)),
        ("where(x > y, 1, 0)", x > y),
        ("exp(2j*x)", np.exp(2j * x)),
        ("1/2 + 7 % 4 + .5 + 1_000", np.full(4, 1004.0)),
        ("[x, 1, x*y]", [x, np.ones(4), x * y]),
        ("+".join(["x"] * 4000), 4000 * x),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_formulas_read_as_people_type_them(text, expected):
    formula = pickle.loads(pickle.dumps(Formula(text, ["x", "y"])))
    np.testing.assert_allclose(formula(POINTS), expected, rtol=1e-12)
    np.testing.assert_allclose(formula(POINTS[:, 1]), np.asarray(expected)[..., 1], rtol=1e-12)


def test_a_variable_may_share_its_name_with_a_function_or_with_e():
    np.testing.assert_allclose(Formula("gamma(gamma)*e", ["gamma", "e"])(POINTS), gamma(x) * y)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,5*x", '"0,5" looks like a decimal comma'),
        ("x > 0 and y", "only on conditions"),
        ("not x", "only on conditions"),
        ("x²^3", "needs brackets"),
        ("x, y", "square brackets"),
        ("x*z", "'z' has no bounds"),
        ("atan2(x)", "takes 2 arguments, not 1"),
        ("x[0]", "no indexing"),
        ("x = 1", "=="),
        ("(x", "')' is missing"),
        ("x)", "')' is out of place"),
        ("x +", "missing at the end"),
        ("", "missing at the end"),
        ("9^9^9^9", "9^9^9 is too large"),
        ("x*1e999", "1e999 is too large"),
        ("sqrt(-1)*x", "sqrt(-1) is undefined"),
        ("x+" * 5000 + "x", "limit is 10,000"),
        ("(" * 60 + "x" + ")" * 60, "depth of 50"),
        ("-" * 3000 + "x", "depth of 50"),
        ("x^" * 3000 + "x", "depth of 50"),
        ("__import__('os').getcwd()", "not allowed"),
        ("x.__class__", "no attributes"),
        ("np.load(x)", "unknown function 'load'"),
        ("(lambda: 1)()", "not allowed"),
    ],
    ids=lambda value: value[:25],
)
def test_what_cannot_be_read_is_named(text, message):
    with pytest.raises(FormulaError) as caught:
        Formula(text, ["x", "y", "j"])
    assert message in str(caught.value)


arithmetic = st.recursive(
    st.sampled_from(["x", "y", "2.0", "0.5"]),
    lambda inner: (
        st.tuples(inner, st.sampled_from([" + ", "-", "*", " / "]), inner).map("".join)
        | inner.map("({})".format)
        | inner.map("-{}".format)
        | inner.map("{}**2.0".format)
    ),
    max_leaves=8,
)


@given(arithmetic)
def test_precedence_is_pythons(text):
    with np.errstate(all="ignore"):
        try:
            value = Formula(text, ["x", "y"])(POINTS)
        except FormulaError as error:
            assert "is undefined" in str(error) or "too large" in str(error)
        else:
            np.testing.assert_allclose(value, eval(text), rtol=1e-12)


@given(
    st.lists(st.sampled_from([*"x2()[],|^-<²√.j ", "max", "if", "else", "not", "1j"]), max_size=9)
)
def test_any_text_gives_a_formula_or_a_formula_error(pieces):
    try:
        formula = Formula("".join(pieces), ["x", "y"])
    except FormulaError as error:
        assert "\n" in str(error)
    else:
        assert repr(formula) == "".join(pieces)
