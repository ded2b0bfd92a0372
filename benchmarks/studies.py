"""The costs of a study: a replicate, a checkpoint, two workers, a large array, and memory."""

import itertools
import os
import subprocess
import sys
import tempfile
import time
import timeit
from functools import partial

import joblib
import numpy as np
import psutil
from report import best_times, table

import ulam

PEAK_MEMORY = """
import ulam
ulam.replicate(lambda rng: rng.uniform(), {replicates}, seed=1, n_jobs={n_jobs})
print(int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 1024)
"""


def best(call, repeat=3, number=1):
    return min(timeit.repeat(call, repeat=repeat, number=number)) / number


def overhead():
    count = 20_000

    def by_hand():
        seeds = np.random.SeedSequence(1).spawn(count)
        return np.mean([np.random.default_rng(seed).random() for seed in seeds])

    yield (
        "One pass of a plain loop over spawned generators",
        f"{best(by_hand) / count * 1e6:.0f} µs",
    )
    simulations = {
        "a number": lambda rng: rng.uniform(),
        "a dict with an array": lambda rng: {"x": rng.uniform(), "v": rng.normal(3)},
    }
    for name, fn in simulations.items():
        each = best(lambda fn=fn: ulam.replicate(fn, count, seed=1, n_jobs=1)) / count
        yield f"One replicate of {name}", f"{each * 1e6:.0f} µs"


def memory():
    for n_jobs in (1, 2):
        codes = (PEAK_MEMORY.format(replicates=count, n_jobs=n_jobs) for count in (10**4, 10**6))
        few, many = (float(subprocess.check_output([sys.executable, "-c", code])) for code in codes)
        task = f"Peak memory at 10⁴ and 10⁶ replicates, `n_jobs={n_jobs}`"
        yield task, f"{few:.1f} MB, {many:.1f} MB"


def spin(rng, rounds):
    return sum(np.exp(rng.uniform(8192)).mean() for _ in range(rounds))


def speed_up(seconds=4):
    each = best(lambda: spin(ulam.stream(seed=1), 200)) / 200
    ulam.replicate(spin, 8, args=(2000,), n_jobs=2)
    for replicates in (6, 16, 4000):
        options = {"args": (round(seconds / replicates / each),), "seed": 1}
        calls = {
            jobs: partial(ulam.replicate, spin, replicates, n_jobs=jobs, **options)
            for jobs in (1, 2, "auto")
        }
        one, two, auto = best_times(calls, 3).values()
        figure = f'{one / two:.2f}; {one / auto:.2f} with `n_jobs="auto"`'
        yield f"Speed-up of two workers on {replicates:,} replicates", figure


def checkpoint():
    def run(path):
        ulam.replicate(lambda rng: rng.uniform(), 200_000, seed=1, n_jobs=1, checkpoint=path)

    with tempfile.TemporaryDirectory() as folder:
        paths = (os.path.join(folder, str(number)) for number in itertools.count())
        calls = {"with": lambda: run(next(paths)), "without": lambda: run(None)}
        kept, plain = best_times(calls, 5).values()
    yield "Time with a checkpoint / without", f"{kept / plain:.2f}"


def large_array(backend):
    """Bytes are counted by the system: all that this process writes to pipes, files and sockets."""
    values = np.random.default_rng(1).random(50_000_000 // 8)

    def lookup(x):
        time.sleep(0.01)
        return values[(x * len(values)).astype(int)]

    def megabytes_sent(call):
        def written():
            if backend == "dask":
                return psutil.net_io_counters(pernic=True)["lo"].bytes_sent
            return psutil.Process().io_counters().write_chars

        before = written()
        call()
        return f"{(written() - before) / 1e6:,.0f} MB"

    def by_joblib():
        joblib.Parallel(2, max_nbytes=None)(joblib.delayed(lookup)(np.zeros(1)) for _ in range(20))

    options = {"sampler": "uniform", "n": 200_000, "replicates": 200, "n_jobs": 2}
    ours = megabytes_sent(lambda: ulam.integrate(lookup, (0, 1), **options))
    yield f"Sent for 200 replicates that hold a 50 MB array, `{backend}`", ours
    if backend == "loky":
        yield "Sent by `joblib.Parallel` for 20 such tasks", megabytes_sent(by_joblib)


def on_dask():
    from distributed import Client, LocalCluster

    shape = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(host="127.0.0.1", **shape) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        yield from large_array("dask")


def main():
    parts = [overhead(), checkpoint(), speed_up()]
    if sys.platform == "linux":
        parts += [memory(), large_array("loky"), on_dask()]
    table("Studies", ["Cost of a study", "Figure"], itertools.chain(*parts))


if __name__ == "__main__":
    main()
