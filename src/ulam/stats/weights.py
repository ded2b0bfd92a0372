"""Importance weights: their effective sample size, and tempering."""

from typing import Any

import numpy as np

from ulam._util.typing import Floats, Ints


def effective_size(weights: Floats) -> float:
    return float(weights.sum() ** 2 / (weights @ weights + 1e-300))


def from_logs(logs: Floats) -> Floats:
    """Weights whose largest is 1; all 0 if every logarithm is -inf."""
    return np.asarray(np.exp(logs - logs.max(initial=-1e300)))


def log_sum(logs: Floats) -> Floats:
    """The logarithm of the sum of each column's exponentials."""
    if len(logs) == 1:
        return np.asarray(logs[0])
    top = logs.max(axis=0, initial=-1e300)
    with np.errstate(divide="ignore"):
        return np.asarray(top + np.log(np.exp(logs - top).sum(axis=0)))


def temper(logs: Floats, wanted: float) -> Floats:
    """The highest power of the weights, up to 1, with the effective size `wanted`. Its sum is 1."""
    weights = from_logs(logs)
    wanted = min(wanted, 0.6 * np.count_nonzero(logs > -np.inf))
    if effective_size(weights) < wanted:
        low, high = -24.0, 0.0
        for _ in range(7):
            middle = (low + high) / 2
            enough = effective_size(from_logs(logs * 2**middle)) >= wanted
            low, high = (middle, high) if enough else (low, middle)
        weights = from_logs(logs * 2**low)
    return np.asarray(weights / (weights.sum() + 1e-300))


def resample(weights: Floats, count: int, offset: Any) -> Ints:
    """Systematic resampling: `count` indices in order, from one uniform number `offset`."""
    cumulative = np.cumsum(weights)
    return np.asarray(cumulative.searchsorted((np.arange(count) + offset) / count * cumulative[-1]))
