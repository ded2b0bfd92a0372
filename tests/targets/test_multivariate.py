import itertools
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.stats as st
import threadpoolctl
from helpers import assert_right
from scipy.special import ive, ndtr

import ulam
from ulam.targets import as_target

SHAPE = np.array([[2, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 0.5]])


def von_mises_fisher(mu, kappa):
    mu, d = np.array(mu) / np.linalg.norm(mu), len(mu)
    a = ive(d / 2, kappa) / ive(d / 2 - 1, kappa)
    along = 1 - d * a / kappa - a * a
    return st.vonmises_fisher(mu, kappa), a * mu, a / kappa * np.eye(d) + along * np.outer(mu, mu)


def with_moments(distribution):
    return distribution, distribution.mean(), distribution.cov()


CASES = [
    (st.multivariate_t([1, 2, 3], SHAPE, df=12), [1, 2, 3], SHAPE * 1.2),
    (st.normal_inverse_gamma(10, 2, 12, 22), [10, 2], np.diag([1, 0.4])),
    with_moments(st.dirichlet([0.3, 2, 5, 1])),
    with_moments(st.multinomial(12, [0.2, 0.3, 0.5])),
    with_moments(st.multinomial(5000, [0.2, 0.3, 0.5])),
    with_moments(st.multivariate_hypergeom([3, 9, 20], 8)),
    with_moments(st.dirichlet_multinomial([0.5, 2, 3], 9)),
    *((st.uniform_direction(d), np.zeros(d), np.eye(d) / d) for d in (2, 3, 6)),
    von_mises_fisher([-1, 2], 3),
    von_mises_fisher([1, 2, -2], 5),
    von_mises_fisher([0, 1, 1, 2, -3], 400),
]


@pytest.mark.parametrize(("distribution", "mean", "cov"), CASES)
def test_nets_give_the_mean_and_covariance(distribution, mean, cov):
    def moments(x):
        z = (x - np.reshape(mean, (-1, 1))) / sd[:, None]
        return [*z, *(z[i] * z[j] for i, j in pairs)]

    sd = np.sqrt(np.diag(cov))
    pairs = list(itertools.combinations_with_replacement(range(len(sd)), 2))
    truth = np.array([*0 * sd, *(cov[i, j] / sd[i] / sd[j] for i, j in pairs)])
    result = ulam.expect(moments, distribution, sampler="sobol", n=2**16, seed=1)
    assert (np.abs(result.value - truth) < 6 * result.stderr).all()
    assert np.median(result.stderr) < 0.4 / 2**8  # Plain Monte Carlo has 1 / 2**8 or more.


@pytest.mark.parametrize("distribution", [case[0] for case in CASES])
def test_scores_and_densities(distribution):
    target, generator = as_target(distribution), np.random.default_rng(1)
    z = generator.normal(size=(target.dim, 20))
    x = target.from_scores(z)
    assert target.from_unit(ndtr(z)).points == pytest.approx(x)
    assert np.isfinite(target.from_scores(generator.uniform(-37, 37, z.shape))).all()
    name = type(distribution).__name__
    if target.discrete:
        assert target.logpdf(x) == pytest.approx(distribution.logpmf(x.T.astype(int)))
    elif name.startswith(("dirichlet", "vonmises")):
        given = x if name.startswith("dirichlet") else x.T
        assert target.logpdf(x) == pytest.approx(distribution.logpdf(given))


def test_a_uniform_direction_has_a_density():
    sampler = ulam.Importance(st.vonmises_fisher([0, 0, 1], 2))
    cap = ulam.expect(
        lambda x: x[2] > 0.8, st.uniform_direction(3), sampler=sampler, n=9999, seed=1
    )
    assert_right(cap, 0.1, within=0.01)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("layout", [np.asarray, np.transpose, lambda rows: tuple(rows.T)])
def test_draws_in_rows_columns_or_a_tuple(layout, dim):
    def rvs(size, random_state):
        return layout(random_state.normal(10 * np.arange(dim), size=(size, dim)))

    result = ulam.expect(lambda x: x, SimpleNamespace(rvs=rvs), n=4000, seed=1)
    assert_right(result, 10 * np.arange(dim), within=0.1)
    with pytest.raises(ulam.UlamError, match="no logpdf"):
        ulam.expect(lambda x: x, SimpleNamespace(rvs=rvs), sampler="importance", n=4000)


def test_an_rvs_that_ignores_its_size_is_refused():
    with pytest.raises(ulam.UlamError, match="one point for each"):
        ulam.expect(lambda x: x, SimpleNamespace(rvs=lambda size, random_state: np.ones(6)))


@pytest.mark.parametrize("sd", [*itertools.permutations([1, 1e-4, 1e4]), (1e-9, 1e9, 1)])
def test_a_normal_keeps_its_narrow_coordinates(sd):
    sd, correlation = np.array(sd)[:, None], 0.4 * np.eye(3) + 0.6
    cov = st.Covariance.from_cholesky(sd * np.linalg.cholesky(correlation))
    root = as_target(st.multivariate_normal(np.zeros(3), cov)).from_scores(np.eye(3)) / sd
    assert root @ root.T == pytest.approx(correlation, abs=1e-11)


def test_a_normal_does_not_depend_on_the_threads_of_blas():
    target, values = st.multivariate_normal(np.zeros(300), 0.5 + 0.5 * np.eye(300)), set()
    for threads in (1, 2):
        with threadpoolctl.threadpool_limits(threads, "blas"):
            result = ulam.expect(lambda x: x.max(axis=0), target, sampler="sobol", n=512, seed=1)
        values.add(result.value)
    assert len(values) == 1
