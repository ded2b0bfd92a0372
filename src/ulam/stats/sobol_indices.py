"""Sobol' indices by pick and freeze: Saltelli's estimator of the first, Jansen's of the total."""

import math

import numpy as np

from ulam._util.typing import Floats
from ulam.stats.binned import Statistic

# A control must lessen the variance by this factor, so that chance alone seldom chooses it.
_CLEAR_GAIN = 2.0


def sums_of(values: Floats) -> Floats:
    """The sums behind the mean, the variance, each first-order index and each total one.

    Args:
        values: nearly centred, at a sample A, at a sample B, and at A with each input from B.
    """
    a, b, changes = values[0], values[1], values[2:] - values[0]
    whole = [(a.sum() + b.sum()) / 2, (a @ a + b @ b) / 2]
    return np.concatenate([whole, changes @ b, np.vecdot(changes, changes) / 2])


def indices(means: Floats, control_errors: Floats) -> list[Statistic]:
    """The first-order indices and then the total ones.

    Args:
        means: `sums_of` over the number of points, for each replicate.
        control_errors: the same for a function like the model, less its known expectations.
    """
    plain, controlled = _ratios(means), _ratios(means - control_errors)
    before, after = (sum(each.stderr**2 for each in found) for found in (plain, controlled))
    if not after * _CLEAR_GAIN < before:
        return plain
    # An input that the model ignores has indices of exactly 0.
    return [new if old.stderr else old for old, new in zip(plain, controlled, strict=True)]


def _ratios(means: Floats) -> list[Statistic]:
    count, pooled = len(means), means.mean(axis=0)
    variance, gaps = pooled[1] - pooled[0] ** 2, means - pooled
    if not variance > 0:
        return [Statistic(math.nan, math.inf, 1, 0.0, np.zeros(count))] * (len(pooled) - 2)
    shares = pooled[2:] / variance
    deviations = (
        gaps[:, 2:].T - np.outer(shares, gaps[:, 1] - 2 * pooled[0] * gaps[:, 0])
    ) / variance
    found = []
    for share, own in zip(shares, deviations, strict=True):
        spread = math.sqrt(own @ own / (count - 1))
        skew = float(np.mean((own / (spread or 1)) ** 3)) / math.sqrt(count)
        found.append(Statistic(float(share), spread / math.sqrt(count), count - 1, skew, own))
    return found
