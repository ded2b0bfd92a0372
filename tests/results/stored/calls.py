"""Calls that write a checkpoint of each kind, and `python calls.py FOLDER` to write them.

The files in `v1/checkpoints` were written this way by Ulam 0.1.0, and stay as they are.
"""

import contextlib
import json
import sys
import warnings
from pathlib import Path

import numpy as np
import scipy.stats as st

import ulam


class Meter:
    """Counts evaluations, and raises Ctrl-C's exception after `patience` of them."""

    def __init__(self, patience=np.inf):
        self.patience, self.points = patience, 0

    def __call__(self, x):
        self.points += np.shape(x)[-1] if np.ndim(x) else 1
        if self.points > self.patience:
            raise KeyboardInterrupt
        return x


def bell(x):
    return -((x - 1) ** 2).sum(axis=0) / 2


SQUARE, FEW = [(0, 1)] * 2, {"n": 4096, "replicates": 8}
CALLS = {
    "auto": lambda m, **o: ulam.integrate(lambda x: m(x)[0] * x[1], SQUARE, n=2**13, **o),
    "auto-average": lambda m, **o: ulam.expect(lambda x: m(x) ** 2, (0, 3), n=2**13, **o),
    "sobol": lambda m, **o: ulam.integrate(
        lambda x: m(x) ** 2, SQUARE, sampler="sobol", **FEW, **o
    ),
    "long": lambda m, **o: ulam.integrate(
        lambda x: m(x)[0] * x[1], SQUARE, sampler="uniform", n=2**21, replicates=4, **o
    ),
    "tolerance": lambda m, **o: ulam.integrate(
        lambda x: m(x) ** 2, (0, 1), sampler="uniform", rtol=0.01, **o
    ),
    "control": lambda m, **o: ulam.integrate(
        lambda x: np.exp(m(x)), (0, 1), controls=[(np.abs, 0.5)], sampler="uniform", **FEW, **o
    ),
    "log": lambda m, **o: ulam.integrate(
        lambda x: m(x) - 2000, (0, 1), log=True, sampler="uniform", **FEW, **o
    ),
    "ratio": lambda m, **o: ulam.expect(
        lambda x: 1e6 + m(x), ulam.Density(np.log, (0, 3)), sampler="uniform", **FEW, **o
    ),
    "quantiles": lambda m, **o: ulam.expect(
        lambda x: m(x), st.exponnorm(1.5), sampler="uniform", **FEW, **o
    ),
    "chains": lambda m, **o: ulam.expect(
        lambda x: m(x)[0], ulam.Density(bell, dim=2), sampler="metropolis", **FEW, **o
    ),
    "replicate": lambda m, **o: ulam.replicate(lambda s: m(s.uniform()), 40, **o),
    "sample": lambda m, **o: ulam.sample(
        ulam.Density(lambda x: m(x)[0], SQUARE), 400, sampler="uniform", replicates=8, **o
    ),
    "fit": lambda m, **o: ulam.fit(
        lambda x, a: m(a) * x, [1, 2], [2, 4], sigma=0.1, n=256, replicates=4, **o
    ),
    "compare": lambda m, **o: ulam.compare(
        lambda x: m(x) ** 2, (0, 1), samplers="uniform", n=[1000, 2000, 3000], **o
    ),
    "evidence": lambda m, **o: ulam.evidence(
        lambda x: -50 * m(x) ** 2 - 700, (-3, 3), n=2**16, replicates=16, **o
    ),
}


def run(name, path, patience=np.inf):
    """The call's result, and its evaluations."""
    meter = Meter(patience)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ulam.UlamWarning)
        return CALLS[name](meter, seed=1, n_jobs=1, checkpoint=path), meter.points


def main(folder):
    folder.mkdir(parents=True)
    results = {}
    for name in CALLS:
        result, points = run(name, folder / f"{name}-finished.json")
        if isinstance(result, ulam.Estimate):
            results[name] = np.array([result.value, result.stderr]).tolist()
        with contextlib.suppress(KeyboardInterrupt):
            run(
                name,
                folder / f"{name}-unfinished.json",
                points - (500 if name == "fit" else points // 10),
            )
    (folder / "results.json").write_text(json.dumps(results) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
