import itertools
import random
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.stats as st
from hypothesis import given, settings
from hypothesis import strategies as some

import ulam
from ulam.registry import names
from ulam.rng_audit import audit
from ulam.rng_audit.battery import ulam_audit_tests

N = 20_000


def uniform(n=N, seed=1):
    return np.random.default_rng(seed).random(n)


def integers(count, n=N):
    return np.random.default_rng(1).integers(count, size=n, dtype=np.uint64)


def printed(form, values):
    return np.array([float(form % value) for value in values])


def failed(report):
    return {test.name for test in report.tests if test.verdict == "fail"}


FORMS = {
    "doubles": (uniform, 53),
    "1 decimal": (lambda: uniform().round(1), 3),
    "4 decimals": (lambda: uniform().round(4), 13),
    "cut off": (lambda: np.floor(uniform() * 100) / 100, 6),
    "twentieths": (lambda: np.rint(uniform() * 20) / 20, 4),
    "2 digits": (lambda: printed("%.2g", uniform()), 6),
    "6 digits": (lambda: printed("%g", uniform()), 19),
    "float32": (lambda: uniform().astype(np.float32), 24),
    "float32, shortest": (lambda: uniform().astype(np.float32).astype(str).astype(float), 24),
    "float32, 9 digits": (lambda: printed("%.9g", uniform().astype(np.float32)), 24),
    "decimals as float32": (lambda: uniform().round(3).astype(np.float32), 9),
    "RAND_MAX": (lambda: printed("%f", integers(2**15) / 32767), 15),
    "8 bits to 2 decimals": (lambda: (integers(256) / 256).round(2), 6),
    "thirty-sevenths": (lambda: integers(37) / 37, 5),
    "coins": (lambda: uniform() < 0.5, 1),
    "dice": (lambda: integers(6) + 1, 2),
    "dice far from 0": (lambda: integers(6) + 10**18, 2),
    "15 bits": (lambda: integers(2**15), 15),
    "31 bits as floats": (lambda: integers(2**31).astype(float), 31),
    "31 leading bits": (lambda: integers(2**31) * 2, 31),
    "signed": (lambda: integers(2**32).astype(np.int32), 32),
    "integers to 6 digits": (lambda: printed("%g", integers(2**31)), 17),
    "64 bits in a list": (lambda: integers(2**64).tolist(), 53),
}


@pytest.mark.parametrize("form", FORMS)
def test_good_numbers_pass_and_their_bits_are_found(form):
    make, bits = FORMS[form]
    report = ulam.audit(make())
    assert (report.outcome, report.bits, report.numbers) == ("passed", bits, N)
    assert all(abs(problem.bias) < 4 for problem in report.damage)


def test_short_and_rounded_numbers_have_uniform_p_values():
    reports = [ulam.audit(uniform(700, seed).round(2)) for seed in range(100)]
    for name in ("equidistribution", "serial-2d", "serial-3d", "autocorrelation", "gap"):
        p = [test.p_value for report in reports for test in report.tests if test.name == name]
        assert st.kstest(p, "uniform").pvalue > 0.002, name


@settings(max_examples=40, derandomize=True, deadline=None)
@given(some.integers(100, 9000), some.integers(2, 2**40), some.integers(-(2**40), 2**40))
def test_good_integers_never_fail_and_no_number_is_used_twice(n, count, first):
    report = ulam.audit(integers(count, n).astype(np.int64) + first)
    assert report.passed
    assert all(0 < test.used <= n for test in report.tests)
    assert {test.name for test in report.tests} | set(report.skipped) >= set(ulam_audit_tests())


def lcg_words(n):
    states = itertools.accumulate(range(n), lambda x, _: (6364136223846793005 * x + 1) % 2**64)
    return list(states)


@pytest.mark.parametrize(
    ("make", "test"),
    [
        (lambda: ulam.stream("randu", 1).uniform(10_000).round(3), "serial-3d"),
        (lambda: ulam.stream("minstd", 1).uniform(50_000).round(6), "birthday-spacings"),
        (lambda: (ulam.stream("xorshift32", 1).uniform(N) * 2**32).astype(int), "matrix-rank"),
        (lambda: lcg_words(N), "low-bits"),
        (lambda: uniform() ** 1.1, "equidistribution"),
        (lambda: uniform() * 0.98, "equidistribution"),
        (lambda: np.rint(uniform(1000) * 5), "equidistribution"),  # The ends get half.
        (lambda: np.tile(uniform(N // 2).round(4), 2), "collision"),
        (lambda: np.sort(uniform(500)), "autocorrelation"),
        (lambda: np.full(200, 7), "equidistribution"),
    ],
)
def test_poor_numbers_fail(make, test):
    assert test in failed(ulam.audit(make()))


def test_a_die_is_counted_by_its_faces():
    rolls = integers(6, 600)
    found = {test.name: test for test in ulam.audit(rolls).tests}["equidistribution"]
    assert found.statistic == pytest.approx(st.chisquare(np.bincount(rolls.astype(int))).statistic)


def test_too_few_numbers_are_no_pass():
    report = ulam.audit(uniform(500))
    assert (report.passed, report.outcome) == (True, "inconclusive")
    assert "INCONCLUSIVE" in str(report) and "pass" not in str(report)
    with pytest.raises(ulam.UlamError, match=r"too few numbers.*99.*needs 100"):
        ulam.audit(uniform(99))


def test_a_skipped_test_runs_on_just_the_numbers_that_it_asks_for():
    skipped = ulam.audit(uniform(200)).skipped
    assert skipped["stream-overlap"] is skipped["stream-correlation"] is None
    for name, needs in skipped.items():
        if needs is not None:
            assert name in ulam.audit(uniform(needs - 1)).skipped
            assert name not in ulam.audit(uniform(needs)).skipped


def test_a_plugin_test_reads_the_numbers_in_order_or_is_skipped(monkeypatch):
    monkeypatch.setattr(names, "_local", {})
    monkeypatch.setattr(names, "_tables", {})
    ulam.register("audit_test", "last")(lambda source: (source.uniform(300)[-1], 0.5))
    ulam.register("audit_test", "greedy")(lambda source: (source.words(301, 8).sum(), 0.5))
    report = ulam.audit(uniform(300))
    assert [test.statistic for test in report.tests if test.name == "last"] == [uniform(300)[-1]]
    assert report.skipped["greedy"] == 301


def test_every_container_gives_the_same_result():
    u = uniform(1200)
    frame = pd.DataFrame({"id": range(600), "a": u[::2], "label": "x", "b": u[1::2]})
    for numbers in (u.tolist(), iter(u), pd.Series(u), u.reshape(-1, 3), frame, iter(u).__next__):
        assert ulam.audit(numbers, n_jobs=2).tests == ulam.audit(u).tests


def test_endless_sources_are_read_as_far_as_the_level_goes(monkeypatch):
    monkeypatch.setattr(audit, "_MOST_SUPPLIED", N)
    twin = random.Random(1)
    expected = ulam.audit([twin.random() for _ in range(N)])
    assert "Only the first" not in expected.note
    for source in (random.Random(1), random.Random(1).random):
        report = ulam.audit(source)
        assert report.tests == expected.tests and "Only the first 20,000" in report.note
    legacy = np.random.RandomState
    assert ulam.audit(legacy(1)).tests == ulam.audit(legacy(1).rand(N)).tests
    assert ulam.audit(legacy(1), level="thorough").numbers == 16 * N


def test_an_audit_of_numbers_is_saved_whole(tmp_path):
    report = ulam.audit(integers(6, 3000))
    report.save(tmp_path / "dice.json")
    assert ulam.load(tmp_path / "dice.json") == report


def test_a_stored_audit_of_a_generator_reads_as_before():
    stored = ulam.load(Path(__file__).parents[2] / "results/stored/v1/audit.json")
    assert (stored.outcome, stored.numbers, stored.skipped) == ("failed", None, {})


@pytest.mark.parametrize(
    ("numbers", "message"),
    [
        ([], "has no numbers"),
        ([0.5, np.nan], "number 2 of the list is nan"),
        ([0.5, 1.5], "from 0.5 to 1.5.*distribution function"),
        (["0.5"], "'0.5', which is not a real number"),
        ([2**70, 1], "do not fit in 64 bits"),
        (lambda: None, "gave None"),
        (random.randint, "cannot be called without arguments"),
        (0.5, "cannot be audited"),
        (pd.DataFrame({"u": uniform(99), "die": integers(6, 99)}), "not alike.*'die'"),
    ],
)
def test_bad_input_is_named(numbers, message):
    with pytest.raises(ulam.UlamError, match=message):
        ulam.audit(numbers)
