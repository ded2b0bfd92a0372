"""Quantiles and tail means of one output from its fine histogram, with their Monte Carlo errors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from ulam._util.floats import EPSILON
from ulam._util.typing import Floats, Ints
from ulam.stats.histogram import Histogram
from ulam.stats.tails import excess_spread, pareto_shape, tail_length

# Where a net's count is sure but for one point, the quantile itself fixes how many replicates have
# that point. Its variance, at most 1/4, is then known as well as from this many replicates.
_DOF_OF_ONE_POINT = 20
# The spread of a few values from a long tail is mostly above this share of the true one.
_TYPICAL_SPREAD = 0.6
# As in `tail_diagnostics`: the index from which a variance is erratic, unless this many values
# carry it.
_HEAVY, _AMPLE_ESS = 0.4, 400
# A bin holds a lattice if it is a whole number of steps wide, and no more than this.
_MOST_STEPS = 1 << 10
# The share on each side that equal bins leave out, since a long tail would squeeze the rest.
_OUTERMOST = 0.001


class Statistic(NamedTuple):
    """A number and its error, as `ErrorShape` takes it.

    Attributes:
        deviations: how far each replicate's own figure lies from `value`, to first order.
        tail_index: that of the values which it averages, if that puts the error in doubt.
    """

    value: float
    stderr: float
    dof: float
    skew: float
    deviations: Floats
    tail_index: float | None = None


@dataclass(frozen=True)
class Binned:
    """The bins that hold values, in order. One replicate means independent values.

    Attributes:
        low, high: each bin's least and greatest value.
        counts, sums: for each replicate and bin; the sums are of distances from `low`.
        step: the least gap between two values.
    """

    low: Floats
    high: Floats
    counts: Ints
    sums: Floats
    step: float

    @classmethod
    def rows_of(cls, replicates: Sequence[Histogram]) -> list["Binned"]:
        whole = reduce(Histogram.merge, replicates)
        counts = np.stack([each.counts for each in replicates], axis=1)
        sums = np.stack([each.sums_from(whole.least) for each in replicates], axis=1)
        return [
            cls(
                whole.least[row, used],
                whole.most[row, used],
                counts[row][:, used],
                sums[row][:, used],
                float(whole.step[row]),
            )
            for row, used in enumerate(whole.counts > 0)
        ]

    @cached_property
    def n(self) -> int:
        return int(self.counts.sum())

    def mirrored(self) -> "Binned":
        """That of the values' negatives."""
        sums = self.counts * (self.high - self.low) - self.sums
        return Binned(
            -self.high[::-1], -self.low[::-1], self.counts[:, ::-1], sums[:, ::-1], self.step
        )

    def at(self, p: Floats | float) -> Floats:
        """The least values that these shares of all are at or below."""
        where, t = self._locate(p)
        low, width = self.low[where], (self.high - self.low)[where]
        # In a bin, the quantile function is the parabola that gives the bin its own mean.
        rise = width * (t + 6 * self._bend[where] * t * (1 - t))
        if math.isfinite(self.step):
            on_lattice = np.round(rise / self.step) * self.step
            rise = np.where(self._is_lattice[where], on_lattice, rise)
        return np.asarray(np.minimum(low + rise, self.high[where]))

    def equal_bins(self, count: int) -> Floats:
        """Edges over all but the outermost values. On a lattice, each bin has as many points."""
        low, first, last, high = self.at(np.array([_OUTERMOST, 0.025, 0.975, 1 - _OUTERMOST]))
        if first < last:
            # A long tail is cut at the width of the central 95% beyond that.
            within = (self.high >= 2 * first - last) & (self.low <= 2 * last - first)
            low, high = max(low, self.low[within][0]), min(high, self.high[within][-1])
        if low == high:
            low, high = self.low[0], self.high[-1]
        if low == high:
            return np.asarray(low + np.array([-0.5, 0.5]) * max(1, abs(low) * 1e-9))
        steps = (self.low[(self.low >= low) & (self.low <= high)] - low) / self.step
        if (high - low) / self.step < _MOST_STEPS * count and np.allclose(
            steps, steps.round(), 0, 1e-6
        ):
            points = round((high - low) / self.step) + 1
            each = math.ceil(points / count)
            return np.asarray(low + (np.arange(0, points + each, each) - 0.5) * self.step)
        return np.unique(np.linspace(low, high, count + 1))

    def shares(self, edges: Floats) -> list[Statistic]:
        """The share of the values from each edge up to the next; the last includes its end."""
        x = np.r_[edges[:-1], np.nextafter(edges[-1], np.inf)]
        where = np.minimum(np.searchsorted(self.high, x), len(self.high) - 1)
        low, high, own = self.low[where], self.high[where], self.counts[:, where]
        width = np.where(high > low, high - low, np.inf)
        t = np.where(x > high, 1, np.clip((np.clip(x, low, high) - low) / width, 0, 1))
        inside = own * t - 6 * t * (1 - t) * own * self._bend[where]
        count = len(self.counts)
        each = np.diff(self.counts.cumsum(axis=1)[:, where] - own + inside) * count / self.n
        shares = each.mean(axis=0)
        if count == 1:
            variances, dof = shares * (1 - shares) / self.n, max(self.n - 1, 1)
        else:  # At each of its two edges, a net may be a point out.
            variances = np.maximum(
                each.var(axis=0, ddof=1) / count, (shares > 0) * count / 6 / self.n**2
            )
            dof = count - 1
        skews = (1 - 2 * shares) / np.sqrt(np.maximum(self.n * shares * (1 - shares), 1))
        return [
            Statistic(share, math.sqrt(variance), dof, skew, by_replicate - share)
            for share, variance, skew, by_replicate in zip(
                shares, variances, skews, each.T, strict=True
            )
        ]

    def require_sound(self) -> None:
        """Raise `ValueError` for fields that no run can have given."""
        shape = self.counts.shape
        fits = len(shape) == 2 and self.sums.shape == shape and self.step > 0
        if not (fits and self.low.shape == self.high.shape == shape[1:] and self.counts.size):
            raise ValueError("the fields of bins do not fit each other")
        ends = np.ravel([self.low, self.high], order="F")
        if self.counts.min() < 0 or not self._sizes.all() or not (np.diff(ends) >= 0).all():
            raise ValueError("bins are empty or out of order")

    def quantile(self, p: float) -> Statistic:
        """The error of the share below it, carried through the quantile function (Woodruff)."""
        from scipy.special import stdtrit

        value, (where, t) = float(self.at(p)), self._locate(p)
        count, width = len(self.counts), float(self.high[where] - self.low[where])
        shares, variance, dof = np.zeros(1), p * (1 - p) / self.n, max(self.n - 1, 1.0)
        if count > 1:
            own = self.counts[:, where]
            if width:
                inside = own * t - 6 * t * (1 - t) * (self.sums[:, where] / width - own / 2)
            else:  # Of an atom's two ends, the nearer decides.
                inside = own * (self._ends[where] - p * self.n <= self._sizes[where] / 2)
            shares = (self.counts[:, :where].sum(axis=1) + inside) * count / self.n
            points = shares.var(ddof=1) * (self.n / count) ** 2
            # Nets may agree exactly, and the sample still resolves no less than about a point.
            variance = max(points * count, 0.5) / self.n**2
            unknown = max(1 - 0.25 / max(points, 0.25), 1e-9)
            dof = min((count - 1) / unknown, max(_DOF_OF_ONE_POINT, count - 1))
        student = float(stdtrit(dof, 0.975))
        reach = student * math.sqrt(variance)
        low, high = self.at(np.array([p - reach, p + reach]))
        # Beside an atom one side is empty, and the interval must span the other.
        stderr = max((high - low) / 2, abs((high - value) - (value - low))) / student
        slope = stderr / math.sqrt(variance)
        # What a bin hides: a shape that no parabola fits, or which point of a lattice it is.
        lean = abs(float(self._lean[where]))
        hidden = width * (lean**2 + max(lean - 1 / 6, 0)) * (self._sizes[where] > 3)
        hidden += self.step / 2 if self._is_lattice[where] else 0
        deviations = (shares.mean() - shares) * slope
        return Statistic(value, math.hypot(stderr, hidden), dof, 0.0, deviations)

    def mean(self) -> Statistic:
        centre = float(self.at(0.5))
        unit = float(max(self.high[-1] - centre, centre - self.low[0])) or 1.0
        found = self._average((self._from(centre)) / unit, np.full(len(self.low), 1 / unit))
        return _scaled(found, centre + unit * found.value, unit)

    def sd(self, mean: float, sd: float) -> Statistic:
        """Args: mean, sd: those of the values themselves, which bins give only nearly."""
        if not 0 < sd < math.inf:
            return Statistic(sd, sd, 1.0, 0.0, np.zeros(len(self.counts)))
        scores = self._from(mean) / sd
        return _scaled(self._average(scores**2, 2 * scores / sd), sd, sd / 2)

    def shortfall(self, p: float) -> Statistic:
        """The mean of the top `1 - p` of the values, with as much of an atom as belongs there."""
        quantile, (where, t) = float(self.at(p)), self._locate(p)
        unit = float(self.high[-1] - quantile) or 1.0
        beyond = np.arange(len(self.low)) > where
        excess = np.where(beyond, self._from(quantile), 0)
        excess[where] = (1 - t) * (self.high[where] - quantile) / 2
        found = self._average(excess / unit, beyond / unit)
        return _scaled(found, quantile + unit * found.value / (1 - p), unit / (1 - p))

    def shortest(self, level: float) -> float:
        """The share of the values that lies below the shortest interval with this share in it."""
        starts = np.linspace(0, 1 - level, 2001)
        widths = self.at(starts + level) - self.at(starts)
        # Among equally short ones, the most central.
        ties = starts[widths <= widths.min()]
        return float(ties[np.abs(ties - (1 - level) / 2).argmin()])

    def _average(self, heights: Floats, slopes: Floats) -> Statistic:
        """The mean of a function with these values and slopes at the bins' means."""
        n, count, sizes = self.n, len(self.counts), self._sizes
        mean = float(heights @ sizes / n)
        centred = heights - mean
        m2, m3, m4 = (float(centred**power @ sizes) for power in (2, 3, 4))
        if not m4:
            return Statistic(mean, 0.0, max(n - 1, 1), 0.0, np.zeros(count))
        ess, skew = m2 * m2 / m4, m3 / m2**1.5
        order = np.argsort(centred, kind="stable")
        length = max(tail_length(n, 1), min(4 * count, n))
        tops = [
            _first(side * centred[order[::-side]], sizes[order[::-side]], length)
            for side in (1, -1)
        ]
        indices = np.nan_to_num([pareto_shape(top) for top in tops], nan=-1)
        heavy = (
            float(indices.max())
            if indices.max() > _HEAVY and ess < min(_AMPLE_ESS, n / 10)
            else None
        )
        if count == 1:
            dof = float(np.clip(2 / max(1 / ess - 1 / n, 1e-9), 1, n - 1))
            return Statistic(mean, math.sqrt(m2 / n / (n - 1)), dof, skew, np.zeros(1), heavy)

        own = self.counts @ centred + (self.sums - self.counts * self._offsets) @ slopes
        deviations = own * count / n
        # Evenly spread points meet a jump in one stratum, and all replicates may agree there. The
        # chance p of falling beyond it is unknown, and p(1 - p) averages 1/6.
        is_inner = (self._ends[:-1] >= count) & (self._ends[:-1] <= n - count)
        gaps = (self.low[1:] - self.high[:-1]) / np.diff(self._from(0.0)).clip(1e-300)
        jump = (np.abs(np.diff(heights)) * gaps.clip(0, 1))[is_inner].max(initial=0)
        # They also leave each replicate one point in each far tail. When those few are all small,
        # so is their spread; the values just before them tell what spread to expect.
        spreads = np.array(
            [
                excess_spread(top[count - 1] - top[4 * count - 1], max(index, 0.01)) * (index > -1)
                for top, index in zip(tops, indices, strict=True)
            ]
        )
        tails, unit = spreads**2 * count / n**2, count / n**2
        variance = max(
            deviations.var(ddof=1) / count, jump**2 * unit / 6, _TYPICAL_SPREAD**2 * tails.sum()
        )
        stderr = math.hypot(math.sqrt(variance), EPSILON * math.sqrt(m2 / n))
        return Statistic(mean, stderr, count - 1, skew, deviations, heavy)

    def _locate(self, p: Floats | float) -> tuple[Ints, Floats]:
        """The bin of each quantile, and its place from the bin's least value to its greatest."""
        rank = np.clip(p, 0, 1) * self.n * (1 - 4 * EPSILON)
        where = np.searchsorted(self._ends, rank)
        size = self._sizes[where]
        t = (rank - (self._ends[where] - size) - 0.5) / np.maximum(size - 1, 1)
        return where, np.clip(t, 0, 1)

    def _from(self, origin: float) -> Floats:
        """Each bin's mean, measured from `origin`."""
        return np.asarray(self.low - origin + self._offsets)

    @cached_property
    def _sizes(self) -> Ints:
        return np.asarray(self.counts.sum(axis=0))

    @cached_property
    def _ends(self) -> Ints:
        return np.cumsum(self._sizes)

    @cached_property
    def _offsets(self) -> Floats:
        return np.asarray(self.sums.sum(axis=0) / self._sizes)

    @cached_property
    def _lean(self) -> Floats:
        """How far each bin's mean lies above its middle, in widths."""
        width = self.high - self.low
        return np.asarray((self._offsets - width / 2) / np.where(width > 0, width, np.inf))

    @cached_property
    def _bend(self) -> Floats:
        """As much of the lean as leaves the parabola rising."""
        return np.clip(self._lean, -1 / 6, 1 / 6)

    @cached_property
    def _is_lattice(self) -> Floats:
        with np.errstate(over="ignore"):
            steps = np.minimum((self.high - self.low) / self.step, _MOST_STEPS)
        return np.asarray(
            (steps > 0.5) & (steps < _MOST_STEPS) & (abs(steps - steps.round()) < 1e-6)
        )


def _first(values: Floats, sizes: Ints, length: int) -> Floats:
    """The first `length` of the values, each repeated so many times."""
    return values[np.searchsorted(np.cumsum(sizes), np.arange(length), side="right")]


def _scaled(found: Statistic, value: float, factor: float) -> Statistic:
    return found._replace(
        value=value, stderr=found.stderr * factor, deviations=found.deviations * factor
    )
