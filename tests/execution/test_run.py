import importlib
import os
import subprocess
import sys
import threading
import time
import traceback

import joblib
import numpy as np
import pytest
import scipy.stats as st
import threadpoolctl

import ulam
from ulam.execution.options import Options
from ulam.execution.run import Run

BACKENDS = ["loky", "threading", "multiprocessing"]
pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")


def gather(work, count, n_jobs):
    def keep(parts, index, part):
        assert index == len(parts)
        parts.append(part)
        return parts

    with Run(Options(seed=1, n_jobs=n_jobs)) as run:
        return run.reduce(work, count, [], keep, probe=int)  # Some work here tells workers apart.


def blas_threads(*_):
    return {
        lib["num_threads"] for lib in threadpoolctl.threadpool_info() if lib["user_api"] == "blas"
    }


@pytest.mark.parametrize("backend", BACKENDS)
def test_one_seed_gives_the_same_bits_on_every_backend(backend):
    def results(n_jobs):
        options = {"seed": 5, "n_jobs": n_jobs}
        grown = ulam.integrate(lambda x: x * x, (0, 1), sampler="uniform", rtol=3e-3, **options)
        many = ulam.replicate(lambda rng: {"u": rng.uniform(2)}, 2500, keep=True, **options)
        return grown.to_dict(), many.to_dict()

    with joblib.parallel_config(backend=backend):
        assert results(2) == results(1)


def test_scipy_targets_travel_to_workers():
    one, two = (ulam.expect(np.cos, st.norm(), n=4096, seed=1, n_jobs=jobs) for jobs in (1, 2))
    assert one.to_dict() == two.to_dict()


def test_parts_merge_in_order_when_the_first_ends_last():
    assert gather(lambda i: (time.sleep(0.2 * (i == 0)), i)[1], 50, 2) == [*range(50)]


def test_only_so_many_parts_wait_behind_a_slow_one(monkeypatch):
    monkeypatch.setattr("ulam.execution.parallel.scheduler._TASK_REPLICATES", 2)
    started = []

    def work(index):
        started.append(index)
        time.sleep(0.3 * (index == 0))
        return len(started) if index == 0 else None

    with joblib.parallel_config(backend="threading"):
        assert gather(work, 600, 2)[0] < 140


class Awkward(ValueError):
    """Neither its constructor nor its lock survives pickling."""

    def __init__(self, code, reason):
        super().__init__(f"{code}: {reason}")
        self.code, self.lock = code, threading.Lock()


@pytest.mark.parametrize(("backend", "n_jobs"), [("loky", 1), *((name, 2) for name in BACKENDS)])
def test_an_error_keeps_its_type_and_traceback_and_names_the_first_replicate(backend, n_jobs):
    def simulation_with_a_fault(index):
        time.sleep(0.1 * (index == 7))
        if index >= 7:
            raise Awkward(index, "no")

    with joblib.parallel_config(backend=backend), pytest.raises(Awkward, match="7: no") as caught:
        gather(simulation_with_a_fault, 40, n_jobs)
    assert caught.value.code == 7
    assert caught.value.__notes__ == ["This was raised in replicate 7."]
    assert "in simulation_with_a_fault" in "".join(traceback.format_exception(caught.value))


def test_workers_get_the_users_file_as_it_is_now(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    try:
        for factor in (2, 30):
            (tmp_path / "edited_model.py").write_text(f"def f(i):\n    return {factor} * i\n")
            model = importlib.reload(importlib.import_module("edited_model"))
            assert gather(model.f, 3, 2) == [0, factor, 2 * factor]
    finally:
        del sys.modules["edited_model"]


def test_workers_that_are_used_again_follow_a_change_of_folder(tmp_path, monkeypatch):
    gather(int, 4, 2)
    monkeypatch.chdir(tmp_path)
    assert gather(lambda _: os.getcwd(), 4, 2) == [os.getcwd()] * 4


def test_what_cannot_travel_is_an_error_unless_the_choice_was_left_to_auto():
    lock = threading.Lock()

    def work(index):
        with lock:
            time.sleep(0.02)
        return os.getpid()

    with pytest.raises(ulam.UlamError, match=r"cannot be sent to workers.*lock.*n_jobs=1"):
        gather(work, 4, 2)
    assert gather(work, 70, "auto") == [os.getpid()] * 70


def test_a_small_job_starts_no_worker_and_does_not_import_joblib():
    code = (
        "import sys, ulam; ulam.replicate(lambda rng: rng.uniform(), 20);"
        "print({'joblib', 'rich', 'multiprocessing'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.skipif(joblib.cpu_count() < 2, reason="auto has no second core to use")
class TestAuto:
    def test_it_moves_to_workers_when_that_pays(self, tmp_path):
        parent, seen = os.getpid(), tmp_path / "worker"

        def work(index):
            if os.getpid() != parent:
                seen.touch()
            time.sleep(0 if seen.exists() else 0.02)
            return os.getpid()

        pids = gather(work, 2000, "auto")
        assert pids[0] == parent and pids[-1] != parent


def test_auto_honours_parallel_config_and_does_not_nest():
    def inner_pids(index):
        with joblib.parallel_config(backend="loky", n_jobs=2):
            return os.getpid(), gather(lambda _: os.getpid(), 3, "auto")

    with joblib.parallel_config(n_jobs=2):
        for pid, inner in gather(inner_pids, 4, "auto"):
            assert pid != os.getpid() and inner == [pid] * 3
        assert gather(lambda _: os.getpid(), 3, 1) == [os.getpid()] * 3


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_blas_has_one_thread_during_a_run_and_its_own_after(n_jobs):
    with threadpoolctl.threadpool_limits(2, "blas"):
        before = blas_threads()
        assert all(seen <= {1} for seen in gather(blas_threads, 3, n_jobs))
        assert blas_threads() == before


@pytest.mark.parametrize("backend", ["loky", "multiprocessing"])
def test_replicates_of_a_dead_worker_run_again(backend, tmp_path):
    def work(index):
        if index == 11 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return index

    with joblib.parallel_config(backend=backend):
        assert gather(work, 30, 2) == [*range(30)]
    assert (tmp_path / "died").exists()


def test_a_replicate_that_always_kills_its_worker_is_named():
    with (
        joblib.parallel_config(backend="multiprocessing"),
        pytest.raises(ulam.UlamError, match=r"died \d times while running replicate 57\."),
    ):
        gather(lambda index: os._exit(1) if index == 57 else index, 200, 2)


class Table:
    """Counts how often it is loaded into a process."""

    def __init__(self, log):
        self.log, self.values = log, np.arange(500_000.0)

    def __setstate__(self, state):
        vars(self).update(state)
        with open(self.log, "a") as log:
            print(os.getpid(), file=log)


def test_a_large_function_is_sent_once_a_worker(tmp_path, monkeypatch):
    from ulam.execution.parallel.loky_adapter import LokyExecutor as Executor

    table, attached, submit = Table(tmp_path / "loads"), [], Executor.submit
    monkeypatch.setattr(Executor, "submit", lambda *args: (attached.append(args[4]), submit(*args)))
    assert gather(lambda i: (time.sleep(0.08), table.values[i])[1], 16, 2) == [*range(16)]
    loads = table.log.read_text().split()
    assert len(loads) == len(set(loads)) <= 2
    assert len(attached) >= 12 and sum(attached) <= 4


@pytest.mark.parametrize(
    "option",
    [
        *({"n_jobs": each} for each in (0, 2.5, "all", True)),
        {"progress": "yes"},
        *({"checkpoint": each} for each in (True, 3, "")),
    ],
)
def test_bad_options_are_named(option):
    with pytest.raises(ulam.UlamError, match=next(iter(option))):
        ulam.replicate(lambda rng: rng.uniform(), 4, **option)
