"""Do 95% intervals cover? Over many seeds, for each sampler, beside vegas and qmc_quad.

A silent miss is a run that is not flagged and whose interval excludes the truth. vegas counts as
flagged when its Q is below 0.05.
"""

import argparse
import warnings
from typing import NamedTuple

import numpy as np
import peers
import traps
from joblib import Parallel, delayed
from report import budget, table

import ulam

SAMPLERS = ["auto", "sobol", "vegas", "uniform", "antithetic", "stratified", "latin-hypercube"]
# Stands for the sampler that a case brings with it.
OWN = "own"
PEERS = {"vegas package": peers.vegas_run, "qmc_quad": peers.qmc_quad_run}
METHODS = {
    "classroom": [*SAMPLERS, OWN, *PEERS],
    # accuracy.py has `auto` on these.
    "classic": ["sobol", "uniform"],
    "traps": [*SAMPLERS, OWN, *PEERS],
}
# A case that is flagged more often than this percentage is counted apart: its coverage is not
# what a user relies on. It is 5% and about two sampling errors of a study of 400 seeds.
OFTEN_FLAGGED = 7


class Outcome(NamedTuple):
    covers: float
    flagged: float
    silent: float


def outcomes(kind, draw, index, method, n, seeds, rtol):
    """The percentages of runs that cover, are flagged, and miss silently."""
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
        runs.append((covers, not trusted, trusted and not covers))
    return Outcome(*100 * np.mean(runs, axis=0))


def study(kind, n, args):
    """The outcome by method, and then by case."""
    cells = [
        (method, index, case.problem.name)
        for method in args.methods or METHODS[kind]
        for index, case in enumerate(traps.cases(kind, args.draw))
        if bool(case.own) == (method == OWN)
        if not args.only or any(word in case.problem.name for word in args.only)
    ]
    found = Parallel(args.jobs)(
        delayed(outcomes)(kind, args.draw, index, method, n, args.seeds, args.rtol)
        for method, index, _ in cells
    )
    results = {}
    for (method, index, name), outcome in zip(cells, found, strict=True):
        results.setdefault(method, {})[index, name] = outcome
    if args.cases:
        rows = [
            [name, label(method), *(f"{share:.1f}" for share in outcome)]
            for (method, _, name), outcome in zip(cells, found, strict=True)
        ]
        table(f"{kind}, n={n}", ["Case", "Method", "% covered", "% flagged", "% silent"], rows)
    return results


def label(method):
    return {OWN: "Other methods", "vegas package": "The vegas package"}.get(method, f"`{method}`")


def coverage(found):
    """The mean and the range, and how many cases were left out of them."""
    kept = [each.covers for each in found if each.flagged <= OFTEN_FLAGGED]
    parts = [f"{np.mean(kept):.1f} ({min(kept):.0f}–{max(kept):.0f})"] if kept else []
    return ", ".join(parts + [f"{len(found) - len(kept)} flagged"] * (len(kept) < len(found)))


def coverage_rows(kind, studies, seeds):
    for method, cases in studies[0].items():
        cells = (coverage(each[method].values()) for each in studies)
        yield [label(method), f"{len(cases)} {kind}", seeds, *cells]


def trap_tables(studies, budgets, seeds):
    def cell(case, methods, field="silent"):
        """The worst of the methods at each budget."""
        ran = [method for method in methods if case in studies[0].get(method, {})]
        worst = (max(getattr(each[m][case], field) for m in ran) for each in studies if ran)
        return " / ".join(f"{share:.0f}" for share in worst)

    columns = {
        "`auto`": (["auto"],),
        "`auto`, flagged": (["auto"], "flagged"),
        "Worst other sampler": ([*SAMPLERS[1:], OWN],),
        **{label(peer): ([peer],) for peer in PEERS},
    }
    cases = sorted({case for each in studies[0].values() for case in each})
    rows = [[case[1], *(cell(case, *column) for column in columns.values())] for case in cases]
    table(f"% silent misses at {' / '.join(budgets)}, {seeds} seeds", ["Trap", *columns], rows)
    rows = [
        [label(method), len(studies[0][method]), seeds]
        + [f"{np.mean([o.silent for o in each[method].values()]):.1f}%" for each in studies]
        for method in ("auto", *PEERS)
        if method in studies[0]
    ]
    columns = ["Method", "Traps", "Seeds", *(f"Silent misses at {n}" for n in budgets)]
    table("The mean over the traps", columns, rows)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--budgets", type=int, nargs="+", default=[2**12, 2**16])
    parser.add_argument("--kinds", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--methods", nargs="+", choices=METHODS["traps"])
    parser.add_argument("--only", nargs="+", help="cases whose names hold one of these words")
    parser.add_argument("--rtol", type=float, help="run to this tolerance; budgets are then caps")
    parser.add_argument("--draw", type=int, default=2026, help="draws the classic problems")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--cases", action="store_true", help="print each case's outcome too")
    args = parser.parse_args(arguments)
    budgets, rows = [budget(n) for n in args.budgets], []
    for kind in args.kinds:
        studies = [study(kind, n, args) for n in args.budgets]
        if kind == "traps":
            trap_tables(studies, budgets, args.seeds)
        else:
            rows += coverage_rows(kind, studies, args.seeds)
    if rows:
        columns = ["Sampler", "Problems", "Seeds", *(f"% covered at {n}" for n in budgets)]
        table("Coverage of 95% intervals: the mean and the range over the problems", columns, rows)


if __name__ == "__main__":
    main()
