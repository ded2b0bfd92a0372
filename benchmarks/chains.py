"""Markov chains: effective samples a second beside emcee, and the coverage of error bars.

Run `python benchmarks/chains.py [--quick] [speed] [warmup] [coverage] [--runs N]`.
"""

import argparse
import time
import warnings
from functools import partial

import arviz
import emcee
import numpy as np
import scipy.stats as st
from report import table
from threadpoolctl import threadpool_limits

import ulam

WALKERS = 256
DRAWS = 1 << 20


def gaussian(dim):
    """Standard deviations from 0.01 to 100, and correlation 0.9 between neighbours.

    Gives the log-density, and a function that draws from it exactly.
    """
    correlation = 0.9 ** np.abs(np.subtract.outer(range(dim), range(dim)))
    root = np.geomspace(0.01, 100, dim)[:, None] * np.linalg.cholesky(correlation)
    whiten = np.linalg.inv(root)

    def logpdf(x):
        z = whiten @ x
        return -0.5 * np.einsum("i...,i...->...", z, z)

    return logpdf, lambda z: root @ z


def banana():
    def logpdf(x):
        return -(x[0] ** 2) / 200 - (x[1] + 0.03 * (x[0] ** 2 - 100)) ** 2 / 2

    return logpdf, lambda z: np.array([10 * z[0], z[1] - 3 * (z[0] ** 2 - 1)])


def worst_ess(chains):
    """ArviZ's bulk effective sample size of the worst coordinate, for `(chain, draw, d)`."""
    return min(arviz.ess(np.ascontiguousarray(each)) for each in np.moveaxis(chains, -1, 0))


def run_ulam(logpdf, dim):
    """With no settings and no start; the time includes warm-up."""
    calls = []

    def counted(x):
        calls.append(x.shape[-1])
        return logpdf(x)

    began = time.process_time()
    draws = ulam.sample(
        ulam.Density(counted, dim=dim), DRAWS, sampler="metropolis", seed=1, n_jobs=1
    )
    seconds = time.process_time() - began
    ess = worst_ess(draws.chains)
    return ess / seconds, ess / sum(calls)


def run_emcee(logpdf, exact, dim):
    """Its walkers start as exact draws, so it needs no warm-up and pays for none."""
    steps, thin = 1000, 2 + dim // 2
    start = exact(np.random.default_rng(1).normal(size=(dim, WALKERS))).T
    sampler = emcee.EnsembleSampler(WALKERS, dim, lambda x: logpdf(x.T), vectorize=True)
    sampler.random_state = np.random.RandomState(1).get_state()
    began = time.process_time()
    sampler.run_mcmc(start, steps, thin_by=thin, skip_initial_state_check=True)
    seconds = time.process_time() - began
    ess = worst_ess(sampler.get_chain().transpose(1, 0, 2))
    return ess / seconds, ess / (WALKERS * steps * thin)


def speed(dims):
    rows, cases = [], [(f"Gaussian, d = {d}", *gaussian(d), d) for d in dims]
    for name, logpdf, exact, dim in [*cases, ("banana, d = 2", *banana(), 2)]:
        ours, theirs = run_ulam(logpdf, dim), run_emcee(logpdf, exact, dim)
        rates = (f"{each:,.0f}" for each in (ours[0], theirs[0], ours[0] / theirs[0]))
        rows.append([name, *rates, f"{ours[1]:.2g}", f"{theirs[1]:.2g}"])
    columns = ["Target", "A CPU second: Ulam", "emcee", "Ratio", "An evaluation: Ulam", "emcee"]
    table("Effective samples", columns, rows)


def warmup():
    rows, calls = [], []

    def logpdf(x):
        calls[-1] += x.shape[-1]
        return -0.5 * np.einsum("i...,i...->...", x, x)

    for dim, n, start, seeds in ((5, 100, 0, 40), (20, 10_000, None, 1), (200, 10_000, None, 1)):
        calls.clear()
        began, sampler = time.process_time(), ulam.Metropolis(start)
        for seed in range(seeds):
            calls.append(0)
            ulam.sample(ulam.Density(logpdf, dim=dim), n, sampler=sampler, seed=seed, n_jobs=1)
        seconds = (time.process_time() - began) / seeds
        name = f"d = {dim}, from {'no start' if start is None else 'the mode'}"
        counts = (f"{each:,.0f}" for each in (n, seeds, np.mean(calls), max(calls)))
        rows.append([name, *counts, f"{seconds:.2f}"])
    columns = ["Standard normal", "Draws", "Seeds", "Evaluations: mean", "Most", "CPU seconds"]
    table("Short runs", columns, rows)


def two_modes(x):
    """Mass 0.3 around (-6, -6) with width 1, and 0.7 around (6, 6) with width 0.5."""
    wide, narrow = -((x + 6) ** 2).sum(axis=0) / 2, -2 * ((x - 6) ** 2).sum(axis=0)
    return np.logaddexp(np.log(0.3) + wide, np.log(0.7 * 4) + narrow) - np.log(2 * np.pi)


def coverage_cases():
    """A name, a run that lacks only its seed, and the exact answer."""

    def expect(f, logpdf, sampler="metropolis", n=50_000, **where):
        return partial(ulam.expect, f, ulam.Density(logpdf, **where), sampler=sampler, n=n)

    def radius(x):
        return np.sqrt(np.abs(x)).sum(axis=0) ** 2

    def blurred_prior(x):
        return -50 * ((x - 1) ** 2).sum(axis=0) - len(x) * np.log(0.1 * np.sqrt(2 * np.pi))

    by_ladders = partial(ulam.evidence, sampler="tempering")
    cut = 2 - 24 / np.expm1(4)
    blurred = st.norm(0, np.sqrt(25.01)).logpdf(1)
    return [
        ("expect, e^-x on (0, 4)", expect(np.square, np.negative, bounds=(0, 4)), cut),
        ("expect, the same, n = 1000", expect(np.square, np.negative, n=1000, bounds=(0, 4)), cut),
        ("expect, a cusp in 2-D", expect(radius, lambda x: -radius(x), dim=2), 2),
        ("expect, Gaussian in 10-D", expect(lambda x: x[-1] ** 2, gaussian(10)[0], dim=10), 1e4),
        ("expect, banana", expect(lambda x: x[1], banana()[0], n=100_000, dim=2), 0),
        ("expect, gibbs", expect(radius, lambda x: -radius(x), "gibbs", dim=2), 2),
        ("expect, tempering", expect(lambda x: x[0] > 0, two_modes, "tempering", dim=2), 0.7),
        *(
            (
                f"ladders of evidence, Gaussian in {d}-D",
                partial(by_ladders, blurred_prior, [st.norm(0, 5)] * d, n=n),
                d * blurred,
            )
            for d, n in ((2, 100_000), (6, 400_000))
        ),
        (
            "ladders of evidence, two modes",
            partial(by_ladders, two_modes, [(-20, 20)] * 2, n=200_000),
            -np.log(1600),
        ),
    ]


def coverage(runs):
    rows = []
    for name, run, exact in coverage_cases():
        results = [run(seed=seed, n_jobs=1) for seed in range(runs)]
        covered = np.mean([low <= exact <= high for low, high in (r.interval() for r in results)])
        rows.append([name, covered, sum(not result.reliable for result in results)])
    _, covered, warned = zip(*rows, strict=True)
    rows.append(["all", np.mean(covered), sum(warned)])
    rows = [[name, f"{share:.1%}", count] for name, share, count in rows]
    table(f"95% intervals, {runs} runs", ["Case", "Coverage", "Runs with a warning"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="speed, warmup, coverage or, by default, all")
    parser.add_argument("--runs", type=int, default=100, help="runs for each coverage figure")
    parser.add_argument("--quick", action="store_true", help="up to 5 dimensions, and 10 runs")
    if parser.parse_args().quick:
        parser.set_defaults(runs=10)
    options = parser.parse_args()
    parts = {
        "speed": partial(speed, (2, 5) if options.quick else (2, 5, 10, 20)),
        "warmup": warmup,
        "coverage": partial(coverage, options.runs),
    }
    if not set(options.parts) <= set(parts):
        parser.error(f"the parts are {', '.join(parts)}")
    warnings.simplefilter("ignore", ulam.UlamWarning)
    with threadpool_limits(1):
        for name in options.parts or parts:
            parts[name]()


if __name__ == "__main__":
    main()
