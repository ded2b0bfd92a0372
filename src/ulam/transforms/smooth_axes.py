"""A map of each axis with a log-polynomial density, for integrands that are nearly products."""

from functools import cache

import numpy as np

from ulam._kernels import BINS
from ulam._util.typing import Floats
from ulam.core.transform import PilotSample
from ulam.transforms.axis_table import AxisTable, TabulatedAxes

_DEGREE = 4
# The regression needs this many points for each coefficient.
_POINTS_EACH = 4
# The share of the log-values' variance that a sum over the axes may leave unexplained.
_MOST_MISFIT = 0.1
# The most steps for each bin in which a density is integrated.
_FINEST = 16


class SmoothAxes(TabulatedAxes):
    """Fits the logarithm of the integrand as a sum of polynomials, one for each axis.

    A regression on the values has none of the sampling error of a histogram, and the map is as
    smooth as the integrand.
    """

    def __repr__(self) -> str:
        return "a smooth map of each axis"

    def fit(self, sample: PilotSample) -> "SmoothAxes | None":
        dim, logs = sample.dim, sample.log_values()
        is_sparse = len(logs) < _POINTS_EACH * _DEGREE * dim or not np.isfinite(logs).all()
        if self.table is not None or is_sparse or sample.tempered:
            return None
        # Half way to the true weights: large values count most, and the rest still constrain it.
        weights = np.sqrt(sample.weights)
        weights /= weights.sum()
        centred = logs - weights @ logs
        features = _powers(sample.points()).reshape(-1, len(logs))
        features -= (features @ weights)[:, None]
        roots = np.sqrt(weights)
        features *= roots
        centred *= roots
        slopes = np.linalg.solve(features @ features.T, features @ centred)
        misfit = centred - slopes @ features
        if not misfit @ misfit < _MOST_MISFIT * (centred @ centred):
            return None
        coefficients = slopes.reshape(_DEGREE, dim).T
        # No bin should be narrower than a step of the grid, and the density stays below about this.
        peak = min(2 + 2 * np.abs(coefficients).sum(axis=1).max(), _FINEST)
        return SmoothAxes(AxisTable.of_log_densities(coefficients @ _on_grid(BINS * int(peak))))


def _powers(u: Floats) -> Floats:
    """The powers of `2u - 1` from 1 to `_DEGREE`, along a new first axis."""
    powers = np.empty((_DEGREE, *u.shape))
    powers[0] = 2 * u - 1
    for power in range(1, _DEGREE):
        np.multiply(powers[power - 1], powers[0], out=powers[power])
    return powers


@cache
def _on_grid(steps: int) -> Floats:
    return _powers(np.linspace(0, 1, steps + 1))
