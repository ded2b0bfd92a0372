"""Workers compute what the caller computes, whatever has changed in the caller."""

import importlib
import os
import signal
import sys
import threading
import time

import joblib
import numpy as np
import pytest
import scipy.stats as st
from helpers import quietly

import ulam

MODEL = """
import functools, os, threading

A, LIMIT, CALLS, CACHE, HIDDEN = 1, 9.0, 0, {}, threading.local()

class Settings:
    scale = 1

@functools.lru_cache
def cached():
    return A

def helper():
    return 1

def sim(stream):
    global CALLS
    CALLS += 1
    CACHE[stream.index % 3] = True
    u = stream.uniform()
    factor = A * Settings.scale * helper() * float(os.environ.get("MODEL_FACTOR", 1))
    return [factor * u, stream.normal() > LIMIT, os.getpid()]

def through_cache(x):
    return cached() * x

def hidden(x):
    return getattr(HIDDEN, "scale", 1) * x
"""


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    top = f"pkg_{tmp_path.name}"

    def module(text=MODEL, *, package=True):
        path = tmp_path / top / "model.py" if package else tmp_path / f"{top}.py"
        path.parent.mkdir(exist_ok=True)
        if package:
            (path.parent / "__init__.py").touch()
        path.write_text(text)
        importlib.invalidate_caches()
        return importlib.reload(importlib.import_module(f"{top}.model" if package else top))

    yield module
    for name in [name for name in sys.modules if name.startswith(top)]:
        del sys.modules[name]


def assert_same_on_workers(sim):
    one, two = (
        quietly(ulam.replicate, sim, 3000, seed=1, n_jobs=jobs, keep=True).per_replicate
        for jobs in (1, 2)
    )
    assert (one[:, :2] == two[:, :2]).all() and os.getpid() not in two[:, 2]
    return two.mean(axis=0)


@pytest.mark.parametrize(
    ("change", "mean"),
    [
        (lambda model, patch: patch.setattr(model, "A", 3), 1.5),
        (lambda model, patch: patch.setattr(model.Settings, "scale", 3), 1.5),
        (lambda model, patch: patch.setattr(model, "helper", lambda: 3), 1.5),
        (lambda model, patch: patch.setenv("MODEL_FACTOR", "3"), 1.5),
        (lambda model, patch: patch.setattr(model, "LIMIT", 3.0), 0.5),
    ],
    ids=["global", "class attribute", "patched function", "environment", "rare event"],
)
def test_what_is_set_at_run_time_reaches_workers(write, monkeypatch, change, mean):
    model = write()
    assert_same_on_workers(model.sim)
    change(model, monkeypatch)
    found = assert_same_on_workers(lambda stream: model.sim(stream))
    assert found[0] == pytest.approx(mean, rel=0.05) and (found[1] > 0) == (mean == 0.5)


def test_a_reloaded_package_replaces_the_one_in_the_workers(write):
    assert assert_same_on_workers(write().sim)[1] == 0
    assert assert_same_on_workers(write(MODEL.replace("> LIMIT", "> LIMIT - 6")).sim)[1] > 0


def test_a_cached_helper_in_a_single_file(write):
    model = write(package=False)
    for model.A in (3, 5):
        model.cached.cache_clear()
        result = ulam.integrate(model.through_cache, (0, 1), n=4096, seed=1, n_jobs=2)
        assert result.value == pytest.approx(model.A / 2, rel=1e-3)


def test_a_difference_that_only_values_show_keeps_the_run_here(write):
    model = write()
    assert_same_on_workers(model.sim)  # Or this process would finish before they have started.
    model.HIDDEN.scale = 3
    with pytest.warns(ulam.UlamWarning, match="workers_differ.*other values"):
        result = ulam.integrate(model.hidden, (0, 1), n=4096, seed=1, n_jobs=2)
    assert result.reliable and result.value == pytest.approx(1.5, rel=1e-3)


@pytest.mark.parametrize("rare", [False, True])
def test_a_short_simulation_that_differs_on_workers_is_done_here(rare):
    parent = os.getpid()

    def sim(stream):
        is_wrong = os.getpid() != parent and (stream.index == 77 or not rare)
        return stream.uniform() + 9 * is_wrong

    with (
        joblib.parallel_config(backend="multiprocessing"),
        pytest.warns((ulam.UlamWarning, DeprecationWarning)) as caught,
    ):
        result = ulam.replicate(sim, 200, seed=1, n_jobs=2)
    assert any("workers_differ" in str(each.message) for each in caught)
    assert result.to_dict() == ulam.replicate(sim, 200, seed=1, n_jobs=1).to_dict()


def test_an_error_in_one_thread_spares_the_run_of_another():
    def slow(stream, fails):
        time.sleep(0.01 + 0.5 * (fails and stream.index > 0))
        return stream.uniform() / (not fails)

    results = []
    other = threading.Thread(
        target=lambda: results.append(ulam.replicate(slow, 250, args=False, n_jobs=2))
    )
    other.start()
    with pytest.raises(ZeroDivisionError):
        ulam.replicate(slow, 8, args=True, n_jobs=2)
    other.join()
    assert results[0].replicates == 250


def test_the_users_own_joblib_workers_still_hear_ctrl_c():
    def handlers():
        call = joblib.delayed(lambda: signal.getsignal(signal.SIGINT) == signal.SIG_IGN)
        return set(joblib.Parallel(2)(call() for _ in range(8)))

    before = handlers()
    ulam.replicate(lambda stream: stream.uniform(), 50, n_jobs=2)
    assert handlers() == before


@pytest.mark.skipif(os.name != "posix", reason="the working folder cannot be deleted")
def test_a_deleted_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tmp_path.rmdir()
    monkeypatch.setattr("ulam.execution.parallel.pool.Pool.pays", lambda *_: True)
    assert ulam.replicate(lambda s: (time.sleep(0.01), s.uniform())[1], 20).replicates == 20


LINE = ulam.Density(lambda x: -x, (0, 4))
PLANE = ulam.Density(lambda x: -(x**2).sum(axis=0), dim=2)
TARGETS = {
    "interval": (1, 3),
    "triangle": [(0, 1), (0, lambda x: x[0])],
    "ten dimensions": [(0, 1)] * 10,
    "density": LINE,
    "density with a pole": ulam.Density(lambda x: -np.log(x) / 2, (0, 1)),
    "plane": PLANE,
    "list": [st.gamma(2), st.poisson(2)],
    "newer distribution": st.Uniform(a=1, b=3),
    "multivariate": st.dirichlet([2, 1, 1]),
}
PAIRS = [
    *((sampler, "density") for sampler in ulam.available("sampler")),
    *((sampler, "ten dimensions") for sampler in ("sobol", "latin-hypercube", "importance")),
    *(("auto", target) for target in TARGETS),
    (ulam.Importance(LINE), "interval"),
]


@pytest.mark.parametrize(("sampler", "target"), dict.fromkeys(PAIRS), ids=str)
def test_samplers_targets_and_results_are_the_same_on_workers(sampler, target):
    import cloudpickle

    def both(jobs):
        options = {"sampler": sampler, "n": 2048, "replicates": 2, "seed": 1, "n_jobs": jobs}
        result = quietly(ulam.expect, np.cos, TARGETS[target], **options)
        copy = cloudpickle.loads(cloudpickle.dumps(result))
        if sampler == "hit-or-miss":
            return copy.to_dict()
        draws = quietly(ulam.sample, TARGETS[target], **options)
        return copy.to_dict(), cloudpickle.loads(cloudpickle.dumps(draws)).points.tobytes()

    alone = both(1)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            "ulam.execution.parallel.pool.Pool.stay_alone", lambda *why: pytest.fail(str(why))
        )
        assert both(2) == alone


def test_studies_and_evidence_are_the_same_on_workers():
    def both(jobs):
        study = ulam.compare(np.cos, (0, 1), samplers="sobol", n=[500, 900], seed=1, n_jobs=jobs)
        found = ulam.evidence(lambda x: -x * x, (-3, 3), n=60_000, seed=1, n_jobs=jobs)
        return [cell.result.value for cell in study.cells], found.value

    assert both(2) == both(1)
