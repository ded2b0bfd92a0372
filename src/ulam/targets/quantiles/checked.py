"""A distribution's own quantile function where its CDF bears it out, and a fallback elsewhere."""

import math
from functools import cached_property

import numpy as np

from ulam._util.errors import ResultWarning
from ulam._util.floats import EPSILON, LARGEST, SMALLEST
from ulam._util.typing import Floats
from ulam.targets.quantiles.bisection import Bisection
from ulam.targets.quantiles.integrated import IntegratedDensity
from ulam.targets.quantiles.scores import FARTHEST, tail_of
from ulam.targets.quantiles.unconstrained import Unconstrained
from ulam.targets.quantiles.univariate import Univariate, probing

# The scores at which each side is checked. A side that fails within the body fails the whole.
_BODY = np.array([0.0, 0.13, 0.37, 0.61, 0.89, 1.2, 1.6, 2, 2.5, 3])
_SCORES = np.r_[_BODY, 3.5, 4, 4.5, 5, 5.5, 6, 7, 8.5, 10, 12, 15, 18, 22, 26, 30, 34, FARTHEST]
# The errors in probability that pass: in all, and as a share of a tail. Root searches in compiled
# code reach the first, and `ppf(1 - p)` keeps the second down to p = 1e-9.
ABSOLUTE, _RELATIVE = 1e-10, 1e-7
# Functions that differ by more than this are different formulas, and not inexact ones.
GROSS = 1e-3
# Ever finer searches for mass that the first did not find; the last takes a million points.
_SPLITS = (64, 4096)


class CheckedQuantiles:
    """Maps normal scores to the points of a distribution.

    Attributes:
        resolution: the error in probability that the checks found.
        warnings: about formulas of the distribution that contradict each other.
    """

    def __init__(self, distribution: Univariate) -> None:
        self._distribution, self.resolution = distribution, 0.0
        self.warnings: list[ResultWarning] = []
        # The scores between which the distribution's own function is used, and its values there.
        self._trusted, self._joints = (np.inf, -np.inf), (np.inf, -np.inf)
        if distribution.has("ppf"):
            with probing():
                self._check()
        if not self.is_sound:
            self.resolution = self._fallback.resolution
        if distribution.name is None and not distribution.discrete:
            with probing():
                self._check_density()

    def __call__(self, z: Floats) -> Floats:
        z = np.clip(z, -FARTHEST, FARTHEST)
        x, (first, last) = np.full(z.shape, np.nan), self._trusted
        for upper, side in ((False, (z >= first) & (z <= 0)), (True, (z > 0) & (z <= last))):
            if side.any():
                x[side] = self._distribution.quantile(tail_of(z[side]), upper)
        lost = np.isnan(x) if self._is_unchecked else ~np.isfinite(x)
        if lost.any():
            found, z = self._fallback(z[lost]), z[lost]
            if self.is_sound:
                found = np.where(z < first, np.minimum(found, self._joints[0]), found)
                found = np.where(z > last, np.maximum(found, self._joints[1]), found)
            x[lost] = found
        return np.asarray(np.clip(x, -LARGEST, LARGEST))

    @property
    def is_sound(self) -> bool:
        """The distribution's own quantile function serves for the body at least."""
        return self._trusted[0] < 0

    @property
    def _is_unchecked(self) -> bool:
        """There is a quantile function and nothing to compare it with."""
        return not (self._distribution.has("cdf") or self._distribution.has("pdf"))

    @cached_property
    def _fallback(self) -> IntegratedDensity | Bisection:
        distribution = self._distribution
        has_cdf = distribution.has("cdf")
        if has_cdf and (distribution.discrete or not distribution.has("pdf")):
            return Bisection(distribution)
        line = Unconstrained(distribution.low, distribution.high)
        for splits in (1, *(() if has_cdf else _SPLITS)):
            integral = IntegratedDensity(distribution.logpdf, line, splits)
            excess = math.expm1(min(integral.log_mass, 700))
            # SciPy's own densities hide no mass, and the inexact ones are too slow to search.
            if excess > -max(ABSOLUTE, integral.resolution, GROSS * bool(distribution.name)):
                break
        integral.resolution = max(integral.resolution, abs(excess))
        if integral.resolution < (10 * ABSOLUTE if has_cdf else GROSS):
            return integral
        if has_cdf:
            return Bisection(distribution)
        raise distribution.unnormalized(1 + excess)

    def _check(self) -> None:
        distribution, tails = self._distribution, tail_of(_SCORES)
        if self._is_unchecked:
            self._trusted = (-FARTHEST, FARTHEST)
            return
        reach, joints, worst = [], [], 0.0
        for upper in (False, True):
            x = distribution.quantile(tails, upper)
            errors = _errors(distribution, x, tails, upper)
            good = np.r_[errors <= np.minimum(ABSOLUTE, _RELATIVE * tails), False]
            count = int(good.argmin())
            if count < len(_BODY):
                if distribution.name is None and errors[: len(_BODY)].max() > GROSS:
                    finding = "the quantile function does not invert the CDF, and was not used"
                    self.warnings.append(distribution.mismatch(finding))
                return
            reach.append(_SCORES[count - 1])
            joints.append(x[count - 1])
            worst = max(worst, errors[:count].max())
        self._trusted, self._joints = (-reach[0], reach[1]), (joints[0], joints[1])
        self.resolution = worst

    def _check_density(self) -> None:
        """Samplers that weight by the density must see the distribution that the others draw."""
        distribution = self._distribution
        if not (distribution.has("pdf") and distribution.has("cdf")):
            return
        z, step = np.r_[-_BODY[1:], _BODY[1:]], 1e-4
        x = self(np.array([z - step, z, z + step]).ravel()).reshape(3, -1)
        masses = np.abs(distribution.tail(x[2], False) - distribution.tail(x[0], False))
        ratios = np.exp(distribution.logpdf(x[1])) * (x[2] - x[0]) / masses
        # Some points may lie at a jump, or closer together than floats resolve.
        resolved = x[2] - x[0] > 1e-9 * np.abs(x[1]) + SMALLEST
        if (resolved & (np.abs(ratios - 1) > GROSS)).mean() > 1 / 3:
            self.warnings.append(distribution.mismatch("the density is not the slope of the CDF"))


def _errors(distribution: Univariate, x: Floats, tails: Floats, upper: bool) -> Floats:
    """How far each tail lies outside those of the points next to `x`; NaN if `x` is not finite."""
    known = np.isfinite(x)
    x = np.where(known, x, x[0] if known[0] else 0.0)
    step = 4 * EPSILON * np.abs(x) + SMALLEST
    beside = [x - np.maximum(step, 1), x] if distribution.discrete else [x - step, x + step]
    try:
        found = distribution.tail(np.concatenate(beside), upper).reshape(2, -1)
    except ArithmeticError:
        return np.full(len(x), np.nan)
    errors = np.maximum(np.maximum(found.min(axis=0) - tails, tails - found.max(axis=0)), 0)
    return np.where(known, errors, np.nan)
