"""The variance of an integral's estimate, from its points, its replicates or its chains."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ulam._util.floats import EPSILON
from ulam._util.typing import Floats
from ulam.integration.accumulator import ReplicateAccumulator
from ulam.integration.floors import RESOLVED_SQUARES
from ulam.integration.problem import Problem
from ulam.stats.chain_sums import ChainSums
from ulam.stats.delta_method import Linearised
from ulam.stats.moments import MOST_COVARIANCES, Moments
from ulam.stats.tail_diagnostics import chi_square_score
from ulam.stats.values import ValueAccumulator

# The normal score beyond which two spreads disagree: once in 100,000 by chance.
_DISAGREE = 4.3


@dataclass(frozen=True)
class Variance:
    """What the values themselves show, for each output row, in the units of a `Linearised`.

    Attributes:
        products: the covariance, if it was kept.
        deviations: each replicate's own estimate, less the overall one.
        between, within: the spread of those, as seen and as independent points would give it.
        disagree: +1 where `between` is too large for `within`, -1 where it is too small.
        rhat: split R-hat, when there are chains.
    """

    variance: Floats
    products: Floats | None
    dof: Floats
    skew: Floats
    deviations: Floats
    between: Floats
    within: Floats
    disagree: Floats
    rhat: Floats | None = None

    @classmethod
    def of(
        cls, problem: Problem, seen: ReplicateAccumulator, linear: Linearised, independent: bool
    ) -> "Variance":
        n, sizes, outputs = linear.moments.count, seen.sizes[seen.sizes > 0], problem.outputs
        deviations = linear.deviations(seen.replicate_levels()[0])
        squares, products = linear.scatter()
        free = n - 1 - len(problem.known)
        variance = squares / (n * free) if free > 0 else np.full(outputs, np.inf)
        observed, observed_products = _between(deviations, sizes)
        pointwise = cls(
            variance,
            None if products is None else products / (n * max(free, 1)),
            *shape_of_mean(linear.moments, outputs, problem.ratio, free),
            deviations,
            between=np.sqrt(observed * len(sizes)),
            within=np.sqrt(variance * len(sizes)),
            disagree=np.zeros(outputs),
        )
        if seen.chains:
            return pointwise._from_chains(linear, seen.chains)
        if not independent:
            return pointwise._from_units(observed, observed_products, len(sizes))
        if len(sizes) < 2 or n < 4 * len(sizes):
            return pointwise
        checked = replace(pointwise, disagree=pointwise._compare(linear, seen.values, observed))
        if (checked.disagree > 0).any():
            larger = np.maximum(observed, variance)
            return checked._from_units(larger, observed_products, len(sizes))
        return checked

    def _from_units(self, variance: Floats, products: Floats | None, units: int) -> "Variance":
        dof = np.minimum(self.dof, max(units - 1, 1))
        return replace(self, variance=variance, products=products, dof=dof)

    def _from_chains(self, linear: Linearised, groups: list[ChainSums]) -> "Variance":
        moments = linear.moments
        sums = np.concatenate([group.in_units(moments.exponent) for group in groups], axis=2)
        steps = np.array([group.steps for group in groups for _ in range(group.chains)])
        lengths = steps.sum(axis=1)
        whole = linear.deviations((sums.sum(axis=1) / lengths).T)
        found = self._from_units(*_between(whole, lengths), len(lengths))
        if len(lengths) > 2:
            # Autocorrelation leaves chains' means more skewed than the points alone suggest.
            scaled = whole / np.sqrt(np.where(found.variance > 0, found.variance, np.inf))
            found = replace(found, skew=(scaled**3).sum(axis=0) / len(lengths) ** 3)
        if steps.min() > 1:
            halves = linear.deviations((sums / steps.T).reshape(len(sums), -1).T)
            spread = self.variance * moments.count
            explained = (halves**2).mean(axis=0) / np.where(spread > 0, spread, np.inf)
            found = replace(found, rhat=1 / np.sqrt(np.maximum(1 - explained, 1e-12)))
        return found

    def _compare(self, linear: Linearised, values: ValueAccumulator, observed: Floats) -> Floats:
        """`disagree`, by a chi-square test of the replicates' variance against the points'."""
        (count, outputs), moments = self.deviations.shape, values.moments
        resolved = np.sqrt(moments.m2) > 1e3 * EPSILON * np.abs(moments.mean) * moments.count
        # A replicate's variance from fewer than five effective points is too rough to compare.
        steady = values.variance_ess > 5 * count
        tested = (resolved & steady)[:outputs] & (self.variance > 0) & steady[outputs:].all()
        # Controls may have explained all that rounding lets one see.
        left = self.variance * (moments.count * linear.mass) ** 2
        tested &= left > RESOLVED_SQUARES * moments.m2[:outputs]
        ratio = observed / np.where(tested, self.variance, np.inf)
        score = np.where(tested, chi_square_score(ratio, count - 1), 0)
        # The logarithm keeps the chance of any false alarm about level as rows are added.
        margin = _DISAGREE + 0.25 * np.log(outputs)
        too_alike = (score < -margin) & (ratio < 0.1) & (count > 5)
        return np.asarray((score > margin) * 1.0 - too_alike)


def shape_of_mean(moments: Moments, outputs: int, ratio: bool, free: int) -> tuple[Floats, Floats]:
    """The degrees of freedom and the skewness of a mean of independent terms."""
    dof = 2 * moments.count / np.maximum(moments.kurtosis - 1, 1e-9)
    if ratio:
        dof = np.minimum(dof, dof[-1])
    skew = moments.skewness[:outputs] / math.sqrt(moments.count)
    return np.maximum(np.minimum(dof[:outputs], free), 1), skew


def _between(deviations: Floats, sizes: Floats) -> tuple[Floats, Floats | None]:
    """The variance and covariance of a weighted mean of independent estimates."""
    count, outputs = deviations.shape
    if count < 2:
        return np.full(outputs, np.inf), None
    scaled = deviations * np.sqrt(sizes / (sizes.sum() * (count - 1)))[:, None]
    return (scaled**2).sum(axis=0), scaled.T @ scaled if outputs <= MOST_COVARIANCES else None
