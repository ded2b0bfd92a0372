import math
import threading

import numpy as np
import pytest

import ulam
from ulam import registry
from ulam.testing import check_integrand, check_rng


def built_in(kind):
    return [entry.name for entry in registry.visible_entries(kind) if entry.package == "ulam"]


def failed(report):
    return {row.name for row in report.rows if not row.passed}


class Sound(ulam.RNG):
    def source(self, seed):
        return np.random.default_rng(seed)

    def shaped(self, u):
        return u

    def blocks(self, seed):
        source = self.source(seed)
        while True:
            yield self.shaped(source.random(1000))


def rng(**members):
    return type("Specimen", (Sound,), members)


def keeps_source(self, seed):
    self.current = np.random.default_rng(seed)
    while True:
        yield self.current.random(1000)


def reseeds_numpy(self, seed):
    np.random.seed(seed.generate_state(1))
    return np.random.default_rng(np.random.randint(2**31))


def holds_lock(self):
    self.lock = threading.Lock()


@pytest.mark.parametrize("spec", [*built_in("rng"), Sound, ulam.LCG(69069, 1, 2**32, start=1)])
def test_sound_generators_pass_even_if_they_are_poor(spec):
    report = check_rng(spec)
    assert report.passed, report


@pytest.mark.parametrize(
    ("specimen", "check"),
    [
        (rng(shaped=lambda self, u: 2 * u), "values"),
        (rng(shaped=lambda self, u: u.reshape(2, -1)), "values"),
        (rng(shaped=lambda self, u: 0 * u + 0.5), "values"),
        (rng(blocks=lambda self, seed: iter([np.linspace(0, 0.9, 99)])), "values"),
        (rng(period=2.5), "values"),
        (rng(shaped=lambda self, u: 0.98 * u), "uniform"),
        (rng(shaped=lambda self, u: u**1.02), "uniform"),
        (rng(source=lambda self, seed: np.random.default_rng()), "reproducible"),
        (rng(source=reseeds_numpy), "seed_only"),
        (rng(source=lambda self, seed: np.random.default_rng(42)), "distinct_streams"),
        (rng(source=lambda self, seed: np.random.default_rng(seed.entropy)), "distinct_streams"),
        (rng(blocks=keeps_source), "separate_streams"),
        (rng(blocks=keeps_source), "unchanged"),
        (rng(bit_generator=lambda self, seed: np.random.SFC64(seed)), "bit_generator"),
        (rng(bit_generator=lambda self, seed: "sfc64"), "numpy_generator"),
        (rng(__init__=holds_lock), "picklable"),
    ],
)
def test_each_generator_check_catches_its_specimen(specimen, check):
    assert check in failed(check_rng(specimen))


class Sine(ulam.Integrand):
    target, exact = (0, math.pi), 2

    def __call__(self, x):
        return np.sin(x)


def integrand(**members):
    return type("Specimen", (Sine,), members)


def remembers(self, x):
    self.last = x
    return np.sin(x)


@pytest.mark.parametrize("spec", [*built_in("integrand"), Sine, integrand(exact=None)])
def test_sound_integrands_pass(spec):
    report = check_integrand(spec)
    assert report.passed, report


@pytest.mark.parametrize(
    ("specimen", "check"),
    [
        (integrand(target=None), "values"),
        (integrand(__call__=lambda self, x: np.log(x - 1)), "values"),
        (integrand(__call__=lambda self, x: math.sin(x)), "vectorized"),
        (integrand(exact=2.002), "exact"),
        (integrand(exact=[2, 2]), "exact"),
        (integrand(__call__=lambda self, x: np.sin(x) + np.random.rand() / 1e9), "reproducible"),
        (integrand(__init__=holds_lock), "picklable"),
        (integrand(__call__=remembers), "unchanged"),
    ],
)
def test_each_integrand_check_catches_its_specimen(specimen, check):
    assert failed(check_integrand(specimen)) == {check}


def test_a_wrong_answer_under_a_warning_is_called_unconfirmed():
    never_hit = integrand(__call__=lambda self, x: x < 0)
    (row,) = (row for row in check_integrand(never_hit).rows if row.name == "exact")
    assert row.status == "skip"
    assert "not confirmed" in row.detail


def test_a_report_as_data():
    data = check_integrand(integrand(exact=3)).to_dict()
    assert (data["kind"], data["name"], data["passed"]) == ("integrand", "Specimen", False)
    assert [row["name"] for row in data["rows"] if row["status"] == "fail"] == ["exact"]


def test_parametrize_needs_a_kind_first():
    with pytest.raises(ulam.UlamError, match="kind"):
        ulam.testing.parametrize_with_checks("uniform")
