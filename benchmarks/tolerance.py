"""CPU time to a relative tolerance on one core, beside vegas and QMCPy."""

import argparse
import time
import warnings

import numpy as np
import peers
import problem_sets
from joblib import Parallel, delayed
from problems import Problem
from report import table, two_digits
from scipy.stats import gmean
from threadpoolctl import threadpool_limits

import ulam


def ulam_to_tolerance(problem, rtol, cap, seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ulam.UlamWarning)
        result = ulam.integrate(problem.f, problem.target, rtol=rtol, n=cap, seed=seed, n_jobs=1)
    return result.value, not result.warnings


# It is run first, so that imports are not timed.
WARM_UP = Problem("", 2, lambda z: np.exp(z[0] - z[1] ** 2), 0.0, "normal")
RUNS = {
    "Ulam": ulam_to_tolerance,
    "vegas": peers.vegas_to_tolerance,
    "QMCPy": peers.qmcpy_to_tolerance,
}


def timed(run, problem, args):
    """The median time of up to five seeds, and whether most hit the cap or were wrong."""
    # QMCPy holds all of its points at once, so the cap falls with the dimension.
    cap = args.cap >> max((problem.dim - 1).bit_length() - 3, 0)
    results = []
    while len(results) < 5 and sum(seconds for seconds, _, _ in results) < 1:
        began = time.process_time()
        value, finished = run(problem, args.rtol, cap, len(results))
        wrong = finished and not abs(value / problem.exact - 1) < 3 * args.rtol
        results.append((time.process_time() - began, not finished, wrong))
    return np.median(results, axis=0)


def measured(problem, args):
    with threadpool_limits(1):
        for run in RUNS.values():
            run(WARM_UP, 1e-2, args.cap, 0)
        return [timed(run, problem, args) for run in RUNS.values()]


def compare(name, args):
    listed = problem_sets.chosen(name, args)
    found = np.array(Parallel(args.jobs)(delayed(measured)(each, args) for each in listed))
    seconds, capped, wrong = found[..., 0], found[..., 1] > 0.5, found[..., 2] > 0.5
    cells = [
        [
            f"{'>' * bool(c)}{1e3 * s:.0f}{' (wrong)' * bool(w)}"
            for s, c, w in zip(*row, strict=True)
        ]
        for row in zip(seconds, capped, wrong, strict=True)
    ]
    rows = [[each.name, each.dim, *row] for each, row in zip(listed, cells, strict=True)]
    title = f"{name}: milliseconds to rtol={args.rtol:g}; > marks the cap"
    table(title, ["Problem", "d", *(f"{library}, ms" for library in RUNS)], rows)
    ratios, excused = seconds[:, 1:] / seconds[:, :1], wrong[:, 1:].all(axis=1, keepdims=True)
    faster = np.where(wrong[:, 1:] & ~excused, np.inf, ratios).min(axis=1)
    figures = zip(RUNS, gmean(seconds / seconds[:, :1]), capped.sum(0), wrong.sum(0), strict=True)
    rows = [[library, two_digits(ratio), *counts] for library, ratio, *counts in figures]
    rows.append(["The faster correct peer on each problem", two_digits(gmean(faster)), "", ""])
    columns = ["Library", "Time / Ulam's, geometric mean", "Stopped at the cap", "Wrong"]
    table(f"{name}: summary of {len(listed)} problems", columns, rows)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    problem_sets.add_arguments(parser, default=["practice"])
    parser.add_argument("--rtol", type=float, default=1e-4)
    parser.add_argument("--cap", type=int, default=2**24, help="evaluations, up to 8 dimensions")
    parser.add_argument("--jobs", type=int, default=1, help="problems measured at once")
    args = parser.parse_args(arguments)
    for name in args.sets:
        compare(name, args)


if __name__ == "__main__":
    main()
