"""Small probabilities by `ulam.probability`, beside OpenTURNS' subset simulation."""

import argparse
import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from held_out import quad
from joblib import Parallel, delayed
from practice import squares
from report import budget, table, two_digits
from scipy import special, stats

import ulam

NORMAL = stats.norm()


@dataclass
class Event:
    """That `f` of `dim` independent inputs is above `level`."""

    name: str
    f: Any
    dim: int
    level: float
    exact: float
    marginal: Any = NORMAL


def total(x):
    return x.sum(axis=0)


def with_chance(name, f, dim, law, chance, marginal=NORMAL):
    return Event(name, f, dim, law.isf(chance), chance, marginal)


def curved(name, dim, bend, level):
    exact = quad(lambda q: stats.chi2.pdf(q, dim - 1) * NORMAL.sf(level - bend * q), 0, 300)
    return Event(name, lambda z: z[0] + bend * squares(z[1:]), dim, level, exact)


def events():
    planes = np.linalg.qr(np.random.default_rng(5).normal(size=(20, 4)))[0].T
    hyperbola = quad(lambda t: special.k0(t) / math.pi, 14, math.inf)
    return [
        with_chance("a plane", total, 10, stats.norm(0, 10**0.5), 1e-9),
        with_chance("a plane", total, 100, stats.norm(0, 10), 1e-6),
        with_chance("two sides", lambda z: np.abs(total(z)), 25, stats.halfnorm(0, 5), 1e-7),
        Event("four planes", lambda z: (planes @ z).max(axis=0), 20, 5, 1 - NORMAL.cdf(5) ** 4),
        Event("a wedge", lambda z: (planes[:2] @ z).min(axis=0), 20, 3.2, NORMAL.sf(3.2) ** 2),
        curved("a convex surface", 8, -0.1, 4.2),
        curved("a concave surface", 8, 0.05, 5.6),
        Event("a product", lambda z: z[0] * z[1], 2, 14, hyperbola),
        with_chance("outside a sphere", squares, 6, stats.chi2(6), 1e-8),
        with_chance("exponential inputs", total, 30, stats.gamma(30), 1e-7, stats.expon()),
        with_chance(
            "lognormal inputs",
            lambda x: x.prod(axis=0),
            16,
            stats.lognorm(1.2),
            1e-5,
            stats.lognorm(0.3),
        ),
        Event("uniform inputs", total, 6, 5.7, 0.3**6 / 720, stats.uniform()),
    ]


def ulam_run(event, n, seed):
    inputs = [event.marginal] * event.dim
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ulam.UlamWarning)
        result = ulam.probability(event.f, inputs, above=event.level, n=n, seed=seed, n_jobs=1)
    low, high = result.interval()
    return result.value, not result.reliable, result.reliable and not low <= event.exact <= high


def subset_run(event, n, seed):
    """In normal scores, with levels of 0.1. The budget is split among those the truth needs."""
    import openturns as ot

    def f(z):
        return event.f(event.marginal.isf(NORMAL.sf(np.asarray(z).T)))[:, None]

    ot.RandomGenerator.SetSeed(seed)
    output = ot.CompositeRandomVector(
        ot.PythonFunction(event.dim, 1, func_sample=f), ot.RandomVector(ot.Normal(event.dim))
    )
    algorithm = ot.SubsetSampling(ot.ThresholdEvent(output, ot.Greater(), event.level))
    levels = math.ceil(-math.log10(event.exact) - 1e-9)
    algorithm.setMaximumOuterSampling(10)
    algorithm.setBlockSize(n // levels // 100 * 10)
    algorithm.run()
    return algorithm.getResult().getProbabilityEstimate()


def measured(event, n, seeds):
    values, flagged, silent = np.array([ulam_run(event, n, seed) for seed in seeds]).T
    both = np.array([values, [subset_run(event, n, seed) for seed in seeds]])
    return *np.sqrt(((both / event.exact - 1) ** 2).mean(axis=1)), silent.mean(), flagged.mean()


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=12)
    parser.add_argument("--first", type=int, default=2000, help="the first seed")
    parser.add_argument("-n", type=int, default=2**15)
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args(arguments)
    listed, seeds = events(), range(args.first, args.first + args.seeds)
    found = np.array(Parallel(args.jobs)(delayed(measured)(each, args.n, seeds) for each in listed))
    errors, (silent, flagged) = found[:, :2], found[:, 2:].T
    rows = [
        [each.name, each.dim, f"{each.exact:.0e}", *(f"{two_digits(100 * e)}%" for e in row)]
        for each, row in zip(listed, errors, strict=True)
    ]
    title = f"Relative RMS error at {budget(args.n)} evaluations, {args.seeds} seeds"
    table(title, ["Event", "d", "Probability", "Ulam", "Subset simulation"], rows)
    row = [len(listed) * args.seeds, f"{silent.mean():.1%}", f"{flagged.mean():.1%}"]
    table("Error bars", ["Runs of `probability`", "Silent misses", "Flagged"], [row])


if __name__ == "__main__":
    main()
