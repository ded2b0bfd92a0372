"""Means and covariances in many dimensions from few points, less what is only noise."""

import math

import numpy as np

from ulam._util.typing import Floats

# An eigendecomposition costs the cube of the dimension.
_MOST_DIMENSIONS = 300


def denoised(seen: Floats, noise: float, patterns: list[Floats]) -> Floats:
    """A vector whose entries were seen with this variance, shrunk towards likely patterns.

    Entries that stand out are kept. The rest get James and Stein's shrinkage towards their least
    squares fit by the patterns.
    """
    count, basis = len(seen), np.column_stack(patterns)
    if count <= len(patterns) + 2:
        return seen
    bar, usual = noise * (2 * math.log(count) + 4), np.ones(count, dtype=bool)
    for _ in range(3):
        fitted = basis @ np.linalg.lstsq(basis[usual], seen[usual])[0]
        squares = (seen - fitted) ** 2
        usual = squares <= max(bar, np.median(squares))
    free = max(usual.sum() - len(patterns), 1)
    chance = noise * (free + math.sqrt(2 * free))
    kept = max(1 - chance / (squares[usual].sum() + 1e-300), 0)
    return np.where(usual, fitted + kept * (seen - fitted), seen)


def outlying_axes(z: Floats, weights: Floats, ess: float) -> tuple[Floats, Floats]:
    """The principal axes of standardised points whose variance is not 1, and those variances.

    By chance alone the variances fill Marchenko and Pastur's range.
    """
    dim = len(z)
    if not 1 < dim <= _MOST_DIMENSIONS:
        return np.empty((dim, 0)), np.empty(0)
    variances, axes = np.linalg.eigh((z * weights) @ z.T)
    reach = math.sqrt(dim / ess) + 2 / math.sqrt(ess)
    outside = (variances > (1 + reach) ** 2) | (variances < max(1 - reach, 0) ** 2 / 2)
    return axes[:, outside], variances[outside]
