"""The `Estimate` of a quantile, a shortfall or an index, from the run that gave a mean."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ulam._util.errors import ResultWarning, once_each
from ulam._util.floats import EPSILON
from ulam._util.typing import Floats
from ulam.results.estimate import Estimate
from ulam.stats.binned import Statistic
from ulam.stats.intervals import ErrorShape
from ulam.stats.moments import MOST_COVARIANCES

# These warnings on the mean say nothing of a quantile.
ABOUT_THE_MEAN = frozenset({"heavy_tail", "low_ess", "no_hits", "tolerance_not_met"})


def estimate_like(
    mean: Estimate,
    shape: tuple[int, ...],
    found: Sequence[Statistic],
    warnings: Sequence[ResultWarning],
    **ends: Any,
) -> Estimate:
    """Statistics of the same run as `mean`. Args: ends: further fields of the `ErrorShape`."""
    value, stderr, dof, skew = np.array([each[:4] for each in found], dtype=float).T
    own = [each for each in mean.warnings if each.code not in ABOUT_THE_MEAN]
    if index := max((each.tail_index or 0 for each in found), default=0):
        message = (
            f"this figure averages values with tail index {index:.2f}, so its error bar may be too "
            "small; from 1 on, the figure itself does not exist. Quantiles are not affected"
        )
        own.append(ResultWarning("heavy_tail", message))
    if not stderr.all():
        own += [each for each in mean.warnings if each.code == "no_hits"]
    by_replicate = (value[:, None] + [each.deviations for each in found]).T.reshape(-1, *shape)
    rounding = 4 * EPSILON * np.nan_to_num(np.abs(value))
    return replace(
        mean,
        value=value.reshape(shape) if shape else value.item(),
        stderr=stderr.reshape(shape) if shape else stderr.item(),
        cov=joint_covariance(found, stderr),
        per_replicate=by_replicate if len(by_replicate) == mean.replicates else None,
        warnings=once_each([*warnings, *own]),
        diagnostics={},
        _shape=ErrorShape(stderr, dof, skew, rounding, **ends),
        _describe=None,
    )


def joint_covariance(found: Sequence[Statistic], stderr: Floats) -> Floats | None:
    """The correlations between replicates' figures, with the standard errors that are reported."""
    deviations = np.array([each.deviations for each in found])
    with np.errstate(all="ignore"):
        if len(found) == 1:
            return stderr[:, None] ** 2
        if deviations.shape[1] < 2 or len(found) > MOST_COVARIANCES:
            return None
        scaled = np.nan_to_num(deviations / stderr[:, None], posinf=0, neginf=0)
        products = scaled @ scaled.T / (deviations.shape[1] * (deviations.shape[1] - 1))
        sizes = np.sqrt(np.maximum(np.diag(products), 1))
        correlation = products / sizes / sizes[:, None]
        np.fill_diagonal(correlation, 1)
        return np.asarray(np.where(correlation == 0, 0, correlation * stderr * stderr[:, None]))
