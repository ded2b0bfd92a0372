import math

import numpy as np
import pytest
import scipy.stats as st
from helpers import assert_right, codes, quietly
from scipy.special import ndtr

import ulam

NORMAL = st.norm()


def total(x):
    return x.sum(axis=0)


@pytest.mark.parametrize(
    ("f", "target", "threshold", "truth"),
    [
        (lambda z: z, NORMAL, {"below": -8}, ndtr(-8)),
        (total, [NORMAL] * 100, {"above": 70.5}, ndtr(-7.05)),
        (lambda z: abs(total(z)), [NORMAL] * 25, {"above": 27.5}, 2 * ndtr(-5.5)),
        (lambda z: z.max(axis=0), [NORMAL] * 6, {"above": 5.5}, 6 * ndtr(-5.5)),
        (total, [st.expon()] * 20, {"below": 5}, st.gamma(20).cdf(5)),
        (total, [st.cauchy()] * 3, {"above": 1e7}, st.cauchy(0, 3).sf(1e7)),
        (total, [(0, 1)] * 10, {"below": 1}, 1 / math.factorial(10)),
        (total, [st.poisson(2)] * 3, {"above": 22}, st.poisson(6).sf(22)),
        (lambda z: (z * z).sum(axis=0), [NORMAL] * 30, {"above": 85}, st.chi2(30).sf(85)),
        # The values lead to the wrong region, which is 200,000 times rarer.
        (
            lambda z: np.maximum(z[0] / 7, np.exp(3 * (z[1] - 5))),
            [NORMAL] * 4,
            {"above": 1},
            ndtr(-5),
        ),
        (total, [NORMAL] * 2, {"above": 0}, 0.5),
    ],
)
def test_a_small_budget_finds_the_probability(f, target, threshold, truth):
    result = quietly(ulam.probability, f, target, **threshold, n=2**15, seed=1)
    assert_right(result, truth, within=0.05 * truth)
    assert result.n <= 2**15


def test_the_options_of_expect():
    def f(z, scale):
        return scale * z if z > 0 else 0.0

    options = {"above": 8, "args": (2,), "n": 2**13, "seed": 1}
    slow = quietly(ulam.probability, f, NORMAL, **options)
    logged = ulam.probability(f, NORMAL, vectorized=False, log=True, **options)
    assert codes(slow) == {"slow_integrand"}
    assert_right(slow, ndtr(-4), within=1e-6)
    assert_right(logged, math.log(ndtr(-4)), within=0.03)


def test_a_tolerance_workers_and_a_checkpoint_give_the_same_bits(tmp_path):
    options = {"above": 9, "rtol": 1e-3, "seed": 1}
    here = ulam.probability(total, [NORMAL] * 4, **options)
    assert here.value == pytest.approx(ndtr(-4.5), rel=2e-3)
    for _ in range(2):
        again = ulam.probability(
            total, [NORMAL] * 4, n_jobs=2, checkpoint=tmp_path / "p", **options
        )
        assert again.value == here.value


def test_a_checkpoint_is_not_reused_for_another_threshold(tmp_path):
    options = {"n": 2**13, "seed": 1, "checkpoint": tmp_path / "p"}
    ulam.probability(np.abs, NORMAL, above=3, **options)
    try:
        result = quietly(ulam.probability, np.abs, NORMAL, above=3.1, **options)
    except ulam.UlamError as error:
        assert "belongs to another run" in str(error)
    else:
        assert_right(result, 2 * ndtr(-3.1), within=1e-4)


def test_an_impossible_event_is_flagged():
    assert "no_hits" in codes(quietly(ulam.probability, np.tanh, NORMAL, above=2, n=2**13, seed=1))


@pytest.mark.parametrize(
    ("f", "threshold", "words"),
    [
        (np.abs, {}, "one of above= and below="),
        (np.abs, {"above": 1, "below": 2}, "one of above= and below="),
        (np.abs, {"above": [1, 2]}, "one real number"),
        (np.abs, {"below": np.nan}, "finite"),
        (lambda z: [z, z], {"above": 1}, "one real number for each point"),
        (np.sqrt, {"above": 1}, "is nan at"),
    ],
)
def test_bad_input_is_named(f, threshold, words):
    with pytest.raises(ulam.UlamError, match=words):
        ulam.probability(f, NORMAL, n=2**13, **threshold)


def test_regions_that_overlap_far_out_are_all_found():
    planes = np.linalg.qr(np.random.default_rng(0).normal(size=(16, 4)))[0].T
    truth = 1 - st.norm.cdf(5.2) ** 4
    for seed in range(8):
        result = quietly(
            ulam.probability,
            lambda z: (planes @ z).max(axis=0),
            [st.norm()] * 16,
            above=5.2,
            n=2**15,
            seed=seed,
        )
        assert result.value == pytest.approx(truth, rel=0.05)
