"""Quantiles of a discrete distribution, from the sums of its probabilities."""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from ulam._util.errors import ResultWarning
from ulam._util.floats import EPSILON, LARGEST, SMALLEST
from ulam._util.typing import Floats
from ulam.targets.quantiles.checked import ABSOLUTE, GROSS, CheckedQuantiles
from ulam.targets.quantiles.integrated import IntegratedDensity
from ulam.targets.quantiles.scores import FARTHEST, cut_scores, score_of, tail_of
from ulam.targets.quantiles.unconstrained import Unconstrained
from ulam.targets.quantiles.univariate import Univariate, probing

# How far the table reaches on each side of the mode, at each try. Beyond the last, the sum of a
# power law differs from its integral by about 1e-9 of itself.
_REACHES = (1 << 8, 1 << 12, 1 << 16)
_DISTANCES = np.unique(np.round(np.geomspace(1, 2.0**53, 400)))


class DiscreteQuantiles:
    """A table of the values around the mode, with a search or an integral for those beyond it.

    Attributes:
        values: those in the table, in ascending order.
        resolution, warnings: as in `CheckedQuantiles`.
    """

    def __init__(self, distribution: Univariate) -> None:
        self._distribution, self.resolution = distribution, 0.0
        self.warnings: list[ResultWarning] = []
        self._integrals: dict[bool, IntegratedDensity] = {}
        with probing():
            if hasattr(distribution.family, "xk"):
                self.values = np.asarray(distribution.family.xk, dtype=float)
                self._cuts = cut_scores(np.r_[0, distribution.family.pk, 0])
            else:
                self._tabulate()
        self._cuts = np.maximum.accumulate(self._cuts)

    def __call__(self, z: Floats) -> Floats:
        z = np.clip(z, -FARTHEST, FARTHEST)
        index = np.searchsorted(self._cuts, z) - 1
        x = self.values.take(index, mode="clip")
        if self._cuts[0] >= -FARTHEST or self._cuts[-1] < FARTHEST:
            for upper, beyond in ((False, index < 0), (True, index == len(self.values))):
                if beyond.any():
                    x[beyond] = self._beyond(z[beyond], upper)
        return x

    def from_unit(self, u: Floats) -> Floats:
        from scipy.special import ndtri

        index = np.searchsorted(self._unit_cuts, u) - 1
        x = self.values.take(index, mode="clip")
        beyond = (index < 0) | (index == len(self.values))
        if beyond.any():
            x[beyond] = self(ndtri(u[beyond]))
        return x

    @cached_property
    def _unit_cuts(self) -> Floats:
        from scipy.special import ndtr

        cuts = np.asarray(ndtr(self._cuts))
        return cuts[: np.searchsorted(cuts, 1) + 1]

    @cached_property
    def _checked(self) -> CheckedQuantiles:
        return CheckedQuantiles(self._distribution)

    def _beyond(self, z: Floats, upper: bool) -> Floats:
        if upper in self._integrals:
            share = np.minimum(tail_of(z) / tail_of(self._cuts[-1 if upper else 0]), 1)
            if (self._cuts[-1] < 0) if upper else (self._cuts[0] > 0):  # It holds the median.
                share = np.where((z > 0) == upper, tail_of(z), 1 - tail_of(z))
                share = np.minimum(share / (1 - tail_of(self._cuts[-1 if upper else 0])), 1)
            x = np.round(self._integrals[upper](score_of(share, 1 - share) * (-1 if upper else 1)))
        else:
            x = self._checked(z)
        low, high = self._distribution.low, self._distribution.high
        ends = (self.values[-1] + 1, high) if upper else (low, self.values[0] - 1)
        return np.asarray(np.clip(x, *np.clip(ends, -LARGEST, LARGEST)))

    def _tabulate(self) -> None:
        distribution = self._distribution
        has_cdf, mode = distribution.has("cdf"), _mode(distribution)
        for reach in _REACHES:
            first, last = max(mode - reach, distribution.low), min(mode + reach, distribution.high)
            self.values = np.arange(first, last + 1)
            masses = np.nan_to_num(np.exp(distribution.logpdf(self.values)), posinf=0)
            # A mass function may be 0 at every other value, so one end value says too little.
            is_open = (
                first > distribution.low and masses[:16].max() > SMALLEST,
                last < distribution.high and masses[-16:].max() > SMALLEST,
            )
            is_whole = abs(masses.sum() - 1) < ABSOLUTE
            if is_whole and (has_cdf or not any(is_open)):
                break
        outer = [
            self._mass_beyond(upper) if is_open[upper] or not is_whole else 0.0
            for upper in (False, True)
        ]
        masses = np.r_[outer[0], masses, outer[1]]
        self.resolution, self._cuts = abs(masses.sum() - 1), cut_scores(masses)
        if has_cdf:
            self._compare_with_cdf(masses)
        elif not self.resolution < GROSS:
            raise distribution.unnormalized(masses.sum())
        else:
            parts = self._integrals.values()
            self.resolution += sum(each.resolution * math.exp(each.log_mass) for each in parts)

    def _mass_beyond(self, upper: bool) -> float:
        distribution, end = self._distribution, float(self.values[-1 if upper else 0])
        if end == (distribution.high if upper else distribution.low):
            return 0.0
        if distribution.has("cdf"):
            tail = float(distribution.tail(np.array([end - (not upper)]), upper)[0])
            # An upper tail that is found as 1 - CDF is lost in rounding, and needs the integral.
            if (
                tail > 1e-6
                or (tail > 0 and (1 - (1 - tail)) != tail)
                or not distribution.has("pdf")
            ):
                return tail
        ends = (
            (end + 0.5, distribution.high + 0.5) if upper else (distribution.low - 0.5, end - 0.5)
        )
        logpdf = partial(
            _between_integers, distribution.logpdf, distribution.low, distribution.high
        )
        integral = IntegratedDensity(logpdf, Unconstrained(*ends, scale=len(self.values)))
        if integral.log_mass > -np.inf:
            self._integrals[upper] = integral
        return math.exp(min(integral.log_mass, 700))

    def _compare_with_cdf(self, masses: Floats) -> None:
        """Where the two differ the CDF is used: with large counts it rounds less."""
        distribution, sums = self._distribution, np.cumsum(masses)[1:-1]
        some = np.searchsorted(sums, np.linspace(sums[0], sums[-1], 9)).clip(max=len(sums) - 1)
        gap = np.abs(distribution.tail(self.values[some], False) - sums[some]).max()
        self.resolution = max(self.resolution, gap)
        if self.resolution < ABSOLUTE:
            return
        if distribution.name is None and self.resolution > GROSS:
            self.warnings.append(distribution.mismatch("the probabilities do not sum to the CDF"))
        edges = np.r_[self.values[0] - 1, self.values]
        self._cuts = score_of(distribution.tail(edges, False), distribution.tail(edges, True))
        self._integrals, self.resolution = {}, EPSILON


def _mode(distribution: Univariate) -> float:
    """The likeliest of values at all distances from 0, and then of ever closer neighbours."""
    low, high = distribution.low, distribution.high
    if high - low <= _REACHES[0]:
        return low
    origin = min(max(0, low), high)
    values = np.unique(np.clip(origin + np.r_[-_DISTANCES, 0, _DISTANCES], low, high))
    while True:
        logs = distribution.logpdf(values)
        best = int(np.where(logs <= 0, logs, -np.inf).argmax())
        if not logs[best] > -np.inf:
            return origin
        first, last = values[max(best - 1, 0)], values[min(best + 1, len(values) - 1)]
        if last - first <= _REACHES[0] // 4:
            return float(values[best])
        values = np.unique(np.round(np.r_[np.linspace(first, last, 65), values[best]]))


def _between_integers(
    logpmf: Callable[[Floats], Floats], low: float, high: float, x: Floats
) -> Floats:
    below = np.clip(np.floor(x), low, high - 1)
    first, second = logpmf(np.concatenate([below, below + 1])).reshape(2, -1)
    return np.asarray(first + (x - below) * (second - first))
