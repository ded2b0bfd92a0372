"""log Z from averages of the log-likelihood along a ladder of powers of the likelihood."""

import numpy as np

from ulam._util.typing import Floats


def integral(betas: Floats, means: Floats, variances: Floats) -> Floats:
    """The integral of the mean log-likelihood over beta, for each column of `means`.

    The variance is that curve's slope, so a cubic fits each gap. The curve goes like -1 / beta,
    which is flat when integrated over log beta, so that is the variable used.
    """
    betas = betas[:, None]
    integrand = betas * (means - means[-1])
    slopes = integrand + betas**2 * variances
    gaps = np.diff(np.log(betas), axis=0)
    areas = gaps / 2 * (integrand[1:] + integrand[:-1]) - gaps**2 / 12 * np.diff(slopes, axis=0)
    return np.asarray(areas.sum(axis=0) + means[-1] * (betas[-1] - betas[0]))


def discretisation_error(betas: Floats, means: Floats, variances: Floats) -> float:
    """Of `integral`'s first column, from what leaving out every other beta does to it.

    Doubling the gaps multiplies the error by 16 once they are small; 5 allows for large ones.
    """
    fine = integral(betas, means, variances)[0]
    halves = (np.unique([0, *range(odd, len(betas), 2), len(betas) - 1]) for odd in (0, 1))
    coarse = [integral(betas[kept], means[kept], variances[kept])[0] for kept in halves]
    return float(abs(np.mean(coarse) - fine) / 4)


def leave_one_out(each: Floats) -> Floats:
    """Means along the last axis: first of all columns, then without each column in turn."""
    total = each.sum(axis=-1, keepdims=True)
    count = each.shape[-1]
    return np.concatenate([total / count, (total - each) / (count - 1)], axis=-1)


def jackknife_error(values: Floats) -> float:
    """The standard error of a function of means, from its values on `leave_one_out`."""
    return float(values[1:].std() * np.sqrt(len(values) - 2))
