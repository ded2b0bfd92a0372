from fractions import Fraction
from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ulam.stats.moments import Moments, rescale
from ulam.stats.tails import extremes, pareto_shape
from ulam.stats.values import ValueAccumulator

# Whole numbers, so that the two-pass answer can be had exactly.
samples = st.lists(st.integers(-(10**6), 10**6), min_size=2, max_size=40)
cuts = st.lists(st.integers(1, 39), max_size=6)


def split(values, at):
    pieces = np.split(values, sorted({cut for cut in at if cut < values.shape[1]}), axis=1)
    return [piece for piece in pieces if piece.size]


def central(values, power):
    mean = Fraction(sum(values), len(values))
    return float(sum((value - mean) ** power for value in values))


@given(samples, cuts, st.sampled_from([-1000, -565, -60, 0, 64, 565, 1000]))
def test_any_split_merges_to_the_two_pass_answer_at_any_scale(numbers, at, power):
    values = np.ldexp(np.array([numbers], dtype=float), power)
    merged = reduce(Moments.merge, map(Moments.of, split(values, at)))
    plain = merged.in_units(np.array([float(power)]))
    size = max(map(abs, numbers))
    assert plain.count == len(numbers)
    assert plain.mean[0] == pytest.approx(sum(numbers) / len(numbers), abs=1e-14 * size)
    for order, found in ((2, plain.m2), (3, plain.m3), (4, plain.m4)):
        assert found[0] == pytest.approx(central(numbers, order), abs=1e-11 * size**order)
    assert (plain.least[0], plain.most[0]) == (min(numbers), max(numbers))


@given(samples, cuts)
def test_a_large_offset_does_not_cancel_the_variance(numbers, at):
    values = np.array([numbers], dtype=float) + 1e12
    merged = reduce(Moments.merge, map(Moments.of, split(values, at)))
    assert merged.m2[0] == pytest.approx(central(numbers, 2), rel=1e-3, abs=1e-3)


@given(samples, cuts)
def test_covariances_merge_across_scales(numbers, at):
    first = np.array(numbers, dtype=float)
    second = first[::-1] + first
    values = np.array([first * 2.0**-500, second * 2.0**500])
    merged = reduce(Moments.merge, map(Moments.of, split(values, at)))
    found = merged.in_units(np.array([-500.0, 500.0])).cross / (len(first) - 1)
    assert found == pytest.approx(np.cov(first, second), abs=1e-11 * np.abs(first).max() ** 2)


@given(st.floats(allow_nan=False, allow_infinity=False), st.integers(2, 50), cuts)
def test_equal_values_have_their_own_mean_and_no_variance(value, count, at):
    merged = reduce(Moments.merge, map(Moments.of, split(np.full((1, count), value), at)))
    assert rescale(merged.mean, merged.exponent)[0] == value
    assert merged.m2[0] == 0


@given(samples, cuts)
def test_hits_mass_and_tails_do_not_depend_on_the_split(numbers, at):
    values = np.array([numbers], dtype=float)
    empty = ValueAccumulator.empty(1, keep=5)
    merged = reduce(ValueAccumulator.merge, map(empty.add, split(values, at)))
    streamed = reduce(ValueAccumulator.add, split(values, at), empty)
    for accumulator in (merged, streamed):
        assert accumulator.hits[0] == np.count_nonzero(values)
        assert accumulator.mass[0] == pytest.approx(np.abs(values).sum())
        assert sorted(accumulator.tails[0]) == sorted(numbers)[-5:]
        assert sorted(accumulator.tails[1]) == sorted(-values[0])[-5:]


@pytest.mark.parametrize("levels", [2, 50, 10**9])
def test_extremes_of_long_rows_are_exact_with_ties_and_in_any_order(levels):
    values = np.random.default_rng(1).integers(levels, size=(2, 20_000)).astype(float)
    values[1].sort()
    found = None
    for piece in np.split(values, 4, axis=1):
        found = extremes(piece, 100, found)
    assert np.array_equal(np.sort(found), np.sort(np.vstack([values, -values]))[:, -100:])


@pytest.mark.parametrize("shape", [-0.5, 0.3, 0.5, 0.75, 1.0])
def test_the_tail_index_of_a_power_law(shape):
    values = np.sign(shape) * np.random.default_rng(2).random(2**17) ** -shape
    assert pareto_shape(np.sort(values)[-1086:]) == pytest.approx(shape, abs=0.15)
