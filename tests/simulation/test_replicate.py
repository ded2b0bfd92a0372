import math
import pickle
import tracemalloc

import numpy as np
import pytest
from helpers import assert_right, codes, quietly

import ulam
from ulam.random.block_seeding import BlockStreams
from ulam.registry.streams import resolve_streams


def run(fn, replicates, **options):
    return ulam.replicate(fn, replicates, **{"seed": 1, "n_jobs": 1} | options)


def test_the_birthday_problem():
    def shared_birthday(rng, people):
        return len(set(rng.generator.integers(365, size=people))) < people

    result = run(shared_birthday, 5000, args=(23,))
    assert_right(result, 1 - math.perm(365, 23) / 365**23, within=0.0072)
    assert (result.n, result.replicates, result.per_replicate) == (5000, 5000, None)


@pytest.mark.parametrize("scale", [1, 1e-170, 1e150])
def test_the_streamed_moments_are_those_of_the_kept_values(scale):
    result = run(lambda rng: scale * (1e4 + rng.normal((2, 3))), 2500, keep=True)
    values = result.per_replicate / scale
    assert values.shape == (2500, 2, 3)
    np.testing.assert_allclose(result.value / scale, values.mean(axis=0), rtol=1e-13)
    np.testing.assert_allclose(result.stderr / scale, values.std(axis=0, ddof=1) / 50, rtol=1e-9)
    if scale == 1:
        np.testing.assert_allclose(result.cov, np.cov(values.reshape(-1, 6).T) / 2500, atol=1e-13)


@pytest.mark.parametrize("rng", ["pcg64", "mt19937", "minstd"])
def test_a_replicate_replays_alone(rng):
    result = ulam.replicate(lambda stream: stream.normal(), 600, rng=rng, keep=True, n_jobs=1)
    for index in (0, 511, 599):
        replayed = ulam.stream(rng, result.seed, replicate=index)
        assert replayed.normal() == result.per_replicate[index]


@pytest.mark.parametrize("rng", ["pcg64", "pcg64dxsm", "sfc64", "philox"])
@pytest.mark.parametrize(
    "seed",
    [0, 2**200, np.random.SeedSequence([1, 2, 3, 4, 2**40], spawn_key=(2**35,), pool_size=8)],
)
def test_streams_seeded_in_blocks_are_numpys_own(rng, seed):
    streams = resolve_streams(rng, seed)
    quick = BlockStreams(streams)
    for index in (1, 511, 512, 10**6):
        ours, numpys = (each.replicate(index).generator for each in (quick, streams))
        assert type(ours.bit_generator.seed_seq) is not np.random.SeedSequence
        assert ours.spawn(1)[0].random() == numpys.spawn(1)[0].random()
        assert pickle.loads(pickle.dumps(ours)).random() == numpys.random()


def test_a_dict_gives_an_estimate_for_each_name():
    def throw(rng):
        x = rng.uniform()
        entries = {"x": x, "wave": np.exp(1j * np.pi * x), "powers": [x * x, x**3]}
        return dict(reversed(entries.items())) if rng.index % 2 else entries

    result = run(throw, 4000, keep=True)
    assert list(result) == ["x", "wave", "powers"]
    assert_right(result["x"], 1 / 2, within=0.005)
    assert_right(result["wave"], 2j / np.pi, within=0.013)
    assert_right(result["powers"], [1 / 3, 1 / 4], within=0.005)
    assert result.value["x"] == float(result["x"]) and result.stderr["x"] == result["x"].stderr
    assert result.interval(0.9)[0]["x"] == result["x"].interval(0.9)[0]
    assert (result.per_replicate["powers"][:, 0] == result.per_replicate["x"] ** 2).all()
    assert result.cov[0, 3] * 4000 == pytest.approx(1 / 12, rel=0.06)
    assert f"x: {result['x']}" in str(result)
    with pytest.raises(KeyError, match=r"'y'.*'wave'"):
        result["y"]


def test_a_reused_buffer_is_copied():
    buffer = np.empty(2)
    result = run(lambda rng: rng.generator.random(out=buffer), 400)
    assert_right(result, [0.5, 0.5], within=0.016)


def test_intervals_from_five_replicates_cover():
    ends = np.array([run(lambda rng: rng.normal(), 5, seed=seed).interval() for seed in range(300)])
    assert 0.92 < np.mean((ends[:, 0] < 0) & (ends[:, 1] > 0)) < 0.99


def test_memory_does_not_grow_with_the_replicates():
    def peak(replicates):
        tracemalloc.start()
        run(lambda rng: float(rng.index % 7), replicates)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(10)
    assert peak(20_000) < peak(3000) + 50_000


def test_warnings_say_when_the_error_bar_misleads():
    with pytest.warns(ulam.UlamWarning):
        assert "heavy_tail" in codes(run(lambda rng: rng.uniform() ** -0.8, 10_000))
    never = quietly(run, lambda rng: {"rare": rng.normal() > 8, "fine": rng.uniform()}, 300)
    assert codes(never) == {"no_hits"} and "'rare'" in never.warnings[0].message
    assert not never.reliable and never["fine"].reliable
    assert never["rare"].interval() == pytest.approx((0, 0.01), abs=1e-4)
    short = quietly(run, lambda rng: rng.uniform(500).mean(), 200, rng=ulam.LCG(3533, 1, 2**16))
    assert "rng_period" in codes(short)
    single = quietly(run, lambda rng: rng.uniform(), 1)
    assert single.stderr == math.inf and not single.reliable


@pytest.mark.parametrize(
    ("usual", "odd", "message"),
    [
        (1.0, math.nan, "returned nan"),
        (np.ones(2), np.array([1, math.inf]), "returned inf"),
        (np.ones(2), np.ma.masked_equal([1, 2], 2), "returned nan"),
        (1.0, None, "returned None"),
        (1.0, "1.5", "returned '1.5'"),
        (np.ones(2), 1.0, r"returned shape \(\)"),
        (np.ones(2), [1, [2, 3]], r"returned \[1, \[2, 3\]\]"),
        (1.0, 1j, "returned complex"),
        ({"a": 1}, {"b": 1}, r"returned the keys \['b'\]"),
        ({"a": 1}, 1, "returned no dict"),
    ],
)
def test_an_outcome_that_cannot_be_averaged_names_its_replicate(usual, odd, message):
    with pytest.raises(ulam.UlamError, match=f"replicate 6 {message}"):
        run(lambda rng: odd if rng.index == 6 else usual, 10)
