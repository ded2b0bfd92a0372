"""Statistics with two-sided p-values, so that a fit that is too good fails like one too bad."""

import numpy as np

from ulam._util.typing import Floats, Ints

Outcome = tuple[float, float]


def chi_square(statistic: float, dof: int, step: float = 0.0) -> Outcome:
    """`step` is the statistic's step near 0, where a perfect fit can happen by chance."""
    from scipy.special import chdtr, chdtrc

    return _two_sided(statistic, chdtr(dof, statistic + step), chdtrc(dof, statistic))


def goodness_of_fit(counts: Ints, chances: Floats | float) -> Outcome:
    """Pearson's test of counts against the probabilities of their cells."""
    expected = np.broadcast_to(counts.sum() * chances, counts.shape)
    statistic = float(((counts - expected) ** 2 / expected).sum())
    return chi_square(statistic, len(counts) - 1, step=1 / expected.mean())


def poisson(count: int, mean: float) -> Outcome:
    from scipy.special import pdtr, pdtrc

    return _two_sided(count, pdtr(count, mean), pdtrc(count - 1, mean) if count else 1)


def binomial(count: int, trials: int, chance: float) -> Outcome:
    from scipy.special import bdtr, bdtrc

    at_least = bdtrc(count - 1, trials, chance) if count else 1
    return _two_sided(count, bdtr(count, trials, chance), at_least)


def _two_sided(statistic: float, at_most: float, at_least: float) -> Outcome:
    return float(statistic), float(min(2 * at_most, 2 * at_least, 1))
