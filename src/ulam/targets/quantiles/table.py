"""A quantile function as polynomials between evenly spaced normal scores, for speed."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ulam._util.floats import EPSILON, SMALLEST
from ulam._util.typing import Floats
from ulam.targets.quantiles.scores import FARTHEST, normal_density
from ulam.targets.quantiles.unconstrained import Unconstrained
from ulam.targets.quantiles.univariate import probing

# Smooth quantile functions are then matched to about 1e-15 in probability.
_PER_UNIT, _DEGREE = 16, 6
_NODES = (1 - np.cos(np.linspace(0, np.pi, _DEGREE + 1))) / 2
# A cell is tried between the middle nodes, where the error of interpolation is greatest.
_TRIED = np.array([0.375, 0.625])
# The error that a cell may have: in probability, and in the score, which binds in the tails.
_ABSOLUTE, _IN_SCORE = 1e-12, 1e-8
# The unit cube's points lie within this score, and only rare events call for more.
_USUAL = 8.5


class QuantileTable:
    """Stands in for `exact`, which still serves each cell that no polynomial fits.

    Attributes:
        resolution: the greatest error in probability that was found.
    """

    def __init__(self, exact: Callable[[Floats], Floats], low: float, high: float) -> None:
        self._exact = exact
        left, centre, right = exact(np.array([-2.5, 0, 2.5])).tolist()
        scale = min(centre - low, high - centre)
        scale = right / 2 - left / 2 if math.isinf(scale) else scale
        self._line = Unconstrained(low, high, centre, scale or 1.0)
        self._usual, self.resolution = self._fit(_USUAL)

    def __call__(self, z: Floats) -> Floats:
        is_usual = z.min(initial=0) > -_USUAL and z.max(initial=0) < _USUAL
        powers = self._usual if is_usual else self._whole
        place = (z if is_usual else np.clip(z, -FARTHEST, FARTHEST - 1e-9)) * _PER_UNIT
        start = np.floor(place)
        place -= start
        cell = start.astype(np.intp)
        cell += powers.shape[1] // 2
        t = powers[-1].take(cell, mode="clip")
        for row in powers[-2::-1]:
            t *= place
            t += row.take(cell, mode="clip", out=start)
        with np.errstate(over="ignore", under="ignore"):
            x = self._line.point(t)
        unfitted = np.isnan(x)
        if unfitted.any():
            x[unfitted] = self._exact(z[unfitted])
        return x

    @cached_property
    def _whole(self) -> Floats:
        return self._fit(FARTHEST)[0]

    def _fit(self, reach: float) -> tuple[Floats, float]:
        """Coefficients, shape `(powers, cells)`, NaN for a cell that fails; and the worst error."""
        starts = np.arange(-reach * _PER_UNIT, reach * _PER_UNIT)
        z = (starts + np.r_[_NODES[:-1], _TRIED][:, None]) / _PER_UNIT
        with probing():
            found = self._exact(np.r_[z.ravel(), reach])
            x, tried = np.split(found[:-1].reshape(z.shape), [_DEGREE])
            x = np.vstack([x, np.r_[x[0, 1:], found[-1]]])
            t = self._line.coordinate(x)
            # exp(±1000) is 0 or infinite, so a cell that has rounded onto an end stays there.
            powers = _interpolant(np.where((x == x[0]).all(axis=0), t.clip(-1000, 1000), t))
            guesses = self._line.point(np.polynomial.polynomial.polyval(_TRIED, powers).T)
            misses = np.abs(guesses - tried) - 4 * EPSILON * np.abs(tried) - SMALLEST
            slopes = np.abs(np.diff(x, axis=0) / np.diff(_NODES)[:, None]).min(axis=0) * _PER_UNIT
            in_score = np.where(misses <= 0, 0, misses / slopes).max(axis=0)
            errors = in_score * normal_density(z[_DEGREE // 2])
        good = (in_score <= _IN_SCORE) & (errors <= _ABSOLUTE)
        return np.where(good, powers, np.nan), float(errors[good].max(initial=0))


def _interpolant(values: Floats) -> Floats:
    """The coefficients through `values` at the nodes, by Björck and Pereyra's algorithm."""
    powers = values.copy()
    for k in range(1, _DEGREE + 1):
        powers[k:] = (powers[k:] - powers[k - 1 : -1]) / (_NODES[k:] - _NODES[:-k])[:, None]
    for k in range(_DEGREE - 1, -1, -1):
        powers[k:-1] -= _NODES[k] * powers[k + 1 :]
    return powers
