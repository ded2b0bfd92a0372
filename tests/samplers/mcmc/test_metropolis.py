import numpy as np
import pytest
import scipy.stats as st
from helpers import assert_right, codes, quietly

import ulam
from ulam import Density, Metropolis

NORMAL = Density(lambda x: -(x**2) / 2)
PLANE = Density(lambda x: -(x**2).sum(axis=0) / 2, dim=2)
OPTIONS = {"seed": 1, "n_jobs": 1}


def moments(x):
    return [x, x**2]


@pytest.mark.parametrize("proposal", ["normal", "uniform"])
def test_a_cut_exponential(proposal):
    target = Density(lambda x: -x, bounds=(0, 4))
    result = ulam.expect(np.square, target, sampler=Metropolis(proposal=proposal), **OPTIONS)
    assert_right(result, 1.552223351, within=0.01)
    assert result.acceptance == pytest.approx(0.44, abs=0.06)


@pytest.mark.parametrize("step", [None, 1e-7, 1e7])
def test_warm_up_forgets_a_far_start_and_a_poor_step(step):
    result = ulam.expect(moments, NORMAL, sampler=Metropolis(100, step), n=10**5, **OPTIONS)
    assert_right(result, [0, 1], within=0.015)
    assert result.stderr[0] > 1.5 / np.sqrt(10**5), "autocorrelation must widen the error bar"


@pytest.mark.parametrize("q", [0.5, 2, 3])
def test_the_mean_norm_under_its_own_exponential_is_the_dimension(q):
    def norm(x):
        return (np.abs(x) ** q).sum(axis=0) ** (1 / q)

    target = Density(lambda x: -norm(x), dim=2)
    result = ulam.expect(norm, target, sampler=Metropolis(start=(7, 7)), n=200_000, **OPTIONS)
    assert_right(result, 2, within=0.03)


@pytest.mark.parametrize("dim", [2, 12])
def test_a_far_tilted_needle_needs_no_settings(dim):
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(dim, dim)))[0]
    whiten = (turn / np.geomspace(1e-2, 1e2, dim)).T

    def white(x):
        return whiten @ (x - 1e4)

    target = Density(lambda x: -(white(x) ** 2).sum(axis=0) / 2, dim=dim)
    result = ulam.expect(
        lambda x: moments(white(x)), target, n=10**5, sampler="metropolis", **OPTIONS
    )
    assert_right(result, [[0], [1]], within=0.012)
    assert result.diagnostics["leap_acceptance"] > 0.7


@pytest.mark.parametrize(
    ("proposal", "step", "rate"),
    # For normal steps the rate is 2 / pi * arctan(2 / step); the other is by quadrature.
    [("normal", 1, 0.70483), ("normal", 4, 0.29517), ("uniform", 3, 0.49285)],
)
def test_an_untuned_step_has_the_acceptance_of_theory(proposal, step, rate):
    sampler = Metropolis(0, step, proposal=proposal, tune=False)
    draws = ulam.sample(NORMAL, 10**5, sampler=sampler, **OPTIONS)
    assert draws.acceptance == pytest.approx(rate, abs=0.007)
    assert (np.diff(draws.chains, axis=1) != 0).mean() == pytest.approx(rate, abs=0.007)


def test_independence_proposals_follow_a_bend_into_its_tails():
    banana = Density(lambda x: -(x[0] ** 2) / 200 - (x[1] + 0.03 * x[0] ** 2) ** 2 / 2, dim=2)
    result = ulam.expect(
        lambda x: [x[1], abs(x[0]) > 30], banana, sampler="metropolis", n=10**5, **OPTIONS
    )
    assert_right(result, [-3, 2 * st.norm.sf(3)], within=[0.04, 0.0006])


def test_independence_proposals_serve_mass_that_presses_against_bounds():
    # Beta(1/2, 3), 2 - Exp(1) and Exp(1).
    target = Density(
        lambda x: -np.log(x[0]) / 2 + 2 * np.log1p(-x[0]) + x[1] - x[2],
        [(0, 1), (-np.inf, 2), (0, np.inf)],
    )
    result = ulam.expect(lambda x: x, target, sampler="metropolis", n=10**5, **OPTIONS)
    assert_right(result, [1 / 7, 1, 1], within=[0.002, 0.01, 0.01])
    assert result.diagnostics["leap_acceptance"] > 0.5


def test_an_asymmetric_proposal_is_corrected():
    def stretch(x, stream):
        y = x * np.exp(stream.normal(x.shape))
        return y, np.log(y / x)

    target = Density(lambda x: 2 * np.log(x) - x, bounds=(0, np.inf))
    sampler = Metropolis(start=1, proposal=stretch)
    assert_right(
        ulam.expect(moments, target, sampler=sampler, n=10**5, **OPTIONS), [3, 12], within=0.2
    )


def test_discrete_states_with_a_lopsided_proposal():
    def turn(x, stream):
        up = stream.uniform(x.shape) < 0.7
        return (x + np.where(up, 1, -1)) % 4, np.where(up, 1, -1) * np.log(3 / 7)

    logs = np.log([1, 2, 3, 4])
    target = Density(lambda x: logs[x.astype(int)], bounds=(0, 3))
    result = ulam.expect(
        lambda x: [x == state for state in range(4)],
        target,
        sampler=Metropolis(start=0, proposal=turn),
        n=10**5,
        **OPTIONS,
    )
    assert_right(result, [0.1, 0.2, 0.3, 0.4], within=0.004)


def test_a_distribution_serves_as_an_independent_proposal():
    sampler = Metropolis(proposal=st.t(3, loc=1, scale=2))
    assert_right(
        ulam.expect(moments, NORMAL, sampler=sampler, n=30_000, **OPTIONS), [0, 1], within=0.03
    )


def test_a_nan_far_from_the_mass_is_harmless_and_one_near_it_is_an_error():
    def broken_beyond(edge):
        return Density(lambda x: np.where(x[0] > edge, np.nan, -(x**2).sum(axis=0) * 50), dim=2)

    assert ulam.sample(broken_beyond(5), 5000, **OPTIONS).points.std() == pytest.approx(
        0.1, rel=0.1
    )
    with pytest.raises(ulam.UlamError, match=r"nan at x = \(0\.[2-9]"):
        ulam.sample(broken_beyond(0.2), 5000, **OPTIONS)


def test_a_chain_that_cannot_move_has_no_effective_samples():
    spike = Density(lambda x: np.where(x == 0.5, 0.0, -np.inf))
    draws = quietly(ulam.sample, spike, 1000, sampler=Metropolis(0.5, warmup=100), **OPTIONS)
    assert "never moved" in draws.warnings[0].message and not draws.reliable
    assert draws.acceptance == draws.summary()["x"]["ess_bulk"] == 0
    assert draws.diagnostics["coordinate_ess"] == 0


def test_one_slow_chain_of_many_variables_gives_one_warning():
    target = Density(lambda x: -(x**2).sum(axis=0) / 2, dim=50)
    sampler = Metropolis(3, 0.01, tune=False, chains=1, warmup=0)
    with pytest.warns(ulam.UlamWarning, match="of 50 coordinates") as issued:
        draws = ulam.sample(target, 500, sampler=sampler, **OPTIONS)
    assert len(issued) == len(draws.warnings) == 1
    assert draws.chains.shape == (1, 500, 50)


def test_expect_diagnoses_coordinates_that_its_function_ignores():
    target = Density(lambda x: -(x[0] ** 2) / 2 - (np.abs(x[1]) - 20) ** 2 / 2, dim=2)
    sampler = Metropolis([(0, -20), (0, 20)], warmup=300)
    result = quietly(ulam.expect, lambda x: x[0], target, sampler=sampler, n=20_000, **OPTIONS)
    assert codes(result) == {"not_converged"} and "x[1]" in result.warnings[0].message


@pytest.mark.parametrize(
    ("target", "settings", "message"),
    [
        (Density(np.negative, bounds=(0, 4)), {"start": -1}, "density is 0 at the start x = -1"),
        (PLANE, {"start": [1, 2, 3]}, r"start has shape \(3,\)"),
        (PLANE, {"start": [0, np.nan]}, "start must hold finite"),
        (PLANE, {"step": 0}, "step must be above 0"),
        (PLANE, {"step": [1, 2, 3]}, r"step has shape \(3,\)"),
        (PLANE, {"step": [[1, 2], [2, 1]]}, "not positive definite"),
        (PLANE, {"proposal": "cauchy"}, "proposal must be"),
        (PLANE, {"proposal": st.norm()}, "1 coordinate"),
        (PLANE, {"proposal": lambda x, s: (x, 0)}, "start="),
        (PLANE, {"start": 0, "proposal": lambda x, s: x}, "must return a pair"),
        (PLANE, {"start": 0, "proposal": lambda x, s: (x[0], 0)}, "returned shape"),
        (PLANE, {"start": 0, "proposal": lambda x, s: (x, x)}, "log-ratio has shape"),
        (PLANE, {"start": 0, "proposal": lambda x, s: (x, np.nan)}, "NaN"),
        (NORMAL, {"proposal": st.expon()}, "does not reach"),
        (Density(lambda x: np.full(x.shape[1:], -np.inf), dim=2), {}, "no start was found"),
        (Density(lambda x: np.zeros(x.shape[1:]), dim=2), {}, "no finite mass"),
        (st.dirichlet([1, 2, 3]), {}, "surface"),
        (st.rv_discrete(values=([0.5, 2], [0.5, 0.5])), {}, "not all whole numbers"),
    ],
)
def test_bad_input_is_named(target, settings, message):
    with pytest.raises(ulam.UlamError, match=message):
        ulam.sample(target, 100, sampler=Metropolis(**settings), **OPTIONS)


def test_many_coordinates_with_one_correlated_pair():
    def logpdf(x):
        return -((x * x).sum(axis=0) - x[1] ** 2 + (x[1] - 0.99 * x[0]) ** 2 / (1 - 0.99**2)) / 2

    draws = ulam.sample(ulam.Density(logpdf, dim=64), 4000, seed=1, n_jobs=1)
    assert draws.points.std(axis=1) == pytest.approx(1, abs=0.1)
    assert np.corrcoef(draws.points[:2])[0, 1] == pytest.approx(0.99, abs=0.003)
    assert draws.diagnostics["warmup"] < 4000 and draws.diagnostics["leap_acceptance"] > 0.5
