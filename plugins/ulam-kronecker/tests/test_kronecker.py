from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from ulam_kronecker import Kronecker

import ulam


@ulam.testing.parametrize_with_checks("sampler", "kronecker")
def test_conforms(check):
    check()


def test_points_step_by_the_roots_of_the_primes():
    points = ulam.sample([(0, 1)] * 3, 100, sampler="kronecker", replicates=1, seed=1).points
    steps = np.diff(points) % 1
    np.testing.assert_allclose(steps.T, np.tile(np.sqrt([2, 3, 5]) % 1, (99, 1)), atol=1e-14)


def test_error_is_far_below_that_of_independent_points():
    result = ulam.integrate(lambda x: x[0] * x[1], [(0, 1)] * 2, sampler="kronecker", seed=1)
    assert abs(result.value - 0.25) < 5 * result.stderr
    assert result.stderr < np.sqrt(7 / 144 / result.n) / 10
    assert result.method["sampler"]["package"] == "ulam-kronecker"


def test_a_run_to_a_tolerance_continues_the_sequence():
    result = ulam.integrate(np.exp, (0, 1), sampler=Kronecker(), rtol=3e-5, n=10**7, seed=1)
    assert result.value == pytest.approx(np.e - 1, rel=1e-4)
    assert result.n < 10**6


def test_a_target_with_no_unit_map_is_refused():
    draws_only = SimpleNamespace(rvs=stats.dirichlet([1, 2, 3]).rvs)
    with pytest.raises(ulam.UlamError, match="unit cube"):
        ulam.expect(lambda x: x[0], draws_only, sampler="kronecker")
