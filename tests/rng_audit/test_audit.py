import functools
import json

import numpy as np
import pytest

import ulam
from ulam import registry
from ulam.registry import names
from ulam.rng_audit import audit, auditor
from ulam.rng_audit.battery import counting, runs


@functools.cache
def audited(name):
    return ulam.audit(name, seed=1, n_jobs=1)


def damage(name):
    return {problem.name: problem for problem in audited(name).damage}


@pytest.fixture
def only_tests(monkeypatch):
    """Audits run just the tests that are registered through this fixture, and little else."""
    monkeypatch.setattr(auditor, "_GROUPS", 2)
    monkeypatch.setattr(names, "_local", {})
    monkeypatch.setattr(names, "_tables", {})
    monkeypatch.setattr(registry, "available", lambda kind: [key[1] for key in names._local])
    return functools.partial(ulam.register, "audit_test")


def test_pcg64_passes_and_gets_the_known_answers():
    report = audited("pcg64")
    assert report.passed
    assert len(report.tests) >= 13
    assert all(abs(problem.bias) < 4 for problem in report.damage)
    assert "pcg64 passed" in str(report)


def test_randu_fails_and_spoils_three_dimensions():
    assert not audited("randu").passed
    assert audited("randu").spectrum.nu_squared[3] == 118
    ball, corner = damage("randu")["ball"], damage("randu")["corner"]
    assert ball.value == pytest.approx(4.206, abs=0.005)
    assert ball.bias > 9
    assert corner.value == pytest.approx(270e-6, rel=0.15)
    assert corner.errors[-1][1] > corner.errors[0][1] / 4  # It levels off.


def test_r250_fails_and_spoils_long_means():
    assert not audited("r250").passed
    mean = damage("r250")["mean"]
    assert mean.stderr == pytest.approx(0.001)
    assert mean.value == pytest.approx(0.5068, abs=0.003)


def test_the_poor_lcg_misses_pi():
    disc = auditor.EXPERIMENTS[0]
    found = disc.damage(disc.count_hits(ulam.stream("lcg(start=1)"), 1000))
    assert found.value == pytest.approx(3.08843, abs=0.005)


def test_workers_change_nothing():
    assert ulam.audit("randu", seed=1, n_jobs=2) == audited("randu")


def test_a_saved_audit_loads(tmp_path):
    audited("randu").save(tmp_path / "randu.json")
    assert ulam.load(tmp_path / "randu.json") == audited("randu")


@pytest.mark.parametrize("rng", [ulam.LCG(6, 1, 2**20), ulam.LCG(1, 1, 2), ulam.LCG(5, 3, 16)])
def test_a_tiny_or_stuck_lcg_fails_without_an_error(rng, only_tests):
    only_tests("waits")(runs.gap)
    report = ulam.audit(rng, seed=1, n_jobs=1)
    assert not report.passed
    assert ("stuck" in str(report)) == (rng.period == 1)
    assert json.loads(json.dumps(report.to_dict(), allow_nan=False))["passed"] is False


def test_a_registered_test_is_run_at_each_level(only_tests):
    only_tests("mine")(lambda source: (source.scale, 0.001))
    quick, thorough = (ulam.audit("sfc64", level=level, n_jobs=1) for level in audit.LEVELS)
    assert [(t.name, t.statistic, t.verdict) for t in quick.tests] == [("mine", 1, "suspect")]
    assert quick.passed
    assert "Suspect: mine" in str(quick)
    assert thorough.tests[0].statistic == 16
    assert thorough.damage[0].n == 16 * quick.damage[0].n


@pytest.mark.parametrize("result", [0.5, (1.0, np.nan), (1.0, 2.0), None])
def test_a_test_with_no_p_value_is_named(result, only_tests):
    only_tests("broken")(lambda source: result)
    with pytest.raises(ulam.UlamError, match="audit test 'broken' returned"):
        ulam.audit("pcg64", n_jobs=1)


@pytest.mark.parametrize(("real", "offset", "taken"), [(32, 0, 32), (24, 0.5, 24), (8, 0, 24)])
def test_undeclared_bits_are_measured(real, offset, taken, only_tests):
    class Coarse(ulam.RNG):
        def blocks(self, seed):
            source = np.random.default_rng(seed)
            while True:
                yield (source.integers(2**real, size=4096) + offset) / 2**real

    only_tests("low")(counting.low_bits)
    report = ulam.audit(Coarse(), seed=1, n_jobs=1)
    assert (report.bits, report.passed) == (taken, real == taken)


def test_an_unknown_level_is_named():
    with pytest.raises(ulam.UlamError, match=r"quick.*thorough.*'deep'"):
        ulam.audit("pcg64", level="deep")
