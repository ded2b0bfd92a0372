"""`propagate`: coverage of its intervals, its error beside NumPy's and SciPy's, and its memory."""

import resource
import subprocess
import sys
import warnings

import numpy as np
import scipy.stats as st
from report import coverage_table, table

import ulam

RUNS = 400
ANGLE = st.uniform(-np.pi, 2 * np.pi)


def ishigami(a, b, c):
    return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)


def ishigami_indices():
    one, two, both = (1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, 8 * np.pi**8 / 22500
    return np.array([[one, two, 0], [one + both, two, both]]) / (one + two + both)


def product_indices(variances):
    """Of a product of independent factors with mean 1."""
    whole = np.prod(1 + variances)
    return np.array([variances, variances * whole / (1 + variances)]) / (whole - 1)


def named(*distributions):
    return dict(zip("abcde", distributions, strict=False))


def total(**x):
    return sum(x.values())


def product(**x):
    return np.prod([*x.values()], axis=0)


def largest(**x):
    return np.max([*x.values()], axis=0)


SIGMAS = np.array([0.1, 0.2, 0.3, 0.15, 0.25])
# A model, its inputs, their correlation, and the distribution of its output.
OUTPUTS = {
    "one normal": (total, named(st.norm()), None, st.norm()),
    "one lognormal": (total, named(st.lognorm(1)), None, st.lognorm(1)),
    "Pareto, index 5": (total, named(st.pareto(5)), None, st.pareto(5)),
    "two correlated normals + 1e9": (
        total,
        named(st.norm(1e9), st.norm()),
        {("a", "b"): 0.6},
        st.norm(1e9, np.sqrt(2 + 4 * np.sin(0.1 * np.pi))),
    ),
    "sum of five exponentials": (total, named(*[st.expon()] * 5), None, st.gamma(5)),
    "product of five lognormals": (
        product,
        named(*map(st.lognorm, SIGMAS)),
        None,
        st.lognorm(np.linalg.norm(SIGMAS)),
    ),
    "sum of five squares": (
        lambda **x: sum(each**2 for each in x.values()),
        named(*[st.norm()] * 5),
        None,
        st.chi2(5),
    ),
    "largest of five uniforms": (largest, named(*[st.uniform()] * 5), None, st.beta(5, 1)),
}
G_WEIGHTS = np.array([0, 1, 4.5, 9])
INDICES = {
    "Ishigami": (ishigami, named(*[ANGLE] * 3), ishigami_indices()),
    "Sobol's g": (
        lambda **x: np.prod(
            [(abs(4 * u - 2) + a) / (1 + a) for u, a in zip(x.values(), G_WEIGHTS, strict=True)], 0
        ),
        named(*[st.uniform()] * 4),
        product_indices(1 / 3 / (1 + G_WEIGHTS) ** 2),
    ),
    "product of three lognormals": (
        product,
        named(*map(st.lognorm, SIGMAS[:3])),
        product_indices(np.expm1(SIGMAS[:3] ** 2)),
    ),
}


def covers(estimate, truth):
    low, high = estimate.interval()
    return low <= truth <= high


def shortfall_of(distribution, p):
    quantile = distribution.ppf(p)
    u = (np.arange(4000) + 0.5) / 4000  # The tail's share, as u⁸, to tame its end.
    return quantile + np.mean((distribution.isf((1 - p) * u**8) - quantile) * 8 * u**7)


def coverage(n=2**15):
    shares = []
    for fn, inputs, correlation, exact in OUTPUTS.values():
        truths = [exact.mean(), exact.std(), *exact.ppf([0.5, 0.95, 0.99])]
        truths += [shortfall_of(exact, p) for p in (0.95, 0.99)]
        hits = []
        for seed in range(RUNS):
            out = ulam.propagate(fn, inputs, correlation=correlation, n=n, seed=seed, n_jobs=1)
            found = [out.mean, out.sd, *map(out.quantile, (0.5, 0.95, 0.99))]
            hits.append(list(map(covers, [*found, *map(out.shortfall, (0.95, 0.99))], truths)))
        shares.append(np.mean(hits, axis=0))
    rows = [[name, *(f"{s:.1%}" for s in row)] for name, row in zip(OUTPUTS, shares, strict=True)]
    columns = ["mean", "sd", "median", "95%", "99%", "shortfall 95%", "shortfall 99%"]
    table(f"Coverage of 95% intervals in {RUNS} runs of n = {n:,}", ["Output", *columns], rows)
    kinds = ["Means", "Standard deviations", "Quantiles", "Shortfalls"]
    by_kind = map(np.ravel, np.split(np.transpose(shares), [1, 2, 5]))
    coverage_table("Summary", "Figure of `propagate`", dict(zip(kinds, by_kind, strict=True)))


def quantile_error(n=2**17, runs=40):
    rows = []
    for name, (fn, inputs, _, exact) in OUTPUTS.items():
        if len(inputs) == 5:
            ours = [
                ulam.propagate(fn, inputs, n=n, seed=seed, n_jobs=1).quantile(0.99).value
                for seed in range(runs)
            ]
            generators = map(np.random.default_rng, range(runs))
            plain = [
                np.quantile(fn(**{k: d.rvs(n, random_state=g) for k, d in inputs.items()}), 0.99)
                for g in generators
            ]
            errors = [rms(np.array(each) - exact.ppf(0.99)) for each in (ours, plain)]
            rows.append([name, *(f"{e:.2g}" for e in errors)])
    title = f"RMS error of the 99% quantile in {runs} runs of n = {n:,}"
    table(title, ["99% quantile of", "Ulam", "`np.quantile`"], rows)


def indices(base=2**11):
    rows, shares = [], []
    for name, (fn, inputs, exact) in INDICES.items():
        n, ours, theirs, hits = base * (len(inputs) + 2), [], [], []
        for seed in range(RUNS):
            out = ulam.propagate(fn, inputs, sensitivity=True, n=n, seed=seed, n_jobs=1)
            found = np.array(list(out.sensitivity.values())).T
            ours.append(found.astype(float) - exact)
            hits.append(list(map(covers, found.flat, exact.flat)))
        for seed in range(RUNS // 8):
            peer = st.sobol_indices(
                func=lambda x, fn=fn: fn(**named(*x)), n=base, dists=[*inputs.values()], rng=seed
            )
            theirs.append([peer.first_order, peer.total_order] - exact)
        shares.extend(np.mean(hits, axis=0))
        errors = (f"{rms(each):.2g}" for each in (ours, theirs))
        rows.append([name, f"{n:,}", *errors])
    columns = ["Sobol' indices of", "Evaluations", "Ulam", "`scipy.stats.sobol_indices`"]
    table("RMS error of Sobol' indices, first-order and total", columns, rows)
    coverage_table("Their intervals", "Sensitivity", {"Sobol' indices": shares})


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def billion():
    """In a process of its own, whose peak memory is then this run's."""
    out = ulam.propagate(total, named(st.norm(), st.norm()), n=1.08e9, seed=1, n_jobs=1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1024 if sys.platform != "darwin" else 2**20
    )
    found, exact = out.quantile(0.99), st.norm.ppf(0.99) * np.sqrt(2)
    table(
        "A long run", ["Evaluations of `propagate`", "Peak MB"], [[f"{out.n:.3g}", f"{peak:.0f}"]]
    )
    print(f"\nIts 99% quantile is {found}, where {exact:.8f} is exact.")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ulam.UlamWarning)
    for part in sys.argv[1:] or ["coverage", "quantile_error", "indices"]:
        globals()[part]()
    if not sys.argv[1:]:
        subprocess.run([sys.executable, __file__, "billion"], check=True)
