"""A hint, if it is followed, gives what was meant."""

import argparse
import re
import shlex

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy import cos, e, exp, log, pi, sin, sqrt, tan
from scipy.special import gamma

from ulam import UlamError
from ulam.cli.problem import read_problem

POINTS = np.array([[0.1, 0.4, 0.7, 0.9], [0.8, 0.3, 0.6, 0.2]])
(x, y), a = POINTS, 2.5
RANGES = ["x=0:1", "y=0:1", "a=2.5"]


def read(function, words=RANGES):
    return read_problem(argparse.Namespace(function=function, bounds=words, where=None))


def hints(function, words=RANGES):
    with pytest.raises(UlamError) as caught:
        read(function, words)
    return hints_in(caught.value)


def hints_in(error):
    message = str(error).splitlines()[0]
    assert "did you mean" not in message
    if found := re.search(r"write (.*) or (.*), whichever you mean", message):
        return list(found.groups())
    return re.findall(r"write (.*)", message)


def assert_one_is(formulas, meant):
    assert any(np.allclose(read(each).f(POINTS), meant, rtol=1e-12) for each in formulas), formulas


MEANT = {
    "2x": 2 * x, "3x^2+2x+1": 3 * x**2 + 2 * x + 1, "x(1-x)": x * (1 - x), "2π": 2 * pi,
    "(x+1)(y-1)": (x + 1) * (y - 1), "xy^2": x * y**2, "x^2 y": x**2 * y, "x²y": x**2 * y,
    "x^2exp(-x)": x**2 * exp(-x), "e^x sin(x)": e**x * sin(x), "2|x-1|+1": 3 - 2 * x,
    "2√x": 2 * sqrt(x), "xe^x": x * e**x, "2[x+1]": 2 * x + 2, "2max(0,1)": 2,
    "1 000*x": 1000 * x, "1'000 x": 1000 * x, "1,000,000*x": 1e6 * x, "1.000,5*x": 1000.5 * x,
    "0,125x": x / 8, "sin(1,5*x)": sin(1.5 * x), "pow(x,0,5)": sqrt(x), "min(x;0,5)": x.clip(0, .5),
    "x^½": sqrt(x), "1½x": 1.5 * x, "e⁻ˣ": e**-x, "𝑥²": x**2, "x—1": x - 1, "x\u200b+1": x + 1,
    "x^2 dx": x**2, "∫ xy dx dy": x * y, "1/x dx": 1 / x, "f(x)=x^2": x**2, "=PI()*X": pi * x,
    "'x^2'": x**2, "x.^2.*y": x**2 * y, "e^{-x}": e**-x, r"2\pi\sqrt{x}": 2 * pi * sqrt(x),
    "Sin[x]": sin(x), "sinx": sin(x), "xsinx": x * sin(x), "sin 2x": sin(2 * x), "tg(x)": tan(x),
    "sin x cos y": sin(x) * cos(y), "sin²x+cos^2(x)": 1, "ln|x-1|": log(1 - x), "sine(x)": sin(x),
    "sqtr(x)": sqrt(x), "log_2(x)": log(x) / log(2), "(2x)!": gamma(2 * x + 1), "E^x": e**x,
    "x=<0.4": x <= 0.4, "x<0.2 || y<0.25": [1, 0, 0, 1], "x<0.5 AND y<0.5": [0, 1, 0, 0],
}  # fmt: skip
EITHER = {
    "1/2x": (1 / (2 * x), x / 2),
    "e^-ax": (exp(-a * x), exp(-a) * x),
    "x^2y": (x**2 * y, x ** (2 * y)),
    "√2x": (sqrt(2 * x), sqrt(2) * x),
    "1,000*x": (x, 1000 * x),
    "max(x,0,5)": (x.clip(0.5), 5),
}
UNIT_RANGES = "x=0..1 x=0...1 x=0…1 x=0,1 x=[0,1] x=(0;1) x=0-1 x=0->1 0<x<1 x:0:1 x==0:1 x∈[0,1]"
UNCLEAR = (
    "lg(x) @ LOG(x) @ log2x @ log(2,5) @ sinc(x) @ sqr(x) @ sing(x) @ exp2(x) @ sin^-1(x) @ asinx"
    " @ sin x^2 @ sqrt 1-x^2 @ ln x/x @ x2 @ (x+1)2 @ 1 1/2 @ 2 x 10^3 @ 2 x pi @ 1e-x @ 1d-3"
    " @ 1.2.3 @ ex @ e(-x) @ y(x) @ bx @ e^2x/3 @ 4/3pi x^3 @ x²^3 @ 2³√x @ x!! @ y=x^2 @ dx/x"
    r" @ x<1 y<1 @ x^2,0,1 @ \frac{1}{2} @ {x} @ x[0] @ 30° @ x|y @ sin(x^2+1 @ x mod 2"
)


@pytest.mark.parametrize("typed", MEANT)
def test_a_formula_with_one_meaning_gets_it(typed):
    (hint,) = hints(typed)
    assert_one_is([hint], MEANT[typed])


@pytest.mark.parametrize("typed", EITHER)
def test_a_formula_with_two_meanings_gets_both(typed):
    for hint, meant in zip(hints(typed), EITHER[typed], strict=True):
        assert_one_is([hint], meant)


@pytest.mark.parametrize("typed", UNCLEAR.split(" @ "))
def test_an_unclear_formula_gets_no_hint(typed):
    assert hints(typed) == []


@pytest.mark.parametrize("typed", ["sin(t)", "bx*y", "x*y*x2", "x*y*exp(i)", "x*y*f(x)", "x*y*½^"])
def test_a_new_range_is_not_advised_where_something_else_was_meant(typed):
    with pytest.raises(UlamError) as caught:
        read(typed)
    assert "LOW:HIGH" not in str(caught.value)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        *[(each, ["x=0:1"]) for each in UNIT_RANGES.split()],
        ("x = 0:1", ["x=0:1"]),
        ("'x=0 to 1'", ["x=0:1"]),
        ("x=-0.5..0.5", ["x=-0.5:0.5"]),
        ("x=0,5:1,5", ["x=0.5:1.5"]),
        ("0<=x<=2pi", ["x=0:2*pi"]),
        ("x=-oo:Infinity", ["x=-inf:inf"]),
        ("x=0:1,y=0..2x", ["x=0:1 y=0:2*x"]),
        ("x=0:1 a=0,5", ["a=0:5", "a=0.5"]),
        ("x=0:1 a=1,000", ["a=1.000", "a=1000"]),
        ("x=0:1/2pi", ["x=0:1/(2*pi)", "x=0:1/2*pi"]),
        ("+ 2x x=0:1", ['"x + 2*x"']),
        *[(each, []) for each in ["x=0...5", "x=0,5,1", "x=0:0.1:1", "x=0:90°", "0 1", "x=0:L"]],
    ],
)
def test_hints_for_ranges(typed, meant):
    assert hints("x", shlex.split(typed)) == meant


def test_a_range_with_a_dash_is_not_taken_for_a_constant_in_silence():
    with pytest.warns(UserWarning, match="sets the constant x to -1; for a range, write x=0:1"):
        read("x*y", ["x=0-1", "y=0:1"])


def pair(paper, python):
    """Joins formulas, each written as on paper and in Python."""
    return lambda parts: tuple(
        form.format(*(part[which] for part in parts)) for which, form in enumerate((paper, python))
    )


letters = st.sampled_from([("x", "x"), ("y", "y"), ("a", "a"), ("π", "pi")])
numbers = st.sampled_from([("2", "2"), ("0,5", ".5"), ("½", ".5"), ("1 000", "1e3"), ("", "1")])
monomials = st.tuples(numbers, letters).map(pair("{}{}", "({}*{})"))
factors = st.one_of(
    letters,
    st.tuples(letters).map(pair("{}²", "{}**2")),
    st.tuples(letters).map(pair("{}^3", "{}**3")),
    st.tuples(monomials).map(pair("sin({})", "sin({})")),
    st.tuples(monomials).map(pair("cos^2({})", "cos({})**2")),
    st.tuples(monomials).map(pair("e^-{}", "exp(-{})")),
    st.tuples(monomials, letters).map(pair("({}+{})", "({}+{})")),
    st.tuples(monomials, letters).map(pair("|{}-{}|", "abs({}-{})")),
)
terms = st.one_of(
    st.tuples(numbers, factors, factors).map(pair("{}{}{}", "{}*{}*{}")),
    st.tuples(factors, factors).map(pair("{} {}", "{}*{}")),
    st.tuples(factors, monomials).map(pair("{}/{}", "{}/{}")),
    st.tuples(factors, monomials).map(pair("{} sin {}", "{}*sin({})")),
)


@settings(max_examples=150)
@given(terms | st.tuples(terms, terms).map(pair("{} - {} dx", "{} - {}")))
def test_what_is_written_as_on_paper_gets_its_own_meaning_or_no_hint(written):
    paper, python = written
    assume(not re.search("asin|acos", paper))
    try:
        read(paper)
    except UlamError as error:
        if found := hints_in(error):
            with np.errstate(all="ignore"):
                assert_one_is(found, eval(python))


PIECES = [*"xye2()[]{}|,;.^-/=<:!²½√ ", "sin", "max", "dx", "..", "000", "pi", "\\"]
texts = st.lists(st.sampled_from(PIECES), max_size=8).map("".join)


@settings(max_examples=150)
@given(texts, texts)
@pytest.mark.filterwarnings("ignore:.*sets the constant")
def test_any_hint_can_itself_be_read(function, limits):
    try:
        read(function)
    except UlamError as error:
        for hint in hints_in(error):
            read(hint)
    try:
        read("1", ["y=0:1", f"x={limits}"])
    except UlamError as error:
        for hint in hints_in(error):
            read("1", ["y=0:1", *hint.split()])
