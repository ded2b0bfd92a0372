"""Plugins work in workers however they came in, and are blamed by name when they misbehave."""

import os

import numpy as np
import pytest
from helpers import assert_right
from plugin_fixtures import offering

import ulam

pytestmark = pytest.mark.usefixtures("install")


def square(n_jobs, **options):
    return ulam.integrate(lambda x: x**2, (0, 1), n=2**14, seed=1, n_jobs=n_jobs, **options)


def assert_same_in_workers(**options):
    # The caller would finish so short a run while the workers start.
    ulam.replicate(lambda stream: stream.uniform(), 64, n_jobs=2)
    here, there = square(1, **options), square(2, **options)
    assert_right(there, 1 / 3, within=0.003)
    np.testing.assert_array_equal(here.per_replicate, there.per_replicate)
    return there


def test_what_a_script_registers_runs_in_workers():
    parent = os.getpid()

    @ulam.register("sampler", "jitter")
    class Jitter(ulam.Sampler):
        independent = False

        def draw(self, target, n, stream):
            batch = target.from_unit((np.arange(n) + stream.uniform((1, n))) / n)
            yield ulam.Batch(batch.points, batch.weights, counts={"away": os.getpid() != parent})

        def review(self, counts):
            return {"away": counts["away"]}, {}

    @ulam.register("rng", "mine")
    class Mine(ulam.RNG):
        def blocks(self, seed):
            source = np.random.default_rng(seed)
            while True:
                yield source.random(777)

    @ulam.register("integrand", "cube")
    class Cube(ulam.Integrand):
        target, exact = (0, 2), 4

        def __call__(self, x):
            return x**3

    result = assert_same_in_workers(sampler="jitter", rng="mine")
    assert result.diagnostics["away"] > 0
    assert [result.method[kind]["name"] for kind in ("sampler", "rng")] == ["jitter", "mine"]
    assert_right(
        ulam.integrate("cube", sampler="jitter", n=2**14, seed=1, n_jobs=2), 4, within=1e-3
    )


def test_a_configured_object_runs_in_workers():
    class Bent(ulam.Sampler):
        def __init__(self, bend, slope):
            self.bend, self.slope = bend, slope

        def draw(self, target, n, stream):
            u = stream.uniform(n)
            yield target.from_unit(self.bend(u)).reweighted(self.slope(u))

    result = assert_same_in_workers(sampler=Bent(np.sqrt, lambda u: 0.5 / np.sqrt(u)))
    assert result.method["sampler"]["name"] == "Bent"


def test_an_entry_point_runs_in_workers_and_is_recorded(install):
    install("worker-pack", offering("offered"))
    method = assert_same_in_workers(sampler="offered(scale=1)", rng="xoshiro256").method
    assert (method["sampler"]["package"], method["sampler"]["version"]) == ("worker-pack", "1.2.3")
    assert method["rng"]["package"] == "ulam-randomgen"


FAULTS = {
    "shape": lambda u: ulam.Batch(np.tile(u, (2, 1))),
    "weights of shape": lambda u: ulam.Batch(u, np.ones(3)),
    "weights of nan": lambda u: ulam.Batch(u, np.where(u > 0.5, np.nan, 1)),
    "x = nan": lambda u: ulam.Batch(np.where(u > 0.5, np.nan, u)),
    "too many": lambda u: ulam.Batch(np.r_[u, u]),
    "too few": lambda u: ulam.Batch(u[1:]),
    "yielded a ndarray": lambda u: u,
}


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_sampler_is_blamed_by_its_name(fault, n_jobs):
    spoil = FAULTS[fault]

    @ulam.register("sampler", "culprit")
    class Faulty(ulam.Sampler):
        def draw(self, target, n, stream):
            yield spoil(stream.uniform(n))

    for sampler in ("culprit", Faulty()):
        with pytest.raises(ulam.UlamError, match=f"'culprit'.*{fault}"):
            square(n_jobs, sampler=sampler)
    with pytest.raises(ulam.UlamError, match=f"'culprit'.*{fault}"):
        ulam.sample((0, 1), 1000, sampler="culprit", seed=1, n_jobs=n_jobs)


def test_a_sampler_that_leaves_the_unit_cube_is_blamed():
    @ulam.register("sampler", "culprit")
    class Overshoots(ulam.Sampler):
        def draw(self, target, n, stream):
            yield target.from_unit(1.5 * stream.points(target.dim, n))

    with pytest.raises(ulam.UlamError, match="'culprit'"):
        square(1, sampler="culprit")


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("value", [1.0, -0.25, np.nan])
def test_a_generator_that_leaves_the_unit_interval_is_blamed(value, n_jobs):
    @ulam.register("rng", "culprit")
    class Faulty(ulam.RNG):
        def blocks(self, seed):
            source = np.random.default_rng(seed)
            while True:
                yield np.r_[source.random(99), value]

    with pytest.raises(ulam.UlamError, match=f"'culprit'.*{value}"):
        square(n_jobs, sampler="uniform", rng="culprit")
