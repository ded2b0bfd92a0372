import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as some

from ulam.stats.binned import Binned
from ulam.stats.histogram import Histogram

values = some.lists(
    some.floats(-1e30, 1e30) | some.sampled_from([0.0, 1.0, 1e9]), min_size=1, max_size=40
).map(lambda each: np.array([each]))


@given(values, values, values)
def test_merging_is_adding(pilot, first, second):
    empty = Histogram.like(pilot)
    merged, whole = empty.add(first).merge(empty.add(second)), empty.add(np.c_[first, second])
    for name in ("counts", "least", "most"):
        assert (getattr(merged, name) == getattr(whole, name)).all()
    np.testing.assert_allclose(merged.sums, whole.sums, rtol=1e-12)


@given(values, some.floats(0.01, 0.99))
def test_a_small_sample_keeps_its_own_quantiles(sample, p):
    (bins,) = Binned.rows_of([Histogram.like(sample).add(sample)])
    low, high = (np.quantile(sample, p + e, method="inverted_cdf") for e in (-1e-12, 1e-12))
    assert bins.at(p) in (low, high)


@pytest.mark.parametrize(
    "draw",
    [
        lambda g, n: 1e9 + g.standard_cauchy(n),
        lambda g, n: g.normal(size=n) + 1e9 * (g.random(n) < 0.5),
        lambda g, n: g.lognormal(0, 8, n),
    ],
)
def test_the_ranks_of_quantiles_are_right_beyond_the_pilot(draw):
    sample = draw(np.random.default_rng(1), 400_000)
    (bins,) = Binned.rows_of([Histogram.like(sample[None, :4096]).add(sample[None])])
    shares = np.array([1e-4, 0.003, 0.2, 0.7, 0.99, 0.9999])
    ranks = np.searchsorted(np.sort(sample), bins.at(shares))
    sampling_error = np.sqrt(len(sample) * shares * (1 - shares))
    assert (np.abs(ranks - shares * len(sample)) < 1 + 0.25 * sampling_error).all()
