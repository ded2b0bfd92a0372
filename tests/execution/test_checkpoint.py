import json
import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import psutil
import pytest
import scipy.stats as st
from helpers import quietly

import ulam
from ulam._util import files
from ulam.execution.options import Options
from ulam.execution.run import Run

# Replicate 40 goes on until the process is stopped.
SCRIPT = """
import signal, sys, time, ulam

def simulate(rng):
    if rng.index == 40:
        time.sleep(600)
    return rng.normal()

signal.signal(signal.SIGINT, signal.default_int_handler)
ulam.replicate(simulate, 100, n_jobs=int(sys.argv[1]), checkpoint=sys.argv[2])
"""
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals and process groups")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.json"


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def finished(path):
    folds = json.loads(path.read_text())["folds"] if path.exists() else []
    return sum(fold["merged"] + len(fold["waiting"]) for fold in folds)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@posix_only
@pytest.mark.parametrize(("n_jobs", "how"), [(1, "kill"), (2, "kill"), (2, "ctrl-c")])
def test_a_stopped_process_resumes_to_the_same_bits_and_leaves_no_worker(path, n_jobs, how):
    command = [sys.executable, "-c", SCRIPT, str(n_jobs), str(path)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, start_new_session=True) as process:
        try:
            wait_until(lambda: finished(path) >= (40 if n_jobs == 1 else 70))
            workers = psutil.Process(process.pid).children(recursive=True)
            if how == "kill":
                process.kill()
            else:
                os.killpg(process.pid, signal.SIGINT)
            said = process.communicate(timeout=60)[1].decode()
            wait_until(lambda: all(map(is_gone, workers)))
        finally:
            process.kill()
    if how == "ctrl-c":
        assert "The estimate so far:" in said and "±" in said and f"Saved in {path}" in said
        assert said.count("Traceback") == 1
    stored, calls = finished(path), []
    resumed = ulam.replicate(
        lambda rng: (calls.append(rng.index), rng.normal())[1], 100, n_jobs=1, checkpoint=path
    )
    unbroken = ulam.replicate(lambda rng: rng.normal(), 100, seed=resumed.seed, n_jobs=1)
    assert resumed.to_dict() == unbroken.to_dict()
    assert len(calls) <= 100 - stored + 6  # A few run again, to recognise the function.


class Fragile:
    """Raises Ctrl-C's exception after so many points."""

    def __init__(self, function, patience=np.inf):
        self.function, self.patience, self.points = function, patience, 0

    def __call__(self, x):
        self.points += np.shape(x)[-1] if np.ndim(x) else 1
        if self.points > self.patience:
            raise KeyboardInterrupt
        return self.function(x)


CALLS = {
    "uniform": lambda f, **o: ulam.integrate(
        f, (0, 1), sampler="uniform", n=40_000, replicates=16, **o
    ),
    "adaptive": lambda f, **o: ulam.integrate(f, (0, 1), n=2**16, **o),
    "tolerance": lambda f, **o: ulam.integrate(f, (0, 1), sampler="uniform", rtol=1e-3, **o),
    "chains": lambda f, **o: ulam.expect(
        f, st.norm(), sampler="metropolis", n=2**14, replicates=4, **o
    ),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_an_interrupted_integral_resumes_to_the_same_bits(path, call):
    whole, rest = Fragile(np.cos), Fragile(np.cos)
    unbroken = call(whole, seed=3, n_jobs=1)
    with pytest.raises(KeyboardInterrupt) as caught:
        call(Fragile(np.cos, 0.8 * whole.points), seed=3, n_jobs=1, checkpoint=path)
    assert "±" in caught.value.__notes__[0]
    assert call(rest, seed=3, n_jobs=1, checkpoint=path).to_dict() == unbroken.to_dict()
    assert rest.points < 0.6 * whole.points


def test_draws_and_studies_resume(path):
    def study(f, **options):
        cells = ulam.compare(
            f, (0, 1), samplers="uniform", n=[2000, 3000, 4000], n_jobs=1, **options
        )
        return [cell.result.to_dict() for cell in cells]

    unbroken, rest = study(np.cos, seed=2), Fragile(np.cos)
    with pytest.raises(KeyboardInterrupt):
        study(Fragile(np.cos, 8000), seed=2, checkpoint=path)
    assert study(rest, checkpoint=path) == unbroken and rest.points < 5500  # And one cell again.
    with pytest.raises(ulam.UlamError, match="another run"):
        study(np.sin, checkpoint=path)
    first, again = (ulam.sample(st.norm(), 99, checkpoint=path.with_stem("draws")) for _ in "12")
    assert (first.points == again.points).all()


def test_a_long_cell_of_a_study_resumes_from_its_own_replicates(path, monkeypatch):
    def cell(f, **options):
        return ulam.compare(
            f, (0, 1), samplers="uniform", n=16_000, replicates=16, seed=1, **options
        ).cells[0]

    monkeypatch.setattr("ulam.execution.checkpoint._LONG_INNER_RUN", 0)
    unbroken, rest = cell(np.cos), Fragile(np.cos)
    with pytest.raises(KeyboardInterrupt):
        cell(
            Fragile(lambda x: (time.sleep(0.02 * (np.size(x) > 99)), np.cos(x))[1], 12_500),
            checkpoint=path,
        )
    resumed = cell(rest, checkpoint=path)
    assert resumed.result.to_dict() == unbroken.result.to_dict()
    assert rest.points < 5500 and resumed.time > 12 * 0.02
    assert os.listdir(path.parent) == [path.name]


@posix_only
def test_ctrl_c_in_the_middle_of_a_merge_waits_for_its_end(path):
    def merge(state, index, part):
        state["count"] += 1
        if index == 3 and interrupting:
            signal.raise_signal(signal.SIGINT)
        state["sum"] += part
        return state

    def total():
        with Run(Options(seed=1, n_jobs=1, checkpoint=path)) as run:
            return run.reduce(int, 10, {"count": 0, "sum": 0}, merge)

    assert threading.current_thread() is threading.main_thread()
    former = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        interrupting = True
        with pytest.raises(KeyboardInterrupt):
            total()
        assert finished(path) == 4
        interrupting = False
        assert total() == {"count": 10, "sum": 45}
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, former)


def assert_refused(path, call, reason):
    before = path.read_bytes()
    with pytest.raises(ulam.UlamError, match=reason) as caught:
        call()
    assert str(path) in str(caught.value)
    assert path.read_bytes() == before and os.listdir(path.parent) == [path.name]


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"n": 2000}, "n = 1000 where this call has 2000"),
        ({"seed": 2}, "seed = 1 where"),
        ({"rng": "sfc64"}, "rng"),
        ({"sampler": "sobol"}, "sampler"),
        ({"bounds": (0, 2)}, "target"),
        ({"f": lambda x: np.cos(x) * (1 + 1e-9)}, "function"),
    ],
)
def test_a_file_from_another_integral_is_refused(path, change, reason):
    options = {"f": np.cos, "bounds": (0, 1), "n": 1000, "seed": 1, "sampler": "uniform"}
    ulam.integrate(**options, checkpoint=path)
    assert_refused(path, lambda: ulam.integrate(**options | change, checkpoint=path), reason)


def test_a_simulation_is_recognised_even_when_its_event_is_rare(path):
    def tail(limit):
        return quietly(
            ulam.replicate, lambda rng: rng.normal() > limit, 3000, seed=1, checkpoint=path
        )

    assert tail(2.5).value > 0
    assert_refused(path, lambda: tail(6), "other values than this call's")


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: "", "empty"),
        (lambda text: "[1, 2]", "damaged"),
        (lambda text: text.replace('"merged": 20', '"merged": 19'), "checksum"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 2'), "newer"),
        (lambda text: text.replace("ulam.checkpoint", "ulam.estimate"), "ulam.load"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(path, spoil, reason):
    def call():
        return ulam.replicate(lambda rng: rng.uniform(), 20, checkpoint=path)

    call()
    path.write_text(spoil(path.read_text()))
    assert_refused(path, call, reason)


@pytest.mark.parametrize("name", ["missing/run.json", "."])
def test_an_unwritable_path_fails_before_the_work(tmp_path, name):
    with pytest.raises(ulam.UlamError, match="cannot write"):
        ulam.replicate(lambda rng: pytest.fail("it ran"), 5, checkpoint=tmp_path / name)


def test_a_full_disk_costs_neither_the_result_nor_the_former_file(path, monkeypatch):
    def no_space(_):
        raise OSError(28, "No space left on device")

    def simulate(rng):
        monkeypatch.setattr(os, "fsync", no_space)
        return rng.uniform()

    with pytest.warns(ulam.UlamWarning, match="checkpoint_failed.*No space"):
        assert ulam.replicate(simulate, 50, n_jobs=1, checkpoint=path).replicates == 50
    assert files.read(path)["folds"] == [] and os.listdir(path.parent) == [path.name]
