import math

import numpy as np
import pytest
import scipy.stats as st
from helpers import assert_right, quietly

import ulam
from ulam import Density

INF = np.inf


@pytest.mark.parametrize("sampler", ["uniform", "auto"])
@pytest.mark.parametrize(
    ("f", "bounds", "truth"),
    [
        (lambda x: np.exp(-x), (INF, 0), -1),
        (lambda x: x, (3, 1), -4),
        (st.norm.pdf, (-INF, -1.54835), st.norm.cdf(-1.54835)),
        (lambda x: 1 / (1 + x * x), (-INF, INF), math.pi),
        (lambda x: x[0] * x[1], [(1, 0), (2, 0)], 1),
        (lambda x: x[0] * x[1], np.array([[0, 1], [0, 2]]), 1),
        (lambda x: np.exp(-(x**2).sum(axis=0)), [(0, INF)] * 3, math.pi**1.5 / 8),
        (lambda x: x[0] * x[1], [(0, 1), (0, lambda x: x[0])], 1 / 8),
        (lambda x: 1, [(0, 1), (0, lambda x: 1 - x[0]), (0, lambda x: 1 - x.sum(axis=0))], 1 / 6),
        (lambda x: 1, [(0, 3), (1, lambda x: x[0])], 1.5),
        (lambda x: np.exp(-x[1]), [(0, INF), (lambda x: x[0], INF)], 1),
        (lambda x: np.exp(x[1]), [(0, 1), (lambda x: x[0], -INF)], 1 - math.e),
    ],
)
def test_bounds(f, bounds, truth, sampler):
    result = ulam.integrate(f, bounds, sampler=sampler, n=50_000, seed=1)
    assert_right(result, truth, within=0.012 * abs(truth))


@pytest.mark.parametrize("bounds", [(2, 2), [(0, INF), (1, 1)], (INF, INF)])
@pytest.mark.parametrize(
    "options", [{"rtol": 1e-3}, *({"n": 10**4, "sampler": s} for s in ("auto", "vegas"))]
)
def test_equal_bounds_give_a_certain_zero(bounds, options):
    result = ulam.integrate(lambda x: np.nan * x, bounds, seed=1, **options)
    assert (result.value, result.stderr, result.interval()) == (0, 0, (0, 0))


def test_dependent_limits_that_enclose_nothing_give_zero():
    bounds = [(0, 1), (lambda x: x[0], lambda x: x[0])]
    with pytest.warns(ulam.UlamWarning, match="no_hits"):
        result = ulam.integrate(lambda x: x[0], bounds, where=lambda x: x[0] > 0, n=10**4, seed=1)
    assert result.value == 0


def test_a_volume_beyond_floats():
    with pytest.raises(ValueError, match=r"about 1e600.*log=True"):
        ulam.integrate(lambda x: 1, [(0, 10)] * 600, n=100)
    assert ulam.integrate(lambda x: 0, [(0, 10)] * 600, n=100, log=True).value == pytest.approx(
        600 * math.log(10)
    )
    tiny = ulam.integrate(lambda x: 1e-300, [(0, 10)] * 400, n=100)
    assert tiny.value == pytest.approx(1e100)


@pytest.mark.parametrize("sampler", ["uniform", "auto"])
@pytest.mark.parametrize(
    ("target", "truth"),
    [
        ((2, 6), 4),
        ((6, 2), 4),
        ([(0, 1), (0, lambda x: x[0])], [2 / 3, 1 / 3]),
        (st.norm(3, 2), 3),
        (st.expon(loc=1, scale=2), 3),
        (st.uniform(1, scale=4), 3),
        (st.gamma(3), 3),
        (st.Normal(mu=3, sigma=2), 3),
        (st.Mixture([st.Normal(mu=1), st.Uniform(a=4, b=6)]), 3),
        (st.poisson(3), 3),
        (st.rv_discrete(values=([0.5, 4], [0.25, 0.75])), 3.125),
        (st.rv_histogram(([1, 3], [0, 1, 2])), 1.25),
        ([st.norm(1), st.binom(10, 0.3), st.Uniform(a=0, b=4)], [1, 3, 2]),
        (st.multivariate_normal([1, 2], [[2, 1], [1, 1]]), [1, 2]),
        (st.multivariate_t([1, 2], df=9), [1, 2]),
        (st.dirichlet([1, 3]), [0.25, 0.75]),
        (st.multinomial(4, [0.25, 0.75]), [1, 3]),
        (Density(lambda x: -((x - 116) ** 2) / 30), 116),
        (Density(lambda x: np.log(np.exp(x) / (1 + np.exp(x)) ** 2)), 0),
        (Density(lambda x: np.log(x) - x, (0, INF)), 2),
        (Density(lambda x: -np.log(x) / 4, (0, 1)), 3 / 7),
        (Density(lambda x: np.log(x[0]), [(0, 1), (0, 2)]), [2 / 3, 1]),
    ],
)
def test_the_mean_of_every_kind_of_target(target, truth, sampler):
    result = ulam.expect(lambda x: x, target, sampler=sampler, n=20_000, seed=1)
    # Some hundred error bars are checked, and one from eight replicates has Student's tails.
    assert_right(result, truth, within=0.03, sigmas=6)


def test_a_multivariate_normal_has_its_covariance():
    target = st.multivariate_normal([0, 0], [[2, -1], [-1, 1]])
    result = ulam.expect(lambda x: x * x[:, None], target, n=2**15, seed=1)
    assert_right(result, target.cov, within=3e-3)


@pytest.mark.parametrize("shape", [0.5, 0.1])
def test_poles_of_a_density_at_its_bounds(shape):
    target = Density(lambda x: (shape - 1) * np.log(x * (1 - x)), (0, 1))
    result = quietly(ulam.expect, lambda x: x, target, n=50_000, seed=1)
    assert_right(result, 0.5, within=1e-4 if shape == 0.5 else 0.05)


def test_an_integral_against_a_density_keeps_its_mass():
    result = ulam.integrate(np.square, Density(lambda x: -x, (0, 4)), n=20_000, seed=1)
    assert_right(result, 1.523793389, within=1e-4)


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ((0, np.nan), "NaN"),
        ([(0, 1), (0, lambda x: np.sqrt(x[0] - 0.5))], r"limit of x\[1\] is NaN at x = 0\."),
        ([], "empty"),
        ((0, 1, 2), "no pair"),
        ([(0, 1), 2], "no pair"),
        ((0, "1"), "real number"),
        ((0, lambda x: x), "first coordinate"),
        (5, "bounds must be"),
        (None, "give bounds"),
        (np.exp, "Density"),
        ((0, INF), "no uniform distribution"),
        (st.gamma, "no parameters"),
        (st.norm(0, -1), "does not allow"),
        (st.norm([0, 1]), "array parameters"),
        ([st.norm(), (0, 1)], "univariate"),
        (st.wishart(3, np.eye(2)), "matrices"),
        (Density(lambda x: np.exp(-x * x)), "does not fall off"),
        (Density(lambda x: np.log(x - 0.5), (0, 1)), r"log-density is nan at x = 0\."),
        (Density(lambda x: x * np.nan), "not finite"),
    ],
)
def test_a_bad_target_is_explained(target, message):
    with pytest.raises(ulam.UlamError, match=message) as caught:
        ulam.expect(lambda x: x, target, n=10_000, seed=1)
    assert isinstance(caught.value, ValueError | TypeError)
