"""The kit passes sound samplers, and each of its checks catches a sampler broken for it."""

import math
import os
import random
import threading

import numpy as np
import pytest
from scipy import stats

import ulam
from ulam import registry
from ulam.samplers.auto import Auto
from ulam.testing import check_sampler
from ulam.testing.samplers import SamplerSubject

PLANE = [(lambda x: [x[0], x[0] * x[1]], [(0, 1), (0, 2)], [1, 1])]
# Chains take longer, and are put through the kit with their own tests.
DIRECT = [
    entry.name
    for entry in registry.visible_entries("sampler")
    if entry.package == "ulam" and not issubclass(entry.item, ulam.ChainSampler)
]


class Plain(ulam.Sampler):
    def unit(self, dim, n, stream):
        return stream.points(dim, n)

    def draw(self, target, n, stream):
        yield target.from_unit(self.unit(target.dim, n, stream))


class Jitter(Plain):
    independent = False

    def unit(self, dim, n, stream):
        u = stream.uniform((dim, n))
        u[0] = (np.arange(n) + u[0]) / n
        return u


class Walk(ulam.Sampler):
    """Chains written without the driver."""

    independent = False
    stretch = 1

    def refusal(self, target):
        return "it gives averages only" if target.needs_mass else None

    def layout(self, n, replicates):
        return [n // 256 * 256]

    def draw(self, target, n, stream):
        x, kept = stream.points(target.dim, 256), []
        for _ in range(40 + n // 256):
            y = x + stream.normal(x.shape)
            x = np.where(np.log(stream.uniform(256)) < target.logpdf(y) - target.logpdf(x), y, x)
            kept.append(x)
        yield ulam.Batch(self.stretch * np.hstack(kept[40:]), chains=256)


class HeavyWeights(Plain):
    def draw(self, target, n, stream):
        for batch in super().draw(target, n, stream):
            yield batch.reweighted(1.02)


class Shrunk(Plain):
    def unit(self, dim, n, stream):
        return 0.98 * stream.points(dim, n)


class Diagonal(Plain):
    def unit(self, dim, n, stream):
        return np.tile(stream.uniform(n), (dim, 1))


class Transposed(ulam.Sampler):
    def draw(self, target, n, stream):
        yield ulam.Batch(stream.uniform((n, target.dim)))


class OneTooMany(Plain):
    def unit(self, dim, n, stream):
        return stream.points(dim, n + 1)


class Outside(ulam.Sampler):
    def draw(self, target, n, stream):
        yield ulam.Batch(stream.normal((target.dim, n)))


class EvenOnly(Plain):
    def unit(self, dim, n, stream):
        return stream.points(dim, n - n % 2)


class SharedShift(ulam.Sampler):
    """Unbiased over seeds, but all replicates of a run make nearly the same error."""

    independent = False

    def __init__(self, shared=None):
        self.shared = shared

    def adapt(self, pilot):
        return SharedShift(pilot.stream.points(pilot.target.dim, pilot.n // 64))

    def draw(self, target, n, stream):
        u = stream.points(target.dim, n)
        u[:, : self.shared.shape[1]] = self.shared[:, :n]
        yield target.from_unit(u)


class Mirrored(Plain):
    def unit(self, dim, n, stream):
        u = stream.points(dim, n)
        return np.hstack([u[:, : n // 2], 1 - u[:, : n - n // 2]])


class Doubled(Plain):
    def unit(self, dim, n, stream):
        return np.tile(stream.points(dim, n - n // 2), 2)[:, :n]


class Sorted(Plain):
    def unit(self, dim, n, stream):
        u = stream.points(dim, n)
        return u[:, u[0].argsort()]


class Restarts(Plain):
    def extend(self, target, done, n, stream):
        return self.draw(target, n, stream)


class FreshEntropy(Plain):
    def unit(self, dim, n, stream):
        return np.random.default_rng().random((dim, n))


class GlobalNumpy(Plain):
    def unit(self, dim, n, stream):
        np.random.seed(int(stream.uniform() * 2**32))
        return (stream.points(dim, n) + np.random.random()) % 1


class GlobalPython(Plain):
    def unit(self, dim, n, stream):
        return (stream.points(dim, n) + random.random()) % 1


class SeededByIndex(Plain):
    def unit(self, dim, n, stream):
        return np.random.default_rng(stream.index).random((dim, n))


class SeededFromStream(Plain):
    def unit(self, dim, n, stream):
        return np.random.default_rng(int(stream.uniform() * 2**53)).random((dim, n))


class Locked(Plain):
    def __init__(self):
        self.lock = threading.Lock()


class LockedAfterAdapting(Plain):
    def adapt(self, pilot):
        return Locked()


class Counting(Plain):
    def __init__(self):
        self._seen = []

    def unit(self, dim, n, stream):
        self._seen.append(n)
        return stream.points(dim, n)


class CountingAfterAdapting(Plain):
    def adapt(self, pilot):
        return Counting()


def failed(report):
    return {row.name for row in report.rows if not row.passed}


@pytest.mark.parametrize("sampler", [*DIRECT, Jitter])
def test_sound_samplers_pass(sampler):
    report = check_sampler(sampler)
    assert report.passed, report


def test_a_bias_of_two_percent_is_caught_and_measured():
    report = check_sampler(HeavyWeights())
    assert not report
    assert "FAILED unbiased" in str(report)
    assert "off by 1.9" in str(report) or "off by 2.0" in str(report)


@pytest.mark.parametrize(
    ("specimen", "check"),
    [
        (Transposed, "shapes_and_budget"),
        (OneTooMany, "shapes_and_budget"),
        (Outside, "shapes_and_budget"),
        (EvenOnly, "awkward_budgets"),
        (Shrunk, "unbiased"),
        (Diagonal, "unbiased"),
        (SharedShift, "coverage"),
        (Mirrored, "independent"),
        (Doubled, "independent"),
        (Sorted, "independent"),
        (Restarts, "extension"),
        (FreshEntropy, "reproducible"),
        (GlobalNumpy, "stream_only"),
        (GlobalPython, "stream_only"),
        (SeededByIndex, "stream_only"),
        (SeededFromStream, "stream_only"),
        (Locked, "picklable"),
        (LockedAfterAdapting, "picklable"),
        (Counting, "unchanged"),
        (CountingAfterAdapting, "unchanged"),
    ],
)
def test_each_check_catches_its_specimen(specimen, check):
    cases = ulam.testing.parametrize_with_checks("sampler", specimen, problems=PLANE).args[1]
    by_id = {case.id: case.values[0] for case in cases}
    with pytest.raises(AssertionError, match=f"{specimen.__name__}: {check}"):
        by_id[f"{specimen.__name__}-{check}"]()


def test_a_sampler_that_cannot_run_fails_once():
    report = check_sampler(Transposed)
    assert failed(report) == {"shapes_and_budget"}
    assert {row.status for row in report.rows[1:]} == {"skip"}


def test_a_crash_is_a_failed_row():
    class Crashes(Plain):
        def unit(self, dim, n, stream):
            raise KeyError("lost")

    assert "KeyError: 'lost'" in str(check_sampler(Crashes))


def test_hand_written_chains_pass_and_a_small_stretch_of_them_does_not():
    class Stretched(Walk):
        stretch = 1.02

    bell = [(lambda x: x, ulam.Density(lambda x: -2 * (x - 1) ** 2), 1)]
    report = check_sampler(Walk, bell)
    assert report.passed, report
    assert "unbiased" in failed(check_sampler(Stretched, bell))


def test_a_sampler_made_for_one_target_is_checked_on_it():
    sampler = ulam.Inversion(lambda u: -np.log1p(-u) / 3)
    report = check_sampler(sampler, [(np.cos, stats.expon(scale=1 / 3), 0.9)])
    assert report.passed, report


def test_a_sampler_that_serves_no_standard_problem_is_told_to_name_one():
    report = check_sampler(ulam.Importance([stats.norm()] * 5))
    assert failed(report) == {"shapes_and_budget"}
    assert "problems=" in str(report)


def test_a_proposal_that_suits_some_standard_problems_declines_the_rest():
    report = check_sampler(ulam.Importance(stats.expon()))
    assert report.passed, report
    assert "declines a box, a normal distribution" in " ".join(report.rows[0].detail.split())


def test_a_named_problem_may_not_be_refused():
    report = check_sampler(ulam.HitOrMiss(1), ["quarter-circle"])
    assert failed(report) == {"shapes_and_budget"}
    assert "height" in str(report)


@pytest.mark.parametrize("problems", ["square", [], [(np.sin, (0, math.pi), None)]])
def test_unusable_problems_are_an_error_and_no_verdict(problems):
    with pytest.raises(ulam.UlamError, match="exact"):
        check_sampler("uniform", problems)


def test_a_fault_beyond_the_third_axis_is_found():
    class ShufflesThree(ulam.Sampler):
        independent = False

        def draw(self, target, n, stream):
            u = (np.arange(n) + stream.uniform((target.dim, n))) / n
            u[:3] = stream.generator.permuted(u[:3], axis=1)
            yield target.from_unit(u)

    row = SamplerSubject(ShufflesThree()).row("unbiased")
    assert not row.passed and "10 dimensions" in row.detail


def test_a_sampler_that_differs_on_workers_is_found():
    parent = os.getpid()

    class OfThisProcess(ulam.Sampler):
        def draw(self, target, n, stream):
            u = stream.points(target.dim, n)
            yield target.from_unit(u if os.getpid() == parent else 1 - u)

    subject = SamplerSubject(OfThisProcess(), problems=["square"])
    assert subject.row("picklable").passed and not subject.row("workers").passed


@pytest.mark.parametrize("base", [ulam.Inversion, ulam.Importance, ulam.HitOrMiss, Auto])
def test_the_draw_of_a_subclass_is_never_dropped(base):
    class Mine(base):
        def draw(self, target, n, stream):
            yield target.from_unit(stream.points(1, n) / 2)

    if base is Auto:
        with pytest.raises(ulam.UlamError, match="draw of its own"):
            ulam.expect(lambda x: x, (0, 1), sampler=Mine(), n=4000, seed=1)
    else:
        result = ulam.expect(lambda x: x, (0, 1), sampler=Mine(), n=4000, seed=1)
        assert result.value == pytest.approx(0.25, abs=0.02)
