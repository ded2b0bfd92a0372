"""Warnings that parts of a run contradict each other."""

import numpy as np

from ulam.core.errors import Notice
from ulam.engine import verdict
from ulam.engine.errorbar import ErrorBar
from ulam.engine.problem import Problem
from ulam.engine.totals import Totals
from ulam.stats.chains import rhat_limit
from ulam.stats.moments import rescale

_RHAT_LIMIT = 1.1


def replicate_notices(problem: Problem, totals: Totals, bar: ErrorBar) -> list[Notice]:
    """Chains or replicates that disagree, are copies, or are too few."""
    assert totals.tally is not None
    shape, is_complex = problem.function.shape, problem.function.is_complex
    count = len(bar.deviations)
    limit = max([_RHAT_LIMIT, *(rhat_limit(max(each.steps[0], 1)) for each in totals.lanes)])
    if bar.rhat is not None and (bar.rhat > limit).any():
        which = verdict.name_rows(bar.rhat > limit, shape, is_complex)
        message = (
            f"{which}split R-hat of the values is {bar.rhat.max():.3g}: the chains disagree. "
            'Raise n, or use sampler="tempering" if the target has several modes'
        )
        return [Notice("not_converged", message)]
    if np.isinf(bar.variance).any():
        message = (
            "one replicate of points that depend on each other, or a single point, gives no "
            "error bar. Raise n, and leave replicates at its default or set it to 8 or more"
        )
        return [Notice("too_few_replicates", message)]
    differ = totals.tally.moments.m2.any() and not problem.target.discrete
    if count > 1 and totals.copies == count - 1 and differ and totals.sizes.min() > 16:
        message = (
            f"all {count} replicates began with the same points, so they are not independent. "
            "The sampler must take its randomness from its stream, and the generator must use "
            "its seed"
        )
        return [Notice("replicates_disagree", message)]
    if not bar.disagree.any():
        return []
    row = int(np.abs(bar.disagree).argmax())
    outcome = "now rests on the replicates" if bar.disagree[row] > 0 else "may be wrong"
    message = (
        f"{verdict.name_rows(bar.disagree != 0, shape, is_complex)}the replicates "
        f"spread {bar.between[row] / bar.within[row]:.2g} times as much as independent points "
        f"would, and the error bar {outcome}. If the sampler's points depend on each other, "
        'set independent = False on it; otherwise suspect the generator and try rng="pcg64"'
    )
    return [Notice("replicates_disagree", message)]


def control_notices(problem: Problem, totals: Totals) -> list[Notice]:
    """A control whose own mean is far from the value that it was said to have."""
    if not len(problem.known) or totals.tally is None or len(totals.sizes) < 4:
        return []
    moments, rows = totals.tally.moments, slice(problem.outputs, len(problem.centre))
    mass, exponent = (moments.mean[-1], moments.exponent[-1]) if problem.ratio else (1.0, 0.0)
    exponents = moments.exponent[rows] - exponent
    known = rescale(problem.known - problem.centre[rows], -exponents)
    means = totals.replicate_levels()[0]
    gaps = means[:, rows] - known * (means[:, -1:] if problem.ratio else 1)
    # The larger of the two errors, so that neither a lucky spread nor dependence raises the alarm.
    within = moments.m2[rows] / moments.count**2
    with np.errstate(over="ignore", invalid="ignore"):
        error = np.sqrt(np.maximum(gaps.var(axis=0, ddof=1) / len(gaps), within))
        wrong = np.abs(gaps.mean(axis=0)) > 8 * error + 1e-9 * np.abs(known * mass)
    wrong &= totals.tally.carriers[rows] > 30
    if not wrong.any():
        return []
    row = int(wrong.argmax())
    seen = rescale(moments.mean[rows] / mass, exponents)[row] + problem.centre[rows][row]
    message = (
        f"a control was said to give {problem.known[row]:.6g}, but these points give {seen:.6g}, "
        "and the difference goes into the answer. Check its known value"
    )
    return [Notice("control_mismatch", message)]
