"""`simulate` and `derive`: coverage of their intervals, cost, and balance on workers."""

import math
import time
import warnings

import numpy as np
from report import coverage_table, table

import ulam

RUNS, REPLICATES = 400, 1000


def estimators(stream, n):
    x = stream.normal(n)
    return {"mean": x.mean(), "variance": x.var()}


def study_coverage():
    """Each seed's cells are independent runs, so one grid of many copies gives them all."""
    n = 8
    exact = {"mean": 0, "variance": 1}
    study = ulam.simulate(
        lambda stream, copy: estimators(stream, n),
        {"copy": range(RUNS)},
        REPLICATES,
        exact=exact,
        seed=1,
        n_jobs=1,
    )
    truths = {
        "mean": {"bias": 0, "sd": n**-0.5, "rms_error": n**-0.5},
        "variance": {
            "bias": -1 / n,
            "sd": math.sqrt(2 * n - 2) / n,
            "rms_error": math.sqrt(2 * n - 1) / n,
        },
    }
    for name, measures in truths.items():
        rows = [row for row in study.rows if row["component"] == name]
        for measure, truth in measures.items():
            error = "stderr" if measure == "bias" else f"{measure}_stderr"
            hits = [abs(row[measure] - truth) <= 1.96 * row[error] for row in rows]
            yield np.mean(hits)


def paired(stream):
    x = stream.generator.exponential()
    return {"x": x, "near": x + 0.1 * stream.uniform(), "square": x * x}


def derived_coverage():
    cases = {
        "paired difference": (lambda v: v["near"] - v["x"], 0.05),
        "ratio": (lambda v: v["square"] / v["x"], 2),
        "root": (lambda v: math.sqrt(v["square"]), math.sqrt(2)),
    }
    hits = {}
    for seed in range(RUNS):
        result = ulam.replicate(paired, REPLICATES, seed=seed, n_jobs=1)
        found = {name: (result.derive(f), truth) for name, (f, truth) in cases.items()}
        for sampler in ("uniform", "sobol"):
            both = ulam.integrate(
                lambda x: [x[0] * np.exp(x[0] * x[1]), np.sqrt(x[0] + x[1])],
                [(0, 1)] * 2,
                sampler=sampler,
                n=4096,
                seed=seed,
                n_jobs=1,
            )
            truth = (math.e - 2) / (8 / 15 * (2 * math.sqrt(2) - 1))
            found[f"ratio of integrals, {sampler}"] = both.derive(lambda v: v[0] / v[1]), truth
        for name, (estimate, truth) in found.items():
            low, high = estimate.interval()
            hits.setdefault(name, []).append(low <= truth <= high)
    shares = {name: np.mean(each) for name, each in hits.items()}
    on_sobol = shares.pop("ratio of integrals, sobol")
    return {
        "`derive` on replicates and on uniform points": list(shares.values()),
        "`derive` on Sobol points": [on_sobol],
    }


def overhead():
    def idle(stream, a):
        return {"estimate": 0.5 + stream.index, "width": 2.5, "covered": True}

    for conditions, replicates in ((4, 25_000), (100, 1000)):
        seconds = []
        for _ in range(5):
            began = time.process_time()
            ulam.simulate(idle, {"a": range(conditions)}, replicates, seed=1, n_jobs=1)
            seconds.append(time.process_time() - began)
        yield conditions, f"{replicates:,}", f"{min(seconds) / conditions / replicates * 1e6:.1f}"


def sleepy(stream, seconds):
    time.sleep(seconds)
    return stream.uniform()


def balance(workers=8):
    """The function sleeps, so that a few cores can stand for many."""
    for costs in ([0.0005, 0.0005001, 0.0005002, 0.05], [0.05]):
        for _ in range(2):  # The first starts the workers.
            began = time.perf_counter()
            ulam.simulate(sleepy, {"seconds": costs}, 500, seed=1, n_jobs=workers)
        speed = 500 * sum(costs) / (time.perf_counter() - began)
        yield ", ".join(f"{cost * 1e3:.1f}" for cost in costs), workers, f"{speed:.1f}"


if __name__ == "__main__":
    warnings.simplefilter("ignore", ulam.UlamWarning)
    title = f"Coverage of 95% intervals in {RUNS} runs of {REPLICATES} replicates"
    shares = {"Bias, sd and RMS error in `simulate`": list(study_coverage())} | derived_coverage()
    coverage_table(title, "Figure of a study", shares)
    columns = ["Conditions", "Replicates", "CPU µs a replicate"]
    table("The cost of simulate with a function that does nothing", columns, overhead())
    table(
        "Balance",
        ["Each condition's ms a replicate", "Workers", "Times one worker's speed"],
        balance(),
    )
