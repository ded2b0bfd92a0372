"""log Z by thermodynamic integration, along independent ladders from prior to posterior."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ulam._util.errors import UlamValueError
from ulam.execution.probing import PROBE_SHARE, summary
from ulam.execution.run import Run
from ulam.inference.ladder_sums import LadderSums, advance, log_evidence
from ulam.inference.power_path import Posterior, PowerPath, first_replicas
from ulam.integration.stopping import Budget, Tolerance, run_stages
from ulam.random.period import period_warnings
from ulam.random.seeding import Streams
from ulam.results.estimate import Estimate
from ulam.samplers.mcmc.annealing import anneal
from ulam.samplers.mcmc.ladder import LOGLIKE, Ladder, Replicas

_FEWEST_SWEEPS = 48
# Neighbouring temperatures overlap this much, which makes the ladder's own error negligible.
_OVERLAP = 0.8


def by_ladders(
    path: PowerPath, budget: Budget, first: int, run: Run, least: float
) -> tuple[Estimate, Posterior]:
    """Args:
    first: the evaluations by the end of the first stage, those made so far included.
    least: a value that log Z is known to reach.
    """
    ladder, sums = _warm_up(path, run.streams, first, budget.n, budget.replicates)
    stages = _LadderStages(path, ladder, replace(sums, least=least), run, first, budget.n)
    result, cold = run_stages(stages, budget), stages.sums.cold
    assert cold is not None
    rows = cold.transpose(1, 2, 0).reshape(path.dim + 1, -1)
    return result, Posterior(path.points(rows[:-1]), rows[-1], (cold.shape[2], len(cold)))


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
        self.number, self.is_restarting = 0, False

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
        if not result.reliable:
            # The run so far becomes warm-up, and a longer one follows if the cap allows it.
            self.is_restarting = True
            return 3
        self.is_restarting, shortfall = False, tolerance.shortfall(result)
        return 0 if shortfall <= 1 else float(np.clip(1.2 * min(shortfall, 9) ** 2 - 1, 0.5, 8))

    def plan(self, further: float) -> bool:
        room = (self.cap - self.sums.calls) // self.cost
        self.sweeps = min(int(further * self.sums.sweeps[0]), room)
        if self.is_restarting:
            old = self.sums
            if room < old.sweeps[0]:
                return False
            self.sums = replace(
                LadderSums.empty(old.replicas, old.calls, old.drawn), least=old.least
            )
        return room >= _FEWEST_SWEEPS


def _warm_up(
    path: PowerPath, streams: Streams, budget: int, cap: int, replicates: int | None
) -> tuple[Ladder, LadderSums]:
    """A tuned ladder, and its independent copies ready to start."""
    stream = streams.pilot()
    size = int(
        np.clip((budget - path.calls) // (500 * (6 + path.dim)), max(64, 8 * path.dim), 4096)
    )
    path.cap = cap
    ladder, replicas = anneal(
        path, first_replicas(path, max(size, replicates or 1), stream), _OVERLAP, stream, 0.2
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
