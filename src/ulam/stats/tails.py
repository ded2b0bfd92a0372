"""The most extreme values of a stream, and the weight of the tail that they show."""

import numpy as np

from ulam._kernels import kernels
from ulam._util.typing import Floats

# Fewer values than this say nothing about a tail.
FEWEST = 20


def tail_length(n: int, rows: int) -> int:
    """How many extreme values to keep of `n`: 3√n, within a fixed amount of memory."""
    return int(min(3 * n**0.5, n / 5 + 1, 2048, max((1 << 15) // rows, 64)))


def largest(values: Floats, keep: int) -> Floats:
    """The `keep` largest of each row, in no order."""
    m, values = values.shape[1], values.copy()
    if m <= keep:
        return values
    values.partition(m - keep, axis=1)
    return values[:, m - keep :].copy()


def extremes(values: Floats, keep: int, known: Floats | None = None) -> Floats:
    """The `keep` largest of each row of `values`, then those of `-values`: shape `(2k, keep)`.

    Args:
        known: such a result for earlier values, which is merged in.
    """
    rows, m = values.shape
    if rows > 4 or m < 8 * keep + 256:
        if m < 8 * keep + 256:  # One sort of so few costs less than two partitions.
            ordered = np.sort(values)
            top = np.concatenate([ordered[:, max(m - keep, 0) :], -ordered[:, :keep]])
        else:
            top = largest(np.concatenate([values, -values]), keep)
        return top if known is None else largest(np.concatenate([known, top], axis=1), keep)
    # Finding the few values above a threshold is much cheaper than a partition of all.
    is_full = known is not None and known.shape[1] == keep
    if known is not None and is_full:
        cutoffs = known.min(axis=1)
    else:
        # The copy makes one strided pass serve both signs.
        sample, rank = values[:, ::17].copy(), -(keep // 13) - 8
        sample = np.concatenate([sample, -sample])
        sample.partition(rank, axis=1)
        cutoffs = sample[:, rank]
    merged = np.empty((2 * rows, keep))
    for row, (high, low) in enumerate(cutoffs.reshape(2, rows).T.tolist()):
        above, below = kernels.beyond(values[row], -low, high)
        for side, top, cutoff, sign in ((row, above, high, 1), (rows + row, below, low, -1)):
            top = np.concatenate([top, () if known is None else known[side]])
            if not is_full and np.count_nonzero(top >= cutoff) < keep:
                signed = sign * values[row]
                top = np.concatenate([top, largest(signed[signed <= cutoff][None], keep)[0]])
            top.partition(-keep)
            merged[side] = top[-keep:]
    return merged


def pareto_shape(top: Floats) -> float:
    """The tail index of the largest values of a sample: the variance is infinite from 0.5.

    It is the shape of a generalised Pareto fit to the excesses over the least of them, by the
    method of Zhang and Stephens (2009). NaN when too few of them differ.
    """
    excess = np.sort(top - top.min())
    excess = excess[excess > 0]
    count = len(excess)
    if count < FEWEST or np.count_nonzero(np.diff(excess)) < FEWEST // 2:
        return float("nan")
    excess = np.maximum(excess / excess[-1], 1e-200)
    grid = 20 + int(count**0.5)
    steps = 1 - np.sqrt(grid / (np.arange(grid) + 0.5))
    rates = 1 + steps / (3 * excess[(count + 2) // 4 - 1])
    rates = rates[rates != 0]
    shapes = np.log1p(-rates[:, None] * excess).mean(axis=1)
    likelihoods = count * (np.log(-rates / shapes) - shapes - 1)
    weights = np.exp(likelihoods - likelihoods.max())
    rate = (rates * weights).sum() / weights.sum()
    return float(np.log1p(-rate * excess).mean())


def excess_spread(gap: float, shape: float) -> float:
    """The standard deviation of a generalised Pareto tail beyond some level.

    Args:
        gap: from that level down to the one that is passed four times as often.
        shape: above 0. It is capped, since the answer is infinite from 0.5.
    """
    shape = min(shape, 0.4)
    scale = shape * gap / (1 - 4**-shape)
    return float(scale / ((1 - shape) * (1 - 2 * shape) ** 0.5))
