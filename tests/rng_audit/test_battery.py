import numpy as np
import pytest
import scipy.stats as st

import ulam
from ulam.registry.streams import resolve_streams
from ulam.results.audit import verdict
from ulam.rng_audit.battery import p_values, ulam_audit_tests
from ulam.rng_audit.battery.linear import ranks
from ulam.rng_audit.battery.source import Source

TESTS = ulam_audit_tests()


class Altered(ulam.RNG):
    """PCG64 with one defect."""

    def __init__(self, alter, bits=53):
        self._alter, self.bits = alter, bits

    def blocks(self, seed):
        source = np.random.default_rng(seed)
        while True:
            yield self._alter(source.random(1 << 13))


class OneSequence(ulam.RNG):
    """Every stream is the same good sequence, `apart` places further on than the last."""

    def __init__(self, apart, number=0):
        self.apart, self.number = apart, number

    def for_stream(self, number):
        return OneSequence(self.apart, number)

    def bit_generator(self, seed):
        return np.random.PCG64(0).advance(self.apart * (self.number + 1))

    blocks = None


def source(rng, seed=1):
    streams = resolve_streams(rng, seed)
    return Source(streams, 0, streams.rng.bits, scale=1)


def coarse(bits):
    return Altered(lambda u: np.floor(u * 2**bits) / 2**bits, bits)


@pytest.mark.parametrize(
    ("rng", "test"),
    [
        (Altered(lambda u: u**1.1), "equidistribution"),
        (ulam.LCG(69069, 1, 2**20), "equidistribution"),  # Too even: two whole periods.
        ("lcg", "serial-2d"),
        ("randu", "serial-3d"),
        ("drand48", "low-bits"),
        ("lcg", "max-of-t"),
        (Altered(lambda u: np.where(u[::-1] < 0.03, np.roll(u, 200), u)), "autocorrelation"),
        ("lcg", "gap"),
        (Altered(lambda u: 0.1 + 0.9 * u), "gap"),
        ("r250", "random-walk"),
        ("minstd", "collision"),
        ("drand48", "birthday-spacings"),
        (ulam.LCG(1588635695, 0, 2**32 - 5), "birthday-spacings"),
        ("xorshift32", "matrix-rank"),
        (OneSequence(apart=0), "stream-correlation"),
        (OneSequence(apart=30_000), "stream-overlap"),
    ],
)
def test_a_defect_fails_the_test_that_looks_for_it(rng, test):
    assert TESTS[test](source(rng))[1] < 1e-20


@pytest.mark.parametrize("test", TESTS)
def test_a_good_generator_of_few_bits_passes(test):
    assert TESTS[test](source(coarse(13)))[1] > 1e-3


def test_p_values_are_uniform():
    p = [TESTS["autocorrelation"](source("pcg64", seed))[1] for seed in range(40)]
    assert st.kstest(p, "uniform").pvalue > 0.01


def test_words_are_the_leading_bits_in_order():
    digits = (source("pcg64").uniform(6) * 2**10).astype(int).tolist()
    x = [f"{digit:010b}" for digit in digits]
    assert source("pcg64").words(2, 12, each=4, skip=6).tolist() == [
        int(x[k][6:] + x[k + 1][6:] + x[k + 2][6:], 2) for k in (0, 3)
    ]
    assert source(coarse(10)).words(1, 23)[0] == int(x[0][:3] + x[1] + x[2], 2)


def test_ranks_match_plain_elimination():
    def rank(rows):
        basis = []
        for row in rows:
            for known in basis:
                row = min(row, row ^ known)
            basis += [row] if row else []
        return len(basis)

    matrices = np.random.default_rng(1).integers(16, size=(200, 8, 2))
    expected = [rank((matrix @ [16, 1]).tolist()) for matrix in matrices]
    assert ranks(matrices, 4).tolist() == expected
    assert len(set(expected)) > 2


def test_p_values_are_two_sided():
    assert p_values.chi_square(60, 100)[1] == pytest.approx(2 * st.chi2.cdf(60, 100))
    assert p_values.chi_square(150, 100)[1] == pytest.approx(2 * st.chi2.sf(150, 100))
    assert p_values.poisson(0, 16)[1] == pytest.approx(2 * np.exp(-16))
    assert p_values.poisson(30, 16)[1] == pytest.approx(2 * st.poisson.sf(29, 16))
    assert p_values.binomial(10, 10, 0.5)[1] == pytest.approx(2 / 1024)
    assert p_values.goodness_of_fit(np.full(100, 50), 0.01)[1] < 1e-100


def test_verdicts_allow_for_the_number_of_tests():
    assert [verdict(p, 1) for p in (0.02, 0.005, 5e-7)] == ["pass", "suspect", "fail"]
    assert [verdict(p, 10) for p in (0.005, 5e-7, 5e-8)] == ["pass", "suspect", "fail"]


def test_sparse_counts_get_the_tail_that_simulation_gives():
    samples = np.random.default_rng(1).multinomial(40, [1 / 40] * 40, 100_000)
    statistics = ((samples - 1) ** 2).sum(axis=1)
    rare = samples[np.argsort(statistics)[-100]]
    statistic, p_value = p_values.goodness_of_fit(rare, 1 / 40)
    assert p_value / 2 == pytest.approx(np.mean(statistics >= statistic), rel=0.5)
    assert st.chi2.sf(statistic, 39) < np.mean(statistics >= statistic) / 2


def test_a_nearly_perfect_fit_of_few_cells_is_no_failure():
    chances = np.array([0.5, 0.25, 0.125, 0.0625, 0.0625])
    assert p_values.goodness_of_fit(np.array([80, 40, 20, 10, 10]), chances)[1] > 1e-4
