"""Estimates from the checkpoints of Ulam 0.1.0, which hold running sums and no result."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ulam._util.errors import ResultWarning
from ulam._util.typing import Floats
from ulam.execution.options import Options
from ulam.inference.ladder_sums import LadderSums
from ulam.integration.accumulator import ReplicateAccumulator
from ulam.integration.problem import Problem
from ulam.integration.result import integral_estimate
from ulam.registry.streams import resolve_streams
from ulam.results.estimate import Estimate
from ulam.samplers.mcmc.diagnostics import diagnose_run
from ulam.samplers.mcmc.ladder import LOGLIKE
from ulam.samplers.uniform import Uniform
from ulam.stats import thermodynamic
from ulam.stats.intervals import ErrorShape
from ulam.targets import Density, as_target

# For any other sampler the error bar comes from the spread between replicates: always sound.
_INDEPENDENT = ("Uniform(", "Importance(", "Inversion(", "Rejection(", "HitOrMiss(")


class _StoredSampler(Uniform):
    def __init__(self, settings: str) -> None:
        self.independent = settings.startswith(_INDEPENDENT)

    def review(self, counts: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
        diagnostics, fault = diagnose_run(counts, np.inf, None)
        return diagnostics, {} if fault is None else {"not_converged": f"{fault}. Raise n"}


def integral_so_far(identity: dict[str, Any], seed: Any, seen: ReplicateAccumulator) -> Estimate:
    """The file has no shapes, so several components come as one vector of real numbers."""
    (rows, dim), known, probed = seen.peak_at.shape, identity["controls"], identity["function"]
    ratio = bool(probed) and rows > len(probed[0])
    outputs, cube = rows - ratio - len(known), [(0, 1)] * dim
    # A stand-in with the rows of the problem that is gone.
    problem = Problem(
        lambda x: x[0] if outputs == 1 else x[[0] * outputs],
        Density(lambda x: 0 * x[0], cube) if ratio else as_target(cube, integral=True),
        Options(controls=[(lambda x: x[0], each) for each in known], log=identity["log"]),
    )
    if ratio and not identity["log"]:
        level = np.ptp(probed[0], axis=1) < 1e-4 * np.abs(probed[0][:, 0])
        problem.centre = np.where(level, probed[0][:, 0], 0)
    settings = identity["sampler"].rpartition(" #")[0]
    streams = resolve_streams("pcg64", seed)
    result = integral_estimate(problem, _StoredSampler(settings), seen.settled(), streams, 0, 0)
    method = {"sampler": {"settings": settings}, "rng": {"settings": identity["rng"]}}
    return replace(result, sampler=None, method=method)


def evidence_so_far(identity: dict[str, Any], seed: Any, seen: LadderSums) -> Estimate:
    """The file has no temperatures. They are inferred, the lowest only within a factor of two."""
    begun = seen.sweeps > 0
    count = int(begun.sum())
    each = seen.sums[..., begun] / seen.sweeps[begun]
    level, hottest = seen.levels[0], seen.replicas[LOGLIKE][0, begun]
    averages = thermodynamic.leave_one_out(each) if count > 2 else each.mean(-1, keepdims=True)
    log_z = partial(_log_evidence, level=level[:, 0], hottest=hottest)
    values = np.array([log_z(averages[..., j]) for j in range(averages.shape[-1])])
    noise = thermodynamic.jackknife_error(values) if count > 2 else math.inf
    stderr = math.hypot(noise, log_z(averages[..., 0], first_gap_times=2) - values[0])
    message = (
        "this checkpoint does not hold the ladder's temperatures, which were inferred from its "
        "sums. Repeat the run, with the same checkpoint, for the exact result"
    )
    return Estimate(
        value=float(values[0]),
        stderr=stderr,
        cov=np.array([[stderr**2]]),
        n=seen.calls,
        replicates=count,
        per_replicate=None,
        seed=seed,
        warnings=(ResultWarning("checkpoint_outdated", message),),
        _shape=ErrorShape(stderr, dof=max(count - 1, 1)),
    )


def _log_evidence(
    averages: Floats, level: Floats, hottest: Floats, first_gap_times: float = 1
) -> float:
    """Stepping stones, on gaps that follow from the mean log-likelihood's slope, its variance."""
    means, spreads = averages[0] + level, np.sqrt(np.maximum(averages[1] - averages[0] ** 2, 0))
    stones = np.log(np.maximum(averages[2], 1e-300))
    # The rule is exact for a normal likelihood.
    gaps = np.maximum(np.diff(means), 0) / np.maximum(spreads[1:] * spreads[:-1], 1e-300)
    # The first gap starts at the prior, of which the file has only the last draws.
    hottest = hottest[np.isfinite(hottest)]
    rise = means[0] - hottest.mean() if len(hottest) else 0.0
    first = rise / max(hottest.std() * spreads[0], 1e-300) if rise > 0 else gaps[:1].sum() / 2
    gaps = np.append(first_gap_times * first, gaps) + 1e-300
    return float(gaps @ level / gaps.sum() + stones.sum())
