"""Speed and memory, beside plain NumPy, vegas, qmc_quad and a SciPy loop.

python benchmarks/speed.py [PART ...] [--before FOLDER]

FOLDER holds the package `ulam` of another version, which is then timed in turn with this one.
"""

import argparse
import contextlib
import os
import statistics
import subprocess
import sys
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
from report import best_times, budget, table, time_ratio
from speed_cases import DIM, gaussian, integral
from threadpoolctl import threadpool_limits

import ulam
from ulam._kernels import kernels
from ulam.samplers.nets import Net
from ulam.stats.values import ValueAccumulator
from ulam.targets.base import block_size

ROUNDS = 15
NAMES = {
    "asian": "Asian payoff",
    "qmc_quad": "`qmc_quad`",
    "whole_array": "Whole-array NumPy",
    "scipy_loop": "SciPy's Sobol and `ndtri` in a loop",
}


class Timer:
    """A process that runs the cases of speed_cases.py under some environment variables."""

    def __init__(self, **variables):
        self.process = subprocess.Popen(
            [sys.executable, Path(__file__).with_name("speed_cases.py")],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | variables,
            text=True,
        )

    def __call__(self, case, n):
        """Nanoseconds of processor time for each evaluation, and milliseconds for the call."""
        print(case, n, file=self.process.stdin, flush=True)
        seconds, evaluations = map(float, self.process.stdout.readline().split())
        return 1e9 * seconds / evaluations, 1e3 * seconds

    def close(self):
        self.process.communicate()


def in_turns(calls, rounds):
    """Each call's times. They take turns, so that a ratio within a round escapes slow drifts."""
    found = [[call() for call in calls.values()] for _ in range(rounds)]
    return dict(zip(calls, np.transpose(found), strict=True))


def ratio(times, slow, fast):
    return f"{np.median(times[slow] / times[fast]):.2f}"


def one_core(before):
    with contextlib.ExitStack() as stack:
        setups = {"Ulam": {}, "twins": {"ULAM_KERNELS": "numpy"}}
        setups |= {"before": {"PYTHONPATH": before}} if before else {}
        timers = {
            name: stack.enter_context(contextlib.closing(Timer(**variables)))
            for name, variables in setups.items()
        }
        against_peers(timers)
        small_calls(timers)


def against_peers(timers):
    pairs = {
        "Peer / Ulam": ("peer", "Ulam"),
        "Ulam / the integrand alone": ("Ulam", "alone"),
        "Twins / kernels": ("twins", "Ulam"),
    }
    pairs |= {"Before / twins": ("before", "twins")} if "before" in timers else {}
    rows = []
    for case, peer, alone, power, rounds in (
        ("auto", "vegas", "gaussian", 23, ROUNDS),
        ("auto", "vegas", "gaussian", 25, 3),
        ("sobol", "qmc_quad", "gaussian", 23, 2 * ROUNDS),
        ("uniform", "whole_array", "gaussian", 23, 2 * ROUNDS),
        ("asian", "scipy_loop", "asian_payoff", 18, 2 * ROUNDS),
    ):
        runs = {"alone": (timers["Ulam"], alone), "peer": (timers["Ulam"], peer)}
        runs |= {name: (timer, case) for name, timer in timers.items()}
        calls = {
            name: lambda timer=timer, what=what, n=2**power: timer(what, n)[0]
            for name, (timer, what) in runs.items()
        }
        times = in_turns(calls, rounds)
        rows.append(
            [
                f"{NAMES.get(case, f'`{case}`')}, n = {budget(2**power)}",
                f"{np.median(times['Ulam']):.0f}",
                NAMES.get(peer, peer),
                *(ratio(times, *pair) for pair in pairs.values()),
            ]
        )
    table(
        "One core",
        ["Run", "ns an evaluation", "Peer", *pairs],
        rows,
    )


def small_calls(timers):
    pairs = {"Twins / kernels": ("twins", "Ulam")}
    if "before" in timers:
        pairs |= {"Before / kernels": ("before", "Ulam"), "Before / twins": ("before", "twins")}
    rows = []
    for case in ("auto", "sobol", "uniform"):
        calls = {
            name: lambda timer=timer, case=case: timer(case, 10_000)[1]
            for name, timer in timers.items()
        }
        times = in_turns(calls, 200)
        ratios = (ratio(times, *pair) for pair in pairs.values())
        rows.append([f"`{case}`", f"{np.median(times['Ulam']):.1f}", *ratios])
    table("Small calls", ["A call at n = 10⁴", "ms", *pairs], rows)


def diagnostics():
    """Beside a run that only sums its values: no spread, higher moments or tails."""
    template = ValueAccumulator.empty(1, keep=1).add(np.linspace(1, 2, 4096)[None])

    def bare_add(earlier, values, *_):
        values.sum()
        return template

    def without(sampler):
        with (
            mock.patch.object(ValueAccumulator, "add", bare_add),
            warnings.catch_warnings(action="ignore"),
        ):
            integral(gaussian, sampler, 2**23)

    for name in ("uniform", "sobol"):
        share, *_ = time_ratio(
            lambda name=name: without(name), lambda name=name: integral(gaussian, name, 2**23), 9
        )
        yield f"Share of the diagnostics in the time of `{name}`", f"{1 - share:.0%}"


def bare_loop():
    """Beside the kernels and the integrand in a plain loop: no replicates, checks or error bar."""
    n, size = 2**23, 2 * block_size(DIM)
    net = Net(DIM, n, ulam.stream(seed=1))

    def loop():
        kept, largest, at = kernels.empty(1, 8 * size), np.zeros(1), np.zeros((1, DIM))
        filled = 0
        for x in net.blocks(0, n, size):
            end = filled + x.shape[1]
            kernels.store_terms(gaussian(x)[None], x, kept[:, filled:end], largest, at)
            filled = end % kept.shape[1]
            if not filled:
                found = kernels.summarise(kept, 1)
                kernels.beyond(kept[0], found.least[0], found.most[0])

    share, *_ = time_ratio(lambda: integral(gaussian, "sobol", n), loop, ROUNDS)
    yield "Time of `sobol` / a bare loop over its kernels and the integrand", f"{share:.2f}"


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
        figures = [peak(name, *size) for size in ((4e7, 8), (4e8, 8), (1e5, 10_000))]
        yield (
            f"MB for `{name}` at n = 4·10⁷, at n = 4·10⁸, and in 10⁴ dimensions",
            ", ".join(figures),
        )


def imports():
    programs = ["import numpy, joblib", "import ulam", "import ulam; ulam.integrate"]
    base, bare, ready = best_times({p: lambda p=p: python(p) for p in programs}, 5).values()
    figure = f"{bare / base:.2f}; {ready / base:.2f} with `integrate` loaded"
    yield "Time of `import ulam` / `import numpy, joblib`", figure


def default_path():
    def milliseconds(dim, n):
        def call():
            ulam.integrate(lambda x: gaussian(x / dim**0.5), [(0, 1)] * dim, n=n, seed=1, n_jobs=1)

        return 1e3 * statistics.median(
            best_times({0: call}, 1)[0] for _ in range(1 if n * dim > 10**7 else 5)
        )

    rows = [
        [f"d = {dim}", *(f"{milliseconds(dim, n):,.0f}" for n in (10**4, 10**6, 10**8))]
        for dim in (1, 8, 100)
    ]
    table(
        "Milliseconds on the default path, one core",
        ["Default call, ms", "n = 10⁴", "n = 10⁶", "n = 10⁸"],
        rows,
    )


def main(parts=None, before=None):
    measures = {part.__name__: part for part in (diagnostics, bare_loop, memory, imports)}
    chosen = parts or ["one_core", *measures, "default_path"]
    subprocess.run([sys.executable, "-m", "ulam", "--version"], check=True)
    with threadpool_limits(1):
        if "one_core" in chosen:
            one_core(before)
        if rows := [row for name in chosen if name in measures for row in measures[name]()]:
            table("Overheads and memory", ["Overhead", "Figure"], rows)
        if "default_path" in chosen:
            default_path()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--before")
    main(**vars(parser.parse_args()))
