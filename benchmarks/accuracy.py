"""Relative RMS error on a fixed budget, beside vegas and qmc_quad."""

import argparse
import warnings

import numpy as np
import peers
from joblib import Parallel, delayed
from problems import problems
from report import table
from scipy.stats import gmean

import ulam


def ulam_run(problem, n, seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ulam.UlamWarning)
        return [ulam.integrate(problem.f, problem.target, n=n, seed=seed, n_jobs=1).value]


def errors(problem, n, seeds):
    runs = (ulam_run, peers.vegas_run, peers.qmc_quad_run)
    values = np.array([[run(problem, n, seed)[0] for seed in range(seeds)] for run in runs])
    return np.maximum(np.sqrt(((values / problem.exact - 1) ** 2).mean(axis=1)), 1e-16)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draw", type=int, default=2026, help="draws the problems' parameters")
    parser.add_argument("--seeds", type=int, default=16)
    parser.add_argument("-n", type=int, default=2**18)
    args = parser.parse_args(arguments)
    listed = problems(args.draw)
    found = np.array(Parallel(-1)(delayed(errors)(each, args.n, args.seeds) for each in listed))
    gains = found[:, 1:].min(axis=1) / found[:, 0]
    rows = [
        [problem.name, problem.dim, *(f"{error:.1e}" for error in row), f"{gain:.1f}"]
        for problem, row, gain in zip(listed, found, gains, strict=True)
    ]
    rows.append(["geometric mean", "", *(f"{e:.1e}" for e in gmean(found)), f"{gmean(gains):.1f}"])
    columns = ["problem", "d", "Ulam", "vegas", "qmc_quad", "better peer / Ulam"]
    table(f"Relative RMS error, n={args.n}, {args.seeds} seeds", columns, rows)
    print(f"\nTargets: mean ratio 10 or more, least 0.5 or more. Least: {gains.min():.2f}")


if __name__ == "__main__":
    main()
