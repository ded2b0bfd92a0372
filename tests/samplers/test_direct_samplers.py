"""Inversion, rejection and importance on every kind of target, and their refusals."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.stats as st
from helpers import assert_right, codes, quietly

import ulam
from ulam import Density, Importance, Inversion, Rejection


def mean(target, sampler, f=lambda x: x, n=40_000):
    return ulam.expect(f, target, sampler=sampler, n=n, seed=1)


@pytest.mark.parametrize("target", [st.truncnorm(10, 11), Density(lambda x: -x * x / 2, (10, 11))])
def test_a_far_slice_of_the_normal(target):
    points = ulam.sample(target, 20_000, sampler="inversion", seed=1).points
    assert points.min() > 10 and points.max() < 11
    assert points.mean() == pytest.approx(10.09807, abs=0.003)


@pytest.mark.parametrize(
    ("logpdf", "cdf"),
    [
        (
            lambda x: np.logaddexp(-x * x / 2, np.log(30) - 50 * (x - 200) ** 2),
            lambda x: (st.norm.cdf(x) + 3 * st.norm.cdf(x, 200, 0.1)) / 4,
        ),
        (lambda x: np.where(x > 2, -x, -np.inf), st.expon(2).cdf),
        (lambda x: -np.log1p(x * x), st.cauchy.cdf),
        (lambda x: -1e6 * (x + 5000) ** 2 / 2, st.norm(-5000, 1e-3).cdf),
        (
            lambda x: np.where(np.abs(np.abs(x) - 2) < 1, 0, -np.inf),
            lambda x: (st.uniform.cdf(x, -3, 2) + st.uniform.cdf(x, 1, 2)) / 2,
        ),
    ],
    ids=["two modes", "an edge", "heavy tails", "far and narrow", "a gap"],
)
def test_numerical_inversion_finds_all_the_mass(logpdf, cdf):
    points = ulam.sample(Density(logpdf), 20_000, sampler="inversion", seed=1).points
    assert st.kstest(points, cdf).statistic < 0.013
    assert_right(mean(Density(logpdf), "auto", cdf), 0.5, within=2e-4)


@pytest.mark.parametrize(
    ("logpdf", "high", "truth"),
    [
        (lambda x: -0.9 * np.log(x) - x, np.inf, st.gamma(0.1)),
        (lambda x: -0.5 * np.log(x), 1, st.powerlaw(0.5)),
        (lambda x: -0.5 * np.log(x * (1 - x)), 1, st.arcsine()),
    ],
)
def test_numerical_inversion_at_a_pole(logpdf, high, truth):
    points = ulam.sample(Density(logpdf, (0, high)), 20_000, sampler="inversion", seed=1).points
    assert st.kstest(points, truth.cdf).statistic < 0.013


def test_draws_that_round_onto_a_pole_keep_their_weight():
    result = ulam.integrate(
        lambda x: (1 - x) ** -0.9, (0, 1), sampler=Importance(st.beta(1, 0.1)), n=5000, seed=1
    )
    assert_right(result, 10, within=1e-9)


def test_a_far_tail_that_the_proposal_misses():
    assert "support" in codes(
        quietly(mean, st.norm(), Importance(st.expon(5)), lambda z: abs(z) > 5)
    )


def test_a_slow_ppf_is_tabulated():
    class Quartic(st.rv_continuous):
        calls = 0

        def _cdf(self, x):
            Quartic.calls += 1
            return x**4

        def _pdf(self, x):
            return 4 * x**3

    assert_right(mean(Quartic(a=0, b=1)(), "inversion"), 0.8, within=1e-3)
    assert Quartic.calls < 4000


@pytest.mark.parametrize(
    ("target", "wrong"),
    [
        (st.expon(), lambda u: -2 * np.log(u)),
        (Density(lambda x: -x, (0, np.inf)), np.sqrt),
        (st.bernoulli(0.3), lambda u: 1.0 * (u < 0.6)),
        ([st.expon()] * 2, lambda u: -np.log(u) / 3),
    ],
)
def test_the_inverse_cdf_of_another_distribution_is_refused(target, wrong):
    with pytest.raises(ValueError, match="inverse CDF"):
        mean(target, Inversion(wrong))


def test_ones_own_discrete_inverse():
    assert_right(mean(st.bernoulli(0.3), Inversion(lambda u: 1.0 * (u < 0.3))), 0.3, within=3e-3)


def test_discrete_and_multivariate_rejection():
    assert_right(mean(st.binom(10, 0.3), Rejection(st.randint(0, 11), bound=3)), 3, within=0.01)
    by_mass = Density(lambda k: k * np.log(0.5), (0, np.inf))
    assert_right(mean(by_mass, Rejection(st.geom(0.4, loc=-1), bound=2.5)), 1, within=0.01)
    disc = Density(lambda x: np.where((x**2).sum(axis=0) < 1, 0, -np.inf), [(-1, 1)] * 2)
    result = mean(disc, "rejection", lambda x: (x**2).sum(axis=0))
    assert_right(result, 0.5, within=2e-3)


def test_a_violated_bound_names_the_point_and_the_bound_needed():
    with pytest.raises(ValueError, match=r"x = 2\.(49|50).*at least 19\.[89]"):
        ulam.sample(st.norm(2.5, 0.02), 1000, sampler=Rejection((0, 5), bound=1), seed=1)


def test_rejection_gives_up_when_nothing_is_accepted():
    with pytest.raises(ValueError, match=r"none of .* proposals"):
        mean(Density(lambda x: -1e4 - x, (0, 1)), Rejection(bound=1))


def test_any_object_that_draws_and_gives_a_log_density_is_a_proposal():
    class Ramp:
        def rvs(self, size, random_state):
            return np.sqrt(random_state.random(size))

        def logpdf(self, x):
            return np.where((x > 0) & (x < 1), np.log(2 * np.abs(x)), -np.inf)

    for bounds, truth in (((0, 1), 1 / 3), ((1, 0), -1 / 3)):
        result = ulam.integrate(np.square, bounds, sampler=Importance(Ramp()), n=40_000, seed=1)
        assert_right(result, truth, within=7e-4)


def test_weights_stay_in_log_space():
    far = ulam.expect(
        lambda z: np.where(z > 50, 0.0, -np.inf),
        st.norm(),
        sampler=Importance(st.expon(50, 1 / 50)),
        log=True,
        n=10_000,
        seed=1,
    )
    assert_right(far, st.norm.logsf(50), within=1e-4)


def test_discrete_importance():
    assert_right(mean(st.poisson(3), Importance(st.poisson(4))), 3, within=0.01)


@pytest.mark.parametrize(
    ("target", "proposal"),
    [
        ((0, 1), st.uniform(0, 0.9999)),
        (st.norm(), st.expon(-3)),
        (st.poisson(3), st.randint(0, 9)),
        ([(0, 1)] * 3, [st.uniform(), st.uniform(0.01, 0.99), st.uniform()]),
    ],
)
def test_a_proposal_that_misses_part_of_the_target(target, proposal):
    result = quietly(mean, target, Importance(proposal), lambda x: 1)
    assert "support" in codes(result) and not result.reliable


@pytest.mark.parametrize(
    ("target", "sampler", "cause"),
    [
        (SimpleNamespace(rvs=st.dirichlet([1, 2, 3]).rvs), "sobol", "unit cube"),
        (st.norm(), "rejection", "no box"),
        (Density(lambda x: -x[0] - x[1], [(0, 1)] * 2), "inversion", "one variable"),
        ([(0, 1)] * 2, Importance(st.norm()), "1 coordinate"),
        (st.poisson(3), Importance(st.norm()), "discrete"),
    ],
)
def test_a_refusal_names_samplers_that_can(target, sampler, cause):
    with pytest.raises(ValueError, match=rf"{cause}.*These can: .*auto.*uniform"):
        mean(target, sampler)
