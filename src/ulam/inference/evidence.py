"""`evidence`: the logarithm of a model's marginal likelihood."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ulam._util.errors import UlamValueError, issue_warnings
from ulam._util.floats import ignoring_underflow
from ulam.execution.options import Options
from ulam.execution.probing import PROBE_SHARE, summary
from ulam.execution.run import Run
from ulam.inference.ladder_sums import LadderSums, advance, log_evidence
from ulam.inference.power_path import PowerPath
from ulam.integration.stopping import Budget, Tolerance, run_stages
from ulam.random.period import period_warnings
from ulam.random.seeding import Seed, Streams
from ulam.registry.method import describe_method
from ulam.results.estimate import Estimate
from ulam.samplers.mcmc.annealing import anneal
from ulam.samplers.mcmc.ladder import LOGLIKE, Ladder, Replicas
from ulam.samplers.mcmc.tempering import Tempering

_FEWEST_SWEEPS = 48
# Neighbouring temperatures overlap this much, which makes the ladder's own error negligible.
_OVERLAP = 0.8


@ignoring_underflow
def evidence(
    loglike: Callable[..., Any],
    prior: Any,
    *,
    n: float | None = None,
    replicates: int | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    rng: Any = "pcg64",
    seed: Seed = None,
    n_jobs: int | str | None = "auto",
    args: Any = (),
    vectorized: bool | None = None,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Estimate:
    """log Z, where Z is the average of the likelihood over the prior.

    It comes from thermodynamic integration along a ladder from prior to posterior, and is checked
    against stepping stones. The error bar includes the error due to the gaps in the ladder.

    Args:
        loglike: the log-likelihood, with its constant terms; `-inf` where the likelihood is 0.
        prior: a SciPy distribution, a list of independent ones, or finite bounds.
        n: the budget of evaluations of `loglike`, warm-up included; by default 2**20, and 2**18
            more for each parameter beyond four.
        replicates: the number of independent ladders, at least 2.
        rtol, atol: stop once the 95% half-width of log Z is within either; as with `log=True`
            elsewhere, both bound the relative error of Z.

    The other arguments are those of `integrate`.
    """
    path = PowerPath(loglike, prior, args, vectorized)
    options = Options(
        n=n,
        replicates=replicates,
        rtol=rtol,
        atol=atol,
        rng=rng,
        seed=seed,
        n_jobs=n_jobs,
        progress=progress,
        checkpoint=checkpoint,
        log=True,
    )
    usual = max(path.dim, 4) << 18
    budget = Budget.of(options, default_n=usual, fewest=2)

    def identity() -> dict[str, Any]:
        return {"task": "evidence", **budget.identity(options), **path.fingerprint()}

    with Run(options, identity, (loglike, prior, args)) as run:
        first = min(budget.n, usual) if budget.tolerance else budget.n
        ladder, sums = _warm_up(path, run.streams, first, budget.n, budget.replicates)
        result = run_stages(_LadderStages(path, ladder, sums, run, first, budget.n), budget)
    method = describe_method("tempering", Tempering(), None, rng, run.streams.rng)
    method["sampler"]["chosen"] = f"{result.replicates} ladders of {len(ladder.betas)} temperatures"
    warnings = (*result.warnings, *path.warnings())
    issue_warnings(warnings)
    return replace(result, method=method | {"integrand": None}, warnings=warnings)


class _LadderStages:
    """Stages that each advance every ladder. The first spends the budget `first`."""

    def __init__(
        self, path: PowerPath, ladder: Ladder, sums: LadderSums, run: Run, first: int, cap: int
    ) -> None:
        self.path, self.ladder, self.sums, self.run, self.cap = path, ladder, sums, run, cap
        self.cost, count = sums.replicas[LOGLIKE].size, len(sums.sweeps)
        # Two groups of ladders, or more while their arrays stay wide.
        self.groups = np.array_split(np.arange(count), min(max(self.cost // 1024, 2), 8, count))
        self.sweeps = max((first - sums.calls) // self.cost, _FEWEST_SWEEPS // 2)
        self.number = 0

    def run_next(self) -> Estimate:
        sums, groups, streams, sweeps = self.sums, self.groups, self.run.streams, self.sweeps
        starts = sums.starts(groups)
        work = partial(
            _work, self.path, self.ladder, starts, sums.levels, streams, self.number, sweeps
        )
        merge = partial(LadderSums.merge, groups=groups)
        short = partial(work.func, *work.args[:-1], max(sweeps // PROBE_SHARE, 2), 0)
        self.sums = self.run.reduce(
            work,
            len(groups),
            sums,
            merge,
            result=lambda seen: log_evidence(self.ladder, seen.begun(), streams.seed),
            points=sweeps * self.cost,
            probe=partial(_probe, short),
        )
        self.number += 1
        result = log_evidence(self.ladder, self.sums, streams.seed)
        repeats = period_warnings(streams.rng, len(groups) * self.number, self.sums.drawn)
        return replace(result, warnings=(*result.warnings, *repeats))

    def further_work(self, result: Estimate, tolerance: Tolerance) -> float:
        shortfall = tolerance.shortfall(result)
        return 0 if shortfall <= 1 else float(np.clip(1.2 * min(shortfall, 9) ** 2 - 1, 0.5, 8))

    def plan(self, further: float) -> bool:
        room = (self.cap - self.sums.calls) // self.cost
        self.sweeps = min(int(further * self.sums.sweeps[0]), room)
        return room >= _FEWEST_SWEEPS


def _warm_up(
    path: PowerPath, streams: Streams, budget: int, cap: int, replicates: int | None
) -> tuple[Ladder, LadderSums]:
    """A tuned ladder, and its independent copies ready to start."""
    stream = streams.pilot()
    size = int(np.clip(budget // (500 * (6 + path.dim)), max(64, 8 * path.dim), 4096))
    path.cap = cap
    ladder, replicas = anneal(
        path, path.first_replicas(max(size, replicates or 1), stream), _OVERLAP, stream, 0.2
    )
    length = len(ladder.betas)
    left = budget - path.calls
    count = replicates or int(np.clip(left // (length * 1000), 16, min(size, 256)))
    if (cap - path.calls) // (length * count) < _FEWEST_SWEEPS:
        raise UlamValueError(
            f"n={cap} is too small for {count} ladders of {length} temperatures, which need at "
            f"least {path.calls + length * count * _FEWEST_SWEEPS:,} evaluations; raise n"
        )
    replicas = {name: array[..., :count] for name, array in replicas.items()}
    unit = max(min(left // (length * count) // 32, 128), 2)
    for steps in (unit, 2 * unit, 3 * unit):
        ladder = ladder.tuned(path, replicas, steps, stream)
    for age in range(2 * unit):
        ladder.sweep(path, replicas, age, stream)
    path.cap = np.inf
    return ladder, LadderSums.empty(replicas, path.calls, stream.drawn)


def _probe(short_run: Callable[[], LadderSums]) -> Any:
    return [summary(np.asarray(each, float)) for each in short_run().replicas.values()]


def _work(
    path: PowerPath,
    ladder: Ladder,
    starts: list[Replicas],
    levels: Any,
    streams: Streams,
    stage: int,
    sweeps: int,
    index: int,
) -> LadderSums:
    stream = streams.replicate(index, stage, len(starts))
    return advance(path, ladder, starts[index], levels, sweeps, stream)
