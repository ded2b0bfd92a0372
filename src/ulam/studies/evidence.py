"""`evidence`: the logarithm of a model's marginal likelihood."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ulam.core import registry
from ulam.core.checks import positive_number, whole_number
from ulam.core.errors import Notice, UlamValueError, issue
from ulam.core.seeding import Seed, Streams
from ulam.engine import drawing
from ulam.engine.estimate import Estimate
from ulam.engine.run import Run
from ulam.samplers.chains.annealing import anneal
from ulam.samplers.chains.ladder import Ladder, Rungs
from ulam.stats.intervals import ErrorShape
from ulam.studies.ladder_sums import LadderSums, climb, conclude
from ulam.studies.power_path import PowerPath

_DEFAULT_CAP = 1 << 27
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
        rtol, atol: stop once the 95% half-width of log Z is within `max(atol, rtol * |log Z|)`.

    The other arguments are those of `integrate`.
    """
    path = PowerPath(loglike, prior, args, vectorized)
    asked = {"rtol": rtol, "atol": atol}
    limits = {
        name: positive_number(name, v, zero_ok=True) for name, v in asked.items() if v is not None
    }
    usual = max(path.dim, 4) << 18
    cap = (_DEFAULT_CAP if limits else usual) if n is None else whole_number("n", n)
    replicates = None if replicates is None else whole_number("replicates", replicates, least=2)
    settings = {"task": "evidence", "n": cap, "replicates": replicates, **asked}
    with Run(
        rng=rng,
        seed=seed,
        n_jobs=n_jobs,
        progress=progress,
        checkpoint=checkpoint,
        identity=lambda: settings | path.fingerprint(),
    ) as run:
        streams = run.streams
        first = min(cap, usual) if limits else cap
        ladder, rungs, drawn = _warm_up(path, streams, first, cap, replicates)
        sums = LadderSums.empty(rungs, path.calls, drawn)
        cost = rungs["height"].size
        groups = np.array_split(np.arange(rungs["height"].shape[1]), _tasks(rungs))
        sweeps, stage = max((first - sums.calls) // cost, _FEWEST_SWEEPS // 2), 0
        while True:
            work = partial(
                _work, path, ladder, sums.starts(groups), sums.levels, streams, stage, sweeps
            )
            merge = partial(LadderSums.merge, groups=groups)
            sums = run.fold(work, len(groups), sums, merge, points=sweeps * cost)
            value, shape, each, figures, notices = conclude(ladder, sums)
            allowed = max(limits.get("atol", 0), limits.get("rtol", 0) * abs(value))
            excess = float(shape.reach()[1]) / allowed if allowed else np.inf
            room = (cap - sums.calls) // cost
            if not limits or excess <= 1 or room < _FEWEST_SWEEPS:
                break
            growth = np.clip(1.2 * min(excess, 9) ** 2 - 1, 0.5, 8)
            sweeps, stage = min(int(growth * sums.sweeps[0]), room), stage + 1
    if limits and excess > 1:
        notices.append(_unmet(shape, allowed, cap))
    notices += drawing.period_notices(streams.rng, len(groups) * (stage + 1), sums.drawn)
    result = Estimate(
        value=value,
        stderr=shape.stderr,
        cov=np.array([[shape.stderr**2]]),
        n=sums.calls,
        replicates=len(each),
        per_replicate=each,
        seed=streams.seed,
        warnings=(*notices, *path.notices()),
        diagnostics=figures,
        method={
            "sampler": registry.origin("sampler", "tempering")
            | {
                "settings": "evidence",
                "chosen": f"{len(each)} ladders of {len(ladder.betas)} rungs",
            },
            "rng": registry.origin("rng", rng) | {"settings": repr(streams.rng)},
            "integrand": None,
        },
        _shape=shape,
    )
    issue(result.warnings)
    return result


def _warm_up(
    path: PowerPath, streams: Streams, budget: int, cap: int, replicates: int | None
) -> tuple[Ladder, Rungs, int]:
    """A tuned ladder, a state on each rung of each of its copies, and the numbers drawn."""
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
    return ladder, rungs, stream.drawn


def _tasks(rungs: Rungs) -> int:
    """Two groups of ladders, or more while their arrays stay wide."""
    return int(min(max(rungs["height"].size // 1024, 2), 8, rungs["height"].shape[1]))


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


def _unmet(shape: ErrorShape, allowed: float, cap: int) -> Notice:
    message = (
        f"the budget n={cap:,} ended with a 95% half-width of {float(shape.reach()[1]):.3g}, "
        f"above the {allowed:.3g} that was asked for; raise n or the tolerance"
    )
    return Notice("tolerance_not_met", message)
