"""From an integral's merged replicates to its `Estimate`."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ulam._util.caller import option, own_sampler
from ulam._util.errors import ResultWarning, UlamValueError, once_each
from ulam._util.typing import Floats
from ulam.core.sampler import Sampler
from ulam.integration import consistency, contract, overflow, piles, standard_error
from ulam.integration.accumulator import ReplicateAccumulator
from ulam.integration.builder import build_estimate
from ulam.integration.problem import LN2, Problem
from ulam.integration.variance import Variance
from ulam.random.period import period_warnings
from ulam.random.seeding import Streams
from ulam.results.estimate import Estimate
from ulam.stats.delta_method import Linearised
from ulam.stats.moments import rescale
from ulam.stats.tail_diagnostics import TailDiagnostics


def integral_estimate(
    problem: Problem,
    sampler: Sampler,
    seen: ReplicateAccumulator,
    streams: Streams,
    stream_count: int,
    spent: int,
) -> Estimate:
    """Args: spent: the evaluations that adaptation took."""
    linear = problem.linearised(seen.values.moments)
    reviewed, sampler_warnings = contract.review(sampler, seen.counts)
    tails = TailDiagnostics.of(seen.values, reweighted=seen.has_weights)
    error = standard_error.of_integral(
        problem,
        seen,
        linear,
        independent=sampler.independent,
        tail_index=tails.tail_index,
        resolution=reviewed.get("resolution", 0.0),
    )
    means = _means(problem, seen, linear, error.variance.deviations)
    result = build_estimate(
        problem.output,
        means[0],
        error.shape,
        seen.values,
        tails,
        cov=error.cov,
        per_replicate=means[1:].T,
        replicates=len(means) - 1,
        seed=streams.seed,
        diagnostics=_diagnostics(problem, seen, linear, error.variance) | reviewed,
        warnings=[
            *sampler_warnings,
            *_no_hits(problem, linear, np.asarray(error.shape.unseen_above)),
        ],
        peak_at=seen.peak_at,
        is_weighted=seen.has_weights,
    )
    warnings = [
        *result.warnings,
        *consistency.replicate_warnings(problem, seen, error.variance),
        *consistency.control_warnings(problem, seen),
        *overflow.warnings(seen.overflowed),
        *_pile_warnings(problem, linear, error.variance),
        *period_warnings(streams.rng, stream_count, seen.drawn),
        *problem.warnings(),
    ]
    return replace(result, n=result.n + spent, sampler=sampler, warnings=once_each(warnings))


def _means(
    problem: Problem, seen: ReplicateAccumulator, linear: Linearised, deviations: Floats
) -> Floats:
    """The estimate and then each replicate's own, shape `(1 + replicates, outputs)`."""
    scaled = linear.value + np.concatenate([0 * deviations[:1], deviations])
    if problem.ratio and not len(problem.known):
        means = seen.replicate_levels()[0]
        with np.errstate(divide="ignore", invalid="ignore"):
            scaled[1:] = means[:, :-1] / means[:, -1:]
    if problem.log:
        if (scaled[0] < 0).any():
            raise UlamValueError(
                f"the integral is negative, so it has no logarithm; with {option('log', True)} "
                "give the lower limit of each variable first"
            )
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(np.log(scaled) + linear.exponent * LN2)
    centre = problem.centre[: problem.outputs]
    values = rescale(scaled, linear.exponent) + centre
    lost = np.isinf(values[0]) | ((values[0] == 0) & (np.abs(scaled[0]) > 0))
    if np.count_nonzero(lost & (centre == 0)):
        row = int(lost.argmax())
        power = (np.log2(abs(scaled[0, row])) + linear.exponent[row]) * math.log10(2)
        raise UlamValueError(
            f"the answer is about 1e{power:.0f}, which no float can hold; give the "
            f"logarithm of the integrand and pass {option('log', True)}"
        )
    return np.asarray(values)


def _pile_warnings(problem: Problem, linear: Linearised, found: Variance) -> list[ResultWarning]:
    if not problem.piles:
        return []
    stderr, size = rescale(np.array([np.sqrt(found.variance), linear.value]), linear.exponent)
    return piles.warnings(problem.piles, stderr, np.abs(size))


def _no_hits(problem: Problem, linear: Linearised, above: Floats) -> list[ResultWarning]:
    equal = problem.output.never_varied(linear.moments)
    if not np.count_nonzero(equal) or problem.is_empty:
        return []
    n, zero = linear.moments.count, equal & (problem.level(linear) == 0)
    remedy = f"Narrow the bounds, or aim at that region: {own_sampler('ulam.Importance(proposal)')}"
    # By the rule of three, what never came up in n points has a chance below 3 / n.
    if zero.any():
        bound = 3 * above[zero].max()
        finding = (
            f"the answer is below {bound:.2g}"
            if 0 < bound < np.inf
            else f"if it is non-zero anywhere, under {3 / n:.2g} of the points would fall there"
        )
        rows, message = zero, f"all {n:,} values were 0; with 95% confidence {finding}"
    elif (rows := equal & problem.output.boolean_rows()).any() and not problem.function.constant:
        message = (
            f"all {n:,} values were True; with 95% confidence the chance of False is below "
            f"{3 / n:.2g}"
        )
    else:
        return []
    return [ResultWarning("no_hits", f"{problem.output.name(rows)}{message}. {remedy}")]


def _diagnostics(
    problem: Problem, seen: ReplicateAccumulator, linear: Linearised, found: Variance
) -> dict[str, Any]:
    output, diagnostics = problem.output, {}
    if found.rhat is not None:
        pointwise = found.within**2 / len(found.deviations) * linear.moments.count
        ess = pointwise / np.where(found.variance > 0, found.variance, np.inf)
        diagnostics = {"rhat": output.by_row(found.rhat), "ess": output.by_row(ess)}
    if problem.ratio and not seen.chains:
        diagnostics["weight_ess"] = float(seen.values.ess[-1])
    return diagnostics | {
        name: output.by_component(standard_error.as_reported(problem, linear, spread))
        for name, spread in (("spread_between", found.between), ("spread_within", found.within))
    }
