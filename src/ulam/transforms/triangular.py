"""A triangular map, for curved ridges and funnels such as those of hierarchical models."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from ulam._util.typing import Floats, Ints
from ulam.core.transform import PilotSample, Transform
from ulam.stats.weights import effective_size
from ulam.targets import Batch

_MOST_DIMENSIONS = 32
# A best run so far with this efficiency leaves a triangular map little to gain.
_FLAT = 0.8
# The base is `scale * sinh(_TAIL * t) / _TAIL` for a logistic `t`: nearly normal in the middle,
# with tails that fall as a power. At a scale of 0.55 a logistic has variance 1.
_TAIL = 0.15
# A coefficient is kept if it is this many standard errors from 0.
_SIGNIFICANT = 3.0
# Alternations between the fit of a mean and that of its scale.
_STEPS = 4
# Predictors level off about this many standard deviations out, so that a chain of squares cannot
# overflow. The map stays smooth.
_REACH = 30.0
# Products of pairs are predictors for coordinates that follow no more than this many.
_MOST_CROSSED = 4


@dataclass(frozen=True, eq=False)
class Triangular(Transform):
    """Each coordinate has a quadratic mean and a log-linear scale in the earlier ones.

    Attributes:
        order: the coordinates, in the order in which they are made.
        centre, spread: what standardises them, shape `(d, 1)`.
        conditionals: for each, the coefficients of its mean and of its log-scale.
    """

    order: Ints | None = None
    centre: Floats | None = None
    spread: Floats | None = None
    conditionals: tuple[tuple[Floats, Floats], ...] = ()

    gives = "real"

    def __repr__(self) -> str:
        return "a triangular map"

    def fit(self, sample: PilotSample) -> "Triangular | None":
        ess = effective_size(sample.weights)
        if not 1 < sample.dim <= _MOST_DIMENSIONS or not sample.explored or ess < 2 * sample.dim:
            return None
        if self.order is None and sample.efficiency > _FLAT:
            return None
        kept = sample.weights > 1e-3 * np.median(
            sample.weights[sample.weights > 1 / len(sample.weights) / 2]
        )
        s, weights = (
            sample.points("real")[:, kept],
            sample.weights[kept] / sample.weights[kept].sum(),
        )
        centre = (s @ weights)[:, None]
        spread = np.sqrt((s - centre) ** 2 @ weights)[:, None]
        s = (s - centre) / spread
        orders = [self.order]
        if self.order is None:
            # What depends on another variable is a mixture over it, and so has the heavier tails.
            natural = np.arange(sample.dim)
            orders = [
                natural,
                natural[::-1],
                np.argsort(np.round(np.log(s**4 @ weights) * 3), kind="stable"),
            ]
        fits = [(*_fit_conditionals(s[order], weights, ess), order) for order in orders]
        _, conditionals, order = min(fits, key=lambda fit: fit[0])
        return Triangular(order, centre[order], spread[order], conditionals)

    def forward(self, y: Floats) -> Batch:
        assert self.spread is not None and self.centre is not None
        odds = (y / (1 - y)) ** _TAIL
        s = (odds - 1 / odds) * (self._scale / (2 * _TAIL))
        logs = self._log_slopes(y, odds)
        predictors = np.ones((len(y) + 1, y.shape[1]))
        for axis, conditional in enumerate(self.conditionals):
            mean, log_scale = _conditional(predictors[: axis + 1], *conditional)
            s[axis] = mean + np.exp(log_scale) * s[axis]
            logs += log_scale
            predictors[axis + 1] = _levelled(s[axis])
        x = np.empty_like(s)
        x[self.order] = self.centre + self.spread * s
        return Batch(x, log_weights=logs)

    def inverse(self, x: Floats) -> Batch:
        s = (x[self.order] - self.centre) / self.spread
        predictors, logs = np.vstack([np.ones(s.shape[1]), _levelled(s)]), np.zeros(s.shape[1])
        for axis, conditional in enumerate(self.conditionals):
            mean, log_scale = _conditional(predictors[: axis + 1], *conditional)
            s[axis] = (s[axis] - mean) / np.exp(log_scale)
            logs += log_scale
        t = np.clip(np.arcsinh(s * _TAIL / self._scale) / _TAIL, -36, 36)
        y = 1 / (1 + np.exp(-t))
        return Batch(y, log_weights=-logs - self._log_slopes(y, np.exp(_TAIL * t)))

    @property
    def _scale(self) -> float:
        """Wider is smoother, but wasteful in many dimensions."""
        return 0.55 + 0.3 / len(self.conditionals)

    def _log_slopes(self, y: Floats, odds: Floats) -> Floats:
        assert self.spread is not None
        slopes = np.log((odds + 1 / odds) / (y * (1 - y))).sum(axis=0)
        return np.asarray(slopes + np.log(self.spread * self._scale / 2).sum())


def _levelled(s: Floats) -> Floats:
    squares = (s / _REACH) ** 2
    return np.asarray(s / np.sqrt(np.sqrt(1 + squares * squares)))


@cache
def _pairs(count: int) -> Ints:
    """The two factors of each product among so many predictors: the squares, then the others."""
    crossed = np.triu_indices(count, 1 if count <= _MOST_CROSSED else count)
    return np.hstack([np.diag_indices(count), crossed])


def _features(predictors: Floats, scale: Floats) -> Floats:
    """The terms of a conditional mean. Those in units of its scale let a funnel's neck close."""
    earlier = predictors[1:]
    rows, columns = _pairs(len(earlier))
    return np.vstack([predictors, earlier[rows] * earlier[columns], predictors * scale])


def _conditional(predictors: Floats, means: Floats, scales: Floats) -> tuple[Floats, Floats]:
    log_scale = np.clip(scales @ predictors, -40, 40)
    # This is `means @ _features(...)`, without the many terms whose coefficient is 0.
    count, earlier = len(predictors), predictors[1:]
    mean, products, scaled = means[:count] @ predictors, means[count:-count], means[-count:]
    rows, columns = _pairs(count - 1)
    for term in products.nonzero()[0]:
        mean += products[term] * earlier[rows[term]] * earlier[columns[term]]
    if np.count_nonzero(scaled):
        mean += scaled @ predictors * np.exp(log_scale)
    return mean, log_scale


def _fit_conditionals(
    s: Floats, weights: Floats, ess: float
) -> tuple[float, tuple[tuple[Floats, Floats], ...]]:
    """By weighted maximum likelihood. Also gives Akaike's criterion, for each effective point."""
    everything, loss, fits = np.vstack([np.ones(s.shape[1]), _levelled(s)]), 0.0, []
    for axis, row in enumerate(s):
        predictors = everything[: axis + 1]
        scales, scale = np.zeros(axis + 1), np.ones(len(row))
        for step in range(_STEPS):
            features = _features(predictors, scale * scales[1:].any())
            means = _sparse_regression(features / scale, row / scale, weights, ess)
            squares = ((row - means @ features) / scale) ** 2
            if step == 0 or not scales[1:].any():
                size = weights @ squares + 1e-24
                scales[0] += math.log(size) / 2
                squares /= size
            if step == _STEPS - 1 or axis == 0:
                break
            # A step of Fisher scoring for the log-scale, with outliers held back.
            working = scales @ predictors + (np.minimum(squares, 9) - 1) / 2
            slopes = _sparse_regression(predictors, working, weights, ess)
            if not (slopes[1:].any() or scales[1:].any()):
                break
            scales, scale = slopes, np.exp(np.clip(slopes @ predictors, -40, 40))
        fits.append((means, scales))
        loss += weights @ (scales @ predictors + squares / 2)
        loss += (np.count_nonzero(means) + np.count_nonzero(scales)) / ess
    return loss, tuple(fits)


def _sparse_regression(x: Floats, y: Floats, weights: Floats, ess: float) -> Floats:
    """Weighted least squares by forward selection, since few terms extrapolate best.

    The first row is always kept.
    """
    both = np.vstack([x, y])
    gram = (both * weights) @ both.T
    left, kept = gram.copy(), [0]
    while True:
        left -= np.outer(left[kept[-1]], left[kept[-1]] / left[kept[-1], kept[-1]])
        unexplained = left.diagonal()[:-1]
        is_new = unexplained > 1e-9 * gram.diagonal()[:-1]
        gains = np.where(is_new, left[-1, :-1] ** 2 / np.where(is_new, unexplained, 1), 0)
        if gains.max() * ess <= _SIGNIFICANT**2 * max(left[-1, -1], 1e-12 * gram[-1, -1]):
            break
        kept.append(int(gains.argmax()))
    slopes = np.zeros(len(x))
    slopes[kept] = np.linalg.solve(gram[np.ix_(kept, kept)], gram[kept, -1])
    return slopes
