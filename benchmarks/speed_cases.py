"""The runs that speed.py times. They use only public names, so any version of Ulam can run them.

As a script it reads lines of "case n", and answers each with processor seconds and evaluations.
"""

import itertools
import sys
import time
import warnings
from types import SimpleNamespace

import numpy as np
import peers
from scipy import special, stats
from threadpoolctl import threadpool_limits

import ulam

DIM, STEPS = 8, 64
seeds = itertools.count()


def gaussian(x):
    return np.exp(-(x * x).sum(axis=0))


def asian_payoff(z, axis=0):
    """A call at the money on a year's mean price, with a rate of 5% and a volatility of 20%."""
    prices = 100 * np.exp(np.cumsum(0.03 / STEPS + 0.2 / STEPS**0.5 * z, axis=axis))
    return np.exp(-0.05) * np.maximum(prices.mean(axis=axis) - 100, 0)


def integral(f, sampler, n, n_jobs=1):
    bounds = [(0, 1)] * DIM
    return ulam.integrate(f, bounds, sampler=sampler, n=n, seed=next(seeds), n_jobs=n_jobs)


def peer(run, n):
    """The points that it really evaluates, which for vegas are fewer than its budget."""
    counts = []

    def counted(x):
        counts.append(x.size // DIM)
        return gaussian(x)

    run(SimpleNamespace(dim=DIM, on_cube=counted), n, next(seeds))
    return sum(counts)


def whole_array(n):
    values = np.exp(-(np.random.default_rng(1).random((n, DIM)) ** 2).sum(axis=1))
    values.mean(), values.std()
    return n


def scipy_loop(n):
    """Eight scrambles, in blocks that fit the cache, with one path to a row as SciPy gives them."""
    for _ in range(8):
        sobol = stats.qmc.Sobol(STEPS, seed=next(seeds))
        for _ in range(n // 8 // 1024):
            asian_payoff(special.ndtri(sobol.random(1024)), axis=1).sum()
    return n


def alone(f, dim, m, n):
    """On one batch that stays in the cache, and whose length suits it."""
    x = np.random.default_rng(1).random((dim, m))
    for _ in range(n // m):
        f(x)
    return n // m * m


def asian(n):
    normals = [stats.norm()] * STEPS
    return ulam.expect(asian_payoff, normals, sampler="sobol", n=n, seed=next(seeds), n_jobs=1).n


CASES = {
    **{
        name: lambda n, name=name: integral(gaussian, name, n, 1 if n > 10**5 else "auto").n
        for name in ("auto", "sobol", "uniform")
    },
    "vegas": lambda n: peer(peers.vegas_run, n),
    "qmc_quad": lambda n: peer(peers.qmc_quad_run, n),
    "whole_array": whole_array,
    "asian": asian,
    "scipy_loop": scipy_loop,
    "gaussian": lambda n: alone(gaussian, DIM, 8184, n),
    "asian_payoff": lambda n: alone(asian_payoff, STEPS, 1016, n),
}


def main():
    warnings.simplefilter("ignore")
    for case in CASES.values():  # Imports and caches are no part of a call's cost.
        case(2**14)
    for line in sys.stdin:
        name, n = line.split()
        began = time.process_time()
        evaluations = CASES[name](int(n))
        print(time.process_time() - began, evaluations, flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
