"""Textbook problems, each by the method that it teaches."""

import math

import numpy as np
import pytest
import scipy.stats as st
from helpers import assert_right, quietly
from scipy import integrate

import ulam
from ulam import Density, HitOrMiss, Importance, Inversion, Rejection

N = 100_000
BELL = 0.7468241328


def run(f, target, sampler, call=ulam.integrate, **options):
    return call(f, target, sampler=sampler, **{"n": N, "seed": 1} | options)


def variance(result):
    return result.stderr**2 * result.n


def circle(x):
    return 4 * np.sqrt(1 - x**2)


def bell(x):
    return np.exp(-(x**2))


def sech(x):
    return math.log(2) - np.logaddexp(x * x - 1, 1 - x * x)


def test_the_square_by_three_densities():
    plain = run(np.square, (0, 1), "uniform")
    linear = run(np.square, (0, 1), Importance(Density(np.log, (0, 1))))
    assert_right(plain, 1 / 3, within=1e-3)
    assert_right(linear, 1 / 3, within=4e-4)
    assert (variance(plain), variance(linear)) == pytest.approx((4 / 45, 1 / 72), rel=0.03)
    assert_right(run(np.square, (0, 1), Importance(st.beta(3, 1))), 1 / 3, within=1e-15)


def test_the_mean_value_method_against_hit_or_miss():
    for sampler, expected in (("uniform", 0.797), (HitOrMiss(4), 2.697)):
        result = run(circle, (0, 1), sampler)
        assert_right(result, math.pi, within=6e-3)
        assert variance(result) == pytest.approx(expected, rel=0.03)


def test_grouping_leaves_the_error_and_four_times_the_points_halve_it():
    ten, twenty = (run(circle, (0, 1), "uniform", replicates=count) for count in (10, 20))
    assert (ten.per_replicate.shape, twenty.per_replicate.shape) == ((10,), (20,))
    assert ten.per_replicate.mean() == pytest.approx(ten.value)
    assert twenty.stderr == pytest.approx(ten.stderr, rel=0.02)
    assert run(circle, (0, 1), "uniform", n=4 * N).stderr == pytest.approx(ten.stderr / 2, rel=0.02)


def test_hit_or_miss_counts_negative_area_and_can_guess_its_height():
    assert_right(run(np.sin, (0, 5), HitOrMiss(1)), 1 - math.cos(5), within=0.02)
    assert_right(run(lambda x: x**40, (0, 1), "hit-or-miss"), 1 / 41, within=1e-3)
    with pytest.raises(ValueError, match=r"above height=3.*at least"):
        run(circle, (0, 1), HitOrMiss(3))


def test_the_disc_and_the_needle():
    disc = run(lambda x: 1, [(-1, 1)] * 2, "uniform", where=lambda x: x[0] ** 2 + x[1] ** 2 <= 1)
    assert_right(disc, math.pi, within=6e-3)

    def on_rug(point):
        x, y, angle = point
        dx, dy = np.cos(angle) / 2, np.sin(angle) / 2
        return (np.hypot(x + dx, y + dy) <= 25) & (np.hypot(x - dx, y - dy) <= 25)

    room = [(-25, 25), (-25, 25), (0, math.pi)]
    assert_right(run(on_rug, room, "uniform", ulam.expect), 0.7653994968, within=1.5e-3)


@pytest.mark.parametrize(
    ("sampler", "options", "gain"),
    [
        (Importance(st.truncexpon(1)), {}, 3),
        ("uniform", {"controls": [(np.square, 1 / 3)]}, 7),
        ("antithetic", {}, 3),
        ("stratified", {}, 1000),
        ("latin-hypercube", {}, 1000),
        ("vegas", {}, 10),
    ],
)
def test_variance_reduction_on_the_bell(sampler, options, gain):
    assert_right(run(bell, (0, 1), sampler, **options), BELL, within=0.201 / math.sqrt(N) / gain)


def test_a_gamma_function_three_ways():
    truth = 1.329340388
    assert_right(run(lambda x: x**1.5, st.expon(), "inversion", ulam.expect), truth, within=7e-3)
    own = Inversion(lambda u: -np.log(u))
    assert_right(run(lambda x: x**1.5, st.expon(), own, ulam.expect), truth, within=7e-3)
    assert_right(run(lambda x: x**1.5 * np.exp(-x), (0, np.inf), "uniform"), truth, within=7e-3)


def test_a_normal_tail_by_importance_beats_counting():
    aimed = run(lambda z: z > 3, st.norm(), Importance(st.expon(3)), ulam.expect)
    counted = run(lambda z: z > 3, st.norm(), "uniform", ulam.expect)
    assert_right(aimed, 0.001349898032, within=5e-6)
    assert counted.stderr / aimed.stderr == pytest.approx(27, rel=0.2)


@pytest.mark.parametrize(
    ("order", "truth"), [(0.5, 1.493648266), (0.7, 2.739302409), (0.9, 9.283972028)]
)
def test_importance_cures_a_pole(order, truth):
    cured = run(lambda x: x**-order * np.exp(-x), (0, 1), Importance(st.powerlaw(1 - order)))
    assert_right(cured, truth, within=1e-3 * truth)


@pytest.mark.parametrize(("dim", "volume"), [(20, 0.02580689139), (100, 2.368202102e-40)])
def test_the_volume_of_a_ball_by_importance(dim, volume):
    normal = st.multivariate_normal(np.zeros(dim), np.eye(dim) / dim)
    result = run(lambda x: (x**2).sum(axis=0) <= 1, [(-1, 1)] * dim, Importance(normal), n=20_000)
    assert_right(result, volume, within=0.03 * volume)


@pytest.mark.parametrize(
    ("dim", "truth"), [(1, 0.7853981634), (2, 0.5235987756), (3, 0.3084251375), (4, 0.1644934067)]
)
def test_the_dome(dim, truth):
    def dome(x):
        return np.sqrt(np.maximum(0, 1 - (x**2).sum(axis=0)))

    assert_right(run(dome, [(0, 1)] * dim, "uniform"), truth, within=1.2e-3)
    assert_right(run(dome, [(0, 1)] * dim, "auto"), truth, within=2e-4)


def test_rejection_under_a_normal():
    sampler = Rejection(st.norm(), bound=6)
    moment = run(np.square, Density(sech), sampler, ulam.expect)
    assert_right(moment, 1.044146316, within=4e-3)
    assert moment.acceptance == pytest.approx(0.4562, abs=0.005)
    assert_right(run(lambda x: 1, Density(sech), sampler), 2.737401649, within=0.01)


@pytest.mark.parametrize("sampler", [Rejection(bound=1), Rejection((0, 10), bound=1)])
def test_rejection_in_a_box(sampler):
    result = run(lambda x: x, Density(lambda x: -((x - 3) ** 2) / 2, (0, 10)), sampler, ulam.expect)
    assert_right(result, 3.004437839, within=4e-3)
    assert result.acceptance == pytest.approx(0.2503, abs=0.004)


def test_the_best_exponential_proposal():
    def f(x):
        return 1 / (x**2 + np.cos(x) ** 2)

    def cut(rate):
        return st.truncexpon(rate * math.pi, scale=1 / rate)

    tuning = ulam.tune_proposal(f, (0, math.pi), cut, (0.05, 3), n=40_000, seed=1)
    assert tuning.parameter == pytest.approx(0.815, abs=0.02)
    assert tuning.variance == pytest.approx(0.0733, rel=0.05)
    assert tuning.variances.min() == tuning.variance
    assert_right(run(f, (0, math.pi), tuning.sampler), 1.581187971, within=9e-4)
    for rate in (0.3, 1.5):
        assert_right(run(f, (0, math.pi), Importance(cut(rate))), 1.581187971, within=4e-3)


@pytest.mark.parametrize("scale", [1e-170, 1e170])
def test_tuning_at_any_scale_and_past_hopeless_proposals(scale):
    tuning = ulam.tune_proposal(
        lambda z: scale * (z > 4), st.norm(), st.norm, (-20, 60), n=10_000, seed=1
    )
    assert tuning.parameter == pytest.approx(4.1, abs=0.4)


def test_the_best_proposal_given_as_a_density():
    def family(rate):
        return Density(lambda x: np.log(-np.expm1(-rate * x)), (0, 1))

    tuning = quietly(ulam.tune_proposal, np.sqrt, (0, 1), family, (2, 6), n=100_000, seed=1)
    assert tuning.parameter == pytest.approx(3.66, abs=0.25)
    assert tuning.variance == pytest.approx(0.00592, rel=0.15)


@pytest.mark.parametrize(
    ("proposal", "between", "word"),
    [(st.expon(), (1, 2), "function"), (st.expon, (2, 1), "between")],
)
def test_tuning_refuses_bad_input(proposal, between, word):
    with pytest.raises(ulam.UlamError, match=word):
        ulam.tune_proposal(np.sqrt, (0, 1), proposal, between)


def test_self_normalised_importance_has_the_ratios_own_error():
    result = run(
        lambda x: x, Density(lambda x: 800 - x * x / 2), Importance(st.norm(1, 2)), ulam.expect
    )
    squares = integrate.quad(lambda x: (x * st.norm.pdf(x)) ** 2 / st.norm.pdf(x, 1, 2), -12, 12)[0]
    assert_right(result, 0, within=4e-3)
    assert variance(result) == pytest.approx(squares, rel=0.03)
