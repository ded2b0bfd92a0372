import numpy as np
import pytest
import scipy.stats as st
from helpers import quietly

import ulam
from ulam.stats.jumps import jump_size
from ulam.stats.rounding import rounded


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (3.141623, 9.1e-5, "3.14162 ± 0.00009"),
        (3.141623, 1.24e-4, "3.14162 ± 0.00012"),
        (0.5, 0.0996, "0.50 ± 0.10"),
        (-1e-9, 0.004, "0.000 ± 0.004"),
        (78400.0, 0.0, "78400 ± 0"),
        (5.0032e169, 2.8e166, "(5.0032 ± 0.0028)e+169"),
        (123456.0, 700.0, "(1.235 ± 0.007)e+05"),
        (0.5 - 0.25j, 0.004, "(0.500-0.250j) ± 0.004"),
        (1.0, np.inf, "1 ± inf"),
    ],
)
def test_values_print_to_their_error(value, error, text):
    assert rounded(value, error) == text


def test_few_replicates_get_students_interval():
    result = ulam.integrate(
        lambda x: np.sin(9 * x.sum(axis=0)),
        [(0, 1)] * 9,
        sampler="antithetic",
        replicates=4,
        n=2**16,
        seed=1,
    )
    low, high = result.interval()
    assert result.stderr == pytest.approx(st.sem(result.per_replicate))
    assert (high - low) / 2 == pytest.approx(st.t(3).ppf(0.975) * result.stderr, rel=0.02)


def test_chebyshevs_interval():
    result = ulam.integrate(lambda x: x, (0, 1), sampler="uniform", n=1000, seed=1)
    low, high = result.interval(0.99, method="chebyshev")
    assert (result.value - low, high - result.value) == pytest.approx((10 * result.stderr,) * 2)


@pytest.mark.parametrize("options", [{"level": 95}, {"level": 0}, {"method": "boot"}])
def test_a_bad_interval_is_refused(options):
    result = ulam.integrate(lambda x: x, (0, 1), n=100, seed=1)
    with pytest.raises(ulam.UlamError, match=next(iter(options))):
        result.interval(**options)


def test_few_hits_reach_as_high_as_the_exact_binomial_interval():
    for seed in range(10):
        result = quietly(
            ulam.integrate, lambda x: x < 0.001, (0, 1), sampler="uniform", n=6000, seed=seed
        )
        exact = st.binomtest(result.diagnostics["hits"], 6000).proportion_ci()
        assert result.interval()[1] >= 0.8 * exact.high
        assert result.interval()[0] <= exact.low


def test_equal_values_are_no_certainty():
    hidden = ulam.integrate(lambda x: 2.0 - (x < 1e-7), (0, 1), sampler="uniform", n=10_000, seed=1)
    assert hidden.stderr == 0
    assert hidden.interval()[0] < 2 - 1e-7
    assert "every value seen was the same" in str(hidden)
    known = ulam.integrate(lambda x: 2.0, (0, 1), n=10_000, seed=1)
    assert known.interval() == pytest.approx((2, 2), rel=1e-14)


def test_an_error_at_rounding_level_still_covers():
    for seed in range(10):
        result = ulam.integrate(
            lambda x: x * x, (0, 1), sampler=ulam.Importance(st.beta(3, 1)), n=2000, seed=seed
        )
        low, high = result.interval()
        assert low <= 1 / 3 <= high < low + 1e-13


def test_jumps_are_told_from_slopes_on_uneven_points():
    x = np.random.default_rng(1).random(2000)
    values = np.array([np.sin(5 * x), x + 3 * (x < 0.4) - 4 * (x < 0.7)])
    assert jump_size(x, values, values) == pytest.approx([0, 5], abs=0.01)
