"""`evidence` on models with known values: its misses, and its error beside nested samplers.

Run `python benchmarks/evidence.py [--quick] [--models NAME ...] [--seeds N] [--peers NAME ...]`.
"""

import argparse
import json
import warnings
from pathlib import Path

import numpy as np
from evidence_problems import models
from report import table, two_digits
from threadpoolctl import threadpool_limits

import ulam

# A peer that has not finished by then is left out of the means.
MOST_CALLS = 1_500_000
# Ulam's runs at a peer's number of evaluations.
SEEDS_BESIDE = 5
# The models that take seconds, for dynesty too.
QUICK = ["d = 2", "egg box", "d = 4", "schools"]


def run_dynesty(model, seed):
    """Gives log Z, its stated error and the evaluations."""
    import dynesty

    rng = np.random.default_rng(seed)
    sampler = dynesty.NestedSampler(model.loglike, model.from_unit, len(model.prior), rstate=rng)
    sampler.run_nested(maxcall=MOST_CALLS, print_progress=False)
    return sampler.results.logz[-1], sampler.results.logzerr[-1], int(sampler.ncall)


def run_nautilus(model, seed):
    import nautilus

    sampler = nautilus.Sampler(model.from_unit, model.loglike, n_dim=len(model.prior), seed=seed)
    sampler.run(n_like_max=MOST_CALLS, discard_exploration=True)
    return sampler.log_z, sampler.n_eff**-0.5, int(sampler.n_like)


PEERS = {"dynesty": run_dynesty, "nautilus": run_nautilus}


def peer_runs(peer, model, seeds, cache):
    """The peers take minutes, so `cache` may name a file that keeps their runs."""
    kept = json.loads(cache.read_text()) if cache and cache.exists() else {}
    runs = kept.setdefault(f"{peer}, {model.name}", [])
    if len(runs) < seeds:
        runs += [PEERS[peer](model, seed) for seed in range(len(runs), seeds)]
        if cache:
            cache.write_text(json.dumps(kept))
    return np.array(runs).T


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def run_ulam(model, seeds, **options):
    return [
        ulam.evidence(model.loglike, model.prior, seed=seed, n_jobs=1, **options)
        for seed in range(seeds)
    ]


def calibration(chosen, seeds):
    """Prints the table, and gives each model's RMS error and evaluations."""
    rows, errors = [], {}
    for model in chosen:
        results = run_ulam(model, seeds)
        silent = [each for each in results if each.reliable]
        misses = sum(not each.interval()[0] <= model.exact <= each.interval()[1] for each in silent)
        worst = max((abs(each.value - model.exact) / each.stderr for each in silent), default=0)
        error = rms([each.value - model.exact for each in results])
        errors[model.name] = error, np.mean([each.n for each in results])
        rows.append([model.name, f"{error:.1e}", seeds - len(silent), misses, round(worst, 1)])
    _, _, warned, misses, worst = zip(*rows, strict=True)
    rows.append(["all", "", sum(warned), f"{sum(misses) / seeds / len(rows):.1%}", max(worst)])
    columns = ["Model", "RMS error", "Warned", "Silent misses", "Worst silent, in standard errors"]
    table(f"Defaults, {seeds} seeds", columns, rows)
    return errors


def beside(peer, chosen, errors, options):
    """At the peer's own cost, and with its error scaled as 1 / √n to Ulam's default cost."""
    rows, ratios = [], []
    for model in chosen:
        values, stated, calls = peer_runs(peer, model, options.peer_seeds, options.cache)
        if calls.max() >= MOST_CALLS:
            rows.append([model.name, f"over {MOST_CALLS:,}", "unfinished", "", "", "", ""])
            continue
        # A few runs measure an error poorly, so the peer's own figure stands in for it.
        theirs, n = rms(values - model.exact if len(values) >= 5 else stated), int(calls.mean())
        results = run_ulam(model, SEEDS_BESIDE, n=n)
        ours = rms([each.value - model.exact for each in results])
        warned = sum(not each.reliable for each in results)
        usual, usual_n = errors[model.name]
        ratios.append([theirs / ours, theirs * np.sqrt(n / usual_n) / usual])
        figures = (f"{each:.1e}" for each in (theirs, ours))
        rows.append([model.name, f"{n:,}", *figures, warned, *map(two_digits, ratios[-1])])
    means = {"geometric mean": np.exp(np.log(ratios).mean(axis=0)), "median": np.median(ratios, 0)}
    rows += [[name, "", "", "", "", *map(two_digits, both)] for name, both in means.items()]
    columns = ["Model", "Evaluations", peer, "Ulam", "Warned", "Ratio", "Ratio at Ulam's default n"]
    table(f"The error of log Z beside {peer}", columns, rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="six models, 2 seeds, and dynesty")
    parser.add_argument("--models", nargs="+", default=[""], help="those whose names hold these")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=list(PEERS))
    parser.add_argument("--peer-seeds", type=int, default=1)
    parser.add_argument("--cache", type=Path, help="a file that keeps the peers' runs")
    if parser.parse_args().quick:
        parser.set_defaults(models=QUICK, seeds=2, peers=["dynesty"])
    options = parser.parse_args()
    chosen = [model for model in models() if any(part in model.name for part in options.models)]
    if not chosen:
        parser.error(f"the models are {'; '.join(model.name for model in models())}")
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        errors = calibration(chosen, options.seeds)
        for peer in options.peers:
            beside(peer, chosen, errors, options)


if __name__ == "__main__":
    main()
