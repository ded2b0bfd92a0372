import math

import numpy as np
import pytest
import scipy.stats as st
from helpers import codes, quietly

import ulam

CUBE = [(0, 1)] * 4
TRUTH = (np.expm1(5j) / 5j) ** 4


def f(x):
    return 2 + np.cos(5 * x.sum(axis=0))


def half_width(result):
    low, high = result.interval()
    return np.maximum(high - result.value, result.value - low)


@pytest.mark.parametrize(
    ("sampler", "rtol"),
    [
        ("uniform", 2e-3),
        ("latin-hypercube", 2e-3),
        ("vegas", 2e-3),
        ("sobol", 1e-5),
        ("auto", 1e-5),
    ],
)
def test_a_run_stops_at_its_tolerance_and_wastes_nothing(sampler, rtol):
    calls = []

    def counted(x):
        calls.append(x.size // 4)
        return f(x)

    result = ulam.integrate(counted, CUBE, sampler=sampler, rtol=rtol, seed=1, n_jobs=1)
    assert half_width(result) / result.value <= rtol
    # A net's error falls in steps, so the last doubling may overshoot; the one before fell short.
    shorter = ulam.integrate(f, CUBE, sampler=result.sampler, n=result.n // 8, seed=2)
    assert half_width(shorter) / shorter.value > rtol
    assert abs(result.value - 2 - TRUTH.real) < 2 * rtol * result.value
    assert sum(calls) - result.n <= 25
    assert result.replicates <= 16


def test_a_grown_net_is_the_net_that_a_fixed_budget_gives():
    grown = ulam.integrate(f, CUBE, sampler="sobol", atol=1e-5, seed=1)
    fixed = ulam.integrate(f, CUBE, sampler="sobol", n=grown.n, replicates=grown.replicates, seed=1)
    assert grown.n > 2**15
    assert grown.per_replicate == pytest.approx(fixed.per_replicate, rel=1e-13)


def test_every_component_and_a_logarithm_meet_the_tolerance():
    both = ulam.integrate(
        lambda x: [1 + 0 * x[0] + x[0] / 100, 1e-30 * f(x)], CUBE, rtol=1e-4, seed=1
    )
    assert (half_width(both) <= 1e-4 * both.value).all()
    logged = ulam.integrate(lambda x: np.log(f(x)) - 5000, CUBE, log=True, rtol=1e-4, seed=1)
    assert half_width(logged) <= 1e-4
    assert logged.value == pytest.approx(math.log(2 + TRUTH.real) - 5000, abs=2e-4)


def test_chains_run_to_a_tolerance():
    result = ulam.expect(np.square, st.norm(), sampler="metropolis", atol=0.01, seed=1)
    assert half_width(result) <= 0.01 and abs(result.value - 1) < 0.02


@pytest.mark.parametrize("sampler", ["uniform", "auto"])
def test_the_cap_is_kept_and_reported(sampler):
    with pytest.warns(ulam.UlamWarning, match="tolerance_not_met.*n=50,000"):
        result = ulam.integrate(f, CUBE, sampler=sampler, rtol=1e-9, n=50_000, seed=1)
    assert 25_000 < result.n <= 50_000 and result.reliable


@pytest.mark.parametrize("g", [lambda x: x**-0.8, lambda x: x < 1e-12])
def test_a_flagged_error_bar_does_not_stop_the_run(g):
    result = quietly(ulam.integrate, g, (0, 1), sampler="uniform", atol=10, n=200_000, seed=1)
    assert result.n == 200_000 and "tolerance_not_met" in codes(result) and not result.reliable


def test_stopping_does_not_feed_on_luck():
    def rough(x):
        return np.abs(x.sum(axis=0) - 1.5) < 0.5

    runs = [
        ulam.integrate(rough, [(0, 1)] * 3, sampler="sobol", atol=2.5e-3, seed=s)
        for s in range(100)
    ]
    assert np.mean([abs(run.value - 2 / 3) <= 2.5e-3 for run in runs]) >= 0.95
