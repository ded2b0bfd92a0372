"""From merged replicates to a value and its error."""

from dataclasses import dataclass

import numpy as np

from ulam.core.arrays import Floats
from ulam.core.errors import UlamValueError
from ulam.core.targets.base import EPSILON
from ulam.engine.problem import Problem
from ulam.engine.totals import Totals
from ulam.stats.linear import Linearised
from ulam.stats.moments import MOST_COVARIANCES, rescale
from ulam.stats.symptoms import chi_square_score
from ulam.stats.tails import excess_spread
from ulam.stats.tally import Tally

# The normal score beyond which two spreads disagree: once in 100,000 by chance.
_DISAGREE = 4.3
_LIGHT_TAIL = 0.15
# The spread of a few values from a long tail is mostly above this share of the true one.
_TYPICAL_SPREAD = 0.6


@dataclass
class ErrorBar:
    """The estimate's error, per output row, in the units of `linear`.

    Attributes:
        products: the covariance before any floor was applied, if it was kept.
        deviations: each replicate's own estimate, less the overall one.
        between, within: the spread of those, as seen and as independent points would give it.
        disagree: +1 where `between` is too large for `within`, -1 where it is too small.
        rhat: split R-hat, when there are chains.
    """

    linear: Linearised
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
    def of(cls, problem: Problem, totals: Totals, independent: bool) -> "ErrorBar":
        tally = totals.tally
        assert tally is not None
        moments, outputs = tally.moments, problem.outputs
        if problem.ratio and moments.mean[-1] == 0:
            raise UlamValueError(
                f"the target has no mass at any of the {moments.count:,} points that were drawn; "
                "give it bounds close around its mass, or a sampler that reaches there"
            )
        known = problem.known - problem.centre[outputs:]
        linear = Linearised.of(moments, outputs, known, problem.ratio)
        n, sizes = moments.count, totals.sizes[totals.sizes > 0]
        means, least, most = totals.replicate_levels()
        deviations = linear.deviations(means)
        squares, products = linear.scatter()
        free = n - 1 - len(known)
        variance = squares / (n * free) if free > 0 else np.full(outputs, np.inf)
        dof, skew = shape_of_sum(tally, outputs, problem.ratio, free)
        observed, observed_products = _between(deviations, sizes)
        bar = cls(
            linear,
            variance,
            None if products is None else products / (n * max(free, 1)),
            dof,
            skew,
            deviations,
            between=np.sqrt(observed * len(sizes)),
            within=np.sqrt(variance * len(sizes)),
            disagree=np.zeros(outputs),
        )
        if totals.lanes:
            bar._rest_on_chains(totals)
        elif not independent:
            bar._rest_on(observed, observed_products, len(sizes))
            bar._allow_for_single_points(totals, means, least, most)
        elif len(sizes) > 1 and n >= 4 * len(sizes):
            bar._compare_spreads(tally, observed, observed_products)
        return bar

    def _rest_on(self, variance: Floats, products: Floats | None, units: int) -> None:
        self.variance, self.products = variance, products
        self.dof = np.clip(self.dof, 1, max(units - 1, 1))

    def _rest_on_chains(self, totals: Totals) -> None:
        moments = self.linear.moments
        sums = np.concatenate([lanes.in_units(moments.exponent) for lanes in totals.lanes], axis=2)
        steps = np.array([lanes.steps for lanes in totals.lanes for _ in range(lanes.chains)])
        lengths = steps.sum(axis=1)
        whole = self.linear.deviations((sums.sum(axis=1) / lengths).T)
        spread = self.variance * moments.count
        self._rest_on(*_between(whole, lengths), len(lengths))
        if len(lengths) > 2:
            # Autocorrelation leaves chains' means more skewed than the points alone suggest.
            scaled = whole / np.sqrt(np.where(self.variance > 0, self.variance, np.inf))
            self.skew = (scaled**3).sum(axis=0) / len(lengths) ** 3
        if steps.min() > 1:
            halves = self.linear.deviations((sums / steps.T).reshape(len(sums), -1).T)
            explained = (halves**2).mean(axis=0) / np.where(spread > 0, spread, np.inf)
            self.rhat = 1 / np.sqrt(np.maximum(1 - explained, 1e-12))

    def _allow_for_single_points(
        self, totals: Totals, means: Floats, least: Floats, most: Floats
    ) -> None:
        """Evenly spread points leave errors that come from one point: at a jump, or in a tail."""
        moments, outputs = self.linear.moments, len(self.variance)
        count = len(means)
        if count < 2:
            return
        one_point = count / (moments.count * abs(self.linear.mass))
        jumps = np.exp2(np.minimum(totals.jumps - moments.exponent, 200))
        jumps = np.sqrt(jumps[:outputs] ** 2 + self.linear.slopes**2 @ jumps[outputs:] ** 2)
        # Replicates that tie, or only two values, show jumps in any dimension.
        span = (moments.most - moments.least)[:outputs]
        ordered = np.sort(self.deviations, axis=0)
        ties = (np.diff(ordered, axis=0) <= 1e-9 * span * one_point).any(axis=0)
        assert totals.tally is not None
        tails = totals.tally.tails[:outputs]
        flat_top = (tails == tails.max(axis=1, keepdims=True)).sum(axis=1) > count
        two_valued = (moments.kurtosis - moments.skewness**2 < 1 + 1e-9)[:outputs]
        jumps = np.maximum(jumps, span * (two_valued | (ties & flat_top)))
        # The chance p of falling beyond a jump is unknown, and p(1 - p) averages 1/6.
        self.variance = np.maximum(self.variance, (jumps * one_point) ** 2 / (6 * count))
        # Where the extreme point of each replicate accounts for their spread, the errors are as
        # skewed as the excess in a tail, which a few replicates cannot show by themselves.
        spread = np.where(self.variance > 0, self.variance * count, np.inf)
        for sign, ends in ((1, most), (-1, least)):
            share = np.minimum(ends[:, :outputs].var(axis=0, ddof=1) * one_point**2 / spread, 1)
            self.skew = self.skew + sign * 2.5 * share / np.sqrt(count)

    def allow_for_tails(self, tally: Tally, tail_index: Floats) -> None:
        """Evenly spread points leave each replicate one point in the far tail.

        When those few are all small the estimate is low and so is their spread. The values just
        below them hardly vary by chance, and tell what spread to expect.
        """
        count, outputs = self.deviations.shape
        moments = tally.moments
        if tally.tails.shape[1] < 4 * count:
            return
        for row in np.flatnonzero(tail_index[:outputs] > _LIGHT_TAIL):
            top = np.sort(tally.tails[row if moments.m3[row] > 0 else len(moments.m3) + row])
            spread = excess_spread(top[-count] - top[-4 * count], tail_index[row])
            error = _TYPICAL_SPREAD * spread * count**0.5 / (moments.count * self.linear.mass)
            self.variance[row] = max(self.variance[row], error**2)

    def _compare_spreads(self, tally: Tally, observed: Floats, products: Floats | None) -> None:
        count, outputs = self.deviations.shape
        moments = tally.moments
        resolved = np.sqrt(moments.m2) > 1e3 * EPSILON * np.abs(moments.mean) * moments.count
        tested = (resolved & (tally.carriers > 5 * count))[:outputs] & (self.variance > 0)
        # Controls may have explained all that rounding lets one see.
        tested &= (
            self.variance * (moments.count * self.linear.mass) ** 2 > 1e-13 * moments.m2[:outputs]
        )
        # With few points carrying the linked rows, the two spreads are both too rough to compare.
        tested &= bool((tally.carriers[outputs:] > 5 * count).all())
        ratio = observed / np.where(tested, self.variance, np.inf)
        score = np.where(tested, chi_square_score(ratio, count - 1), 0)
        margin = _DISAGREE + 0.25 * np.log(outputs)
        too_alike = (score < -margin) & (ratio < 0.1) & (count > 5)
        self.disagree = (score > margin) * 1.0 - too_alike
        if (self.disagree > 0).any():
            self._rest_on(np.maximum(observed, self.variance), products, count)

    def floor(self, relative: float) -> None:
        """No error bar of values that vary is below this share of their size."""
        moments, outputs = self.linear.moments, len(self.variance)
        size = (moments.mean**2 + moments.m2 / moments.count)[:outputs] / self.linear.mass**2
        self.variance = self.variance + relative**2 * size

    def absolute(self, scaled: Floats) -> Floats:
        return rescale(scaled, self.linear.exponent)


def shape_of_sum(tally: Tally, outputs: int, ratio: bool, free: int) -> tuple[Floats, Floats]:
    """The degrees of freedom and the skewness of a mean of independent terms."""
    moments = tally.moments
    dof = 2 * moments.count / np.maximum(moments.kurtosis - 1, 1e-9)
    if ratio:
        dof = np.minimum(dof, dof[-1])
    skew = moments.skewness[:outputs] / np.sqrt(moments.count)
    return np.clip(dof[:outputs], 1, max(free, 1)), skew


def _between(deviations: Floats, sizes: Floats) -> tuple[Floats, Floats | None]:
    """The variance and covariance of a weighted mean of independent estimates."""
    count, outputs = deviations.shape
    if count < 2:
        return np.full(outputs, np.inf), None
    scaled = deviations * np.sqrt(sizes / (sizes.sum() * (count - 1)))[:, None]
    return (scaled**2).sum(axis=0), scaled.T @ scaled if outputs <= MOST_COVARIANCES else None
