"""The one place that decides an estimate's standard error and the shape of its interval."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ulam._util.floats import EPSILON
from ulam._util.typing import Floats, Mask
from ulam.integration import floors
from ulam.integration.accumulator import ReplicateAccumulator
from ulam.integration.output import Output
from ulam.integration.problem import Problem
from ulam.integration.variance import Variance, shape_of_mean
from ulam.stats.delta_method import Linearised
from ulam.stats.intervals import ErrorShape
from ulam.stats.moments import MOST_COVARIANCES, rescale
from ulam.stats.values import ValueAccumulator
from ulam.targets import Box

# An interval allows for this many roundings of the mean itself.
_ROUNDINGS = 4


@dataclass(frozen=True)
class StandardError:
    """An integral's error.

    Attributes:
        shape, cov: in the units of the result.
        variance: what they come from, floors included.
    """

    shape: ErrorShape
    cov: Floats | None
    variance: Variance


def of_integral(
    problem: Problem,
    seen: ReplicateAccumulator,
    linear: Linearised,
    *,
    independent: bool,
    tail_index: Floats,
    resolution: float,
) -> StandardError:
    """Args: resolution: the relative error that the sampler says it may leave."""
    found = Variance.of(problem, seen, linear, independent)
    variance, skew, count = found.variance, found.skew, len(found.deviations)
    if not (independent or seen.chains):
        if count > 1:
            variance = np.maximum(variance, floors.jump_variance(linear, seen, found.deviations))
            skew = _with_extreme_points(skew, variance, linear, seen)
        if not len(problem.known):
            tail = floors.tail_variance(linear, seen.values, tail_index, count)
            variance = np.maximum(variance, tail)
    equal = problem.output.never_varied(linear.moments)
    constant = (variance == 0) & equal
    rounding = floors.rounding_variance(problem, linear, seen.has_weights)
    # What more points cannot lessen.
    floor = np.where(constant, 0, rounding) + floors.relative_variance(linear, resolution)
    if (unreachable := problem.target.unreachable_mass()) > _ROUNDINGS * EPSILON:
        floor = floor + floors.relative_variance(linear, unreachable)
    variance = variance + floor

    stderr = as_reported(problem, linear, np.sqrt(variance))
    below, above = _unseen(problem, seen, linear, equal)
    by_controls = floors.unseen_by_controls(linear) if len(problem.known) else 0
    size = np.ones(problem.outputs) if problem.log else np.abs(problem.uncentred(linear))
    shape = ErrorShape(
        stderr,
        found.dof,
        skew,
        _ROUNDINGS * EPSILON * math.sqrt(problem.target.dim) * size,
        below + by_controls,
        above + by_controls,
        problem.log,
        as_reported(problem, linear, np.sqrt(floor)),
        *_range(problem.output, (-np.inf, np.inf) if problem.log else _indicator_range(problem)),
    )
    floored = replace(found, variance=variance, skew=skew)
    return StandardError(shape, _covariance(floored, stderr), floored)


def of_simulation(output: Output, values: ValueAccumulator) -> ErrorShape:
    """The error of the mean of independent replicates."""
    moments, n = values.moments, values.moments.count
    mean = rescale(moments.mean, moments.exponent)
    hit = np.full(output.rows, 1.0 if output.is_boolean else np.nan)
    return ErrorShape(
        rescale(np.sqrt(moments.variance / n), moments.exponent),
        *shape_of_mean(moments, output.rows, False, n - 1),
        _ROUNDINGS * EPSILON * np.abs(mean),
        *floors.unseen_reach(output.never_varied(moments), output.magnitudes(mean), hit, n),
        False,
        0.0,
        *_range(output, (0.0, 1.0)),
    )


def covariance_of_simulation(values: ValueAccumulator) -> Floats | None:
    moments, n = values.moments, values.moments.count
    if len(moments.mean) > MOST_COVARIANCES or n < 2:
        return None
    return rescale(moments.cross / (n * (n - 1)), moments.exponent[:, None] + moments.exponent)


def as_reported(problem: Problem, linear: Linearised, error: Floats) -> Floats:
    """An error in the units of the result: relative, when the result is a logarithm."""
    if problem.log:
        return np.asarray(error / np.where(linear.value > 0, linear.value, 1))
    return rescale(error, linear.exponent)


def _indicator_range(problem: Problem) -> tuple[float, float]:
    """Where the answer for an indicator must lie: between 0 and the target's mass."""
    target = problem.target
    if not target.needs_mass:
        return 0.0, 1.0
    if isinstance(target, Box):
        return target.mass_range()
    return 0.0, np.inf


def _range(output: Output, ends: tuple[float, float]) -> tuple[Floats | float, Floats | float]:
    if not np.count_nonzero(rows := output.boolean_rows()):
        return -np.inf, np.inf
    return np.where(rows, ends[0], -np.inf), np.where(rows, ends[1], np.inf)


def _with_extreme_points(
    skew: Floats, variance: Floats, linear: Linearised, seen: ReplicateAccumulator
) -> Floats:
    """Where each replicate's extreme point accounts for their spread, the errors are skewed.

    They are then like the excess in a tail, which a few replicates cannot show by themselves.
    That has skewness 2 if the tail is exponential; 2.5 allows for a heavier one.
    """
    ends = seen.replicate_levels()[1:, :, : len(variance)]
    count = ends.shape[1]
    one_point = count / (linear.moments.count * abs(linear.mass))
    spread = np.where(variance > 0, variance * count, np.inf)
    gaps = ends - ends.sum(axis=1, keepdims=True) / count
    below, above = np.minimum((gaps * gaps).sum(axis=1) * (one_point**2 / (count - 1)) / spread, 1)
    return np.asarray(skew + 2.5 / math.sqrt(count) * (above - below))


def _unseen(
    problem: Problem, seen: ReplicateAccumulator, linear: Linearised, equal: Mask
) -> tuple[Floats, Floats]:
    """Args: equal: the rows that never varied."""
    function, n = problem.function, linear.moments.count
    none = np.zeros(problem.outputs)
    if problem.is_empty or not np.count_nonzero(equal):
        return none, none
    level = problem.level(linear)
    if function.constant and problem.where is None and level.all():
        return none, none
    hit = np.full(problem.outputs, np.nan)
    if problem.log:
        return floors.unseen_reach(equal, np.sign(level), hit, n)
    # What a hit adds is known when the function is an indicator and all weights are equal.
    if function.constant and not function.is_complex and not problem.ratio:
        hit = function(np.zeros((problem.target.dim, 1)))[:, 0] * seen.weight
    hit[problem.output.boolean_rows()] = seen.weight
    return floors.unseen_reach(equal, level, hit, n)


def _covariance(found: Variance, stderr: Floats) -> Floats | None:
    """The correlations that were seen, with the standard errors that are reported."""
    if found.products is None or len(stderr) == 1:
        with np.errstate(over="ignore", under="ignore"):
            return stderr[:, None] ** 2 if len(stderr) == 1 else None
    sizes = np.sqrt(np.maximum(found.variance, np.diag(found.products)))
    sizes = np.where(sizes > 0, sizes, np.inf)
    correlation = found.products / sizes / sizes[:, None]
    np.fill_diagonal(correlation, 1)
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        return np.asarray(correlation * stderr * stderr[:, None])
