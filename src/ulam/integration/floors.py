"""Floors on a standard error: what the values that were seen cannot show by their spread.

Each function gives one floor for each output row. `standard_error` alone applies them.
"""

import math

import numpy as np

from ulam._util.floats import EPSILON, SMALLEST
from ulam._util.typing import Floats, Mask
from ulam.integration.accumulator import ReplicateAccumulator
from ulam.integration.problem import LN2, Problem
from ulam.stats.delta_method import Linearised
from ulam.stats.moments import rescale
from ulam.stats.tails import excess_spread
from ulam.stats.values import ValueAccumulator

# Below this tail index, a few values from the tail show its spread well enough.
_LIGHT_TAIL = 0.15
# The spread of a few values from a long tail is mostly above this share of the true one.
_TYPICAL_SPREAD = 0.6
# Relative differences below this are rounding.
_TIE = 1e-9
# Sums of squares that differ by less than this share cannot be told apart in floats.
RESOLVED_SQUARES = 1e-13


def jump_variance(linear: Linearised, seen: ReplicateAccumulator, deviations: Floats) -> Floats:
    """Evenly spread points meet a jump in one stratum, and all replicates may agree there."""
    moments, (count, outputs) = linear.moments, deviations.shape
    one_point = count / (moments.count * abs(linear.mass))
    jumps = np.exp2(np.minimum(seen.jumps - moments.exponent, 200))
    jumps = np.sqrt(jumps[:outputs] ** 2 + linear.slopes**2 @ jumps[outputs:] ** 2)
    # Replicates that tie, or only two values, show jumps in any dimension.
    extent = (moments.most - moments.least)[:outputs]
    is_stepped = (moments.kurtosis - moments.skewness**2 < 1 + _TIE)[:outputs]
    ordered = np.sort(deviations, axis=0)
    if np.count_nonzero(ties := ordered[1:] - ordered[:-1] <= _TIE * one_point * extent):
        tails = seen.values.tails[:outputs]
        flat_top = (tails == tails.max(axis=1, keepdims=True)).sum(axis=1) > count
        is_stepped |= ties.any(axis=0) & flat_top
    jumps = np.maximum(jumps, extent * is_stepped)
    # The chance p of falling beyond a jump is unknown, and p(1 - p) averages 1/6.
    return np.asarray((jumps * one_point) ** 2 / (6 * count))


def tail_variance(
    linear: Linearised, values: ValueAccumulator, tail_index: Floats, replicates: int
) -> Floats:
    """Evenly spread points leave each replicate one point in the far tail.

    When those few are all small the estimate is low and so is their spread. The values just
    below them hardly vary by chance, and tell what spread to expect.
    """
    moments, variance = values.moments, np.zeros(len(linear.value))
    if values.tails.shape[1] >= 4 * replicates:
        for row in (tail_index[: len(variance)] > _LIGHT_TAIL).nonzero()[0]:
            top = np.sort(values.tails[row if moments.m3[row] > 0 else len(moments.m3) + row])
            spread = excess_spread(top[-replicates] - top[-4 * replicates], tail_index[row])
            error = _TYPICAL_SPREAD * spread * replicates**0.5 / (moments.count * linear.mass)
            variance[row] = error**2
    return variance


def rounding_variance(problem: Problem, linear: Linearised, has_weights: bool) -> Floats:
    """Every value is rounded, and rounding errors need not average out."""
    # Logarithms are rounded before they are exponentiated, which costs more digits.
    exponent = linear.moments.exponent
    digits = np.abs(exponent[np.abs(exponent) < 1e200]).max(initial=0)
    digits *= problem.log or has_weights
    share = EPSILON * (2 + math.sqrt(problem.target.dim) + digits)
    if coarse := problem.function.precision:
        level = np.abs(np.log(np.maximum(linear.value, SMALLEST)) + linear.exponent * LN2)
        share += coarse * (1 + problem.log * level[level < 1e200].max(initial=0))
    return relative_variance(linear, share)


def relative_variance(linear: Linearised, share: float) -> Floats:
    """A sampler's tables, or a map's reach, may leave this share of the values' size in error."""
    moments, outputs = linear.moments, len(linear.value)
    size = (moments.mean**2 + moments.m2 / moments.count)[:outputs] / linear.mass**2
    return np.asarray(share**2 * size)


def unseen_reach(equal: Mask, level: Floats, hit: Floats, n: int) -> tuple[Floats, Floats]:
    """Values that were all equal have no spread, yet one more point could be unlike them.

    Returns how far below and above that would move the mean.

    Args:
        level: the value that all had.
        hit: for an indicator, its one value other than 0; else NaN.
    """
    size = np.abs(level)
    is_indicator = ~np.isnan(hit) & (hit != 0)
    step = np.where(size > 0, -level, hit) / n
    unknown = np.where(size > 0, size / n, np.inf)
    below = np.where(is_indicator, np.maximum(-step, 0), unknown)
    above = np.where(is_indicator, np.maximum(step, 0), unknown)
    return np.where(equal, below, 0), np.where(equal, above, 0)


def unseen_by_controls(linear: Linearised) -> Floats:
    """Controls that matched every value seen may still differ where no point fell."""
    moments, outputs = linear.moments, len(linear.value)
    matched = linear.scatter()[0] * linear.mass**2 < RESOLVED_SQUARES * moments.m2[:outputs]
    extent = (moments.most - moments.least)[:outputs] / abs(linear.mass)
    return rescale(matched * extent / moments.count, linear.exponent)
