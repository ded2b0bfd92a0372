"""Warnings that parts of a run contradict each other."""

import numpy as np

from ulam._util.caller import option
from ulam._util.errors import ResultWarning
from ulam.integration.accumulator import ReplicateAccumulator
from ulam.integration.problem import Problem
from ulam.integration.variance import Variance
from ulam.stats.convergence import rhat_limit
from ulam.stats.moments import rescale
from ulam.stats.tail_diagnostics import FEWEST_EFFECTIVE

# Gelman and Rubin's customary limit, which suits values that are not ranks.
_RHAT_LIMIT = 1.1


def replicate_warnings(
    problem: Problem, seen: ReplicateAccumulator, found: Variance
) -> list[ResultWarning]:
    """Chains or replicates that disagree, are copies, or are too few."""
    count = len(found.deviations)
    limit = max([_RHAT_LIMIT, *(rhat_limit(max(each.steps[0], 1)) for each in seen.chains)])
    if found.rhat is not None and (found.rhat > limit).any():
        which = problem.output.name(found.rhat > limit)
        message = (
            f"{which}split R-hat of the values is {found.rhat.max():.3g}: the chains disagree. "
            f"Raise {option('n')}, or use {option('sampler', 'tempering')} if the target has "
            "several modes"
        )
        return [ResultWarning("not_converged", message)]
    if np.count_nonzero(np.isinf(found.variance)):
        message = (
            "one replicate of points that depend on each other, or a single point, gives no "
            f"error bar. Raise {option('n')}, and leave {option('replicates')} at its default or "
            "set it to 8 or more"
        )
        return [ResultWarning("too_few_replicates", message)]
    differ = np.count_nonzero(seen.values.moments.m2) and not problem.target.discrete
    if count > 1 and seen.copies == count - 1 and differ and seen.sizes.min() > 16:
        message = (
            f"all {count} replicates began with the same points, so they are not independent. "
            "The sampler must take its randomness from its stream, and the generator must use "
            "its seed"
        )
        return [ResultWarning("replicates_disagree", message)]
    if not np.count_nonzero(found.disagree):
        return []
    row = int(np.abs(found.disagree).argmax())
    outcome = "now comes from their spread" if found.disagree[row] > 0 else "may be wrong"
    message = (
        f"{problem.output.name(found.disagree != 0)}the replicates "
        f"spread {found.between[row] / found.within[row]:.2g} times as much as independent points "
        f"would, and the error bar {outcome}. If the sampler's points depend on each other, "
        "set independent = False on it; otherwise suspect the generator and try "
        f"{option('rng', 'pcg64')}"
    )
    return [ResultWarning("replicates_disagree", message)]


def control_warnings(problem: Problem, seen: ReplicateAccumulator) -> list[ResultWarning]:
    """A control whose own mean is far from the value that it was said to have."""
    if not len(problem.known) or len(seen.sizes) < 4:
        return []
    moments, rows = seen.values.moments, slice(problem.outputs, len(problem.centre))
    mass, exponent = (moments.mean[-1], moments.exponent[-1]) if problem.ratio else (1.0, 0.0)
    exponents = moments.exponent[rows] - exponent
    known = rescale(problem.known - problem.centre[rows], -exponents)
    means = seen.replicate_levels()[0]
    gaps = means[:, rows] - known * (means[:, -1:] if problem.ratio else 1)
    # The larger of the two errors, so that neither a lucky spread nor dependence raises the alarm.
    within = moments.m2[rows] / moments.count**2
    with np.errstate(over="ignore", invalid="ignore"):
        error = np.sqrt(np.maximum(gaps.var(axis=0, ddof=1) / len(gaps), within))
        wrong = np.abs(gaps.mean(axis=0)) > 8 * error + 1e-9 * np.abs(known * mass)
    wrong &= seen.values.variance_ess[rows] > FEWEST_EFFECTIVE
    if not wrong.any():
        return []
    row = int(wrong.argmax())
    observed = rescale(moments.mean[rows] / mass, exponents)[row] + problem.centre[rows][row]
    message = (
        f"a control was said to give {problem.known[row]:.6g}, but these points give "
        f"{observed:.6g}, and the difference goes into the answer. Check its known value"
    )
    return [ResultWarning("control_mismatch", message)]
