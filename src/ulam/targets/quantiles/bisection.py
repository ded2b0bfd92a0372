"""Quantiles by bisection of the CDF: slow, but sure."""

import numpy as np

from ulam._util.floats import LARGEST
from ulam._util.typing import Floats, Ints
from ulam.targets.quantiles.scores import tail_of
from ulam.targets.quantiles.univariate import Univariate, probing


class Bisection:
    """Halves the floats between the ends of the support, which takes 64 steps on any scale."""

    resolution = 0.0

    def __init__(self, distribution: Univariate) -> None:
        self._distribution = distribution

    def __call__(self, z: Floats) -> Floats:
        x = np.empty_like(z)
        with probing():
            for upper, side in ((False, z <= 0), (True, z > 0)):
                if side.any():
                    x[side] = self._search(tail_of(z[side]), upper)
        return x

    def _search(self, tail: Floats, upper: bool) -> Floats:
        distribution = self._distribution
        ends = np.clip(
            [distribution.low - distribution.discrete, distribution.high], -LARGEST, LARGEST
        )
        low, high = (np.full(len(tail), end) for end in _ranks(ends))
        for _ in range(64):
            middle = (low >> 1) + (high >> 1) + (low & high & 1)
            x = _floats(middle)
            found = distribution.tail(x, upper)
            # A formula gives NaN where it overflows, which is far out on either side.
            reached = np.where(np.isnan(found), x > 1, found <= tail if upper else found >= tail)
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
            if (
                distribution.discrete
                and (np.floor(_floats(high)) - np.floor(_floats(low)) <= 1).all()
            ):
                break
        return np.floor(_floats(high)) if distribution.discrete else _floats(high)


def _ranks(x: Floats) -> Ints:
    """Integers in the order of the floats, with no gaps."""
    return np.asarray(np.where(x < 0, -1, 1) * np.abs(x).view(np.int64))


def _floats(ranks: Ints) -> Floats:
    return np.asarray(np.where(ranks < 0, -1, 1) * np.abs(ranks).view(float))
