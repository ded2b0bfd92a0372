"""Signs that the variance of some values cannot be trusted.

The thresholds were set on simulated tails and peaks so that intervals which are not flagged cover;
benchmarks/calibration.py measures the outcome.
"""

import math
from dataclasses import dataclass

import numpy as np

from ulam._util.typing import Floats, Mask
from ulam.stats.tails import FEWEST, pareto_shape, tail_length
from ulam.stats.values import ValueAccumulator

# From this effective sample size, the variance is known well whatever the shape of the tail.
_AMPLE_ESS = 400
# The variance is infinite from a tail index of 0.5, and its estimate is erratic a little below.
_HEAVY = 0.4
# The textbook sample size from which a mean is taken to be normal.
FEWEST_EFFECTIVE = 30
# A largest value of up to this many times the mean is a modest bump.
_MODEST = 12


@dataclass(frozen=True)
class TailDiagnostics:
    """Per row: the tail index (NaN where no fit was called for), and which warnings apply."""

    tail_index: Floats
    heavy_tail: Mask
    low_ess: Mask

    @classmethod
    def of(cls, values: ValueAccumulator, *, reweighted: bool = False) -> "TailDiagnostics":
        """Args: reweighted: the values have unequal weights.

        Good weights make the values nearly equal, and then any modest bump looks like a tail.
        """
        moments, variance_ess, ess = values.moments, values.variance_ess, values.ess
        rows, n = len(variance_ess), moments.count
        index, heavy = np.full(rows, np.nan), np.zeros(rows, dtype=bool)
        is_rough = variance_ess < min(_AMPLE_ESS, n / 10)
        if not np.count_nonzero(is_rough | (ess < n / 5)):
            return cls(index, heavy, heavy)
        varies = moments.most - moments.least > 1e-12 * np.abs(moments.mean)
        # A tail that runs towards 0, has all but arrived and never crossed, ends there.
        rising = moments.m3 > 0
        end = np.where(rising, moments.most, moments.least)
        open_ended = varies & ~(
            (np.where(rising, -moments.mean, moments.mean) > 2 * np.abs(end))
            & (end * moments.mean >= 0)
        )
        if reweighted:
            open_ended &= np.abs(end) > _MODEST * values.mass / n
        for row in np.flatnonzero(open_ended & is_rough):
            side = row if rising[row] else rows + row
            top = np.sort(values.tails[side])[-tail_length(n, rows) :]
            index[row] = pareto_shape(top)
            if index[row] > _HEAVY and not _is_capped(
                top, moments.mean[row] * (1 if rising[row] else -1)
            ):
                # A peak that is bounded looks heavy from below and flattens at its very top.
                highest = top[-max(2 * FEWEST, len(top) // 8) :]
                # The fitted shape has the standard error (1 + shape) / √count; three are allowed.
                margin = 3 * (1 + _HEAVY) / math.sqrt(len(highest))
                heavy[row] = not pareto_shape(highest) < 0.5 - margin
        # Equal hits are a plain count, whose interval holds down to a handful.
        counted = variance_ess > 0.9 * ess
        few = (
            (ess < 2.5)
            | (~counted & (ess < FEWEST_EFFECTIVE))
            | (~counted & open_ended & (variance_ess < 3) & (n > 100))
        )
        # Among a few dozen ordinary values, chance alone often makes a few dominate the sum.
        return cls(index, heavy, varies & few & (ess < n / 5))


def _is_capped(top: Floats, mean: float) -> bool:
    """The very largest values are close together: under 1% likely if the variance is infinite."""
    return bool(top[-8] - mean > 0.75 * (top[-1] - mean))


def chi_square_score(ratio: Floats, dof: int) -> Floats:
    """A ratio of variances as a normal score, by Wilson and Hilferty's approximation."""
    spread = 2 / (9 * dof)
    return np.asarray((np.cbrt(ratio) - 1 + spread) / math.sqrt(spread))
