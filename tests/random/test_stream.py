import itertools
import pickle

import numpy as np
import pytest
import scipy.stats as st
from hypothesis import given
from hypothesis import strategies as hs

import ulam


class Blocks(ulam.RNG):
    """A generator made from a function of a NumPy generator."""

    def __init__(self, make, bits=53):
        self._make, self.bits = make, bits

    def blocks(self, seed):
        return self._make(np.random.default_rng(seed))


def repeating(block):
    return Blocks(lambda source: itertools.repeat(block))


def coarse(bits, declared):
    return Blocks(
        lambda source: (source.integers(2**bits, size=999) / 2**bits for _ in itertools.count()),
        declared,
    )


def failing(error, after=5):
    def make(source):
        yield source.random(after)
        raise error

    return Blocks(make)


@given(
    hs.lists(hs.integers(0, 700), min_size=1, max_size=5).filter(any),
    hs.lists(hs.none() | hs.integers(0, 900), max_size=8),
)
def test_numbers_keep_their_order_however_they_are_cut(lengths, requests):
    def reusing_one_buffer(source):
        buffer = np.empty(700)
        for length in itertools.cycle(lengths):
            yield source.random(out=buffer[:length])

    stream = ulam.stream(Blocks(reusing_one_buffer), seed=1)
    got = np.hstack([[], *[stream.uniform(size) for size in requests]])
    assert np.array_equal(got, np.random.default_rng(1).random(len(got)))
    assert stream.drawn == len(got)


def test_successive_outputs_make_one_point():
    points = ulam.stream("minstd", 1).points(3, 10)
    assert points.flags.c_contiguous
    assert np.array_equal(points.T.ravel(), ulam.stream("minstd", 1).uniform(30))


def test_a_foreign_bit_generator_fills_points_in_order_too():
    from randomgen import Xoshiro256

    points = ulam.stream(Xoshiro256, 1).points(3, 10)
    assert np.array_equal(points.T.ravel(), ulam.stream(Xoshiro256, 1).uniform(30))


def test_zero_is_never_given():
    stream = ulam.stream(ulam.LCG(5, 1, 16, start=3))
    assert 0 < stream.uniform(16).min() < 1e-15
    assert np.isfinite(stream.normal(64)).all()


def test_zero_from_a_bit_generator_is_never_given():
    def zeros(seed):
        bits = np.random.SFC64(seed)
        bits.state = bits.state | {"state": {"state": np.zeros(4, np.uint64)}}
        return bits

    rng = ulam.random.rng.NumpyRNG(zeros)
    assert np.random.Generator(zeros(0)).random() == 0
    assert ulam.stream(rng).uniform() > 0
    assert ulam.stream(rng).points(2, 2).min() > 0


def test_a_long_run_of_one_value_that_ends_is_no_fault():
    rng = Blocks(lambda source: itertools.chain([np.zeros(5000)], iter(lambda: [0.25, 0.5], 0)))
    assert ulam.stream(rng).uniform(5002)[-2:].tolist() == [0.25, 0.5]


@pytest.mark.parametrize("rng", ["pcg64", "r250"])
def test_sizes_and_normals(rng):
    stream = ulam.stream(rng, 1)
    assert type(stream.uniform()) is type(stream.normal()) is float
    for size, shape in [(0, (0,)), (np.int64(3), (3,)), (1e2, (100,)), ([2, 3], (2, 3)), ((), ())]:
        assert stream.uniform(size).shape == stream.normal(size).shape == shape
    assert st.kstest(stream.normal(20_000), "norm").pvalue > 1e-3
    for size in (-1, 2.5, (2, -1), "3"):
        with pytest.raises(ulam.UlamError, match="size must be a whole number"):
            stream.uniform(size)


FAULTS = [
    (repeating(np.array([0.5, 1.0])), r"gave 1.0, which is not in \[0, 1\)"),
    (repeating(np.array([0.5, -0.1])), "gave -0.1"),
    (repeating(np.array([0.5, np.nan])), "gave nan"),
    (repeating(np.arange(9, dtype=np.uint32) + 7), "gave 7.0"),
    (repeating(np.full(9, 2.0)), "gave 2.0"),
    (repeating(np.full((2, 2), 0.5)), r"shape \(2, 2\)"),
    (repeating(0.5), r"shape \(\)"),
    (repeating([[0.5], [0.1, 0.2]]), "ragged"),
    (repeating(np.array([0.5j])), "no array of floats"),
    (repeating(None), "no array of floats"),
    (repeating(np.empty(0)), "empty blocks"),
    (repeating(np.full(1000, 0.5)), "stuck on the value 0.5"),
    (repeating([0.0]), "stuck on the value 0.0"),
    (Blocks(lambda source: [source.random(3)]), "ended"),
    (Blocks(lambda source: source.random(3)), "instead of yielding"),
    (Blocks(lambda source: None), "instead of yielding"),
]


@pytest.mark.parametrize(("rng", "message"), FAULTS)
@pytest.mark.parametrize(
    "draw", [lambda s: s.uniform(10), lambda s: s.generator.gamma(0.5, size=10)]
)
def test_a_faulty_generator_is_blamed_every_time(rng, message, draw):
    stream = ulam.stream(rng)
    for _ in range(2):
        with pytest.raises(ulam.UlamError, match=f"generator .*Blocks.*{message}"):
            draw(stream)


def test_numbers_before_a_generator_sticks_are_given():
    stream = ulam.stream(ulam.LCG(2, 0, 16, start=1))
    assert stream.uniform(3).tolist() == [2 / 16, 4 / 16, 8 / 16]
    with pytest.raises(ulam.UlamError, match=r"a=2.*stuck"):
        stream.uniform(3)


def test_the_numpy_generator_shares_the_sequence():
    stream, expected = ulam.stream("randu", 1), ulam.stream("randu", 1).uniform(15)
    numpy = stream.generator
    assert isinstance(numpy, np.random.Generator)
    got = [stream.uniform(2), numpy.random(2), numpy.uniform(size=3), numpy.random(out=np.empty(2))]
    assert np.array_equal(np.hstack([*got, numpy.random()]), expected[:10])
    leading = (expected[10:14] * 2**16).astype(">u2").tobytes()
    assert numpy.integers(2**64, dtype=np.uint64) == int.from_bytes(leading)
    assert (stream.uniform(), stream.drawn) == (expected[14], 15)


@pytest.mark.parametrize(
    "rng", ["randu", "drand48", coarse(1, 1), coarse(7, 7), coarse(8, 53), coarse(24, 53)]
)
def test_words_are_filled_whatever_the_bits(rng):
    numpy = ulam.stream(rng, 1).generator
    for kind in (np.uint64, np.uint32):
        words = numpy.integers(np.iinfo(kind).max, size=2000, dtype=kind, endpoint=True)
        ones = np.unpackbits(words.view(np.uint8)).reshape(2000, -1).mean(axis=0)
        assert np.abs(ones - 0.5).max() < 0.05
    assert st.kstest(numpy.standard_normal(4000), "norm").pvalue > 1e-3


def test_scipy_draws_from_the_stream():
    def draws(seed):
        stream = ulam.stream("minstd", seed)
        sobol = st.qmc.Sobol(2, rng=stream.generator).random(4)
        assert stream.drawn > 0
        return np.hstack([sobol.ravel(), st.gamma(2).rvs(3, random_state=stream.generator)])

    assert np.array_equal(draws(1), draws(1))
    assert not np.isin(draws(1), draws(2)).any()


@pytest.mark.parametrize("error", [ZeroDivisionError("mine"), KeyboardInterrupt()])
def test_the_generators_own_exception_passes_through_numpy(error, capfd):
    with pytest.raises(type(error)):
        ulam.stream(failing(error, after=3000)).generator.standard_normal(5000)
    assert capfd.readouterr().err == ""


def test_a_fault_behind_the_bare_bit_generator_surfaces():
    stream = ulam.stream(failing(ZeroDivisionError()))
    np.random.Generator(stream.generator.bit_generator).random(100)
    with pytest.raises(ZeroDivisionError):
        assert stream.drawn


@pytest.mark.parametrize(
    ("rng", "message"),
    [
        (repeating(np.array([0.998, 0.999])), "repeats itself every 2"),
        (Blocks(lambda source: (1 - source.random(99) / 99 for _ in iter(int, 1))), "empty"),
    ],
)
def test_a_rejection_loop_that_cannot_end_is_an_error(rng, message):
    with pytest.raises(ulam.UlamError, match=message):
        ulam.stream(rng, 1).generator.beta(0.5, 0.5)


def test_pickling_a_bridged_generator_says_what_to_do():
    with pytest.raises(ulam.UlamError, match="send the rng and a seed"):
        pickle.dumps(ulam.stream("randu").generator)
