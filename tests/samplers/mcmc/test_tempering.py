import numpy as np
import pytest
from helpers import assert_right, codes, quietly

import ulam
from ulam import Density, Metropolis, Tempering

OPTIONS = {"n": 30_000, "seed": 1, "n_jobs": 1}


def two_modes(dim):
    """Mass 0.3 around -10 with width 1, and 0.7 around 10 with width 0.5."""

    def logpdf(x):
        wide, narrow = -((x + 10) ** 2).sum(axis=0) / 2, -2 * ((x - 10) ** 2).sum(axis=0)
        return np.logaddexp(np.log(0.3) + wide, np.log(0.7 * 2**dim) + narrow)

    return Density(logpdf, [(-np.inf, np.inf)] * dim)


def in_narrow(x):
    return x[0] > 0


@pytest.mark.parametrize(
    ("dim", "start"), [(1, None), (2, [-10, -10]), (6, [[-10] * 6, [10] * 6])], ids=str
)
def test_unequal_modes_get_their_weights(dim, start):
    result = ulam.expect(in_narrow, two_modes(dim), sampler=Tempering(start), **OPTIONS)
    assert_right(result, 0.7, within=0.012)
    rates, betas = result.diagnostics["swap_rates"], result.diagnostics["betas"]
    assert (betas[0], betas[-1], len(betas)) == (0, 1, len(rates) + 1)
    assert rates.min() > 0.3 and np.ptp(rates[1:]) < 0.2


@pytest.mark.parametrize("dim", [1, 3])
def test_a_plain_walk_started_in_both_modes_warns(dim):
    sampler = Metropolis([[-10] * dim, [10] * dim], warmup=None if dim == 1 else 1000)
    result = quietly(ulam.expect, in_narrow, two_modes(dim), sampler=sampler, **OPTIONS)
    assert "not_converged" in codes(result) and not result.reliable
    assert "tempering" in str(result)


def test_reach_finds_a_mode_that_is_out_of_sight():
    target = Density(lambda x: np.logaddexp(-(x**2) / 2, -((x - 1000) ** 2) / 2))
    result = ulam.expect(lambda x: x > 500, target, sampler=Tempering(0, reach=1000), **OPTIONS)
    assert_right(result, 0.5, within=0.012)


def test_too_few_temperatures_are_reported():
    draws = quietly(ulam.sample, two_modes(4), sampler=Tempering(-10, rungs=2), **OPTIONS)
    assert len(draws.diagnostics["betas"]) == 2
    assert codes(draws) == {"not_converged"} and "swaps" in draws.warnings[0].message
