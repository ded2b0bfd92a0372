"""How runs scale with workers, and that they lose no work.

The functions sleep, so that two cores can stand for many. One worker's time is then the sum of the
sleeps, which the number of evaluations gives without waiting for it.

Name any of `processes`, `dask`, `tasks`, `cores` and `kills` to run only those parts.
"""

import json
import random
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import contextmanager
from pathlib import Path

import joblib
import numpy as np
from report import table

import ulam

CUBE, SAMPLERS = [(0, 1)] * 4, ("auto", "sobol", "uniform")


def wait(seconds):
    if seconds:
        time.sleep(seconds)


def integrand(x, seconds):
    wait(seconds * x.shape[-1])
    return np.exp(-(x * x).sum(axis=0))


def scalar_integrand(x, seconds):
    wait(seconds)
    return np.exp(-float(x @ x))


def log_density(x, seconds, calls):
    calls[0] += 1
    wait(seconds)
    return -float(x @ x) / 2


def array_log_density(x, seconds, calls):
    calls[0] += np.size(x[0])
    wait(seconds * np.size(x[0]))
    return -(x * x).sum(axis=0) / 2


def integral(f, sampler, n):
    def call(seconds, **options):
        result = ulam.integrate(f, CUBE, args=seconds, sampler=sampler, n=n, seed=1, **options)
        return result.value, result.n

    return call


def draws(f):
    def call(seconds, **options):
        calls = [0]
        target = ulam.Density(lambda x: f(x, seconds, calls), dim=2)
        return ulam.sample(target, 4096, seed=1, **options).points.tobytes(), calls[0]

    return call


def speed_up(call, seconds, **options):
    """Over the sleeps of one worker, whose bits the run must have."""
    expected, evaluations = call(0, n_jobs=1)
    began = time.perf_counter()
    found, _ = call(seconds, **options)
    elapsed = time.perf_counter() - began
    assert found == expected
    return f"{evaluations * seconds / elapsed:.1f}"


def processes():
    cases = {f"`{name}`": (integral(integrand, name, 2**17), 1e-3) for name in SAMPLERS}
    cases["`auto`, one point at a time"] = integral(scalar_integrand, "auto", 2**17), 1e-3
    cases["`sample`, one point at a time"] = draws(log_density), 5e-3
    cases["`sample`, arrays"] = draws(array_log_density), 5e-3
    rows = [["`auto`, with the start of the workers", speed_up(*cases["`auto`"], n_jobs=16)]]
    rows += [[name, speed_up(*case, n_jobs=16)] for name, case in cases.items()]
    table("Local workers", ["16 processes, 2¹⁷ points or 4,096 draws", "Speed-up"], rows)


@contextmanager
def cluster(threads):
    from distributed import Client, LocalCluster

    settings = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 60}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(
            n_workers=2,
            threads_per_worker=threads // 2,
            local_directory=folder,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            **settings,
        ) as local,
        Client(local) as client,
        joblib.parallel_config(backend="dask", client=client),
    ):
        integral(integrand, "sobol", 2**12)(1e-3)  # The workers import Ulam.
        yield


def dask():
    with cluster(64):
        rows = [[f"`{s}`", speed_up(integral(integrand, s, 2**20), 1e-3)] for s in SAMPLERS]
    table("A cluster", ["64 Dask threads, 2²⁰ points", "Speed-up"], rows)


def tasks():
    """The CPU time of this process, where a local cluster's scheduler also runs, for each task."""
    from ulam.execution.parallel.scheduler import TASK_SECONDS, Scheduler

    send, sent = Scheduler._send, []
    Scheduler._send = lambda *args: (sent.append(1), send(*args))

    def cost(**options):
        for _ in range(2):
            sent.clear()
            began = time.process_time()
            integral(scalar_integrand, "uniform", 2**13)(8e-3, **options)
        seconds = (time.process_time() - began) / len(sent)
        return [f"{seconds * 1e3:.1f} ms", f"{TASK_SECONDS / seconds:.0f}"]

    rows = [["loky", *cost(n_jobs=16)]]
    with cluster(64):
        rows.append(["Dask, with its scheduler", *cost()])
    Scheduler._send = send
    table("The caller's cost", ["Backend", "A task", "Workers that it can keep busy"], rows)


BUSY = """
import sys, time, numpy as np, ulam
def f(x):
    y = x.sum(axis=0)
    for _ in range(int(sys.argv[3])):
        y = np.cos(y)
    return y
def part(seed):
    return f(np.random.default_rng(seed).random((4, 2**13))).mean()
began = time.perf_counter()
jobs = sys.argv[2] if sys.argv[2] == "auto" else int(sys.argv[2])
if sys.argv[1] == "joblib.Parallel":
    import joblib
    joblib.Parallel(-1 if jobs == "auto" else jobs)(map(joblib.delayed(part), range(2**7)))
else:
    ulam.integrate(f, [(0, 1)] * 4, sampler=sys.argv[1], seed=1, n_jobs=jobs)
print(time.perf_counter() - began)
"""


def cores(rounds=3):
    """The runs take turns, and each figure is the median of the rounds."""

    def seconds(*arguments):
        return float(subprocess.check_output([sys.executable, "-c", BUSY, *map(str, arguments)]))

    work, rows = int(10 * 600 / seconds("sobol", 1, 600)), []
    for sampler in ("auto", "sobol", "joblib.Parallel"):
        times = [[seconds(sampler, jobs, work) for jobs in (1, "auto", 2)] for _ in range(rounds)]
        alone, *others = np.transpose(times)
        speed_ups = (f"{np.median(alone / each):.2f}" for each in others)
        rows.append([f"`{sampler}`", f"{np.median(alone):.1f} s", *speed_ups])
    columns = ["In a new process", "One core", 'Speed-up with `n_jobs="auto"`', "With `n_jobs=2`"]
    table("Two cores from a cold start", columns, rows)


KILLED = """
import json, sys, time, numpy as np, ulam
kind, path, jobs = sys.argv[1], sys.argv[2] or None, int(sys.argv[3])
def slow(x):
    time.sleep(float(sys.argv[4]) * np.size(x) / 3)
    return -20 * ((x - 0.4) ** 2).sum(axis=0)
options = {"seed": 1, "n_jobs": jobs, "checkpoint": path}
print(flush=True)
if kind == "integral":
    result = ulam.integrate(lambda x: np.exp(slow(x)), [(0, 1)] * 3, n=2**15, **options)
    print(json.dumps(result.to_dict()))
else:
    result = ulam.sample(ulam.Density(slow, dim=3), 4096, **options)
    print(json.dumps(result.points.tolist()))
"""


def kills(count=10):
    def run(kind, path, jobs, seconds, limit=None):
        """What it prints, and how long it took. It is killed after `limit` seconds."""
        arguments = map(str, (kind, path, jobs, seconds))
        command = [sys.executable, "-W", "ignore", "-c", KILLED, *arguments]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            process.stdout.readline()
            began = time.perf_counter()
            if limit is not None:
                time.sleep(limit)
                process.kill()
            return process.stdout.read(), time.perf_counter() - began

    chance, rows = random.Random(1), []
    for kind, seconds in (("integral", 5e-4), ("chains", 3e-4)):
        whole = {jobs: run(kind, "", jobs, seconds) for jobs in (1, 2)}
        same = early = lost = 0
        for _ in range(count):
            with tempfile.TemporaryDirectory() as folder:
                path, jobs = Path(folder, "run.json"), chance.choice([1, 2])
                limit = chance.uniform(0, whole[jobs][1])
                run(kind, path, jobs, seconds, limit)
                early += not (
                    path.exists() and "adapted" in json.loads(path.read_text()).get("reusable", ())
                )
                printed, rest = run(kind, path, jobs, seconds)
                same += printed == whole[1][0]
                lost = max(lost, limit + rest - whole[jobs][1])
        rows.append([kind, f"{whole[1][1]:.0f} s", count, early, same, f"{lost:.1f} s"])
    columns = ["Killed run", "Length", "Kills", "Before adaptation was saved", "Same result"]
    table("kill -9", [*columns, "Most time lost"], rows)


def main():
    warnings.simplefilter("ignore", ulam.UlamWarning)
    parts = {part.__name__: part for part in (processes, dask, tasks, cores, kills)}
    for name in sys.argv[1:] or parts:
        parts[name]()


if __name__ == "__main__":
    main()
