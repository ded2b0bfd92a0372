import math
import pickle

import numpy as np
import pytest
import scipy.stats as st
from helpers import assert_right, codes, quietly
from hypothesis import given, settings
from hypothesis import strategies as some
from scipy.special import digamma, ndtr, zeta

import ulam
from ulam.targets import as_target

SCORES = np.linspace(-37, 37, 297)


def method(formula):
    return lambda self, x: formula(x)


def own(kind=st.rv_continuous, support=None, **formulas):
    """A user's distribution that has only these formulas."""
    methods = {f"_{name}": method(f) for name, f in formulas.items()}
    return type("Own", (kind,), methods)(name="own", **(support or {}))


def bell(mean, sd):
    return lambda x: np.exp(-(((x - mean) / sd) ** 2) / 2) / (sd * math.sqrt(2 * math.pi))


def mean_of(target, f=lambda x: x, n=2**14, sampler="sobol"):
    return ulam.expect(f, target, sampler=sampler, n=n, seed=1)


@pytest.mark.parametrize(
    ("distribution", "truth"),
    [
        (st.poisson(3, loc=0.1), 3.1),
        (st.binom(10, 0.3, loc=-0.7), 2.3),
        (st.nbinom(5, 0.5, loc=1e6 + 0.3), 1e6 + 5.3),
        (st.rv_discrete(values=([0.1, 0.7], [0.25, 0.75]))(loc=0.2), 0.75),
        (st.skellam(15, 8, loc=0.1), 7.1),
        (st.poisson(1e9), 1e9),
        (st.geom(1e-7), 1e7),
        (st.randint(-(10**15), 3 * 10**15), 1e15),
        (st.binom(7, 1), 7),
        (st.zipf(4), zeta(3) / zeta(4)),
        (st.yulesimon(4), 4 / 3),
        (st.norminvgauss(1.25, 0.5), 0.5 / math.sqrt(1.25**2 - 0.25)),
        (st.exponnorm(1.5, loc=-3, scale=0.01), -2.985),
        (st.gamma(1e8, scale=1e-8), 1),
        (st.beta(0.01, 0.03), 0.25),
        (st.vonmises(2, loc=3), 3),
        (st.truncnorm(-1e6, 1e6, loc=2), 2),
        (st.make_distribution(st.gamma)(a=3) * 2 + 1, 7),
        (own(pdf=bell(1000, 0.1)), 1000),
        (own(pdf=lambda x: (bell(0, 1)(x) + bell(300, 0.5)(x)) / 2), 150),
        (own(pdf=lambda x: 1.0 * (np.abs(np.abs(x - 5) - 1.3) < 0.25)), 5),
        (
            own(pdf=lambda x: 1 / (np.pi * np.sqrt((x - 1) * (2 - x))), support={"a": 1, "b": 2}),
            1.5,
        ),
        (own(cdf=lambda x: -np.expm1(-x), support={"a": 0}), 1),
        (own(ppf=np.square, support={"a": 0, "b": 1}), 1 / 3),
        (own(pdf=bell(2, 1), cdf=st.norm(2).cdf, ppf=lambda u: u * np.nan), 2),
        (own(st.rv_discrete, pmf=lambda k: (k % 2 == 0) * 0.5 ** (k / 2 + 1)), 2),
        (own(st.rv_discrete, pmf=st.poisson(1e6).pmf), 1e6),
        (own(st.rv_discrete, cdf=lambda k: 1 - 0.5 ** (k + 1)), 1),
    ],
)
def test_the_means_of_awkward_distributions(distribution, truth):
    assert_right(mean_of(distribution), truth, within=0.01 * abs(truth))


def test_a_narrow_density_that_is_all_the_user_gave():
    assert_right(mean_of(own(pdf=bell(0, 0.1)), np.square, n=2**16), 0.01, within=1e-5)


@pytest.mark.parametrize("power", [1.2, 3])
def test_the_far_tail_of_zipfs_law(power):
    z = np.array([[4.0, 5, 7, 9, 12]])
    x = as_target(st.zipf(power)).from_scores(z)[0]
    above, from_here = (zeta(power, k) / zeta(power) for k in (x + 1, x))
    assert (above <= ndtr(-z[0]) * (1 + 1e-7)).all()
    assert (from_here >= ndtr(-z[0]) * (1 - 1e-7)).all()


@pytest.mark.parametrize("n", [10, 2**20])
@pytest.mark.parametrize(
    ("distribution", "reference"),
    [
        (st.gamma(7, scale=3), None),
        (st.lognorm(0.5, scale=2), None),
        (st.Normal(mu=1, sigma=2), st.norm(1, 2)),
        (st.expon(scale=2), None),
        (st.gumbel_r(1, 2), None),
        (st.weibull_min(2.5), None),
        (st.t(5), None),
        (st.f(9, 12), None),
        (st.exponnorm(1.5), None),
        (st.rice(0), st.rayleigh()),
        (own(pdf=bell(1, 2)), st.norm(1, 2)),
    ],
)
def test_scores_reach_far_into_both_tails(distribution, reference, n):
    target, reference = as_target(distribution).prepared(n), reference or distribution
    z = SCORES[np.abs(SCORES) < 36]
    x = target.from_scores(z[None])[0]
    tails = np.where(z > 0, reference.sf(x), reference.cdf(x))
    assert tails == pytest.approx(ndtr(-np.abs(z)), rel=1e-6, abs=0)
    body = np.abs(z) < 4
    assert target.from_unit(ndtr(z[body])).points[0] == pytest.approx(x[body], rel=1e-9, abs=1e-12)


@pytest.mark.parametrize("distribution", [st.poisson(3), st.binom(2000, 0.5), st.nbinom(3, 0.1)])
def test_discrete_scores_reach_far_into_both_tails(distribution):
    z = SCORES[(SCORES != 0) & (np.abs(SCORES) < 30)]
    x, tail = as_target(distribution).from_scores(z[None])[0], ndtr(-np.abs(z))
    assert np.where(z > 0, distribution.sf(x) <= tail, distribution.cdf(x) >= tail).all()
    assert np.where(z > 0, distribution.sf(x - 1) > tail, distribution.cdf(x - 1) < tail).all()


SHAPE = some.floats(-2, 3).map(lambda power: 10**power)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    some.one_of(
        *(some.builds(family, SHAPE) for family in (st.gamma, st.t, st.pareto, st.powerlaw)),
        *(some.builds(family, SHAPE) for family in (st.lognorm, st.invgamma, st.foldnorm)),
        *(some.builds(family, SHAPE, SHAPE) for family in (st.beta, st.betaprime, st.f)),
    ),
    some.sampled_from([10, 2**20]),
)
def test_points_ascend_inside_the_support(distribution, n):
    target = as_target(distribution).prepared(n)
    x = target.from_scores(np.r_[-1e3, SCORES, 1e3][None])[0]
    assert ((x > target.low) & (x < target.high)).all()
    assert (x[1:] >= x[:-1] - 1e-14 * np.abs(x[:-1])).all()
    assert np.array_equal(pickle.loads(pickle.dumps(target)).from_scores(SCORES[None])[0], x[1:-1])


@pytest.mark.parametrize("distribution", [st.t(4), st.beta(2, 3, loc=1), st.triang(0.3)])
def test_a_checkpoint_knows_a_distribution_by_its_own_quantiles(distribution):
    # Those of files that were written before there were tables.
    u = as_target(st.uniform()).tail_probes(16)
    assert np.array_equal(
        as_target(distribution).prepared(2**20).tail_probes(16), distribution.ppf(u)
    )


def test_a_shifted_count_has_its_probabilities():
    target = st.poisson(3, loc=0.1)
    result = mean_of(target, sampler=ulam.Importance(st.poisson(4, loc=0.1)))
    assert_right(result, 3.1, within=0.05)


def test_von_mises_density_has_one_period():
    result = mean_of(st.vonmises(2), lambda x: 1, sampler=ulam.Importance(st.norm(0, 4)))
    assert_right(result, 1, within=0.06)


@pytest.mark.parametrize(
    "distribution",
    [
        own(pdf=lambda x: np.exp(-x * x)),
        own(pdf=np.ones_like),
        own(st.rv_discrete, pmf=lambda k: 0.5**k),
    ],
)
def test_a_total_other_than_one_is_refused(distribution):
    with pytest.raises(ulam.UlamError, match="came to a total of"):
        mean_of(distribution)


@pytest.mark.parametrize(
    "distribution",
    [
        own(pdf=bell(0, 1), ppf=st.norm(0, 2).ppf),
        own(pdf=bell(0, 2), cdf=st.norm.cdf, ppf=st.norm.ppf),
        own(st.rv_discrete, pmf=st.poisson(2).pmf, cdf=st.poisson(3).cdf),
    ],
)
def test_formulas_that_contradict_each_other(distribution):
    result = quietly(mean_of, distribution)
    assert "distribution_mismatch" in codes(result)
    assert not result.reliable


@pytest.mark.parametrize(
    ("f", "distribution"),
    [
        (np.log, st.gamma(0.005)),
        (lambda x: np.log1p(-x), st.beta(1, 0.05)),
        (lambda x: np.log(x - 5), st.gamma(0.1, loc=5)),
        (np.log, st.pareto(0.004)),
        (lambda x: np.log(x[0]), st.dirichlet([0.004, 1, 2])),
    ],
)
def test_mass_beyond_floats_is_reported_where_it_matters(f, distribution):
    result = quietly(mean_of, distribution, f)
    assert "beyond_floats" in codes(result)
    assert not result.reliable


def test_mass_beyond_floats_is_no_concern_otherwise():
    assert_right(mean_of(st.gamma(0.02), np.log), digamma(0.02), within=0.2)
    assert_right(mean_of(st.gamma(0.1, loc=5)), 5.1, within=0.01)
