"""What plugins cost: discovery, lookups, typed formulas, and the conformance kit."""

import subprocess
import sys
import time
import timeit

import numpy as np
from report import table

import ulam
from ulam import registry
from ulam.cli.formula import Formula

KIT_SEEDS = 10


class Biased(ulam.Sampler):
    def __init__(self, factor):
        self.factor = factor

    def draw(self, target, n, stream):
        for m in target.batch_sizes(n):
            yield target.draw(m, stream).reweighted(self.factor)


def best(call, number):
    return min(timeit.repeat(call, number=number, repeat=5, timer=time.process_time)) / number


def cold(statement):
    """CPU seconds for a statement in a new process that has imported what it needs."""
    code = (
        "import time, importlib.metadata as metadata, ulam.registry.discovery as discovery\n"
        f"start = time.process_time(); {statement}; print(time.process_time() - start)"
    )
    return min(float(subprocess.check_output([sys.executable, "-c", code])) for _ in range(5))


def rows():
    ours, theirs = cold("discovery.plugins()"), cold("metadata.entry_points(group='ulam')")
    figure = f"{ours * 1e3:.1f} ms against {theirs * 1e3:.1f} ms"
    yield "Finding plugins, against `importlib.metadata.entry_points`", figure

    lookup = best(lambda: registry.origin("rng", registry.resolve("rng", "pcg64")), 2000)
    yield "Looking up a name", f"{lookup * 1e6:.1f} µs"

    x = np.random.default_rng(1).random((2, 1 << 14))
    typed = Formula("exp(-x^2-y^2)*cos(x*y)", ["x", "y"])
    written = best(lambda: np.exp(-(x[0] ** 2) - x[1] ** 2) * np.cos(x[0] * x[1]), 100)
    ratio = best(lambda: typed(x), 100) / written
    yield "Time of a typed formula / the same in NumPy", f"{ratio:.2f}"

    ulam.testing.check_sampler("uniform", ["normal-tail(0)"])  # Takes the imports.
    for name in ("uniform", "sobol", "auto", "metropolis"):
        start = time.process_time()
        report = ulam.testing.check_sampler(name)
        assert report.passed, report
        yield f"`check_sampler` on `{name}`", f"{time.process_time() - start:.1f} s"

    for factor in (1.0, 1.02):
        reports = (ulam.testing.check_sampler(Biased(factor), seed=s) for s in range(KIT_SEEDS))
        failures = sum(not report for report in reports)
        yield f"Seeds of {KIT_SEEDS} on which the kit fails a bias of {factor - 1:.0%}", failures


def main():
    table("Plugins", ["Plugins and formulas", "Figure"], rows())


if __name__ == "__main__":
    main()
