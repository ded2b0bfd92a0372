import math

import numpy as np
import pytest
from helpers import assert_right

import ulam
from ulam import registry

ANSWERS = {
    "square": 1 / 3,
    "square-root": 2 / 3,
    "quarter-circle": math.pi,
    "bell-curve": 0.7468241328,
    "cosine-bump": 1.581187971,
    "gamma-integral": 1.329340388,
    "singular-decay": 1.493648266,
    "singular-decay(0.7)": 2.739302409,
    "singular-decay(alpha=0.9)": 9.283972028,
    "unit-disc": math.pi,
    "unit-ball(20)": 0.02580689139,
    "unit-ball(100)": 2.368202102e-40,
    "dome(1)": 0.7853981634,
    "dome(2)": 0.5235987756,
    "dome(3)": 0.3084251375,
    "dome(4)": 0.1644934067,
    "needle-on-rug": 0.7653994968,
    "normal-tail": 0.001349898032,
    "gamma-half": 1.772453851,
    "two-humps": 1.044146316,
    "cut-normal": 3.004437839,
    "cut-exponential": 1.552223351,
    "normal-moments": (0, 1),
    "norm-decay(q=0.5)": 2,
}


@pytest.mark.parametrize(("spec", "answer"), ANSWERS.items())
def test_exact_value(spec, answer):
    assert registry.resolve("integrand", spec).exact == pytest.approx(answer, rel=1e-9, abs=0)


def test_exact_values_of_the_line():
    means = registry.resolve("integrand", "line-posterior").exact
    assert means == pytest.approx([-0.06982, 2.39685], abs=1e-5)
    evidences = [
        registry.resolve("integrand", f"line-evidence({on})").exact for on in (True, False)
    ]
    assert np.log(evidences) == pytest.approx([-26.38636, -23.95668], abs=1e-5)


@pytest.mark.parametrize(
    "spec", ["needle-on-rug(length=30)", "normal-tail(1)", "unit-ball(4)", "line-evidence(False)"]
)
def test_settings_move_the_function_and_its_answer_together(spec):
    exact = registry.resolve("integrand", spec).exact
    assert_right(ulam.integrate(spec, sampler="sobol", n=2**17, seed=1), exact, within=exact / 200)


def test_a_name_alone_is_a_whole_problem():
    result = ulam.integrate("Quarter-Circle", n=10**4, seed=1)
    assert_right(result, math.pi, within=1e-3)
    assert result.method["integrand"]["name"] == "quarter-circle"


@pytest.mark.parametrize(
    "spec",
    [
        "singular-decay(1)",
        "dome(0)",
        "needle-on-rug(60)",
        "normal-tail('3')",
        "gamma-integral(200)",
    ],
)
def test_settings_with_no_answer_are_refused(spec):
    with pytest.raises(ulam.UlamError, match=spec.partition("(")[2][:-1]):
        registry.resolve("integrand", spec)
