"""Relative RMS error on a fixed budget, beside vegas and qmc_quad.

A silent miss is a run with no warning whose 95% interval excludes the truth.
"""

import argparse
import warnings

import numpy as np
import peers
import problem_sets
from joblib import Parallel, delayed
from report import budget, table, two_digits
from scipy.stats import gmean

import ulam

# Beyond this many dimensions the budget is a quarter of the usual one.
MANY_DIMENSIONS = 60
# The reference values are good to about this.
REFERENCE = 1e-12


def ulam_run(problem, n, seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ulam.UlamWarning)
        result = ulam.integrate(problem.f, problem.target, n=n, seed=seed, n_jobs=1)
    return result.value, result.interval()[1] - result.value, result.reliable


def measured(problem, n, seeds):
    """The error of each method, then Ulam's shares of silent misses and of flagged runs."""
    n //= 4 if problem.dim > MANY_DIMENSIONS else 1
    runs = (ulam_run, peers.vegas_run, peers.qmc_quad_run)
    values, reaches, trusted = np.array([[run(problem, n, s) for run in runs] for s in seeds]).T
    errors = np.abs(values / problem.exact - 1)
    misses = errors[0] > reaches[0] / abs(problem.exact) + REFERENCE
    rms = np.maximum(np.sqrt((errors**2).mean(axis=1)), REFERENCE)
    return *rms, (misses * trusted[0]).mean(), 1 - trusted[0].mean()


def compare(name, args):
    """Print a set's table, and give its row of the summary."""
    listed, seeds = problem_sets.chosen(name, args), range(args.first, args.first + args.seeds)
    found = np.array(Parallel(args.jobs)(delayed(measured)(each, args.n, seeds) for each in listed))
    errors, (silent, flagged) = found[:, :3], found[:, 3:].T
    gains = errors[:, 1:].min(axis=1) / errors[:, 0]
    rows = [
        [each.name, each.dim, *(f"{error:.1e}" for error in row), two_digits(gain)]
        + [f"{share:.0%}" for share in shares if args.misses]
        for each, row, gain, *shares in zip(listed, errors, gains, silent, flagged, strict=True)
    ]
    columns = [f"{name.capitalize()} set", "d", "Ulam", "vegas", "`qmc_quad`", "Gain"]
    title = f"Relative RMS error at {budget(args.n)} evaluations, {args.seeds} seeds"
    table(title, columns + ["Silent misses", "Flagged"] * args.misses, rows)
    summary = map(two_digits, (gmean(gains), np.median(gains), gains.min()))
    shares = (f"{each.mean():.1%}" for each in (silent, flagged))
    return [name.capitalize(), len(listed), *summary, *shares]


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    problem_sets.add_arguments(parser)
    parser.add_argument("--seeds", type=int, default=12)
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    parser.add_argument("-n", type=int, default=2**18)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--misses", action="store_true", help="each problem's misses and flags")
    args = parser.parse_args(arguments)
    columns = ["Set", "Problems", "Gain: geometric mean", "Median", "Least"]
    rows = [compare(name, args) for name in args.sets]
    table("Accuracy", [*columns, "Silent misses", "Flagged"], rows)


if __name__ == "__main__":
    main()
