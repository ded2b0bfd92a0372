"""Speed and memory on exp(-|x|²) in 8 dimensions, beside plain NumPy, vegas and qmc_quad."""

import multiprocessing
import subprocess
import sys
import time
from unittest import mock

import numpy as np
import peers
from problems import Problem
from report import best_times, table, time_ratio
from threadpoolctl import threadpool_limits

import ulam
from ulam.execution.options import Options
from ulam.integration import stage
from ulam.integration.integrate import evaluate
from ulam.stats.values import ValueAccumulator

N = 2**23


def f(x):
    return np.exp(-(x * x).sum(axis=0))


def run(sampler, n=N, dim=8, n_jobs=1):
    return ulam.integrate(f, [(0, 1)] * dim, sampler=sampler, n=n, seed=1, n_jobs=n_jobs)


def whole_array():
    values = np.exp(-(np.random.default_rng(1).random((N, 8)) ** 2).sum(axis=1))
    return values.mean(), values.std()


def blocked_loop():
    generator, x, total, squares = np.random.default_rng(1), np.empty((8, 8192)), 0.0, 0.0
    for _ in range(N // 8192):
        values = f(generator.random(out=x))
        total, squares = total + values.sum(), squares + values @ values
    return total, squares


def one_core():
    problem = Problem("", 8, f, 0)
    calls = {
        "whole array": whole_array,
        "blocked loop": blocked_loop,
        "vegas": lambda: peers.vegas_run(problem, N, 1),
        "qmc_quad": lambda: peers.qmc_quad_run(problem, N, 1),
    } | {name: lambda name=name: run(name) for name in ("uniform", "sobol", "auto")}
    for slow, fast, target in (
        ("whole array", "uniform", "1.8 or more"),
        ("uniform", "blocked loop", "1.3 or less"),
        ("vegas", "auto", "4 or more"),
        ("qmc_quad", "sobol", "5 or more"),
    ):
        ratio, *seconds = time_ratio(calls[slow], calls[fast], 15)
        figure = (
            f"{ratio:.2f} ({1e9 * seconds[0] / N:.0f} and {1e9 * seconds[1] / N:.0f} ns a point)"
        )
        yield f"time of {slow} / {fast}", target, figure


def diagnostics():
    """Beside a run that keeps the mean and variance but no higher moments, tails or places."""
    template = ValueAccumulator.empty(1, keep=1).add(np.linspace(1, 2, 4096)[None])

    def bare_add(earlier, values, *_):
        deviations = values - values.mean()
        np.vecdot(deviations, deviations)
        earlier.moments.merge(template.moments)
        return template

    def without(sampler):
        with (
            mock.patch.object(ValueAccumulator, "add", bare_add),
            mock.patch.object(stage._Collector, "_note_largest", lambda *_: None),
        ):
            evaluate(f, [(0, 1)] * 8, Options(sampler=sampler, n=N, seed=1, n_jobs=1))

    for name in ("uniform", "sobol", "auto"):
        ratio, *_ = time_ratio(lambda name=name: without(name), lambda name=name: run(name), 25)
        yield f"share of diagnostics in {name}", "under 15%", f"{1 - ratio:.0%}"


def workers():
    for name in ("uniform", "auto"):
        small = best_times({name: lambda name=name: run(name, 10_000, n_jobs="auto")}, 20)[name]
        started = len(multiprocessing.active_children())
        yield (
            f"{name} at n=10⁴",
            "under 20 ms, no worker",
            f"{1e3 * small:.1f} ms, {started} workers",
        )
    n = 2**28
    began = time.perf_counter()
    run("uniform", n, n_jobs=2)
    cold = time.perf_counter() - began
    times = best_times(
        {jobs: lambda jobs=jobs: run("uniform", n, n_jobs=jobs) for jobs in (1, 2)}, 2
    )
    figure = f"{times[1] / times[2]:.2f}; {times[1] / cold:.2f} with their start ({times[1]:.1f} s)"
    yield "speed-up of two workers", "1.7 or more", figure


def python(program):
    return subprocess.check_output([sys.executable, "-W", "ignore", "-c", program], text=True)


def memory():
    def peak(sampler, n, dim):
        # A new process inherits ru_maxrss from its parent; this figure starts afresh.
        status = python(
            "import numpy as np, ulam;"
            f"ulam.integrate(lambda x: np.exp(-(x * x).mean(axis=0)), [(0, 1)] * {dim}, "
            f"sampler={sampler!r}, n={n}, seed=1, n_jobs=1);"
            "print(open('/proc/self/status').read())"
        )
        return f"{int(status.split('VmHWM:')[1].split()[0]) / 1024:.0f}"

    for name in ("uniform", "auto") if sys.platform == "linux" else ():
        figures = [peak(name, *size) for size in ((1e8, 8), (1e9, 8), (1e5, 10_000))]
        yield f"MB for {name} at n=10⁸, n=10⁹, and d=10⁴", "under 300, flat", ", ".join(figures)


def imports():
    programs = ["import numpy, joblib", "import ulam", "import ulam; ulam.integrate"]
    base, bare, ready = best_times({p: lambda p=p: python(p) for p in programs}, 10).values()
    figure = f"{bare / base:.2f}; {ready / base:.2f} with `integrate` loaded"
    yield "import ulam / import numpy, joblib", "1.5 or less", figure


def default_path():
    rows = []
    for dim in (1, 8, 100):
        sizes = {n: 1 if n * dim > 10**7 else 5 for n in (10**4, 10**6, 10**8)}
        calls = [
            (
                lambda n=n, dim=dim: ulam.integrate(
                    lambda x: f(x / dim**0.5), [(0, 1)] * dim, n=n, seed=1, n_jobs=1
                ),
                k,
            )
            for n, k in sizes.items()
        ]
        rows.append([dim, *(f"{1e3 * best_times({0: call}, k)[0]:,.0f}" for call, k in calls)])
    table("Milliseconds on the default path, one core", ["d", "n=10⁴", "n=10⁶", "n=10⁸"], rows)


def main(parts=None):
    chosen = parts or ["one_core", "diagnostics", "workers", "memory", "imports", "default_path"]
    with threadpool_limits(1):
        rows = [row for name in chosen if name != "default_path" for row in globals()[name]()]
        table("Speed and memory", ["measure", "target", "figure"], rows)
        if "default_path" in chosen:
            default_path()


if __name__ == "__main__":
    main(sys.argv[1:])
