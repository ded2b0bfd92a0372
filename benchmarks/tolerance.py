"""Wall time to a relative tolerance on one core, beside vegas and QMCPy."""

import argparse
import time
import warnings

import numpy as np
import peers
from problems import problems
from report import table
from scipy.stats import gmean
from threadpoolctl import threadpool_limits

import ulam


def ulam_to_tolerance(problem, rtol, cap, seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ulam.UlamWarning)
        result = ulam.integrate(problem.f, problem.target, rtol=rtol, n=cap, seed=seed, n_jobs=1)
    return result.value, not result.warnings


RUNS = {
    "Ulam": ulam_to_tolerance,
    "vegas": peers.vegas_to_tolerance,
    "QMCPy": peers.qmcpy_to_tolerance,
}


def timed(run, problem, args):
    """The median time of up to five seeds, and whether most hit the cap or were wrong."""
    results = []
    while len(results) < 5 and sum(seconds for seconds, _, _ in results) < 1:
        began = time.perf_counter()
        value, finished = run(problem, args.rtol, args.cap, len(results))
        wrong = finished and not abs(value / problem.exact - 1) < 3 * args.rtol
        results.append((time.perf_counter() - began, not finished, wrong))
    return np.median(results, axis=0)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draw", type=int, default=2026, help="draws the problems' parameters")
    parser.add_argument("--rtol", type=float, default=1e-4)
    parser.add_argument("--cap", type=int, default=2**24, help="evaluations allowed to each")
    args = parser.parse_args(arguments)
    listed = problems(args.draw)
    with threadpool_limits(1):
        for run in RUNS.values():
            run(listed[-1], 1e-2, args.cap, 0)  # Imports are not timed.
        found = np.array([[timed(run, each, args) for run in RUNS.values()] for each in listed])
    seconds, capped, wrong = found.T[0].T, found.T[1].T > 0.5, found.T[2].T > 0.5
    marks = np.where(capped, ">", "")
    rows = [
        [
            problem.name,
            problem.dim,
            *(
                f"{marks[i, j]}{1e3 * seconds[i, j]:.0f}{' (wrong)' * bool(wrong[i, j])}"
                for j in range(3)
            ),
        ]
        for i, problem in enumerate(listed)
    ]
    rows.append(["geometric mean", "", *(f"{1e3 * mean:.0f}" for mean in gmean(seconds))])
    table(f"Milliseconds to rtol={args.rtol:g}; > marks the cap", ["problem", "d", *RUNS], rows)
    ratios = seconds[:, 1:] / seconds[:, :1]
    better = np.where(wrong[:, 1:] & ~wrong[:, 1:].all(axis=1, keepdims=True), np.inf, ratios).min(
        axis=1
    )
    print(
        f"\nTarget: 10 times less. Against vegas {gmean(ratios[:, 0]):.1f}, against QMCPy "
        f"{gmean(ratios[:, 1]):.1f}, against the faster correct one per problem {gmean(better):.1f}"
    )


if __name__ == "__main__":
    main()
