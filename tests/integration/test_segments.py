"""Replicates that are cut into segments, and the checkpoints of adapted samplers and chains."""

import json
import runpy
from pathlib import Path

import joblib
import numpy as np
import pytest
from helpers import assert_right, quietly

import ulam

Meter = runpy.run_path(str(Path(__file__).parents[1] / "results/stored/calls.py"))["Meter"]
SQUARE = [(0, 1)] * 2


@pytest.fixture
def short_segments(monkeypatch):
    monkeypatch.setattr("ulam.integration.segments._POINTS", 1 << 12)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.json"


def product(x):
    return x[0] * np.exp(x[1])


@pytest.mark.parametrize("sampler", ["sobol", "lattice", "auto"])
def test_segments_of_a_sequence_add_up_to_the_whole_replicate(sampler, monkeypatch):
    def run():
        return ulam.integrate(product, SQUARE, sampler=sampler, n=2**17, replicates=4, seed=1)

    whole = run()
    monkeypatch.setattr("ulam.integration.segments._POINTS", 1 << 12)
    np.testing.assert_allclose(run().per_replicate, whole.per_replicate, rtol=1e-13)


def test_segments_of_independent_points_are_independent(short_segments):
    draws = ulam.sample((0, 1), 50_001, sampler="uniform", replicates=2, seed=1)
    assert len(np.unique(draws.points)) == 50_001
    result = ulam.integrate(product, SQUARE, sampler="uniform", rtol=2e-3, replicates=4, seed=1)
    assert_right(result, (np.e - 1) / 2, within=1e-3)
    assert result.reliable


@pytest.mark.parametrize("sampler", ["uniform", "sobol", "auto", "metropolis", "tempering"])
def test_segments_give_the_same_bits_on_workers(sampler, short_segments):
    def both(jobs):
        options = {"sampler": sampler, "n": 2**15, "replicates": 2, "seed": 1, "n_jobs": jobs}
        result = quietly(ulam.expect, product, SQUARE, **options)
        return result.to_dict(), quietly(ulam.sample, SQUARE, **options).points.tobytes()

    with joblib.parallel_config(backend="loky" if sampler == "metropolis" else "threading"):
        assert both(3) == both(1)


class Counting(ulam.Sampler):
    """Shows its calls in its counts."""

    def draw(self, target, n, stream):
        yield ulam.Batch(stream.points(1, n), counts={"draws": 1})

    def review(self, counts):
        return dict(counts), {}


class Divisible(Counting):
    divisible = True


class Redrawn(Divisible):
    def draw(self, target, n, stream):
        return super().draw(target, n, stream)


@pytest.mark.parametrize(("sampler", "draws"), [(Counting, 2), (Divisible, 8), (Redrawn, 2)])
def test_a_plugin_is_cut_only_if_it_says_so(sampler, draws, short_segments):
    result = ulam.expect(np.cos, (0, 1), sampler=sampler(), n=2**15, replicates=2, seed=1)
    assert result.diagnostics["draws"] == draws
    assert_right(result, np.sin(1), within=1e-3)


def test_an_error_names_its_replicate_and_not_its_segment(short_segments):
    class Failing(Divisible):
        def extend(self, target, done, n, stream):
            1 / (stream.index - 1)

    with pytest.raises(ZeroDivisionError, match="raised in replicate 1"):
        ulam.expect(np.cos, (0, 1), sampler=Failing(), n=2**15, replicates=2, seed=1)


def test_a_chain_goes_on_across_its_segments():
    sampler = ulam.Metropolis(start=0.0, step=0.01, tune=False, warmup=0, chains=8)
    draws = quietly(ulam.sample, ulam.Density(lambda x: 0 * x), 8 * 2000, sampler=sampler, seed=1)
    steps = np.diff(draws.chains[..., 0])
    assert np.abs(steps).max() < 0.06 and len(np.unique(steps)) == steps.size
    assert draws.acceptance == 1


def bell(meter):
    return ulam.Density(lambda x: -((meter(x) - 1) ** 2).sum(axis=0) / 2, dim=2)


CALLS = {
    "auto": lambda m, **o: ulam.integrate(
        lambda x: np.exp(-50 * ((m(x) - 0.4) ** 2).sum(axis=0)), SQUARE, n=2**17, **o
    ).to_dict(),
    "one replicate": lambda m, **o: ulam.integrate(
        lambda x: product(m(x)), SQUARE, sampler="uniform", n=2**17, replicates=1, **o
    ).to_dict(),
    "draws": lambda m, **o: ulam.sample(
        bell(m), 2**16, sampler=ulam.Metropolis(chains=16), **o
    ).points.tobytes(),
    "tempering": lambda m, **o: ulam.expect(
        lambda x: x[0], bell(m), sampler=ulam.Tempering(chains=16), n=2**16, **o
    ).to_dict(),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_resuming_repeats_no_adaptation_and_little_else(call, path, short_segments):
    whole, rest, options = Meter(), Meter(), {"seed": 1, "n_jobs": 1}
    unbroken = call(whole, **options)
    with pytest.raises(KeyboardInterrupt):
        call(Meter(0.95 * whole.points), checkpoint=path, **options)
    assert call(rest, checkpoint=path, **options) == unbroken
    assert rest.points < 0.16 * whole.points


def test_a_stored_sampler_that_cannot_be_read_is_adapted_again(path, monkeypatch):
    unbroken = CALLS["auto"](Meter(), seed=1)
    with pytest.raises(KeyboardInterrupt):
        CALLS["auto"](Meter(100_000), seed=1, checkpoint=path)
    monkeypatch.setattr("ulam.integration.adaptation.decode_sampler", lambda *_: None)
    assert CALLS["auto"](Meter(), seed=1, checkpoint=path) == unbroken


def test_unfinished_chains_load_as_chains(path):
    whole = Meter()
    draws = ulam.sample(bell(whole), 2**15, sampler=ulam.Metropolis(chains=16), seed=1)
    with pytest.raises(KeyboardInterrupt):
        target = bell(Meter(0.9 * whole.points))
        ulam.sample(target, 2**15, sampler=ulam.Metropolis(chains=16), seed=1, checkpoint=path)
    chains = ulam.load(path).chains
    assert chains.shape[1] > 1000 and (chains == draws.chains[:, : chains.shape[1]]).all()


PROBLEMS = {
    "smooth": (product, SQUARE),
    "peaks": (lambda x: sum(np.exp(-400 * ((x - c) ** 2).sum(0)) for c in (0.3, 0.7)), SQUARE),
    "ring": (lambda x: np.abs(np.hypot(*x) - 0.7) < 0.05, SQUARE),
    "singular": (lambda x: x**-0.5, (0, 1)),
    "names": (
        lambda x: {"a": np.exp(-(x[0] ** 2) - (x[1] - x[0] ** 2) ** 2)},
        [(-np.inf, np.inf)] * 2,
    ),
}


@pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)
def test_a_saved_estimate_keeps_its_sampler(problem, path):
    result = quietly(ulam.integrate, *problem, n=2**16, seed=1)
    result.save(path)
    again, loaded = (
        quietly(ulam.integrate, *problem, sampler=each, n=2**14, seed=2)
        for each in (result.sampler, ulam.load(path).sampler)
    )
    assert (loaded.value, loaded.n) == (again.value, again.n)


@pytest.mark.parametrize(
    "edit",
    [
        lambda stored: stored.__setitem__(0, "subprocess:Popen"),
        lambda stored: stored.__setitem__(0, "ulam.samplers.lattice:Path"),
        lambda stored: stored.__setitem__(0, "ulam.samplers.gone:Sampler"),
        lambda stored: stored.__setitem__(1, 0),
        lambda stored: stored.pop(),
    ],
)
def test_a_sampler_that_is_not_allowed_or_has_changed_costs_no_number(edit, path):
    data = ulam.integrate(product, SQUARE, sampler="sobol", n=1000, seed=1).to_dict()
    edit(data["sampler"]["$object"])
    path.write_text(json.dumps(data))
    assert ulam.load(path).sampler is None and ulam.load(path).value == data["value"]


def test_a_plugins_sampler_is_not_saved(path):
    ulam.expect(np.cos, (0, 1), sampler=Counting(), n=1000).save(path)
    assert ulam.load(path).sampler is None
