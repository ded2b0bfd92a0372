"""Statistics with two-sided p-values, so that a fit that is too good fails like one too bad."""

import numpy as np

from ulam._util.typing import Floats, Ints

Outcome = tuple[float, float]


def chi_square(statistic: float, dof: float, step: float = 0.0) -> Outcome:
    """`step` is the statistic's step near 0, where a perfect fit can happen by chance."""
    from scipy.special import chdtr, chdtrc

    return _two_sided(statistic, chdtr(dof, statistic + step), chdtrc(dof, statistic))


def goodness_of_fit(counts: Ints, chances: Floats | float) -> Outcome:
    """Pearson's test of counts against the probabilities of their cells.

    With few counts to a cell the statistic has a longer tail than chi-square. So the p-value comes
    from the shifted and scaled chi-square with its exact first three moments (Haldane, 1937).
    """
    from scipy.special import chdtr, chdtrc

    n, k = max(int(counts.sum()), 1), len(counts)
    expected = np.broadcast_to(n * chances, counts.shape)
    statistic = float(((counts - expected) ** 2 / expected).sum())
    r1, r2 = float((n / expected).sum()), float(((n / expected) ** 2).sum())
    variance = 2 * (k - 1) + (r1 - k**2 - 2 * k + 2) / n
    third = 8 * (k - 1) + (22 * r1 - 18 * k**2 - 36 * k + 32) / n
    third += (r2 - (3 * k + 22) * r1 + 2 * k**3 + 18 * k**2 + 28 * k - 24) / n**2
    scale = third / (4 * variance)
    dof = variance / (2 * scale**2)
    fitted = max(dof + (statistic - (k - 1)) / scale, 0)
    # The shift would rule out a nearly perfect fit, which with few cells does happen.
    at_most = max(chdtr(dof, fitted + k / n / scale), chdtr(k - 1, statistic + k / n))
    return _two_sided(statistic, at_most, chdtrc(dof, fitted))


def poisson(count: int, mean: float) -> Outcome:
    from scipy.special import pdtr, pdtrc

    return _two_sided(count, pdtr(count, mean), pdtrc(count - 1, mean) if count else 1)


def binomial(count: int, trials: int, chance: float) -> Outcome:
    from scipy.special import bdtr, bdtrc

    at_least = bdtrc(count - 1, trials, chance) if count else 1
    return _two_sided(count, bdtr(count, trials, chance), at_least)


def _two_sided(statistic: float, at_most: float, at_least: float) -> Outcome:
    return float(statistic), float(min(2 * at_most, 2 * at_least, 1))
