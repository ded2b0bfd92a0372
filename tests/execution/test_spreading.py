"""Costly functions: their evaluations go to workers, and their values to the checkpoint."""

import math
import os
import re
import threading
import time
from collections import deque

import joblib
import numpy as np
import pytest
import scipy.stats as st
from helpers import quietly

import ulam
from ulam.execution import progress

CUBE = [(0, 1)] * 3


class Costly:
    """Sleeps, notes who called it, and rounds differently in every size of batch."""

    def __init__(self, seconds, *, is_scalar=False):
        self.seconds, self.is_scalar = seconds, is_scalar
        self.notes = {"calls": deque(), "patience": np.inf}

    def __call__(self, x):
        m = 1 if self.is_scalar else np.shape(x)[-1] if np.ndim(x) > 1 else 1
        value = -20 * (math.fsum((x - 0.4) ** 2) if self.is_scalar else ((x - 0.4) ** 2).sum(0))
        self.notes["calls"].append((threading.get_ident(), m))
        self.notes["patience"] -= m
        if self.notes["patience"] < 0:
            raise KeyboardInterrupt
        if self.seconds:
            time.sleep(self.seconds * m)
        return value * (1 + 1e-15 * (m % 7))

    def points(self, *, here=False):
        return sum(m for by, m in self.notes["calls"] if not here or by == threading.get_ident())


def integral(sampler, **settings):
    def call(f, **options):
        options |= {"sampler": sampler, "n": 2**13, "log": True, **settings}
        return quietly(ulam.integrate, f, CUBE, **options).to_dict()

    return call


def draws(f, **options):
    sampler = ulam.Metropolis(chains=32, warmup=60, thin=1)
    return quietly(
        ulam.sample, ulam.Density(f, CUBE), 3200, sampler=sampler, **options
    ).points.tobytes()


def along_chains(f, **options):
    sampler = ulam.Metropolis(chains=32, warmup=60)
    return quietly(ulam.expect, f, [st.norm()] * 3, sampler=sampler, n=2**13, **options).to_dict()


CASES = {
    "auto": (integral("auto"), False),
    "auto, scalar": (integral("auto"), True),
    "one replicate in a region": (
        integral("uniform", replicates=1, where=lambda x: x[0] < 0.9),
        False,
    ),
    "a sampler that cannot be cut": (integral("latin-hypercube", replicates=2), False),
    "chains": (draws, True),
    "along chains": (along_chains, False),
}


@pytest.mark.parametrize(("call", "is_scalar"), CASES.values(), ids=CASES)
def test_workers_take_the_evaluations_and_change_no_bit(call, is_scalar):
    alone, shared = Costly(0, is_scalar=is_scalar), Costly(2e-4, is_scalar=is_scalar)
    expected = call(alone, seed=1, n_jobs=1)
    with joblib.parallel_config(backend="threading"):
        assert call(shared, seed=1, n_jobs=8) == expected
    assert shared.points(here=True) < 0.1 * alone.points()
    assert shared.points() < 1.02 * alone.points()
    assert len({by for by, _ in shared.notes["calls"]}) > 4


class SameInAnyBatch(Costly):
    def __call__(self, x):
        super().__call__(x)
        return -20 * ((x - 0.4) ** 2).sum(0)


@pytest.mark.parametrize(("kind", "is_split"), [(SameInAnyBatch, True), (Costly, False)])
def test_a_step_of_chains_is_split_only_if_that_changes_no_bit(kind, is_split):
    def call(f, n_jobs):
        sampler = ulam.Metropolis(chains=32, warmup=60, thin=1)
        found = quietly(
            ulam.sample, ulam.Density(f, dim=3), 3200, sampler=sampler, seed=1, n_jobs=n_jobs
        )
        return found.points.tobytes(), found.log_density.tobytes()

    alone, shared = kind(0), kind(1.5e-4)
    with joblib.parallel_config(backend="threading"):
        assert call(shared, 4) == call(alone, 1)
    assert (shared.points(here=True) < 0.4 * alone.points()) == is_split
    assert shared.points() < 1.25 * alone.points()


@pytest.mark.parametrize("case", ["auto", "chains"])
def test_processes_change_no_bit(case):
    call, is_scalar = CASES[case]
    alone, shared = (Costly(seconds, is_scalar=is_scalar) for seconds in (0, 2e-4))
    assert call(shared, seed=1, n_jobs=2) == call(alone, seed=1, n_jobs=1)


@pytest.mark.parametrize("share", [0.15, 0.7])
@pytest.mark.parametrize("case", ["auto", "a sampler that cannot be cut", "chains"])
def test_no_costly_value_is_computed_twice(case, share, tmp_path, monkeypatch):
    monkeypatch.setattr("ulam.execution.spreading._TASK_SECONDS", 0.01)
    (call, is_scalar), options = CASES[case], {"seed": 1, "n_jobs": 1}
    whole, f = (Costly(seconds, is_scalar=is_scalar) for seconds in (0, 4e-5))
    unbroken = call(whole, **options)
    f.notes["patience"] = share * whole.points()
    with pytest.raises(KeyboardInterrupt):
        call(f, checkpoint=tmp_path / "run.json", **options)
    f.notes["patience"] = np.inf
    assert call(f, checkpoint=tmp_path / "run.json", **options) == unbroken
    assert f.points() < 1.13 * whole.points()


def test_the_values_of_an_edited_function_are_not_used(tmp_path):
    def run(limit, f, path):
        return integral("auto")(lambda x: f(x) + (x[0] > limit), seed=1, n_jobs=1, checkpoint=path)

    f = Costly(4e-5)
    f.notes["patience"] = 1000
    with pytest.raises(KeyboardInterrupt):
        run(0.5, f, tmp_path / "run.json")
    f.notes["patience"] = np.inf
    assert run(0.501, f, tmp_path / "run.json") == run(0.501, Costly(0), None)


def test_an_error_is_the_one_that_a_single_process_meets():
    def f(x):
        time.sleep(2e-4)
        return math.sqrt(0.9995 - x[0])

    def notes(jobs):
        with pytest.raises(ValueError, match=r"math domain|nonnegative") as caught:
            ulam.integrate(f, CUBE, sampler="uniform", n=2**13, seed=1, n_jobs=jobs)
        return caught.value.__notes__

    assert notes(2) == notes(1)


def test_workers_that_give_other_values_are_not_used():
    def f(x, parent):
        time.sleep(1e-4 * np.size(x))
        return x + (os.getpid() != parent)

    ulam.replicate(lambda stream: stream.uniform(), 8, n_jobs=2)  # They have started.
    with pytest.warns(ulam.UlamWarning, match="workers_differ"):
        result = ulam.integrate(f, (0, 1), args=os.getpid(), n=2**13, seed=1, n_jobs=2)
    assert result.value == pytest.approx(0.5, abs=1e-4)


def test_a_density_that_cannot_be_sent_stays_here():
    lock, f = threading.Lock(), Costly(5e-5, is_scalar=True)
    found = draws(lambda x: (lock, f(x))[1], seed=1, n_jobs=2)
    assert found == draws(Costly(0, is_scalar=True), seed=1, n_jobs=1)


def test_progress_covers_adaptation_and_moves_within_a_replicate(capsys, monkeypatch):
    monkeypatch.setattr(progress.Display, "period", 0)
    integral("auto", replicates=2)(Costly(3e-4), seed=1, n_jobs=1, progress=True)
    lines = capsys.readouterr().err
    assert re.search(r"adapting  [1-9][\d,]* points", lines)
    assert re.search(r" 0\.\d\d/2 ", lines) and re.search(r" 1\.\d\d/2 ", lines)


def test_a_worker_that_dies_along_the_chains_changes_no_bit(tmp_path):
    f, parent, marker = Costly(2e-4, is_scalar=True), os.getpid(), tmp_path / "died"

    def fragile(x):
        if os.getpid() != parent and len(f.notes["calls"]) > 1500 and not marker.exists():
            marker.touch()
            os._exit(1)
        return f(x)

    ulam.replicate(lambda stream: stream.uniform(), 8, n_jobs=2)  # They have started.
    assert draws(fragile, seed=1, n_jobs=2) == draws(Costly(0, is_scalar=True), seed=1, n_jobs=1)
    assert marker.exists()


def test_a_fit_shares_out_a_model_that_takes_one_set_of_parameters():
    def points(seconds, jobs):
        def model(x, a, b):
            threads.add(threading.get_ident())
            if seconds:
                time.sleep(seconds)
            return math.exp(a) * x + b

        sampler = ulam.Metropolis(chains=32, warmup=40, thin=1)
        options = {"sigma": 0.1, "n": 640, "sampler": sampler, "seed": 1, "n_jobs": jobs}
        return quietly(ulam.fit, model, [0, 1, 2], [1, 3, 5], **options).points.tobytes()

    threads = set()
    with joblib.parallel_config(backend="threading"):
        assert points(3e-4, 4) == points(0, 1)
    assert len(threads) > 2


def test_the_layout_of_several_components_changes_no_bit():
    def result(seconds, jobs):
        f = Costly(seconds, is_scalar=True)
        return integral("auto", log=False)(
            lambda x: np.cos(f(x) + np.arange(9)), seed=1, n_jobs=jobs
        )

    with joblib.parallel_config(backend="threading"):
        assert result(1e-4, 4) == result(0, 1)
