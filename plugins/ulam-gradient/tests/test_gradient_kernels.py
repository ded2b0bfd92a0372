import math

import numpy as np
import pytest
import scipy.stats as st
from ulam_gradient import HMC, MALA

import ulam
from ulam import Density
from ulam.testing import check_sampler

OPTIONS = {"seed": 1, "n_jobs": 1}
QUARTIC = Density(lambda x: -(x**4).sum(axis=0) / 4, dim=2)


def assert_right(result, truth, within):
    assert np.all(np.abs(result.value - truth) < 4.5 * result.stderr), str(result)
    assert np.all(result.stderr < within), str(result)


@pytest.mark.parametrize("kernel", [MALA, HMC])
@pytest.mark.parametrize("given", [True, False])
def test_a_far_correlated_badly_scaled_normal(kernel, given):
    root = np.array([[0.01], [1], [100]]) * np.linalg.cholesky(0.1 * np.eye(3) + 0.9)
    whiten = np.linalg.inv(root)

    def white(x):
        return whiten @ (x - 100)

    target = Density(lambda x: -(white(x) ** 2).sum(axis=0) / 2, dim=3)
    sampler = kernel((lambda x: -whiten.T @ white(x)) if given else None)
    result = ulam.expect(lambda x: white(x) ** 2, target, sampler=sampler, n=40_000, **OPTIONS)
    assert_right(result, 1, 0.02)
    assert result.acceptance == pytest.approx(kernel.acceptance_goal, abs=0.08)
    assert result.diagnostics["divergences"] == 0


@pytest.mark.parametrize("name", ["mala", "hmc"])
def test_paths_bounce_off_bounds_without_bias(name):
    # A correlated normal in a quadrant; the mean is (1 + rho) / sqrt(8 pi) over its probability.
    target = Density(lambda x: -(x[0] ** 2 - x[0] * x[1] + x[1] ** 2) / 1.5, [(0, np.inf)] * 2)
    result = ulam.expect(lambda x: x, target, sampler=name, n=60_000, **OPTIONS)
    assert_right(result, 4.5 / np.sqrt(8 * np.pi), 0.008)


def test_an_edge_that_is_no_bound_is_respected():
    target = Density(lambda x: np.where(x > 0, -(x**2) / 2, -np.inf))
    result = ulam.expect(lambda x: x, target, sampler="hmc", n=30_000, **OPTIONS)
    assert_right(result, np.sqrt(2 / np.pi), 0.015)


@pytest.mark.parametrize("kernel", [MALA, HMC])
def test_the_conformance_kit_passes(kernel):
    sampler = kernel(np.negative, chains=48, warmup=60, thin=1)
    report = check_sampler(sampler, [(np.square, Density(lambda x: -(x**2) / 2), 1)])
    assert report.passed, str(report)


@pytest.mark.filterwarnings("ignore::ulam.UlamWarning")
def test_divergences_in_a_funnel_are_counted():
    funnel = Density(lambda x: -(x[0] ** 2) / 72 - x[1] ** 2 * np.exp(-x[0]) / 2 - x[0] / 2, dim=2)
    draws = ulam.sample(funnel, 6400, sampler=HMC(steps=8, warmup=100, chains=64), **OPTIONS)
    assert draws.diagnostics["divergences"] > 16 and not draws.reliable
    assert "divergences" in {warning.code for warning in draws.warnings}


def test_a_gradient_of_one_point_at_a_time_works_and_is_reported():
    sampler = MALA(lambda x: [-math.pow(each, 3) for each in x])
    with pytest.warns(ulam.UlamWarning, match="slow_integrand"):
        result = ulam.expect(lambda x: x[0] ** 4, QUARTIC, sampler=sampler, n=8000, **OPTIONS)
    assert_right(result, 1, 0.08)


@pytest.mark.parametrize(
    ("target", "settings", "message"),
    [
        (QUARTIC, {"gradient": lambda x: x**3}, "disagrees with finite differences"),
        (QUARTIC, {"gradient": lambda x: -1.05 * x**3}, "disagrees"),
        (QUARTIC, {"gradient": lambda x: x**3, "start": 0}, "disagrees"),
        (QUARTIC, {"gradient": lambda x: [-(x[0] ** 3), x[1]]}, "component 1"),
        (QUARTIC, {"gradient": lambda x: x[0]}, "returned shape"),
        (QUARTIC, {"gradient": 3}, "must be a function"),
        (QUARTIC, {"steps": 0}, "steps must be"),
        (QUARTIC, {"acceptance_goal": 80}, "between 0 and 1"),
        (st.poisson(3), {}, "no gradient"),
        (Density(lambda x: np.where(x > 2, np.nan, -(x**2) / 2)), {"start": 0}, "nan at x = "),
    ],
)
def test_bad_input_is_named(target, settings, message):
    with pytest.raises(ulam.UlamError, match=message):
        ulam.sample(target, 1000, sampler=HMC(**settings), **OPTIONS)
