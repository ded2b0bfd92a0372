"""What the checks on workers, checkpoints and outside randomness cost, as a share of a run.

They are far below the noise in the difference of two runs, so the CPU time inside them is summed
directly. Each worker repeats the caller's probe, and is charged as much again; these functions
have no module of their own for it to look through.
"""

import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.stats as st
from report import table

import ulam
from ulam.execution import recorder, resuming, run
from ulam.execution.parallel import pickling, verification
from ulam.random.outside import OutsideGenerators
from ulam.simulation.replay import Simulation
from ulam.targets.function import BatchFunction

N, WORKERS, REPEATS = 2**22, 2, 5
# Each check, and how many processes make it.
CHECKS = [
    (verification.Verifier, "expected", 1 + WORKERS),
    (pickling, "checksums_behind", 1),
    (recorder, "definition_of", 1),
    (run, "outcome_of", 1),
    (resuming.Proof, "holds", 1),
    (OutsideGenerators, "__init__", 1),
    (BatchFunction, "_random_source", 1),
    (Simulation, "warnings", 1),
]
CALLS = {
    "x² on (0, 1), `uniform`": lambda **o: ulam.integrate(
        lambda x: x * x, (0, 1), sampler="uniform", n=N, **o
    ),
    "exp(−‖x‖²) in 8-D": lambda **o: ulam.integrate(
        lambda x: np.exp(-(x * x).sum(axis=0)), [(0, 1)] * 8, n=N, **o
    ),
    "P(Z > 3)": lambda **o: ulam.expect(lambda x: x > 3, st.norm(), n=N, **o),
    "`replicate`, 4,096 walks of 1,024 steps": lambda **o: ulam.replicate(
        lambda stream: stream.normal(1024).cumsum().max(), N // 1024, **o
    ),
}
spent = []


def metered(check, processes):
    def call(*args, **options):
        began = time.thread_time()
        try:
            return check(*args, **options)
        finally:
            spent.append(processes * (time.thread_time() - began))

    return call


def seconds(call, **options):
    """The CPU time of this process, and that of the checks."""
    spent.clear()
    began = time.process_time()
    call(seed=1, **options)
    return time.process_time() - began, sum(spent)


def shares(call):
    with tempfile.TemporaryDirectory() as folder:
        stored = {"n_jobs": 1, "checkpoint": Path(folder, "run.json")}
        whole, alone = seconds(call, n_jobs=1)
        others = [seconds(call, **each)[1] for each in ({"n_jobs": WORKERS}, stored, stored)]
    return [whole, *(each / whole for each in (alone, *others))]


def main():
    for owner, name, processes in CHECKS:
        setattr(owner, name, metered(getattr(owner, name), processes))
    rows = []
    for name, call in CALLS.items():
        whole, *parts = map(
            statistics.median, zip(*(shares(call) for _ in range(REPEATS)), strict=True)
        )
        rows.append([name, f"{whole * 1e3:.0f} ms", *(f"{part:.1%}" for part in parts)])
    columns = ["2²² points", "Run", "One process", "Two workers", "New checkpoint", "Resuming"]
    table("The cost of the checks", columns, rows)


if __name__ == "__main__":
    main()
