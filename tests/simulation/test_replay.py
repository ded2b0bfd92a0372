"""Randomness from outside the stream is noticed, and sound functions are left in peace."""

import functools
import random

import numpy as np
import pandas as pd
import pytest
import scipy.stats as st
from helpers import assert_right, codes, quietly
from numpy.random import normal

import ulam

held, frozen = np.random.default_rng(1), st.norm()
OUTSIDE = {
    "held": lambda s: held.normal(),
    "frozen": lambda s: frozen.rvs(),
    "scipy": lambda s: st.norm.rvs(),
    "imported": lambda s: normal(),
    "random module": lambda s: s.uniform() + (random.random() < 0.001),
    "unseeded": lambda s: np.random.default_rng().random() < 0.5,
    "on a rare branch": lambda s: 9 + held.random() if s.uniform() < 0.02 else 0,
}


@pytest.mark.parametrize(
    ("name", "n_jobs"), [*((name, 1) for name in OUTSIDE), ("held", 2), ("imported", 2)]
)
def test_outside_randomness_is_flagged(name, n_jobs):
    result = quietly(ulam.replicate, OUTSIDE[name], 400, seed=1, n_jobs=n_jobs)
    assert "outside_randomness" in codes(result) and not result.reliable
    assert "stream.generator" in result.warnings[-1].message


@pytest.mark.parametrize(
    "sim",
    [
        lambda s: np.random.default_rng(42).normal(),
        lambda s: np.random.default_rng(s.index // 2).normal(),
        lambda s: (random.seed(1), random.random())[1],
    ],
)
def test_copies_are_flagged(sim):
    assert "replicates_disagree" in codes(quietly(ulam.replicate, sim, 100, seed=1))


def nested(stream):
    seed = stream.generator.bit_generator.seed_seq
    return ulam.integrate(np.cos, (0, 1), sampler="uniform", n=64, seed=seed).value


third = functools.cache(lambda k: k / 3)
SOUND = {
    "ties and a cache": lambda s: third(s.generator.integers(3)),
    "own generator": lambda s: np.random.default_rng(s.generator.integers(5)).normal(),
    "by seed": lambda s: np.random.default_rng(s.generator.bit_generator.seed_seq).normal(),
    "by index": lambda s: np.random.default_rng(s.index).normal(),
    "seeds a global": lambda s: (np.random.seed(s.generator.integers(2**32)), normal())[1],
    "constant": lambda s: 1 / 3,
    "nested": nested,
}


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("sim", SOUND.values(), ids=SOUND)
def test_no_false_alarm(sim, n_jobs):
    assert ulam.replicate(sim, 100, seed=1, n_jobs=n_jobs).reliable


def test_a_nested_seed_is_the_one_of_a_replay():
    kept = ulam.replicate(nested, 3, seed=1, keep=True).per_replicate
    assert kept[2] == nested(ulam.stream("pcg64", 1, replicate=2))


def test_an_error_says_how_to_replay_it():
    def sim(stream):
        if (u := stream.uniform()) < 0.1:
            raise ValueError(u)
        return u

    with pytest.raises(ValueError, match="To replay") as caught:
        ulam.replicate(sim, 1000)
    with pytest.raises(ValueError, match=str(caught.value.args[0])):
        sim(eval(caught.value.__notes__[0].partition(" with ")[2].rstrip(".")))


@pytest.mark.parametrize(
    ("f", "truth"),
    [
        (lambda x: 1 + float(held.random() < 0.02), 1.02),
        (lambda x: x + 1e-9 * normal(), 0.5),
        (lambda x: x + 1e-9 * np.random.random(), 0.5),
        (lambda x: 1 + float(np.random.default_rng().random() < 0.2), None),
        (lambda x: x + held.normal(size=x.shape), 0.5),
    ],
)
def test_a_random_integrand_is_called_so(f, truth):
    result = quietly(ulam.integrate, f, (0, 1), sampler="uniform", n=4000, seed=1, n_jobs=2)
    assert "outside_randomness" in codes(result) and "slow_integrand" not in codes(result)
    if truth:
        assert_right(result, truth, within=0.02)


def test_a_series_is_averaged_by_label():
    def shares(stream, coins):
        return pd.Series(stream.uniform(coins) < 0.5).value_counts(normalize=True)

    result = ulam.replicate(shares, 300, args=101, seed=1)
    assert_right(result, [0.5, 0.5], within=0.004)
    assert sorted(result.diagnostics["labels"]) == [False, True]
    with pytest.raises(ulam.UlamError, match="reindex"):
        ulam.replicate(shares, 300, args=1, seed=1)


def test_a_frame_is_averaged_by_both_labels():
    frame = pd.DataFrame({"a": [1.0, 2], "b": [3.0, 4]})
    result = ulam.replicate(lambda s: frame.iloc[::-1, ::-1] if s.index else frame, 9)
    assert (result.value == frame.to_numpy()).all()
