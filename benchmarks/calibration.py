"""Do 95% intervals cover? Over many seeds, for each sampler, beside vegas and qmc_quad.

A silent miss is a run that is not flagged and whose interval excludes the truth. vegas counts as
flagged when its Q is below 0.05.
"""

import argparse
import warnings

import numpy as np
import peers
import traps
from joblib import Parallel, delayed
from report import table

import ulam

SAMPLERS = ["auto", "sobol", "vegas", "uniform", "antithetic", "stratified", "latin-hypercube"]
# Stands for the sampler that a case brings with it.
OWN = "own"
PEERS = {"vegas package": peers.vegas_run, "qmc_quad": peers.qmc_quad_run}


def outcomes(kind, draw, index, method, n, seeds, rtol):
    """The shares of runs that cover, are flagged, miss silently, and are at rounding level."""
    case = traps.cases(kind, draw)[index]
    problem = case.problem
    target = problem.target if case.target is None else case.target
    call = ulam.expect if isinstance(target, ulam.Density) else ulam.integrate
    runs = []
    for seed in range(seeds):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if method in PEERS:
                value, reach, trusted = PEERS[method](problem, n, seed)
                low, high = value - reach, value + reach
            else:
                options = {"sampler": method, "rtol": rtol} | case.own
                result = call(problem.f, target, n=n, seed=seed, n_jobs=1, **options)
                (low, high), trusted = result.interval(), result.reliable
        covers = low <= problem.exact <= high
        at_rounding = high - low < 1e-13 * abs(problem.exact)
        runs.append((covers, not trusted, trusted and not covers, at_rounding))
    return np.mean(runs, axis=0)


def study(kind, n, args):
    listed = traps.cases(kind, args.draw)
    cells = [
        (index, method)
        for index, case in enumerate(listed)
        for method in args.methods
        if bool(case.own) == (method == OWN)
        if not args.only or any(word in case.problem.name for word in args.only)
    ]
    found = Parallel(args.jobs)(
        delayed(outcomes)(kind, args.draw, index, method, n, args.seeds, args.rtol)
        for index, method in cells
    )
    results = dict(zip(cells, found, strict=True))

    def cell(index, method):
        if (index, method) not in results:
            return ""
        covers, flagged, silent, _ = 100 * results[index, method]
        return f"{silent if kind == 'traps' else covers:.1f}" + f" ({flagged:.0f})" * bool(flagged)

    what = "silent misses" if kind == "traps" else "coverage"
    table(
        f"{kind}, n={n}, {args.seeds} seeds: % {what} (% flagged)",
        ["case", "d", *args.methods],
        [
            [listed[i].problem.name, listed[i].problem.dim, *(cell(i, m) for m in args.methods)]
            for i in sorted({index for index, _ in cells})
        ],
    )
    # Two standard errors of the study itself.
    slack = 2 * (0.05 * 0.95 / args.seeds) ** 0.5
    rows = []
    for method in dict.fromkeys(method for _, method in cells):
        covers, flagged, silent, rounding = np.array(
            [v for k, v in results.items() if k[1] == method]
        ).T
        row = [
            method,
            len(covers),
            f"{100 * silent.mean():.1f}",
            f"{100 * silent.max():.1f}",
            int((silent > 0.07 + slack).sum()),
        ]
        if kind != "traps":
            wide = (covers > 0.98 + slack / 2) & (rounding < 0.5)
            row += [
                f"{100 * covers.mean():.1f}",
                int((covers < 0.93 - slack).sum()),
                int(wide.sum()),
                int((flagged > 0.05 + slack).sum()),
            ]
        rows.append(row)
    columns = ["method", "cases", "mean % silent", "worst", "over 7% silent"]
    more = ["mean % coverage", "under 93%", "over 98%", "over 5% flagged"] * (kind != "traps")
    table(f"{kind}, n={n}: summary", columns + more, rows)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=400)
    parser.add_argument("--budgets", type=int, nargs="+", default=[2**12, 2**16])
    parser.add_argument("--kinds", nargs="+", default=["classroom", "accuracy", "traps"])
    parser.add_argument("--methods", nargs="+", default=[*SAMPLERS, OWN, *PEERS])
    parser.add_argument("--only", nargs="+", help="cases whose names hold one of these words")
    parser.add_argument("--rtol", type=float, help="run to this tolerance; budgets are then caps")
    parser.add_argument("--draw", type=int, default=2026, help="draws the accuracy problems")
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args(arguments)
    for n in args.budgets:
        for kind in args.kinds:
            study(kind, n, args)


if __name__ == "__main__":
    main()
