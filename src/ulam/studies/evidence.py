"""`evidence`: the logarithm of a model's marginal likelihood."""

import itertools
import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ulam.core.checks import whole_number
from ulam.core.errors import UlamValueError, issue
from ulam.core.seeding import Seed, Streams
from ulam.engine import drawing
from ulam.engine.estimate import Estimate
from ulam.engine.integration import DEFAULT_CAP
from ulam.engine.run import Run
from ulam.engine.stopping import Tolerance
from ulam.samplers.chains.annealing import anneal
from ulam.samplers.chains.ladder import Ladder, Rungs
from ulam.samplers.chains.tempering import Tempering
from ulam.studies.ladder_sums import LadderSums, climb, conclude
from ulam.studies.power_path import PowerPath

_FEWEST_SWEEPS = 48
# Neighbouring rungs overlap this much, which makes the ladder's own error negligible.
_OVERLAP = 0.8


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
    tolerance = Tolerance.of(rtol, atol, log=True)
    usual = max(path.dim, 4) << 18
    cap = (DEFAULT_CAP if tolerance else usual) if n is None else whole_number("n", n)
    replicates = None if replicates is None else whole_number("replicates", replicates, least=2)
    settings = {"task": "evidence", "n": cap, "replicates": replicates, "rtol": rtol, "atol": atol}
    with Run(
        rng=rng,
        seed=seed,
        n_jobs=n_jobs,
        progress=progress,
        checkpoint=checkpoint,
        identity=lambda: settings | path.fingerprint(),
    ) as run:
        first = min(cap, usual) if tolerance else cap
        ladder, sums = _warm_up(path, run.streams, first, cap, replicates)
        result = _run(path, ladder, sums, run, first, cap, tolerance)
    method = drawing.method("tempering", Tempering(), None, rng, run.streams.rng)
    method["sampler"]["chosen"] = f"{result.replicates} ladders of {len(ladder.betas)} rungs"
    warnings = (*result.warnings, *path.notices())
    issue(warnings)
    return replace(result, method=method | {"integrand": None}, warnings=warnings)


def _run(
    path: PowerPath,
    ladder: Ladder,
    sums: LadderSums,
    run: Run,
    first: int,
    cap: int,
    tolerance: Tolerance | None,
) -> Estimate:
    """Spend the `first` budget, then go on in stages while the tolerance asks for more."""
    cost, count = sums.rungs["height"].size, len(sums.sweeps)
    # Two groups of ladders, or more while their arrays stay wide.
    groups = np.array_split(np.arange(count), min(max(cost // 1024, 2), 8, count))
    sweeps = max((first - sums.calls) // cost, _FEWEST_SWEEPS // 2)
    for stage in itertools.count():
        starts = sums.starts(groups)
        work = partial(_work, path, ladder, starts, sums.levels, run.streams, stage, sweeps)
        merge = partial(LadderSums.merge, groups=groups)
        sums = run.fold(work, len(groups), sums, merge, points=sweeps * cost)
        result = conclude(ladder, sums, run.streams.seed)
        notices = drawing.period_notices(run.streams.rng, len(groups) * (stage + 1), sums.drawn)
        room = (cap - sums.calls) // cost
        if tolerance is None or (shortfall := tolerance.shortfall(result)) <= 1:
            break
        if room < _FEWEST_SWEEPS:
            notices.append(tolerance.notice(result, cap))
            break
        growth = np.clip(1.2 * min(shortfall, 9) ** 2 - 1, 0.5, 8)
        sweeps = min(int(growth * sums.sweeps[0]), room)
    return replace(result, warnings=(*result.warnings, *notices))


def _warm_up(
    path: PowerPath, streams: Streams, budget: int, cap: int, replicates: int | None
) -> tuple[Ladder, LadderSums]:
    """A tuned ladder, and its independent copies ready to start."""
    stream = streams.pilot()
    size = int(np.clip(budget // (500 * (6 + path.dim)), max(64, 8 * path.dim), 4096))
    path.cap = cap
    ladder, rungs = anneal(
        path, path.first_rung(max(size, replicates or 1), stream), _OVERLAP, stream, 0.2
    )
    height = len(ladder.betas)
    left = budget - path.calls
    count = replicates or int(np.clip(left // (height * 1000), 16, min(size, 256)))
    if (cap - path.calls) // (height * count) < _FEWEST_SWEEPS:
        raise UlamValueError(
            f"n={cap} is too small for {count} ladders of {height} rungs, which need at least "
            f"{path.calls + height * count * _FEWEST_SWEEPS:,} evaluations; raise n"
        )
    rungs = {name: array[..., :count] for name, array in rungs.items()}
    unit = max(min(left // (height * count) // 32, 128), 2)
    for steps in (unit, 2 * unit, 3 * unit):
        ladder = ladder.tuned(path, rungs, steps, stream)
    for age in range(2 * unit):
        ladder.sweep(path, rungs, age, stream)
    path.cap = np.inf
    return ladder, LadderSums.empty(rungs, path.calls, stream.drawn)


def _work(
    path: PowerPath,
    ladder: Ladder,
    starts: list[Rungs],
    levels: Any,
    streams: Streams,
    stage: int,
    sweeps: int,
    index: int,
) -> LadderSums:
    stream = streams.replicate(index, stage, len(starts))
    return climb(path, ladder, starts[index], levels, sweeps, stream)
